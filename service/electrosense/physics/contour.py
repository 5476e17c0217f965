"""A boundary in the plane: a closed curve, with the water on one side of it."""

from functools import cached_property

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_complex, as_pairs, interleave
from electrosense.physics.boundary import KEEP_OUT, Cardinals, KeepOut, SampledBoundary
from electrosense.physics.plane import PLANE

SOURCES_A_DISTANCE = 4  # along their ring; more would add nothing above e^(−8π)
FEWEST_SOURCES = 48
HULL_POINTS = 128


class Dipoles(Cardinals):
    """Of two dipoles at each source, and a constant."""

    def __init__(self, sources: Complex, candidates: Complex, tolerance: float) -> None:
        self._gaps = np.abs(candidates[:, None] - sources).min(axis=0)
        super().__init__(sources, candidates, tolerance)

    def _potentials(self, points: Complex) -> Real:
        dipoles = self._gaps / (points[:, None] - self._sources)
        return np.column_stack([interleave(dipoles), np.ones(len(points))])

    def _slopes(self, points: Complex, directions: Complex) -> Real:
        return interleave(
            -self._gaps * directions[:, None] / (points[:, None] - self._sources) ** 2
        )


class _Zone:
    def __init__(self, polygon: shapely.Polygon) -> None:
        self._polygon, self._bounds = polygon, polygon.bounds

    def covers(self, point: complex) -> bool:
        left, bottom, right, top = self._bounds
        if not (left <= point.real <= right and bottom <= point.imag <= top):
            return False
        return bool(shapely.contains_xy(self._polygon, point.real, point.imag))


class Contour(SampledBoundary):
    """`edge` is dense and counter-clockwise."""

    space = PLANE

    def __init__(self, edge: Complex, holds_water: bool, tolerance: float, nearest: float) -> None:
        super().__init__(holds_water, tolerance, nearest)
        self.edge, self.polygon = edge, shapely.Polygon(as_pairs(edge))
        self.rim = edge if holds_water else edge[:: max(len(edge) // HULL_POINTS, 1)]
        self.inside = complex(*self.polygon.representative_point().coords[0])

    def distances(self, points: Complex) -> Real:
        seen = points[..., None]
        squares = (self.rim.real - seen.real) ** 2 + (self.rim.imag - seen.imag) ** 2
        return np.asarray(np.sqrt(squares.min(axis=-1)))

    @cached_property
    def keep_out(self) -> KeepOut:
        return _Zone(shapely.buffer(self.polygon, KEEP_OUT * self.radius, quad_segs=2))

    def _cardinals(self, distance: float) -> Cardinals:
        # Mode k fades as e^(−k · distance); half as many again as count are offered.
        spacing = min(2 * distance / -np.log(self._tolerance), self.polygon.length / 256)
        candidates = _at_most_apart(self.polygon.exterior, spacing)
        return Dipoles(self._sources(distance), candidates, self._tolerance)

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
