"""Anything that bounds the water, reduced to how it answers a field at a few of its points.

A field whose sources keep their distance is fixed by a few dozen samples, or on a mesh a hundred or
two, however many nodes, corners and electrodes the boundary has. By reciprocity, charges at the
same points stand for the field that it sends back. A charge q at y has the potential q Γ(x − y).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy

from electrosense.arrays import Indices, Real
from electrosense.disk_cache import Solution, cached
from electrosense.physics.space import Point, Space

LEVELS_AN_OCTAVE = 2
KEEP_OUT = 0.02  # of a robot's radius, between its skin and the scan's centre


@dataclass(frozen=True)
class Reflector:
    """Each matrix acts on an incident potential sampled at `points`."""

    points: Point
    reflection: Real  # gives the charges that it induces
    drives: Real  # for each source on the boundary, the charges that stand for it
    readout: Real  # gives what it adds to each reading
    sways: Real | None = None  # give its rate at the points, for each shift and turn of the body

    @cached_property
    def readout_gram(self) -> Real:
        gram: Real = self.readout.T @ self.readout
        return gram


class Cardinals(ABC):
    """Harmonic fields, each 1 at one of `points` and 0 at the rest, that span those of `sources`.

    The points are the candidates that a pivoted QR finds it needs.
    """

    def __init__(self, sources: Point, candidates: Point, tolerance: float) -> None:
        self._sources = sources
        basis, triangle, order = scipy.linalg.qr(
            self._potentials(candidates).T, mode="economic", pivoting=True
        )
        count = int((np.abs(triangle.diagonal()) > tolerance * abs(triangle[0, 0])).sum())
        self.points: Point = candidates[order[:count]]
        self._basis, self._triangle = basis[:, :count], triangle[:count, :count]

    def values(self, points: Point) -> Real:
        """A row for each of the points given, and a column for each field."""
        return self._combined(self._potentials(points))

    def slopes(self, points: Point, directions: Point) -> Real:
        slopes = self._slopes(points, directions)
        return self._combined(np.column_stack([slopes, np.zeros(len(points))]))

    @abstractmethod
    def _potentials(self, points: Point) -> Real:
        """Of the sources, in columns, and last a constant."""

    @abstractmethod
    def _slopes(self, points: Point, directions: Point) -> Real: ...

    def _combined(self, fields: Real) -> Real:
        solved: Real = scipy.linalg.solve_triangular(self._triangle, (fields @ self._basis).T)
        return np.ascontiguousarray(solved.T)


class KeepOut(Protocol):
    """A robot's body with a margin of `KEEP_OUT`. It holds none of the boundary's solutions."""

    def covers(self, point: Point) -> bool: ...


class Boundary(ABC):
    """What a rig needs of its sensor."""

    space: Space
    holds_water: bool
    radius: float  # of a sensor, about its own middle
    rim: Point  # enough of its points to tell how near it comes to a wall
    inside: Point

    @abstractmethod
    def distances(self, points: Point) -> Real: ...

    @cached_property
    @abstractmethod
    def keep_out(self) -> KeepOut: ...

    @abstractmethod
    def levels(self, distances: Real) -> Indices:
        """Which reflector serves for sources at each of these distances."""

    @abstractmethod
    def reflector(self, level: int) -> Reflector: ...


class SampledBoundary(Boundary):
    """One that samples a field at as few points as its sources' distance allows, to `tolerance`."""

    # All that it was made from, which is the key of its solutions on disk. None keeps them off it.
    definition: tuple[object, ...] | None = None

    def __init__(self, holds_water: bool, tolerance: float, nearest: float) -> None:
        self.holds_water = holds_water
        self.nearest = nearest  # the least distance at which a source is fully resolved
        self._tolerance = tolerance
        self._reflectors: dict[int, Reflector] = {}

    def levels(self, distances: Real) -> Indices:
        """Distances are rounded down to a few levels, so that a few reflectors serve them all."""
        octaves = np.log2(np.clip(distances / self.nearest, 1, 256))
        levels: Indices = (LEVELS_AN_OCTAVE * octaves).astype(int)
        return levels

    def reflector(self, level: int) -> Reflector:
        if level not in self._reflectors:
            distance = self.nearest * 2 ** (level / LEVELS_AN_OCTAVE)
            self._reflectors[level] = self._solved(
                Reflector, level, lambda: self._answer(self._cardinals(distance), distance)
            )
        return self._reflectors[level]

    def _solved(
        self, kind: type[Solution], part: object, solve: Callable[[], Solution]
    ) -> Solution:
        if self.definition is None:
            return solve()
        return cached(kind, (type(self).__name__, self.definition, part), solve)

    @abstractmethod
    def _cardinals(self, distance: float) -> Cardinals: ...

    @abstractmethod
    def _answer(self, fields: Cardinals, distance: float) -> Reflector: ...
