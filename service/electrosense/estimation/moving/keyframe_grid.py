"""A moving sensor's keyframes, in bounded memory, for scenes that one CGPT cannot describe."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.block import MOST_VALUES
from electrosense.physics.rig import Rig

# Bounds on memory.
FEWEST_KEYFRAMES, MOST_KEYFRAMES = 32, 256
MOST_CHANNELS = 64  # of a denser sensor, only every so many are kept
# In sensor radii and in radians. Averaging over that much blurs a reading by under 0.1 %.
SAME_POSE = 0.02

Cell = tuple[int, int, int]


def channel_stride(rig: Rig) -> int:
    """Every how many channels a keyframe keeps."""
    return math.ceil(len(rig.used.T) / MOST_CHANNELS)


@dataclass
class KeyframeGrid:
    """One keyframe for each cell of a grid of poses, which grows coarser as they fill it.

    A frame is averaged into its cell's keyframe if it is at the same pose, and else let go.
    """

    poses: Real  # of each one's first frame
    offsets: Real  # the sum of all its frames', from that
    totals: Real
    counts: Real  # of each reading
    frames: Real
    size: int = 0  # how many are in use, in the order in which they were come to
    spacing: float = SAME_POSE

    @classmethod
    def empty(cls, rig: Rig) -> "KeyframeGrid":
        """With space for as many keyframes as this rig's frames allow."""
        shape = rig.used[:, :: channel_stride(rig)].shape
        capacity = min(max(MOST_VALUES // math.prod(shape), FEWEST_KEYFRAMES), MOST_KEYFRAMES) + 1
        poses, offsets = np.zeros((2, capacity, 3))
        totals, counts = np.zeros((2, capacity, *shape))
        return cls(poses, offsets, totals, counts, np.zeros(capacity))

    def means(self) -> tuple[Real, Real, Real]:
        """Each keyframe's pose, (3,), its readings, (drives, channels), and its count of frames."""
        counts, frames = self.counts[: self.size], self.frames[: self.size]
        poses = self.poses[: self.size] + self.offsets[: self.size] / frames[:, None]
        return poses, self.totals[: self.size] / np.where(counts > 0, counts, np.nan), frames.copy()

    def add(self, pose: Real, values: Real) -> None:
        """Take one frame of the kept channels, (drives, channels), with NaN for dead readings."""
        given = pose.tolist()
        row = self._rows.setdefault(self._cell(given), self.size)
        if row == self.size:
            self.poses[row], self.size = given, row + 1
        else:
            x, y, heading = self.poses[row].tolist()
            off = given[0] - x, given[1] - y, math.remainder(given[2] - heading, math.tau)
            if max(map(abs, off)) > SAME_POSE:
                return
            if any(off):
                self.offsets[row] += off
        totals, counts, live = self.totals[row], self.counts[row], values == values
        np.add(totals, values, out=totals, where=live)
        counts += live
        self.frames[row] += 1
        while self.size == len(self.poses):
            self._coarsen()
            self._rows = self._by_cell()

    @cached_property
    def _rows(self) -> dict[Cell, int]:
        return self._by_cell()

    def _by_cell(self) -> dict[Cell, int]:
        """Where two share a cell, the one of more frames has it."""
        by_frames = self.frames[: self.size].argsort(kind="stable").tolist()
        return {self._cell(self.poses[row].tolist()): row for row in by_frames}

    def _cell(self, pose: list[float]) -> Cell:
        x, y, heading = pose
        heading %= math.tau
        return int(x // self.spacing), int(y // self.spacing), int(heading // self.spacing)

    def _coarsen(self) -> None:
        self.spacing *= 2**0.5
        kept = sorted(self._by_cell().values())
        self.size = len(kept)
        for array in (self.poses, self.offsets, self.totals, self.counts, self.frames):
            array[: self.size], array[self.size :] = array[kept], 0
