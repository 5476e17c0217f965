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
LOOK_AHEAD = 2 * ARC  # at which the ring is tested for what blocks it
SECTORS = 24  # in which bearings are counted
NEAR_THE_RING = 1.4  # times its radius: a frame from within that shows as much as one from on it
# In three dimensions the ring rises and falls, since a level one hardly sees an object's height.
WEAVE, WAVES = 0.2, 3  # over its radius; and how many times in one circle


def beam(rig: Rig) -> float:
    """From a robot's pose to the farther of its two sides."""
    return float(np.abs(rig.space.coordinates(rig.sensor.rim)[:, 1]).max())


@dataclass(frozen=True)
class Ring:
    """A level circle for the robot's pose, which it swims with one side to the centre."""

    centre: Real  # coordinates
    radius: float

    def poses(self, bearings: Real, radius: float | None = None) -> Real:
        """Of a robot that swims counter-clockwise, at these bearings from the centre."""
        radius = radius or self.radius
        offsets = [np.cos(bearings), np.sin(bearings), WEAVE * np.sin(WAVES * bearings)]
        positions = self.centre + radius * np.column_stack(offsets)[:, : len(self.centre)]
        return level_poses(positions, bearings + math.pi / 2)

    def open_degrees(self, rig: Rig, others: Obstacles) -> float:
        """How much of it neither a wall nor another object blocks."""
        bearings = np.linspace(0, math.tau, SECTORS, endpoint=False)
        return 360 * float(np.mean(intrusions(rig, self.poses(bearings), others) == 0))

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
        if rig.wall or len(others.radii):
            both_ways = self.poses(bearing + way * LOOK_AHEAD * np.array([1, -1]))
            ahead, behind = intrusions(rig, both_ways, others)
            way = -way if ahead > behind else way
        inward = min(max(abs(offset) - self.radius, -0.7 * STEP), 0.7 * STEP)
        radius = abs(offset) - inward
        goal = self.poses(np.array([bearing + way * min(ARC, 0.7 * STEP / radius)]), radius)[0]
        centres, radii = (
            np.concatenate([own.centres, others.centres]),
            np.append(own.radii, others.radii),
        )
        side_on = bearing + way * (math.pi / 2 + ARC)
        has_room_to_turn = abs(offset) > rig.reach + own.radii.max(initial=0) + 2 * MARGIN
        if not has_room_to_turn and abs(turn_between(heading, side_on)) > math.pi / 2:
            side_on += math.pi
        return steer(rig, pose, goal[:axes], side_on, Obstacles(centres, radii))
