"""Frames as the search keeps them, and the ways in which it thins them."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from electrosense.arrays import Indices, Mask, Real
from electrosense.estimation.moving.keyframe_grid import channel_stride
from electrosense.physics.rig import Rig

BODY_LENGTH = 2.0  # in the core's unit, which is the sensor's radius

# In sensor radii and in radians. Averaging over that much blurs a reading by about 0.1 %.
SAME_KEYFRAME = 0.06
MOST_READINGS = 512  # a bound on the cost: of a larger frame, a keyframe keeps only some channels


@dataclass(frozen=True)
class Frames:
    """Frames less their baseline, in the rig's units. Each field has a first axis for them."""

    numbers: Indices  # in the scan, from 1
    orbits: Indices  # as the robot numbered them
    poses: Real
    values: Real  # (frames, drives, channels), with any frequency components as a second axis
    counts: Real  # how many of the robot's frames each is the mean of

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, chosen: slice | Mask | Indices) -> "Frames":
        return Frames(*(getattr(self, name)[chosen] for name in _FIELDS))

    @property
    def is_live(self) -> Mask:
        """Of each reading: a dead one is NaN."""
        return np.asarray(~np.isnan(self.values))

    @staticmethod
    def join(parts: list["Frames"]) -> "Frames":
        """The frames of all these, one after another."""
        return Frames(*(np.concatenate([getattr(p, name) for p in parts]) for name in _FIELDS))

    @staticmethod
    def union(parts: list["Frames"]) -> "Frames":
        """The same in the order of the scan, and each only once."""
        joined = Frames.join(parts)
        return joined[np.unique(joined.numbers, return_index=True)[1]]

    def as_keyframes(self, rig: Rig, gain: float) -> "Frames":
        """Each run of frames at one pose averaged, with only what the search looks at.

        That is every `keyframe_stride`th channel of the first component, at the declared gain.
        """
        values = self.values[:, 0] if self.values.ndim > 3 else self.values
        values = values[..., :: keyframe_stride(rig)] / gain
        cells = self.poses // SAME_KEYFRAME
        starts = np.flatnonzero(np.append(True, (cells[1:] != cells[:-1]).any(axis=1)))
        if len(starts) == len(self):
            return replace(self, values=values)
        is_live, counts = ~np.isnan(values), np.add.reduceat(self.counts, starts)
        totals = np.add.reduceat(np.where(is_live, values, 0), starts)
        live = np.add.reduceat(1.0 * is_live, starts)
        poses = np.add.reduceat(self.poses, starts) / counts[:, None]
        means = totals / np.where(live > 0, live, np.nan)
        return Frames(self.numbers[starts], self.orbits[starts], poses, means, counts)

    def spread_over(self, shares: Real, count: int) -> "Frames":
        """At most `count` of them, evenly spaced in the running total of their `shares`."""
        if len(self) <= count:
            return self
        total = np.cumsum(shares + 1e-3 * shares.mean() + 1e-100)
        return self[np.unique(total.searchsorted(total[-1] * (np.arange(count) + 0.5) / count))]


_FIELDS = [field.name for field in fields(Frames)]


def keyframe_stride(rig: Rig) -> int:
    """Every how many channels the search looks at."""
    return max(channel_stride(rig), math.ceil(rig.used.size / MOST_READINGS))
