"""The shapes a scan chooses among, with what recognition needs of each worked out once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np

from electrosense.arrays import Mask, Real, as_complex
from electrosense.errors import InputError
from electrosense.estimation.summary import ORDER, SIZE
from electrosense.physics.cgpt import admittivity, cgpt, in_units, moved, resolved_curve
from electrosense.physics.curve import Curve
from electrosense.physics.outline import Outline
from electrosense.physics.spectrum import Spectrum
from electrosense.recognition.descriptors import descriptors
from electrosense.schema.requests import FAINTEST, HIGHEST_ORDER, DictionarySpec, ShapeSpec, parse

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
FINEST_ORDER = 20  # of any fit
SYMMETRIC = 1e-4  # relative change of the CGPT
NOMINAL_CONDUCTIVITY = 3.0  # of a shape that may have any, where one is needed
SIZE_TOLERANCE = 0.1
TOLERANCE = 2  # standard deviations


@dataclass(frozen=True)
class Shape:
    """An outline with its centroid at 0 and its radius 1. `radius` is that of the user's points."""

    name: str
    conductivity: float | None
    permittivity: float | None
    curve: Curve
    radius: float
    tensor: Real
    folds: int  # of rotational symmetry, as far as the fit can see; 0 for a disc
    true_radius: float  # in the scan's unit of length
    size_precision: float  # of that radius's log; 0 if the size is not known

    @classmethod
    def build(cls, spec: ShapeSpec) -> "Shape":
        try:
            outline = Outline(as_complex(spec.outline))
        except InputError as error:
            raise error.within(f"shape {spec.name!r}") from None
        known = spec.conductivity if spec.permittivity == 0 else None
        curve = resolved_curve(outline, known or 0.0)  # an insulator needs most nodes
        given = (as_complex(spec.outline) - outline.origin) / outline.radius
        reach = float(np.abs(given - curve.centroid).max())
        curve = curve.moved(-curve.centroid / reach, 1 / reach)
        tensor = cgpt(curve, _nominal(spec.conductivity), FINEST_ORDER)
        folds, radius = _folds(tensor[:SIZE, :SIZE]), reach * outline.radius
        true_radius, tolerance = radius, spec.size_tolerance
        if spec.size:
            width = float(np.abs(curve.points[:, None] - curve.points).max())
            true_radius, tolerance = spec.size / width, tolerance or SIZE_TOLERANCE
        precision = (TOLERANCE / tolerance) ** 2 if tolerance else 0.0
        material = spec.conductivity, spec.permittivity
        return cls(spec.name, *material, curve, radius, tensor, folds, true_radius, precision)

    @property
    def contrast(self) -> float:
        """(k − 1) / (k + 1), for `tensor`."""
        conductivity = _nominal(self.conductivity)
        return (conductivity - 1) / (conductivity + 1)

    def spectrum(self, order: int) -> Spectrum:
        """To at least this order. Few fits need it, so it is worked out when one does."""
        return self._coarse_spectrum if order <= ORDER else self._fine_spectrum

    @cached_property
    def _coarse_spectrum(self) -> Spectrum:
        return Spectrum.of(self.curve, ORDER)

    @cached_property
    def _fine_spectrum(self) -> Spectrum:
        return Spectrum.of(self.curve, FINEST_ORDER)

    @property
    def period(self) -> float:
        """The turn after which the shape looks the same again; 0 if it always does."""
        return 2 * np.pi / self.folds if self.folds else 0.0


