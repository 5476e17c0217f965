"""A tank's outline, and its bare insulating wall."""

import copy
from dataclasses import replace

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_complex, as_pairs, times
from electrosense.physics.boundary import Cardinals, Reflector
from electrosense.physics.contour import Contour
from electrosense.physics.curve import Curve
from electrosense.physics.echoes import Echoes
from electrosense.physics.layers import contrast_operator
from electrosense.physics.outline import Outline
from electrosense.physics.plane import PLANE, potentials
from electrosense.physics.sources import Sources

NEAREST = 1 / 256  # of the perimeter; the most nodes resolve no nearer source
FEWEST_NODES, MOST_NODES = 512, 2048


def passive_reflector(curve: Curve, contrast: complex, fields: Cardinals) -> Reflector:
    """Of a boundary between two media that has no sources and takes no readings."""
    fluxes = fields.slopes(curve.points, curve.normal)
    charges = curve.weights[:, None] * np.linalg.solve(contrast_operator(curve, contrast), fluxes)
    reflection, nothing = fields.values(curve.points).T @ charges, fluxes[:0]
    return Reflector(fields.points, (reflection + reflection.T) / 2, nothing, nothing)


class Wall(Contour):
    """With its corners kept. Lengths are in `unit`, from `centre`."""

    def __init__(
        self, outline: Outline, centre: complex, unit: float, tolerance: float = 1e-5
    ) -> None:
        self._outline = outline
        self.definition = outline.given, centre, unit, tolerance
        self._solved_about: tuple[Wall, complex] | None = None  # a wall of which this is a copy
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

    def __getstate__(self) -> dict[str, object]:
        """A copy for another process is for its geometry, and can do without the solutions."""
        return vars(self) | {"_reflectors": {}}

    def distances(self, points: Complex) -> Real:
        distances: Real = shapely.distance(self._ring, shapely.points(as_pairs(points)))
        return distances

    clearances = distances

    def depths(self, points: Complex) -> Real:
        is_inside = shapely.contains_xy(self.polygon, points.real, points.imag)
        return np.asarray(np.where(is_inside, 1, -1) * self.distances(points))

    def about(self, centre: complex) -> "Wall":
        moved = copy.copy(self)
        moved._solved_about = self, centre
        moved.edge = moved.rim = self.edge - centre
        moved.inside = self.inside - centre
        moved.polygon = shapely.Polygon(as_pairs(moved.edge))
        moved._ring = moved.polygon.exterior
        return moved

    def reflector(self, level: int) -> Reflector:
        if self._solved_about is None:
            return super().reflector(level)
        original, centre = self._solved_about
        solved = original.reflector(level)
        return replace(solved, points=solved.points - centre)

    def gaps(self, hulls: Complex) -> Real:
        middles = hulls.mean(axis=1)
        reach = np.abs(hulls - middles[:, None]).max(axis=1)
        gaps: Real = self.distances(middles) - reach
        if (near := gaps < reach).any():
            gaps[near] = shapely.distance(self._ring, shapely.linearrings(as_pairs(hulls[near])))
        return gaps

    def holds(self, hull: Complex) -> bool:
        shapely.prepare(self.polygon)  # once: it is kept, though not in a copy
        return bool(self.polygon.contains_properly(shapely.linearrings(as_pairs(hull))))

    def echoes(self, level: int, sensor: Reflector, poses: Real, sources: Sources) -> Echoes:
        return _Walled(self.reflector(level), sensor, poses, sources)

    def _answer(self, fields: Cardinals, distance: float) -> Reflector:
        wanted = max(8 * self._ring.length / distance, 24 * self._outline.corner_count)
        curve = self._curve(int(np.clip(wanted, FEWEST_NODES, MOST_NODES)))
        return passive_reflector(curve, 0.5, fields)

    def _curve(self, nodes: int) -> Curve:
        return self._outline.curve(nodes).moved(*self._placing)


class _Walled(Echoes):
    def __init__(self, wall: Reflector, sensor: Reflector, poses: Real, sources: Sources) -> None:
        super().__init__(PLANE, sensor, poses, sources)
        self._wall, self._arms = wall, self._points - as_complex(poses)[:, None]
        at_wall, across = sources(wall.points[None]), potentials(self._points, wall.points)
        self._to_wall = times(across, wall.reflection)
        own = times(at_wall, wall.reflection) @ at_wall.mT
        self._bounce(at_wall @ self._to_wall.mT, self._to_wall @ across.mT, own)

    def walls_by_pose(self, strengths: Real) -> Real:
        sensor, wall = self._sensor, self._wall
        charges = strengths @ (sensor.drives + times(self.echo, sensor.reflection))
        east = self._points.real[:, :, None] - wall.points.real
        north = self._points.imag[:, :, None] - wall.points.imag
        falling = -1 / (2 * np.pi) / (east * east + north * north)
        east *= falling
        north *= falling
        # The sensor moves through the wall's field, and the wall's charges follow the sensor.
        on_wall = charges @ self._to_wall
        x, y = on_wall @ east.mT, on_wall @ north.mT
        arm_x, arm_y = self._arms.real[:, None], self._arms.imag[:, None]
        through = [x, y, arm_x * y - arm_y * x]
        shifted = [
            charges @ east,
            charges @ north,
            (arm_x * charges) @ north - (arm_y * charges) @ east,
        ]
        return np.stack(
            [own + moved @ self._to_wall.mT for own, moved in zip(through, shifted, strict=True)], 2
        )
