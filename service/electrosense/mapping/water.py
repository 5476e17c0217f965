"""Where an object may be: a polygon in the plane, or a region of three dimensions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy
import shapely

from electrosense.arrays import Mask, Real, as_complex, as_pairs, pair
from electrosense.model.targets.free import FreeTarget
from electrosense.physics.plane import PLANE
from electrosense.physics.rig import Rig
from electrosense.physics.solids.volume import AXES, VOLUME
from electrosense.physics.space import Point, Space

OPEN_WATER = 4.0  # a prior: how far from the centre an object may be, over the path's reach
# Numerical tolerances, in radii of the sensor.
COARSEST = 0.01  # to which the water's outline is simplified
HULL_SPACING, STEP = 0.1, 1e-6  # of the points that stand for a hull; of a finite difference


class Water(ABC):
    """Its boundary is the shore."""

    space: Space
    content: float  # its area or its volume

    @abstractmethod
    def clearances(self, points: Point) -> Real:
        """Each point's distance from the shore."""

    @abstractmethod
    def covers(self, points: Point) -> Mask:
        """Which of the points are in it."""

    @abstractmethod
    def holds(self, target: FreeTarget) -> bool:
        """Whether that is within it."""

    @abstractmethod
    def shore_near(self, points: Point, margins: Real) -> tuple[Mask, Point]:
        """Which points are within their margins of the shore, and its nearest point to each."""


class PlaneWater(Water):
    """A polygon, or several."""

    space = PLANE

    def __init__(self, geometry: shapely.Geometry) -> None:
        self._geometry, self._shore, self.content = geometry, geometry.boundary, geometry.area
        shapely.prepare([self._shore, geometry])

    def clearances(self, points: Point) -> Real:
        """Each point's distance from the shore."""
        return np.asarray(shapely.distance(self._shore, shapely.points(as_pairs(points))))

    def covers(self, points: Point) -> Mask:
        """Which of the points are in it."""
        return np.asarray(shapely.contains_xy(self._geometry, points.real, points.imag))

    def holds(self, target: FreeTarget) -> bool:
        """Whether all of its outline is."""
        return bool(self._geometry.contains_properly(target.polygon))

    def shore_near(self, points: Point, margins: Real) -> tuple[Mask, Point]:
        """As `Water` says."""
        places = shapely.points(as_pairs(points))
        is_near = shapely.dwithin(self._shore, places, margins)
        lines = shapely.shortest_line(self._shore, places[is_near])
        return is_near, as_complex(shapely.get_coordinates(lines)[::2])


@dataclass
class DeepWater(Water):
    """`depths` gives any points' distances within its walls. It leaves out some `hulls`' points."""

    space = VOLUME

    depths: Callable[[Real], Real]
    content: float
    hulls: Real = field(default_factory=lambda: np.empty((0, 3)))

    def __post_init__(self) -> None:
        self._tree = scipy.spatial.KDTree(self.hulls)

    def clearances(self, points: Point) -> Real:
        """Negative outside it."""
        return np.asarray(
            np.minimum(self.depths(points), self._tree.query(points)[0] - HULL_SPACING)
        )

    def covers(self, points: Point) -> Mask:
        """Which of the points are in it."""
        return self.clearances(points) > 0

    def holds(self, target: FreeTarget) -> bool:
        """An ellipsoid bulges from its solid, so only its charges must be off the walls."""
        is_clear = target.distances(self.hulls).all()
        return bool(is_clear and self.covers(target.scatterer.points).all())

    def shore_near(self, points: Point, margins: Real) -> tuple[Mask, Point]:
        """As `Water` says."""
        clearances = self.clearances(points)
        near, own = points[is_near := clearances < margins], clearances[is_near, None]
        inward = (self.clearances(near[:, None] + STEP * AXES) - own) / STEP
        return is_near, near - own * inward


def water_about(space: Space, centre: Point, radius: float, bottom: float | None = None) -> Water:
    """A disc, or a ball that may be cut off below."""
    if space is PLANE:
        return PlaneWater(shapely.Point(pair(centre)).buffer(radius))

    def depths(points: Real) -> Real:
        within = radius - VOLUME.lengths(points - centre)
        return within if bottom is None else np.minimum(within, points[..., 2] - bottom)

    return DeepWater(depths, 4 / 3 * np.pi * radius**3)


def water_around(sensors: list[tuple[Rig, Real]]) -> Water:
    """What is within the walls, and clear of each sensor at each of its poses."""
    if sensors[0][0].space is VOLUME:
        return _deep_water_around(sensors)
    rig = sensors[0][0]
    if not rig.moves:
        return PlaneWater(rig.contour.polygon)
    hulls = np.concatenate([shapely.polygons(as_pairs(rig.hulls(poses))) for rig, poses in sensors])
    swept = shapely.union_all(shapely.simplify(hulls, COARSEST))
    reach = OPEN_WATER * np.abs(swept.bounds).max()
    water = rig.tank.polygon if rig.tank else shapely.Point(0, 0).buffer(reach)
    return PlaneWater(shapely.simplify(water - swept, COARSEST))


def _deep_water_around(sensors: list[tuple[Rig, Real]]) -> Water:
    walls = sensors[0][0].container
    if walls and not sensors[0][0].moves:
        return DeepWater(walls.distances, float(np.diff(walls.limits).prod()))
    # A convex hull's corners may be far apart, so the reflector's points stand for the robot.
    placed = [VOLUME.placed(poses, rig.sensor.reflector(0).points) for rig, poses in sensors]
    hulls = np.concatenate([each.reshape(-1, 3) for each in placed])
    hulls = hulls[np.unique(hulls // HULL_SPACING, axis=0, return_index=True)[1]]
    reach = OPEN_WATER * np.abs(hulls).max()
    if walls is None:
        return DeepWater(
            lambda points: reach - np.abs(points).max(axis=-1), (2 * reach) ** 3, hulls
        )
    return DeepWater(
        walls.distances, float(np.diff(walls.limits.clip(-reach, reach)).prod()), hulls
    )
