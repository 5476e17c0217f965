"""Anything that bounds the water, reduced to how it answers a field at a few of its points.

A field whose sources keep their distance is fixed by a few dozen samples, however many nodes,
corners and electrodes the boundary has. By reciprocity, charges at the same points stand for the
field that the boundary sends back. A charge q at y has the potential q Γ(x − y).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
import shapely

from electrosense.arrays import Complex, Indices, Real, as_complex, as_pairs, interleave

LEVELS_AN_OCTAVE = 2
SOURCES_A_DISTANCE = 4  # along their ring; more would add nothing above e^(−8π)
FEWEST_SOURCES = 48


@dataclass(frozen=True)
class Reflector:
    """Each matrix acts on an incident potential sampled at `points`."""

    points: Complex
    reflection: Real  # gives the charges that it induces
    drives: Real  # for each source on the boundary, the charges that stand for it
    readout: Real  # gives what it adds to each reading

    @cached_property
    def readout_gram(self) -> Real:
        gram: Real = self.readout.T @ self.readout
        return gram


class Cardinals:
    """Harmonic fields, each 1 at one of `points` and 0 at the rest, that span those of `sources`.

    The points are the candidates that a pivoted QR finds it needs.
    """

    def __init__(self, sources: Complex, candidates: Complex, tolerance: float) -> None:
        self._sources = sources
        self._gaps = np.abs(candidates[:, None] - sources).min(axis=0)
        basis, triangle, order = scipy.linalg.qr(
            self._potentials(candidates).T, mode="economic", pivoting=True
        )
        count = int((np.abs(triangle.diagonal()) > tolerance * abs(triangle[0, 0])).sum())
        self.points: Complex = candidates[order[:count]]
        self._basis, self._triangle = basis[:, :count], triangle[:count, :count]

    def values(self, points: Complex) -> Real:
        """A row for each of the points given, and a column for each field."""
        return self._combined(self._potentials(points))

    def slopes(self, points: Complex, directions: Complex) -> Real:
        dipoles = -self._gaps * directions[:, None] / (points[:, None] - self._sources) ** 2
        return self._combined(np.column_stack([interleave(dipoles), np.zeros(len(points))]))

    def _potentials(self, points: Complex) -> Real:
        dipoles = self._gaps / (points[:, None] - self._sources)
        return np.column_stack([interleave(dipoles), np.ones(len(points))])

    def _combined(self, fields: Real) -> Real:
        solved: Real = scipy.linalg.solve_triangular(self._triangle, (fields @ self._basis).T)
        return np.ascontiguousarray(solved.T)


class Boundary(ABC):
    """`edge` is dense and counter-clockwise. `tolerance` is that of sampling a field along it."""

    radius: float  # of a sensor, about its own middle

    def __init__(self, edge: Complex, holds_water: bool, tolerance: float, nearest: float) -> None:
        self.edge = edge
        self.polygon = shapely.Polygon(as_pairs(edge))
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
            # Mode k fades as e^(−k · distance); half as many again as count are offered.
            spacing = min(2 * distance / -np.log(self._tolerance), self.polygon.length / 256)
            fields = Cardinals(
                self._sources(distance),
                _at_most_apart(self.polygon.exterior, spacing),
                self._tolerance,
            )
            self._reflectors[level] = self._answer(fields, distance)
        return self._reflectors[level]

    @abstractmethod
    def _answer(self, fields: Cardinals, distance: float) -> Reflector: ...

    def _sources(self, distance: float) -> Complex:
        """Places in the water, that far from the boundary or as far as there is room for."""
        water = shapely.buffer(self.polygon, -distance if self.holds_water else distance)
        if water.area < distance**2:
            return self._sources(distance / 2)
        rings = shapely.get_rings(shapely.get_parts(water))
        spacing = min(distance / SOURCES_A_DISTANCE, water.length / FEWEST_SOURCES)
        return np.concatenate([_at_most_apart(ring, spacing) for ring in rings])


def along(ring: shapely.LinearRing, count: int, start: float = 0.0) -> Complex:
    """Evenly spaced points of a ring, from this share of its length."""
    shares = (start + np.arange(count) / count) % 1
    places = shapely.line_interpolate_point(ring, shares, normalized=True)
    return as_complex(shapely.get_coordinates(places))


def _at_most_apart(ring: shapely.LinearRing, spacing: float) -> Complex:
    return along(ring, int(np.ceil(ring.length / spacing)))


def potentials(targets: Complex, charges: Complex) -> Real:
    """Γ from each charge (the last axis) to each target. Leading axes broadcast."""
    squares = np.square(targets.real[..., :, None] - charges.real[..., None, :])
    squares += np.square(targets.imag[..., :, None] - charges.imag[..., None, :])
    kernel: Real = np.log(squares, out=squares)
    kernel *= 1 / (4 * np.pi)
    return kernel