class Dictionary:
    """Named outlines with conductivities. It never changes once built.

    >>> Dictionary({"name": "parts", "shapes": [
    ...     {"name": "nut", "conductivity": 1e6, "outline": [[0, 0], [1, 0], [1, 1], [0, 1]]}]})
    """

    def __init__(self, spec: DictionarySpec | Mapping[str, Any]) -> None:
        self.spec = parse(DictionarySpec, spec)
        self.name = self.spec.name
        self.names = tuple(shape.name for shape in self.spec.shapes)
        self._shapes = tuple(Shape.build(shape) for shape in self.spec.shapes)
        self._tensors = np.array([shape.tensor for shape in self._shapes])
        self._descriptors = _descriptors(self._tensors)

    def __len__(self) -> int:
        return len(self.names)

    @staticmethod
    @cache
    def standard() -> "Dictionary":
        """The eight shapes that ship with the package."""
        folder = files(__package__) / "standard"
        shapes = [
            {
                "name": name,
                "conductivity": conductivity,
                "outline": np.loadtxt(
                    (folder / f"{name}.csv").read_text().splitlines(), delimiter=",", skiprows=1
                ).tolist(),
            }
            for name, conductivity in STANDARD_CONDUCTIVITIES.items()
        ]
        return Dictionary({"name": "standard", "shapes": shapes})


@dataclass(frozen=True)
class Catalogue:
    """A dictionary's working parts. They are not part of the public interface."""

    shapes: tuple[Shape, ...]
    tensors: Real
    descriptors: Real
    contrasts: Real  # NaN for any
    radii: Real
    size_precisions: Real
    permittivities: Real  # NaN for any
    frequencies: Real

    @classmethod
    def of(
        cls, dictionary: Dictionary, unit: float = 1.0, frequencies: Sequence[float] = ()
    ) -> "Catalogue":
        """With its sizes in this unit of length, for a scan at these frequencies."""
        shapes = dictionary._shapes
        return cls(
            shapes,
            dictionary._tensors,
            dictionary._descriptors,
            np.array([np.nan if s.conductivity is None else s.contrast for s in shapes]),
            np.array([shape.true_radius / unit for shape in shapes]),
            np.array([shape.size_precision for shape in shapes]),
            np.array([shape.permittivity for shape in shapes], float),
            np.array(frequencies, float),
        )

    @cached_property
    def particular(self) -> Mask:
        """Whether more is listed of each shape than its outline, that the scan could belie."""
        capacitance = ~np.isnan(self.permittivities) & bool(len(self.frequencies))
        return np.asarray(~np.isnan(self.contrasts) | (self.size_precisions > 0) | capacitance)

    def susceptances(self, contrast: Real, permittivity: Real) -> Real:
        """Im k / (Re k + 1) = b, by frequency first. The contrast κ becomes (κ + ib) / (1 + ib)."""
        return np.asarray(
            np.multiply.outer(self.frequencies, np.pi * permittivity * (1 - contrast))
        )

    @cached_property
    def in_phase(self) -> "Catalogue":
        """As the first frequency's in-phase readings show it, taken for a real scan's."""
        if not len(self.frequencies):
            return self
        tensors = self.tensors.copy()
        for index in np.flatnonzero(self.permittivities > 0):
            shape = self.shapes[index]
            k = admittivity(
                _nominal(shape.conductivity), self.permittivities[index], self.frequencies[0]
            )
            tensors[index] = cgpt(shape.curve, k, FINEST_ORDER).real
        return replace(
            self,
            tensors=tensors,
            descriptors=_descriptors(tensors),
            contrasts=np.where(np.isnan(self.permittivities), np.nan, self.contrasts),
            frequencies=np.zeros(0),
        )


def _descriptors(tensors: Real) -> Real:
    return descriptors(tensors[:, : 2 * HIGHEST_ORDER, : 2 * HIGHEST_ORDER])


def _nominal(conductivity: float | None) -> float:
    if conductivity is None:
        return NOMINAL_CONDUCTIVITY
    # A shape that only its permittivity tells from water still needs a CGPT.
    return conductivity if abs(conductivity - 1) >= FAINTEST else 1 + FAINTEST


def _folds(tensor: Real) -> int:
    seen = in_units(tensor, 0.7)  # as from close by: high orders count, but less

    def repeats(angle: float) -> bool:
        change = moved(seen, factor=np.exp(1j * angle)) - seen
        return bool(np.linalg.norm(change) < SYMMETRIC * np.linalg.norm(seen))

    if repeats(1.0):
        return 0
    return next(folds for folds in range(SIZE, 0, -1) if repeats(2 * np.pi / folds))
