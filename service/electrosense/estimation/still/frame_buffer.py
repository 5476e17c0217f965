"""A still sensor's frames in time, in bounded memory, and whether they show something move."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.still.keyframe import without_level
from electrosense.inference.random_effects import principal_columns
from electrosense.model.noise import LEAST_WILD_ERROR
from electrosense.model.packed import packed_design
from electrosense.physics.rig import Rig

MOST_FRAMES = 128  # a bound on memory

# Thresholds.
TARGETS = 0.6  # of a change's energy; the patterns kept hold at most a third of a random one
ONWARD = 0.5  # the cosine between two changes in a row; noise gives −0.5, and one jump 0


@dataclass(frozen=True)
class BufferedFrame:
    """One frame, less its baseline."""

    number: int  # how many frames the scan had with it
    time: float | None
    values: Real  # (drives, channels), with any frequency components as a first axis

    @property
    def first(self) -> Real:
        """(drives, channels): of the first component."""
        return self.values[0] if self.values.ndim > 2 else self.values


@dataclass(frozen=True)
class FrameBuffer:
    """Frames in order. When it is full, the half that say least of any motion are let go."""

    pose: Real
    baseline: Real  # the one whose level may change
    frames: list[BufferedFrame] = field(default_factory=list)

    def extended(self, frame: BufferedFrame, baseline: Real) -> "FrameBuffer":
        """With one more frame."""
        frames = self.frames if len(self.frames) < MOST_FRAMES else self._thinned()
        return replace(self, baseline=baseline, frames=[*frames, frame])

    def similarity(self) -> Real:
        """(frames, frames): the cosine between each two, which no gain or level changes."""
        values = without_level(np.array([frame.first for frame in self.frames]), self.baseline)
        values = values.reshape(len(values), -1)
        live, values = 1.0 * np.isfinite(values), np.nan_to_num(values)
        energies = values**2 @ live.T
        return np.asarray(values @ values.T / (np.sqrt(energies * energies.T) + 1e-300))

    def newest_clear(self) -> int:
        """The index of the last frame that is much like the one before, as no wild one is."""
        alike = self.similarity().diagonal(1)
        return 1 + int(np.flatnonzero(alike >= alike.max() - abs(alike.max()) / 2)[-1])

    def shows_motion(self, share: Callable[[Real], float]) -> bool:
        """Whether at some pace three changes in a row go the same way, beyond noise or a fault.

        `share` says how much of a change a target could have made, as a drifting channel's is not.
        """
        if (count := len(self.frames)) < 4:
            return False
        apart, lag = 2 - 2 * self.similarity(), 1
        while 3 * lag < count:
            # What neighbours differ by is mostly noise, unless they show the motion themselves.
            noise = np.median(apart.diagonal(1)) * (lag > 1)
            steps, leaps = apart.diagonal(lag) - noise, apart.diagonal(2 * lag) - noise
            first, second = steps[:-lag], steps[lag:]
            onward = leaps - first - second > 2 * ONWARD * np.sqrt(np.abs(first * second))
            onward &= np.minimum(first, second) > LEAST_WILD_ERROR**2 + noise / 2
            starts = np.flatnonzero(onward[:-lag] & onward[lag:])
            for start in starts[:: len(starts) // 3 + 1]:
                change = self.frames[start + 3 * lag].first - self.frames[start].first
                if share(without_level(change[None], self.baseline)[0]) > TARGETS:
                    return True
            lag = max(lag + 1, round(1.4 * lag))
        return False

    def _thinned(self) -> list[BufferedFrame]:
        """One at a time, the frame goes whose two neighbours are most alike."""
        similarity, kept = self.similarity(), list(range(len(self.frames)))
        while len(kept) > MOST_FRAMES // 2:
            del kept[1 + int(similarity[kept[:-2], kept[2:]].argmax())]
        return [self.frames[n] for n in kept]


def targets_share(rig: Rig, pose: tuple[float, ...], change: Real) -> float:
    """The share of a change, (drives, channels), that small objects anywhere could have made."""
    live = np.isfinite(change)
    patterns = without_level(np.where(live, _chief_patterns(rig, pose), np.nan), rig.baseline)
    basis = np.linalg.qr(rig.referenced(patterns, live)[:, live].T).Q[:, : live.sum() // 3]
    return float(np.sum((change[live] @ basis) ** 2) / (np.sum(change[live] ** 2) + 1e-300))


@lru_cache(maxsize=4)
def _chief_patterns(rig: Rig, pose: tuple[float, ...]) -> Real:
    """The strongest first."""
    at = rig.about_the_places(np.array(pose))
    dipoles = rig.used * np.moveaxis(packed_design(at.source[::2], at.design()[::2]), 3, 0)
    rows = dipoles.reshape(-1, rig.used.size)
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    return principal_columns(rows.T, 1e-3)[:, ::-1].T.reshape(-1, *rig.used.shape)
