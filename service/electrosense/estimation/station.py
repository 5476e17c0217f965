"""A station: the frames of a sensor that has not moved, averaged."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.screening import SLIGHTEST_WILD, chi_squared_tail

FEWEST_TO_OUTVOTE = 3


@dataclass(frozen=True)
class Station:
    """Sums for each reading. The last three leave out each frame's share of the baseline."""

    pose: Real
    counts: Real
    total: Real
    levelled: Real
    squares: Real
    steps: Real  # of half the squared change from the frame before, and how many there are

    @classmethod
    def of(cls, pose: Real, values: Real, baseline: Real) -> "Station":
        levelled = _levelled(values, baseline)
        steps = np.diff(levelled, axis=0) ** 2 / 2
        return cls(
            pose,
            np.isfinite(values).sum(axis=0),
            np.nansum(values, axis=0),
            np.nansum(levelled, axis=0),
            np.nansum(levelled**2, axis=0),
            np.array([np.nansum(steps), np.isfinite(steps).sum()]),
        )

    def joined(self, other: "Station | None") -> "Station | None":
        """None unless both are at one pose."""
        if other is None or not np.array_equal(self.pose, other.pose):
            return None
        names = ("counts", "total", "levelled", "squares", "steps")
        return Station(self.pose, *(getattr(self, name) + getattr(other, name) for name in names))

    @property
    def mean(self) -> Real:
        mean: Real = self.total / np.where(self.counts > 0, self.counts, np.nan)
        return mean

    @property
    def noise(self) -> float:
        """The variance of one reading, as far as it shows from frame to frame."""
        return float(self.steps[0] / max(self.steps[1], 1))

    @property
    def change(self) -> float:
        """The energy of what changes slowly, as when the target is moved."""
        heard = self.counts > 1
        counts = self.counts[heard]
        scatter = (self.squares[heard] - self.levelled[heard] ** 2 / counts) / (counts - 1)
        # Three standard errors of von Neumann's ratio are left to chance.
        chance = 1 + 3 / np.sqrt(max(self.steps[1], 1))
        return max(float(scatter.sum() - chance * self.noise * heard.sum()), 0.0)


def steady_frames(values: Real) -> Mask:
    """Those that are not wild: no farther from the median frame than the others' scatter allows."""
    heard = np.asarray(np.isfinite(values).any(axis=(1, 2)))
    if heard.sum() < FEWEST_TO_OUTVOTE:
        return heard
    values = values[:, np.isfinite(values).any(axis=0)]
    middle = np.nanmedian(values, axis=0)
    live = np.maximum(np.isfinite(values).sum(axis=1), 1)
    misfits = np.nansum((values - middle) ** 2, axis=1) / live
    usual = np.median(misfits[heard]) * chi_squared_tail(live)
    # Among three or four, the median sits on a frame and hides some of the scatter.
    usual *= heard.sum() / (heard.sum() - 2)
    return np.asarray(heard & (misfits <= usual + SLIGHTEST_WILD**2 * np.mean(middle**2)))


def _levelled(values: Real, baseline: Real) -> Real:
    heard = baseline * np.isfinite(values)
    level = np.nansum(values * heard, axis=(1, 2)) / ((heard**2).sum(axis=(1, 2)) + 1e-300)
    levelled: Real = values - level[:, None, None] * baseline
    return levelled
