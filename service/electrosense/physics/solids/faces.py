"""The faces of a closed container, each with coordinates in which an electrode is drawn flat.

On an upright face the first is level and the second is z. On a level one they are x and y.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import shapely

from electrosense.arrays import Real


@dataclass(frozen=True)
class Face(ABC):
    extent: shapely.Polygon  # in its own coordinates

    @property
    def period(self) -> float:
        """Of the first coordinate, or 0 if that does not come round."""
        return 0.0

    @abstractmethod
    def points(self, coordinates: Real) -> Real:
        """(…, 2) → (…, 3)."""

    @abstractmethod
    def coordinates(self, point: Real) -> Real:
        """Of its nearest point to this one, if it had no edges."""


@dataclass(frozen=True)
class FlatFace(Face):
    """The plane at this `level` along an `axis`."""

    axis: int
    level: float

    def points(self, coordinates: Real) -> Real:
        return np.insert(coordinates, self.axis, self.level, axis=-1)

    def coordinates(self, point: Real) -> Real:
        return np.delete(point, self.axis)


@dataclass(frozen=True)
class CurvedFace(Face):
    """The side of an upright cylinder whose axis is at x + iy = `axis`."""

    axis: complex
    radius: float

    @property
    def period(self) -> float:
        return math.tau * self.radius

    def points(self, coordinates: Real) -> Real:
        around = self.axis + self.radius * np.exp(1j * coordinates[..., 0] / self.radius)
        return np.stack([around.real, around.imag, coordinates[..., 1]], axis=-1)

    def coordinates(self, point: Real) -> Real:
        return np.array([self.radius * np.angle(complex(*point[:2]) - self.axis), point[2]])
