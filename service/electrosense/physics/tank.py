"""A tank's outline, and its bare insulating wall."""

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_complex, as_pairs
from electrosense.physics.boundary import Boundary, Cardinals, Reflector
from electrosense.physics.curve import Curve
from electrosense.physics.layers import contrast_operator
from electrosense.physics.outline import Outline

NEAREST = 1 / 256  # of the perimeter; the most nodes resolve no nearer source
FEWEST_NODES, MOST_NODES = 512, 2048


def passive_reflector(curve: Curve, contrast: complex, fields: Cardinals) -> Reflector:
    """Of a boundary between two media that has no sources and takes no readings."""
    fluxes = fields.slopes(curve.points, curve.normal)
    charges = curve.weights[:, None] * np.linalg.solve(contrast_operator(curve, contrast), fluxes)
    reflection, nothing = fields.values(curve.points).T @ charges, fluxes[:0]
    return Reflector(fields.points, (reflection + reflection.T) / 2, nothing, nothing)


class Wall(Boundary):
    """With its corners kept. Lengths are in `unit`, from `centre`."""

    def __init__(
        self, outline: Outline, centre: complex, unit: float, tolerance: float = 1e-5
    ) -> None:
        self._outline = outline
        self._placing = (outline.origin - centre) / unit, outline.radius / unit
        ring = shapely.LinearRing(as_pairs(self._curve(MOST_NODES).points))
        # A straight side needs only its ends, which makes distances cheap.
        self._ring = shapely.simplify(ring, 1e-6 * ring.length)
        super().__init__(
            as_complex(shapely.get_coordinates(self._ring))[:-1],
            holds_water=True,
            tolerance=tolerance,
            nearest=NEAREST * ring.length,
        )
        shapely.prepare(self.polygon)

    def distances(self, points: Complex) -> Real:
        distances: Real = shapely.distance(self._ring, shapely.points(as_pairs(points)))
        return distances

    def gaps(self, hulls: Complex) -> Real:
        """At most the distance to each row of points, and at least half of it."""
        middles = hulls.mean(axis=1)
        reach = np.abs(hulls - middles[:, None]).max(axis=1)
        gaps: Real = self.distances(middles) - reach
        if (near := gaps < reach).any():
            gaps[near] = shapely.distance(self._ring, shapely.linearrings(as_pairs(hulls[near])))
        return gaps

    def holds(self, hull: Complex) -> bool:
        return bool(self.polygon.contains_properly(shapely.linearrings(as_pairs(hull))))

    def _answer(self, fields: Cardinals, distance: float) -> Reflector:
        wanted = max(8 * self._ring.length / distance, 24 * self._outline.corner_count)
        curve = self._curve(int(np.clip(wanted, FEWEST_NODES, MOST_NODES)))
        return passive_reflector(curve, 0.5, fields)

    def _curve(self, nodes: int) -> Curve:
        return self._outline.curve(nodes).moved(*self._placing)
