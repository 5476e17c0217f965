"""A still sensor's frames in time, in bounded memory, and whether they show something move."""

from dataclasses import dataclass, field, replace

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.outliers import SLIGHTEST_WILD
from electrosense.estimation.station import less_level

MOST_FRAMES = 128
ONWARD = 0.5  # the cosine between two changes in a row; noise gives −0.5, and one jump 0


@dataclass(frozen=True)
class Shot:
    number: int  # how many frames the scan had with it
    time: float | None
    values: Real


@dataclass(frozen=True)
class Film:
    """When it is full, the half that say least of any motion are let go."""

    pose: Real
    baseline: Real  # the one whose level may change
    shots: list[Shot] = field(default_factory=list)

    def extended(self, shot: Shot, baseline: Real) -> "Film":
        shots = self.shots if len(self.shots) < MOST_FRAMES else self._thinned()
        return replace(self, baseline=baseline, shots=[*shots, shot])

    def likeness(self) -> Real:
        """The cosine between each two frames, which neither the gain nor the level changes."""
        values = less_level(np.array([shot.values for shot in self.shots]), self.baseline)
        values = values.reshape(len(values), -1)
        live, values = 1.0 * np.isfinite(values), np.nan_to_num(values)
        energies = values**2 @ live.T
        return np.asarray(values @ values.T / (np.sqrt(energies * energies.T) + 1e-300))

    def shows_motion(self) -> bool:
        """Whether at some pace three changes in a row go the same way, beyond noise or a fault."""
        if (count := len(self.shots)) < 4:
            return False
        apart, lag = 2 - 2 * self.likeness(), 1
        while 3 * lag < count:
            # What neighbours differ by is mostly noise, unless they show the motion themselves.
            noise = np.median(apart.diagonal(1)) * (lag > 1)
            steps, leaps = apart.diagonal(lag) - noise, apart.diagonal(2 * lag) - noise
            first, second = steps[:-lag], steps[lag:]
            onward = leaps - first - second > 2 * ONWARD * np.sqrt(np.abs(first * second))
            onward &= np.minimum(first, second) > SLIGHTEST_WILD**2 + noise / 2
            if (onward[:-lag] & onward[lag:]).any():
                return True
            lag = max(lag + 1, round(1.4 * lag))
        return False

    def _thinned(self) -> list[Shot]:
        """One at a time, the frame goes whose two neighbours are most alike."""
        likeness, kept = self.likeness(), list(range(len(self.shots)))
        while len(kept) > MOST_FRAMES // 2:
            del kept[1 + int(likeness[kept[:-2], kept[2:]].argmax())]
        return [self.shots[n] for n in kept]
