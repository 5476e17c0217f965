"""The keyframes of each sensor of a scan, and their arrays joined into one."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.estimation.moving.keyframe_grid import Keyframes
from electrosense.physics.rig import Rig


@dataclass(frozen=True)
class SensorKeyframes:
    """One sensor's keyframes, with every `stride`th channel."""

    rig: Rig
    keyframes: Keyframes
    baseline: Real  # the one whose level may change, with all its channels
    stride: int = 1

    @property
    def poses(self) -> Real:
        """A row for each keyframe."""
        return self.keyframes.poses

    def at(self, poses: Real) -> "SensorKeyframes":
        """As if they had been taken at these poses."""
        return replace(self, keyframes=self.keyframes._replace(poses=poses))

    def repeated(self, values: Real) -> Real:
        """The kept channels of these values, once for each keyframe, along a new first axis."""
        kept = values[..., :: self.stride]
        return np.broadcast_to(kept, (len(self.poses), *kept.shape))

    def walls(self) -> Real:
        """(keyframes, drives, k, channels): what the walls add, and its Jacobian by the pose."""
        drives, channels = self.rig.used.shape
        rows = np.zeros((len(self.poses), drives, 1 + self.rig.space.rigid, channels))
        if self.rig.wall:
            expansion = self.rig.expansion(self.poses, self.rig.within(self.poses), 1)
            rows[:, :, 0], rows[:, :, 1:] = expansion.walls, expansion.walls_by_pose
        return rows[..., :: self.stride]


def corrected(sensors: list[SensorKeyframes], pose_errors: Real) -> list[SensorKeyframes]:
    """With these shifts and turns taken off their poses: a row for each keyframe of them all."""
    ends = np.cumsum([len(each.poses) for each in sensors])
    by_sensor = zip(sensors, np.split(pose_errors, ends[:-1]), strict=True)
    return [each.at(each.rig.space.displaced(each.poses, -own)) for each, own in by_sensor]


def joined(arrays: list[Real], filling: float = 0.0, rows: list[Indices] | None = None) -> Real:
    """Along the first axis, in turn or each in its own `rows`.

    Sensors may differ in size, so the other axes are filled out.
    """
    ends = np.cumsum([len(each) for each in arrays])
    shape = np.max([each.shape for each in arrays], axis=0)[1:]
    whole = np.empty((ends[-1], *shape))
    for each, own in zip(arrays, rows or np.split(np.arange(ends[-1]), ends[:-1]), strict=True):
        if (shape != each.shape[1:]).any():
            whole[own] = filling
        whole[(slice(None), *map(slice, each.shape[1:]))][own] = each
    return whole
