"""The local planner: the next pose toward a goal, with the hull clear of walls and objects.

The robot's nose is along its own x axis. In three dimensions it is kept level.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Real
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point, Space
from electrosense.search.frames import BODY_LENGTH

STEP, TURN = 0.2 * BODY_LENGTH, math.radians(30)  # the most, from one waypoint to the next
MARGIN = 0.1 * BODY_LENGTH  # that the hull keeps from what it might touch

# The costs of a pose, each against being one sensor radius from the goal.
HEADING_COST = 0.5  # for each radian from the heading that is wanted
INTRUSION_COST = 100.0  # for each sensor radius by which the hull is within a margin

HULL_POINTS = 32  # a bound on the cost: so many stand for the hull beside a wall


@dataclass(frozen=True)
class Obstacles:
    """Discs or balls that hold the objects, with the errors of their places."""

    centres: Point
    radii: Real

    @staticmethod
    def none_in(space: Space) -> "Obstacles":
        """No obstacles."""
        return Obstacles(space.points(np.empty((0, space.dimension))), np.empty(0))

    def only(self, index: int) -> "Obstacles":
        """One of them."""
        return Obstacles(self.centres[[index]], self.radii[[index]])

    def without(self, index: int) -> "Obstacles":
        """All but one."""
        return Obstacles(np.delete(self.centres, index, axis=0), np.delete(self.radii, index))


def wall_margin(rig: Rig) -> float:
    """How far the hull keeps from the walls: at least so far that their echo is modelled."""
    return max(1.5 * MARGIN, rig.wall.nearest if rig.wall else 0.0)


def heading_of(space: Space, pose: Real) -> float:
    """The bearing of the robot's nose, seen from above."""
    if space.dimension == 2:
        return float(pose[2])
    nose = space.matrices(space.attitudes(pose))[:, 0]
    return math.atan2(nose[1], nose[0])


def level_poses(positions: Real, headings: Real) -> Real:
    """Poses with no pitch or roll, from (poses, axes) and (poses,)."""
    if positions.shape[1] == 2:
        return np.column_stack([positions, headings])
    about_z = [0 * headings, 0 * headings, np.sin(headings / 2), np.cos(headings / 2)]
    return np.column_stack([positions, *about_z])


def turn_between(start: float, end: float) -> float:
    """The least turn from one heading to another."""
    return (end - start + math.pi) % math.tau - math.pi


def intrusions(rig: Rig, poses: Real, obstacles: Obstacles) -> Real:
    """(poses,): how far the hull is within the margin of an obstacle or a wall, or else 0."""
    space, worst = rig.space, np.zeros(len(poses))
    positions = space.points(poses)
    gaps = space.lengths(positions[:, None] - obstacles.centres) - obstacles.radii - rig.reach
    if (is_near := gaps.min(axis=0, initial=np.inf) < MARGIN).any():
        distances = rig.sensor.distances(space.seen(poses, obstacles.centres[is_near][None]))
        worst = (obstacles.radii[is_near] + MARGIN - distances).max(axis=1, initial=0)
    if rig.wall:
        margin, rim = wall_margin(rig), rig.sensor.rim
        beside = np.flatnonzero(rig.wall.depths(positions) < rig.reach + margin)
        if len(beside):
            stride = 1 if space.dimension == 3 else -(-len(rim) // HULL_POINTS)
            depths = rig.wall.depths(space.placed(poses[beside], rim[::stride])).min(axis=1)
            worst[beside] = np.maximum(worst[beside], margin - depths)
    return np.asarray(worst)


def steer(rig: Rig, pose: Real, goal: Real, heading: float, obstacles: Obstacles) -> Real:
    """The pose to go to from this one, for a `goal` of coordinates and a `heading` to have there.

    That is a step straight toward them, if the hull stays clear on the way. Otherwise it is the
    best of many steps in all directions, which may be sideways or backward.
    """
    axes = rig.space.dimension
    position, now = pose[:axes], heading_of(rig.space, pose)
    turn, offset = turn_between(now, heading), goal - position
    # It slows down to turn, so as to swim mostly nose first.
    longest = STEP * max(math.cos(max(abs(turn) - TURN, 0)), 0.25)
    shifts = (offset * min(1, longest / max(math.hypot(*offset), 1e-9)))[None]
    turns = np.array([min(max(turn, -TURN), TURN)])

    def intrusion() -> Real:
        """Of each step: at its end, and half-way there."""
        positions, headings = (
            position + np.vstack([shifts, shifts / 2]),
            np.append(turns, turns / 2),
        )
        poses = level_poses(positions, now + headings)
        return np.asarray(intrusions(rig, poses, obstacles).reshape(2, -1).sum(axis=0))

    if intrusion().any():
        wanted, (shifts, turns) = shifts[0], _trial_steps(axes)
        costs = np.linalg.norm(shifts - wanted, axis=1) + HEADING_COST * np.abs(turns - turn)
        best = [(costs + INTRUSION_COST * intrusion()).argmin()]
        shifts, turns = shifts[best], turns[best]
    return np.asarray(level_poses(position + shifts, now + turns)[0])


@cache
def _trial_steps(axes: int) -> tuple[Real, Real]:
    """Shifts and turns. None stays on the spot, so that a robot cannot stall for ever."""
    angles = np.linspace(0, math.tau, 12, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, :axes]
    if axes == 3:
        directions = np.vstack([directions, [[0, 0, 1], [0, 0, -1]]])
    shifts, turns = STEP * np.vstack([0.3 * directions, directions]), TURN * np.linspace(-1, 1, 5)
    return shifts.repeat(len(turns), axis=0), np.tile(turns, len(shifts))
