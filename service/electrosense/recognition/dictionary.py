"""The shapes a scan chooses among, with what recognition needs of each worked out once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from electrosense.arrays import Real, as_complex
from electrosense.errors import InputError
from electrosense.estimation.summary import SIZE
from electrosense.physics.cgpt import cgpt, in_units, moved, resolved_curve
from electrosense.physics.curve import Curve
from electrosense.physics.outline import Outline
from electrosense.recognition.descriptors import descriptors
from electrosense.schema.requests import HIGHEST_ORDER, DictionarySpec, ShapeSpec, parse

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


@dataclass(frozen=True)
class Shape:
    """An outline with its centroid at 0 and its radius 1. `radius` is that of the user's points."""

    name: str
    conductivity: float
    curve: Curve
    radius: float
    tensor: Real
    folds: int  # of rotational symmetry, as far as the fit can see; 0 for a disc

    @classmethod
    def build(cls, spec: ShapeSpec) -> "Shape":
        try:
            outline = Outline(as_complex(spec.outline))
        except InputError as error:
            raise error.within(f"shape {spec.name!r}") from None
        curve = resolved_curve(outline, spec.conductivity)
        given = (as_complex(spec.outline) - outline.origin) / outline.radius
        reach = float(np.abs(given - curve.centroid).max())
        curve = curve.moved(-curve.centroid / reach, 1 / reach)
        tensor = cgpt(curve, spec.conductivity, FINEST_ORDER)
        folds = _folds(tensor[:SIZE, :SIZE])
        return cls(spec.name, spec.conductivity, curve, reach * outline.radius, tensor, folds)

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
        self._descriptors = descriptors(self._tensors[:, : 2 * HIGHEST_ORDER, : 2 * HIGHEST_ORDER])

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

    @classmethod
    def of(cls, dictionary: Dictionary) -> "Catalogue":
        return cls(dictionary._shapes, dictionary._tensors, dictionary._descriptors)


def _folds(tensor: Real) -> int:
    seen = in_units(tensor, 0.7)  # as from close by: high orders count, but less

    def repeats(angle: float) -> bool:
        change = moved(seen, factor=np.exp(1j * angle)) - seen
        return bool(np.linalg.norm(change) < SYMMETRIC * np.linalg.norm(seen))

    if repeats(1.0):
        return 0
    return next(folds for folds in range(SIZE, 0, -1) if repeats(2 * np.pi / folds))
