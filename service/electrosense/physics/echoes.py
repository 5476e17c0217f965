"""The field passed back and forth between a sensor and the walls around it, summed exactly."""

from collections.abc import Callable

import numpy as np

from electrosense.arrays import Complex, Real, as_complex, times
from electrosense.physics.boundary import Reflector, potentials

# A target's fields at points that have a row for each frame, by frame, source and point.
Sources = Callable[[Complex], Real]


class Echoes:
    """A sensor's reflector at each pose, as a target meets it.

    `direct` and `field` are the target's sources at the sensor's points, without and with what
    the walls send back. `echo` is what they send back of each of the sensor's drives.
    """

    def __init__(
        self, sensor: Reflector, wall: Reflector | None, poses: Real, sources: Sources
    ) -> None:
        self._sensor, self._wall = sensor, wall
        self._arms = np.exp(1j * poses[:, 2:]) * sensor.points
        self._points = as_complex(poses)[:, None] + self._arms
        self.direct = self.field = sources(self._points)
        if wall is None:
            self.echo = np.zeros((1, *sensor.drives.shape))
            self.scattering: Real = times(self.field, sensor.reflection) @ self.field.mT
            return
        at_wall = sources(wall.points[None])
        across = potentials(self._points, wall.points)
        self._to_wall = times(across, wall.reflection)
        round_trip = self._to_wall @ across.mT
        walled = self.direct + at_wall @ self._to_wall.mT
        given = np.concatenate([walled.mT, times(round_trip, sensor.drives.T)], axis=2)
        bounces = np.eye(len(sensor.points)) - times(round_trip, sensor.reflection)
        solved = np.linalg.solve(bounces, given).mT
        self.field, self.echo = np.split(solved, [self.direct.shape[1]], axis=1)
        self.scattering = (
            times(at_wall, wall.reflection) @ at_wall.mT
            + times(walled, sensor.reflection) @ self.field.mT
        )

    def sway(self, strengths: Real) -> Real:
        """How the first echo of drives this strong falls with x, y and heading, on axis 2."""
        sensor, wall = self._sensor, self._wall
        if wall is None:
            return np.empty((len(self._points), strengths.shape[1], 0, len(sensor.points)))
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
