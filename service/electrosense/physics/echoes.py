"""The field passed back and forth between a sensor and the walls around it, summed exactly."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from electrosense.arrays import Indices, Real, times
from electrosense.physics.boundary import Reflector
from electrosense.physics.sources import Sources
from electrosense.physics.space import Point, Space


class Echoes:
    """A sensor's reflector at each pose, as a target meets it. This one is in open water.

    `direct` and `field` are the target's sources at the sensor's points, without and with what
    the walls send back. `echo` is what they send back of each of the sensor's drives.
    """

    def __init__(
        self, space: Space, sensor: Reflector, poses: Real, sources: Callable[[Point], Real]
    ) -> None:
        self._sensor, self._points = sensor, space.placed(poses, sensor.points)
        self.direct = self.field = sources(self._points)
        self.echo = np.zeros((1, *sensor.drives.shape))

    @cached_property
    def scattering(self) -> Real:
        return np.asarray(times(self.field, self._sensor.reflection) @ self.field.mT)

    def walls_by_pose(self, strengths: Real) -> Real:
        """How the first echo of drives this strong falls with each shift and turn, on axis 2."""
        return np.empty((len(self._points), strengths.shape[1], 0, len(self._sensor.points)))

    def _bounce(self, from_walls: Real, round_trip: Real, own: Real) -> None:
        """From what walls alone return: of the target to the sensor, and of each to itself."""
        sensor, walled = self._sensor, self.direct + from_walls
        given = np.concatenate([walled.mT, times(round_trip, sensor.drives.T)], axis=2)
        bounces = np.eye(len(sensor.points)) - times(round_trip, sensor.reflection)
        solved = np.linalg.solve(bounces, given).mT
        self.field, self.echo = np.split(solved, [self.direct.shape[1]], axis=1)
        self.scattering = own + times(walled, sensor.reflection) @ self.field.mT


class Walls(Protocol):
    """What holds the water that a robot swims in."""

    nearest: float  # the least distance at which a source is fully resolved

    def distances(self, points: Point) -> Real: ...

    def clearances(self, points: Point) -> Real:
        """The same to the walls that limit an expansion about each point."""

    def depths(self, points: Point) -> Real:
        """The distances, but negative outside the water."""

    def about(self, centre: Point) -> "Walls":
        """The same walls, with their lengths measured from this point."""

    def gaps(self, hulls: Point) -> Real:
        """At most the distance to each row of points, and at least half of it."""

    def holds(self, hull: Point) -> bool: ...

    def levels(self, distances: Real) -> Indices: ...

    def echoes(self, level: int, sensor: Reflector, poses: Real, sources: Sources) -> Echoes: ...


def too_near(walls: Walls, hull: Point) -> bool:
    """Whether a robot's hull is too near them for their echo to be modelled."""
    return bool(walls.gaps(hull[None])[0] <= walls.nearest / 2)
