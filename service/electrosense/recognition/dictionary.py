"""The shapes a scan chooses among, with what recognition needs of each worked out once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from numbers import Real as Number
from typing import Any

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.errors import InputError
from electrosense.estimation.g_inverse import extended_order
from electrosense.model.layout import SPACES
from electrosense.model.targets.shape import Shape, nominal
from electrosense.physics.cgpt import admittivity
from electrosense.physics.solids.single_ring import SingleRing
from electrosense.physics.solids.skin import Skin
from electrosense.physics.space import Factor, Space
from electrosense.recognition.descriptors import descriptors
from electrosense.recognition.solids import solids
from electrosense.recognition.templates import Templates
from electrosense.schema.requests import BUILT_IN, HIGHEST_ORDER, DictionarySpec, parse

STANDARD_CONDUCTIVITIES = {
    "circle": 3,
    "ellipse": 3,
    "triangle": 3,
    "bent-ellipse": 3,
    "curved-triangle": 3,
    "gingerbread-man": 3,
    "drop": 3,
    "ellipse-k10": 10,
}
# For a shape of any material: (k − 1) / (k + 1) in four ranges, with five samples of each.
ANY_CONTRAST = np.linspace(-1, 1, 20).reshape(4, 5)


class Dictionary:
    """Named outlines, or meshes, with conductivities. It never changes once built.

    >>> Dictionary({"name": "parts", "shapes": [
    ...     {"name": "nut", "conductivity": 1e6, "outline": [[0, 0], [1, 0], [1, 1], [0, 1]]}]})
    """

    def __init__(self, spec: DictionarySpec | Mapping[str, Any]) -> None:
        checked = parse(DictionarySpec, spec)
        self._assemble(checked, [Shape.build(shape) for shape in checked.shapes])

    def _assemble(self, spec: DictionarySpec, shapes: Sequence[Shape]) -> None:
        self.spec = spec
        self.name = self.spec.name
        self.names = tuple(shape.name for shape in self.spec.shapes)
        self._shapes = tuple(shapes)
        self._tensors = np.array([shape.tensor for shape in self._shapes])
        self._descriptors = descriptors_of(SPACES[self.spec.dimension], self._tensors)
        self._templates: dict[int, Templates] = {}

    def __len__(self) -> int:
        return len(self.names)

    def cgpt(self, name: str, order: int = 2, conductivity: float | None = None) -> Real:
        """A shape's CGPT about its centroid, at the size and in the attitude of its own points.

        Rows and columns run as in a status's `cgpt`. The order is up to 20, or 4 for a solid. A
        `conductivity` takes the place of the listed one.
        """
        if name not in self.names:
            raise InputError("not_found", f"name: the dictionary has no shape {name!r}")
        shape, space = self._shapes[self.names.index(name)], SPACES[self.spec.dimension]
        if not (isinstance(order, int) and 1 <= order <= space.order_of(len(shape.tensor))):
            most = space.order_of(len(shape.tensor))
            raise InputError("bad_request", f"order: must be a whole number from 1 to {most}")
        if conductivity is None and shape.conductivity is None:
            raise InputError("bad_request", f"conductivity: give one, since {name} may have any")
        if conductivity is not None and not (
            isinstance(conductivity, Number) and 0 <= conductivity < np.inf
        ):
            raise InputError("bad_request", "conductivity: must be a number from 0 up")
        tensor = shape.tensor if conductivity is None else shape.tensor_at(nominal(conductivity))
        size = space.size(order)
        return space.in_units(tensor[:size, :size], shape.radius)

    @staticmethod
    @cache
    def standard() -> "Dictionary":
        """The eight outlines that ship with the package."""
        return Dictionary(built_in(BUILT_IN[2]))

    @staticmethod
    @cache
    def solids() -> "Dictionary":
        """The eight solids, all insulators. The first call takes some seconds."""
        return Dictionary(built_in(BUILT_IN[3]))


def assembled(spec: DictionarySpec, shapes: Sequence[Shape]) -> Dictionary:
    """For a caller that builds the shapes itself, to do other work between them."""
    dictionary = Dictionary.__new__(Dictionary)
    dictionary._assemble(spec, shapes)
    return dictionary


@dataclass(frozen=True)
class Catalogue:
    """A dictionary's working parts. They are not part of the public interface."""

    space: Space
    shapes: tuple[Shape, ...]
    tensors: Real
    descriptors: Real
    contrasts: Real  # NaN for any
    radii: Real
    size_precisions: Real
    permittivities: Real  # NaN for any
    frequencies: Real
    known_templates: dict[int, Templates]  # by order; all scans share their dictionary's
    bottom: float | None = None  # its z, if the data's CGPT includes a bottom's echo
    single_ring: SingleRing | None = None  # whose plane a target is likely to be near

    @classmethod
    def of(
        cls, dictionary: Dictionary, unit: float = 1.0, frequencies: Sequence[float] = ()
    ) -> "Catalogue":
        """With its sizes in this unit of length, for a scan at these frequencies."""
        shapes = dictionary._shapes
        return cls(
            SPACES[dictionary.spec.dimension],
            shapes,
            dictionary._tensors,
            dictionary._descriptors,
            np.array([np.nan if s.conductivity is None else s.contrast for s in shapes]),
            np.array([shape.true_radius / unit for shape in shapes]),
            np.array([shape.size_precision for shape in shapes]),
            np.array([shape.permittivity for shape in shapes], float),
            np.array(frequencies, float),
            dictionary._templates,
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the shapes, in order."""
        return tuple(shape.name for shape in self.shapes)

    @property
    def order(self) -> int:
        """The highest to which the shapes' CGPTs are known."""
        return self.space.order_of(self.tensors.shape[-1])

    @cached_property
    def skins(self) -> Skin:
        """Each solid's, along a first axis."""
        return Skin(*map(np.array, zip(*(shape.skin for shape in self.shapes), strict=True)))

    @cached_property
    def corners(self) -> Real:
        """Each solid's vertices in a row."""
        return _in_rows([shape.rim for shape in self.shapes])

    @cached_property
    def can_be_altered(self) -> Mask:
        """Whether more is listed of each shape than its outline, that the scan could belie."""
        capacitance = ~np.isnan(self.permittivities) & bool(len(self.frequencies))
        return np.asarray(~np.isnan(self.contrasts) | (self.size_precisions > 0) | capacitance)

    @cached_property
    def observable_turns(self) -> Real:
        """(shapes, turns, turns): each one's projection on the turns that change it."""
        return np.array([shape.symmetry.observable_turns for shape in self.shapes])

    @cached_property
    def periods(self) -> Real:
        """(shapes,): how far each turns before it repeats, or 0 if it is round."""
        return np.array([shape.symmetry.period for shape in self.shapes])

    @cached_property
    def rotations(self) -> Factor:
        """Each shape's symmetries in a row."""
        return _in_rows([shape.symmetry.rotations for shape in self.shapes])

    def templates(self, order: int) -> Templates:
        """For the weighted scores of an orbit of this order."""
        if order not in self.known_templates:
            each = list(self.tensors[:, None, None])
            for index in np.flatnonzero(np.isnan(self.contrasts)):
                spectrum = self.shapes[index].spectrum(extended_order(order))
                each[index] = spectrum.tensors(ANY_CONTRAST)[..., 0, :, :]
            self.known_templates[order] = Templates.of(self.space, order, each)
        return self.known_templates[order]

    def susceptances(self, contrast: Real, permittivity: Real) -> Real:
        """Im k / (Re k + 1) = b, by frequency first. The contrast κ becomes (κ + ib) / (1 + ib)."""
        per_hertz = np.pi * permittivity * (1 - contrast)
        return np.asarray(np.multiply.outer(self.frequencies, per_hertz))

    @cached_property
    def in_phase(self) -> "Catalogue":
        """As the first frequency's in-phase readings show it, taken for a real scan's."""
        if not len(self.frequencies):
            return self
        tensors = self.tensors.copy()
        for index in np.flatnonzero(self.permittivities > 0):
            shape, permittivity = self.shapes[index], self.permittivities[index]
            k = admittivity(nominal(shape.conductivity), permittivity, self.frequencies[0])
            tensors[index] = shape.tensor_at(k).real
        return replace(
            self,
            tensors=tensors,
            descriptors=descriptors_of(self.space, tensors),
            contrasts=np.where(np.isnan(self.permittivities), np.nan, self.contrasts),
            frequencies=np.zeros(0),
            known_templates={},
        )


def _in_rows(each: list[Real]) -> Real:
    """As one array, with the shorter rows repeated to make them all alike in length."""
    return np.array([own[np.arange(max(map(len, each))) % len(own)] for own in each])


def descriptors_of(space: Space, tensors: Real) -> Real:
    """The paper's descriptors of these CGPTs, (shapes, n, n), to an orbit's highest order."""
    size = space.size(HIGHEST_ORDER)
    return descriptors(space, tensors[:, :size, :size])


@cache
def built_in(name: str) -> DictionarySpec:
    """One of the dictionaries that ship with the package, not yet solved."""
    if name == BUILT_IN[3]:
        return DictionarySpec(name=name, shapes=solids())
    shapes = []
    for shape, conductivity in STANDARD_CONDUCTIVITIES.items():
        lines = (files(__package__) / "standard" / f"{shape}.csv").read_text().splitlines()
        outline = np.loadtxt(lines, delimiter=",", skiprows=1).tolist()
        shapes.append({"name": shape, "conductivity": conductivity, "outline": outline})
    return parse(DictionarySpec, {"name": name, "shapes": shapes})


def dictionary_for(choice: str | DictionarySpec) -> Dictionary:
    """What a request's `dictionary` stands for: a built-in one by its name, or its own."""
    if isinstance(choice, DictionarySpec):
        return Dictionary(choice)
    if choice not in BUILT_IN.values():
        message = f"dictionary: {choice!r} is not built in, and none was given"
        raise InputError("unknown_dictionary", message)
    return Dictionary.solids() if choice == BUILT_IN[3] else Dictionary.standard()
