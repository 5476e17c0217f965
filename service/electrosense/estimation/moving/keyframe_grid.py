"""A moving sensor's keyframes, in bounded memory, for scenes that one CGPT cannot describe."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.estimation.block import MOST_VALUES
from electrosense.physics.plane import PLANE
from electrosense.physics.rig import Rig
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Space

# Bounds on memory.
FEWEST_KEYFRAMES, MOST_KEYFRAMES = 32, 256
MOST_CHANNELS = 64  # of a denser sensor, only every so many are kept
# In sensor radii and in radians. Averaging over that much blurs a reading by under 0.1 %.
SAME_POSE = 0.02

Cell = tuple[float, ...]


def channel_stride(rig: Rig) -> int:
    """Every how many channels a keyframe keeps."""
    return math.ceil(len(rig.used.T) / MOST_CHANNELS)


class Keyframes(NamedTuple):
    """Each field has a first axis for the keyframes."""

    poses: Real
    values: Real  # (keyframes, drives, channels), with any components as a second axis
    frames: Real  # how many each is the mean of
    numbers: Real  # the mean of those frames' numbers in the scan, from 0

    def every(self, stride: int) -> "Keyframes":
        """Only one in so many."""
        return Keyframes(*(each[::stride] for each in self))


@dataclass
class KeyframeGrid:
    """One keyframe for each cell of a grid of poses, which grows coarser as they fill it.

    A frame is averaged into its cell's keyframe if it is at the same pose, and else let go.
    """

    poses: Real  # of each one's first frame
    offsets: Real  # the sum of all its frames' shifts and turns from that
    totals: Real
    counts: Real  # of each reading
    frames: Real
    numbers: Real  # the sum of its frames' numbers in the scan
    size: int = 0  # how many are in use, in the order in which they were come to
    spacing: float = SAME_POSE

    @classmethod
    def empty(cls, rig: Rig, components: tuple[int, ...] = ()) -> "KeyframeGrid":
        """With space for as many keyframes as this rig's frames allow.

        `components` is the length of their axis of frequency components, if they have one.
        """
        shape = (*components, *rig.used[:, :: channel_stride(rig)].shape)
        capacity = min(max(MOST_VALUES // math.prod(shape), FEWEST_KEYFRAMES), MOST_KEYFRAMES) + 1
        poses, offsets = (
            np.zeros((capacity, len(rig.space.rest))),
            np.zeros((capacity, rig.space.rigid)),
        )
        totals, counts = np.zeros((2, capacity, *shape))
        return cls(poses, offsets, totals, counts, *np.zeros((2, capacity)))

    def means(self) -> Keyframes:
        """Of each keyframe's frames."""
        counts, frames = self.counts[: self.size], self.frames[: self.size]
        poses = self._space.displaced(
            self.poses[: self.size], self.offsets[: self.size] / frames[:, None]
        )
        values = self.totals[: self.size] / np.where(counts > 0, counts, np.nan)
        return Keyframes(poses, values, frames.copy(), self.numbers[: self.size] / frames)

    def extend(self, numbers: Indices, poses: Real, values: Real) -> None:
        """Take frames of the kept channels, (frames, drives, channels), with NaN for dead ones."""
        while len(poses):
            rows = self._rows_for(poses)
            taken = len(rows)
            self._average(rows, numbers[:taken], poses[:taken], values[:taken])
            numbers, poses, values = numbers[taken:], poses[taken:], values[taken:]
            while self.size == len(self.poses):
                self._coarsen()
                self._rows = self._by_cell()

    def _rows_for(self, poses: Real) -> Indices:
        """Each frame's keyframe, which is opened if it is new. It stops once the grid is full."""
        rows = []
        for frame, cell in enumerate(self._cells(poses)):
            rows.append(row := self._rows.setdefault(cell, self.size))
            if row == self.size:
                self.poses[row], self.size = poses[frame], row + 1
                if self.size == len(self.poses):
                    break
        return np.array(rows)

    def _average(self, rows: Indices, numbers: Indices, poses: Real, values: Real) -> None:
        offsets = self._space.steps_between(self.poses[rows], poses)
        is_there = (np.abs(offsets) <= SAME_POSE).all(axis=1)
        rows, values = rows[is_there], values[is_there]
        is_live = values == values
        np.add.at(self.offsets, rows, offsets[is_there])
        np.add.at(self.totals, rows, np.where(is_live, values, 0))
        np.add.at(self.counts, rows, 1.0 * is_live)
        np.add.at(self.frames, rows, 1.0)
        np.add.at(self.numbers, rows, 1.0 * numbers[is_there])

    @property
    def _space(self) -> Space:
        return PLANE if self.poses.shape[1] == len(PLANE.rest) else VOLUME

    @cached_property
    def _rows(self) -> dict[Cell, int]:
        return self._by_cell()

    def _by_cell(self) -> dict[Cell, int]:
        """Where two share a cell, the one of more frames has it."""
        by_frames = self.frames[: self.size].argsort(kind="stable")
        return dict(zip(self._cells(self.poses[by_frames]), by_frames.tolist(), strict=True))

    def _cells(self, poses: Real) -> Iterator[Cell]:
        space = self._space
        turns = poses[:, 2:] if space is PLANE else space.turns_of(space.attitudes(poses))
        wrapped = np.column_stack([poses[:, : space.dimension], turns % math.tau])
        return map(tuple, (wrapped // self.spacing).tolist())

    def _coarsen(self) -> None:
        self.spacing *= 2**0.5
        kept = sorted(self._by_cell().values())
        self.size = len(kept)
        sums = self.offsets, self.totals, self.counts, self.frames, self.numbers
        for array in (self.poses, *sums):
            array[: self.size], array[self.size :] = array[kept], 0
