"""Where a robot is, which way it is going, and how far it has been from the scan's centre."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.search.frames import BODY_LENGTH

KEPT = 32  # poses
LEAST_MOTION = 0.04 * BODY_LENGTH  # a threshold: a shorter move may be only the poses' jitter


@dataclass
class Trail:
    """In the rig's units."""

    poses: Real  # the latest
    low: Real  # two corners of the box around the whole path
    high: Real
    nearest: float = 1e9
    farthest: float = 0.0

    @classmethod
    def empty(cls, axes: int, pose_size: int) -> "Trail":
        """Before any frame."""
        return cls(np.empty((0, pose_size)), np.full(axes, np.inf), np.full(axes, -np.inf))

    def extend(self, poses: Real) -> None:
        """Take the poses of further frames."""
        positions = poses[:, : len(self.low)]
        squares = np.vecdot(positions, positions)
        self.poses = np.concatenate([self.poses, poses[-KEPT:]])[-KEPT:]
        self.low = np.minimum(self.low, positions.min(axis=0))
        self.high = np.maximum(self.high, positions.max(axis=0))
        self.nearest = min(self.nearest, float(squares.min()) ** 0.5)
        self.farthest = max(self.farthest, float(squares.max()) ** 0.5)

    @property
    def extent(self) -> float:
        """The diagonal of the box around the path."""
        return float(np.linalg.norm(self.high - self.low)) if len(self.poses) else 0.0

    @property
    def motion(self) -> Real:
        """The robot's latest move, or zeros if it has hardly moved."""
        moves = (self.poses[-1] - self.poses)[:, : len(self.low)]
        plain = moves[np.vecdot(moves, moves) > LEAST_MOTION**2]
        return np.asarray(plain[-1] if len(plain) else moves[-1])
