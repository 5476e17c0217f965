"""Circling one object: the ring to swim on, the next pose on it, and how much of it is done."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real, as_complex
from electrosense.physics.rig import Rig
from electrosense.search.steering import (
    MARGIN,
    STEP,
    Obstacles,
    heading_of,
    intrusions,
    level_poses,
    steer,
    turn_between,
)

ARC = math.radians(7.5)  # from one waypoint to the next, which gives 48 frames a circle
TIGHTEST = 2.1  # from the skin to an object's middle, in its radii, where the ring squeezes past
SECTORS = 24  # in which bearings are counted
NEAR_THE_RING = 1.4  # times its radius: a frame from within that shows as much as one from on it
# In three dimensions the ring rises and falls, since a level one hardly sees an object's height.
WEAVE, WAVES = 0.2, 3  # over its radius; and how many times in one circle


@dataclass(frozen=True)
class Ring:
    """A level circle for the robot's pose, which it swims with one side to the centre."""

    centre: Real  # coordinates
    radius: float
    least: float = math.inf  # the radius to which it may narrow, to pass a wall or another object

    def poses(self, bearings: Real, radii: Real | None = None) -> Real:
        """Of a robot that swims counter-clockwise, at these bearings from the centre."""
        radius = self.radius if radii is None else radii[:, None]
        offsets = [np.cos(bearings), np.sin(bearings), WEAVE * np.sin(WAVES * bearings)]
        positions = self.centre + radius * np.column_stack(offsets)[:, : len(self.centre)]
        return level_poses(positions, bearings + math.pi / 2)

    def open_radii(self, rig: Rig, bearings: Real, others: Obstacles) -> Real:
        """At each bearing, the largest that no wall or other object blocks; 0 if there is none."""
        found = np.zeros(len(bearings))
        for radius in np.unique(np.linspace(min(self.least, self.radius), self.radius, 3))[::-1]:
            if len(blocked := np.flatnonzero(found == 0)):
                poses = self.poses(bearings[blocked], np.full(len(blocked), radius))
                found[blocked] = radius * (intrusions(rig, poses, others) == 0)
        return found

    def open_degrees(self, rig: Rig, others: Obstacles) -> float:
        """How much of it neither a wall nor another object blocks."""
        bearings = np.linspace(0, math.tau, SECTORS, endpoint=False)
        return 360 * float(np.mean(self.open_radii(rig, bearings, others) > 0))

    def degrees_swum(self, poses: Real) -> float:
        """How much of it these poses have come near."""
        offsets = poses[:, : len(self.centre)] - self.centre
        near = offsets[np.linalg.norm(offsets, axis=1) < NEAR_THE_RING * self.radius]
        sectors = np.angle(as_complex(near)) // (math.tau / SECTORS)
        return 360 * len(np.unique(sectors % SECTORS)) / SECTORS

    def next_pose(
        self, rig: Rig, pose: Real, motion: Real, own: Obstacles, others: Obstacles
    ) -> Real:
        """Spiral on to the ring, and go on round it the way of the robot's last `motion`.

        Where a wall or one of the `others` blocks it, the robot backs up and swims the other way.
        """
        axes = len(self.centre)
        offset = complex(*(pose[:2] - self.centre[:2])) or 1e-9
        bearing, heading = cmath.phase(offset), heading_of(rig.space, pose)
        travel = complex(*motion[:2]) or cmath.exp(1j * heading)
        way = math.copysign(1, (travel / offset).imag)
        wanted = self.radius
        if rig.wall or len(others.radii):
            way, wanted = self._open_way(rig, bearing, way, others)
        radius = abs(offset) - min(max(abs(offset) - wanted, -0.7 * STEP), 0.7 * STEP)
        onward = bearing + way * min(ARC, 0.7 * STEP / radius)
        goal = self.poses(np.array([onward]), np.array([radius]))[0]
        centres, radii = (
            np.concatenate([own.centres, others.centres]),
            np.append(own.radii, others.radii),
        )
        side_on = bearing + way * (math.pi / 2 + ARC)
        has_room_to_turn = abs(offset) > rig.reach + own.radii.max(initial=0) + 2 * MARGIN
        if not has_room_to_turn and abs(turn_between(heading, side_on)) > math.pi / 2:
            side_on += math.pi
        return steer(rig, pose, goal[:axes], side_on, Obstacles(centres, radii))

    def _open_way(
        self, rig: Rig, bearing: float, way: float, others: Obstacles
    ) -> tuple[float, float]:
        """The way round, +1 or −1, in which the ring is open soonest; and its radius there."""
        if ahead := self.open_radii(rig, bearing + way * ARC * np.array([1, 2]), others).min():
            return way, float(ahead)
        count = round(math.tau / ARC)
        radii = self.open_radii(rig, bearing + way * ARC * np.arange(count), others)
        for steps in range(1, count // 2):
            for sign in (-1, 1):
                if radius := min(radii[sign * steps], radii[sign * (steps + 1)]):
                    return sign * way, float(radius)
        return way, self.radius
