"""A keyframe: the frames of a sensor that has not moved, averaged."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.inference.robust import outlier_limit, robust_weights
from electrosense.model.noise import LEAST_WILD_ERROR

FEWEST_TO_OUTVOTE = 3  # frames, or readings: a median needs as many


@dataclass(frozen=True, eq=False)
class Keyframe:
    """Sums over the frames, each of shape (drives, channels).

    The last three leave out each frame's multiple of the baseline.
    """

    pose: Real
    counts: Real
    total: Real
    levelled: Real
    squares: Real
    steps: Real  # (2, drives): of half the squared change between frames, and their count

    @classmethod
    def of(cls, pose: Real, values: Real, baseline: Real) -> "Keyframe":
        """From `values` of shape (frames, drives, channels), with NaN for dead readings."""
        is_live = np.isfinite(values)
        levelled = np.where(is_live, without_level(values, baseline), 0)
        both_are_live = is_live[1:] & is_live[:-1]
        steps = both_are_live * np.diff(levelled, axis=0)
        return cls(
            pose,
            is_live.sum(axis=0),
            values.sum(axis=0, where=is_live),
            levelled.sum(axis=0),
            np.einsum("fdc,fdc->dc", levelled, levelled),
            np.array([np.einsum("fdc,fdc->d", steps, steps) / 2, both_are_live.sum(axis=(0, 2))]),
        )

    def joined(self, other: "Keyframe") -> "Keyframe":
        """With the frames of another, which must be at the same pose."""
        names = ("counts", "total", "levelled", "squares", "steps")
        return Keyframe(self.pose, *(getattr(self, name) + getattr(other, name) for name in names))

    def divided_by(self, gain: Real) -> "Keyframe":
        """With each drive's readings divided by its gain, of shape (drives, 1)."""
        sums = self.total / gain, self.levelled / gain, self.squares / gain**2
        return Keyframe(self.pose, self.counts, *sums, self.steps / [[np.mean(gain**2)], [1]])

    def by_component(self, count: int, baseline: Real) -> tuple["Keyframe", Real | None, list[int]]:
        """Undo the stacking of `count` frequency components as further drives, or of none.

        The results are the first one's keyframe, without the readings that are `spikes` in any; the
        means of all, (count, drives, channels); and those readings' flat indices.
        """
        sums, parts = (self.counts, self.total, self.levelled, self.squares), count or 1
        split = [*(np.vsplit(each, parts) for each in sums), np.hsplit(self.steps, parts)]
        each = [Keyframe(self.pose, *own) for own in zip(*split, strict=True)]
        spikes = list(dict.fromkeys(reading for own in each for reading in own.spikes(baseline)))
        counts = each[0].counts.copy()
        counts.flat[spikes] = 0
        means = np.array([own.mean for own in each]) if count else None
        return replace(each[0], counts=counts), means, spikes

    def spikes(self, baseline: Real) -> list[int]:
        """The flat indices of readings that each outweigh all the rest, as no target's do."""
        mean, found = self.mean, []
        while np.isfinite(mean).sum() > FEWEST_TO_OUTVOTE:
            energies = np.nan_to_num(without_level(mean[None], baseline)).ravel() ** 2
            if not 2 * energies.max() > energies.sum():
                break
            found.append(int(energies.argmax()))
            mean.flat[found[-1]] = np.nan
        return found

    @property
    def mean(self) -> Real:
        """(drives, channels), with NaN for dead readings."""
        mean: Real = self.total / np.where(self.counts > 0, self.counts, np.nan)
        return mean

    @property
    def noise(self) -> float:
        """The variance of one reading, as far as it shows from frame to frame."""
        return float(self.steps[0].sum() / max(self.steps[1].sum(), 1))

    @property
    def change(self) -> float:
        """The energy of what changes slowly, as when the target is moved."""
        is_live = self.counts > 1
        counts = self.counts[is_live]
        scatter = (self.squares[is_live] - self.levelled[is_live] ** 2 / counts) / (counts - 1)
        # Three standard errors of von Neumann's ratio are left to chance.
        chance = 1 + 3 / np.sqrt(max(self.steps[1].sum(), 1))
        return max(float(scatter.sum() - chance * self.noise * is_live.sum()), 0.0)


def steady_frames(values: Real, baseline: Real, earlier: Keyframe | None) -> Mask:
    """(frames,): those that are as near the earlier frames, or else the median, as noise allows.

    `values` has shape (frames, drives, channels). With no `earlier` keyframe, a frame also counts
    if it is that near a neighbouring frame that counts. The others are wild.
    """
    is_live = np.asarray(np.isfinite(values).any(axis=(1, 2)))
    noise = earlier.noise if earlier and earlier.steps[1].any() else None
    if earlier and noise is not None:
        middle = earlier.mean
    elif is_live.sum() >= FEWEST_TO_OUTVOTE:
        middle, known = np.full(baseline.shape, np.nan), np.isfinite(values).any(axis=0)
        by_reading = np.sort(values[:, known].T)  # which puts the dead ones last
        counts, each = np.isfinite(by_reading).sum(axis=1), np.arange(len(by_reading))
        middle[known] = (by_reading[each, (counts - 1) // 2] + by_reading[each, counts // 2]) / 2
    else:
        return is_live
    misfits, live = _mean_squares(values - middle, baseline)
    if noise is None:  # among three or four, the median sits on a frame and hides some scatter
        noise = float(np.median(misfits[is_live]) * is_live.sum() / (is_live.sum() - 2))
    power = np.nanmean(without_level(middle[None], baseline) ** 2)
    limit = noise * outlier_limit(live) / live + LEAST_WILD_ERROR**2 * power
    is_near = is_live & (robust_weights(misfits, limit) > 0)
    if earlier or (is_near == is_live).all():
        return np.asarray(is_near)
    # A target that has begun to move leaves its first frames far from the median, but by no leap.
    steps, _ = _mean_squares(np.diff(values[is_live], axis=0), baseline)
    runs = np.append(0, steps > limit[is_live][1:]).cumsum()
    is_near[is_live] = np.isin(runs, runs[is_near[is_live]])
    return np.asarray(is_near)


def _mean_squares(differences: Real, baseline: Real) -> tuple[Real, Real]:
    """Of each frame, less its multiple of the baseline; and how many readings that is a mean of."""
    differences = without_level(differences, baseline)
    live = np.maximum(np.isfinite(differences).sum(axis=(1, 2)), 1)
    return np.nansum(differences**2, axis=(1, 2)) / live, live


def without_level(values: Real, baseline: Real) -> Real:
    """Each frame less its least-squares multiple of the baseline: (frames, drives, channels)."""
    is_live = np.isfinite(values)
    along = np.tensordot(np.where(is_live, values, 0), baseline, 2)
    level = along / (np.tensordot(is_live, baseline**2, 2) + 1e-300)
    levelled: Real = values - level[:, None, None] * baseline
    return levelled
