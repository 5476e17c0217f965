"""The readings with no target: what to subtract, and what they say of the gain."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Complex, Real, components, in_phase, phasors
from electrosense.model.nuisances.reading_gains import PLAIN_MISMATCH
from electrosense.physics.rig import Rig

# A threshold: beyond it the model explains less of the baseline's energy than it leaves.
MOST_MISMATCH = 0.5**0.5
# A threshold on what one frequency's mismatch has beyond the best one's. Current that leaks spoils
# the signal by at least as much, and so would pass for a permittivity.
STRAY = 0.1


@dataclass(frozen=True)
class RecordedBaseline:
    """Sums over the baseline frames, in the rig's units. Each is (drives, channels)."""

    total: Real
    walls: Real  # what the model says the walls added
    counts: Real

    @classmethod
    def empty(cls, rig: Rig) -> "RecordedBaseline":
        """Before any frame."""
        return cls(*np.zeros((3, *rig.used.shape)))

    def updated(self, rig: Rig, pose: Real, values: Real) -> "RecordedBaseline":
        """With one more frame, whose dead readings are NaN."""
        live = ~np.isnan(values)
        # To the zero of voltage of the frames before, or a dead reading would shift its mean.
        change = values - self.total / np.maximum(self.counts, 1)
        values = values - rig.common(change, live & rig.used & (self.counts > 0))
        return RecordedBaseline(
            self.total + np.nan_to_num(values),
            self.walls + live * rig.walls(pose),
            self.counts + live,
        )

    @property
    def means(self) -> tuple[Real, Real]:
        """Of the readings and the walls' part. One that was dead throughout is NaN."""
        counts = np.where(self.counts > 0, self.counts, np.nan)
        return self.total / counts, self.walls / counts


@dataclass(frozen=True, eq=False)
class Baseline:
    """A measured baseline, set against the model's. Arrays are by drive and channel."""

    readings: Real  # as the instrument gives them; for a robot, in open water
    gain: Real  # (drives, 1): over what was declared
    mismatch: float  # the share of the baseline that the model cannot reproduce
    shown_gain: float | None  # the gain that it shows, of which `gain` is already taken out
    # With frequencies, the above are of the first one, turned into phase. These are as given:
    components: Real | None = None
    responses: Complex | None = None  # of each frequency and drive, over the first one's gain

    @classmethod
    def of(cls, rig: Rig, measured: Real, walls: Real | float = 0.0) -> "Baseline":
        """Fit measured ≈ gain · (the rig's baseline + `walls`), and take the walls out.

        `measured` has shape (drives, channels), or with frequencies (components, drives, channels).
        """
        if measured.ndim > 2:
            return cls._of_components(rig, measured, np.broadcast_to(walls, measured.shape)[0])
        ones = np.ones((len(measured), 1))
        readings, found, residual = _fit_gains(rig, measured, walls)
        mismatch = float(np.linalg.norm(residual) / (np.linalg.norm(readings) + 1e-300))
        if not (mismatch < MOST_MISMATCH and np.abs(found).min() > 1e-30):
            return cls(measured - walls, ones, mismatch, None)
        if rig.gain_groups is None:
            return cls(measured - found * walls, ones, mismatch, float(found[0, 0]))
        return cls(measured - found * walls, found, mismatch, 1.0)

    @classmethod
    def _of_components(cls, rig: Rig, measured: Real, walls: Real) -> "Baseline":
        readings, found, residual = _fit_gains(rig, measured, walls)
        mismatch = float(_by_frequency(readings, residual).max())
        if not (mismatch < MOST_MISMATCH and np.abs(phasors(found)).min() > 1e-30):
            measured = measured - in_phase(len(measured))[:, None, None] * walls
            return cls(measured[0], np.ones(found.shape[1:]), mismatch, None, measured)
        responses = phasors(found) / np.abs(phasors(found)[0])
        first = cls.of(rig, (phasors(measured) / responses)[0].real, walls)
        in_open_water = measured - found * walls
        return replace(first, mismatch=mismatch, components=in_open_water, responses=responses)

    @property
    def as_given(self) -> Real:
        """The readings, with all their components if there are frequencies."""
        return self.readings if self.components is None else self.components

    @cached_property
    def pattern(self) -> Real | None:
        """What a change of its level adds to a frame. None if it is not the water's at all."""
        return np.nan_to_num(self.readings / self.gain) if self.shown_gain else None

    @property
    def recognised(self) -> bool:
        """Whether it is near enough to the model's to set the gain."""
        return self.mismatch < MOST_MISMATCH

    def subtracted_from(self, values: Real) -> Real:
        """(values − baseline) / gain: what the target and the walls add, at the declared gain.

        `values` has a first axis for the frames, and is otherwise as the baseline was given.
        """
        added = (values - self.as_given) / self.gain
        if self.responses is None:
            return np.asarray(added)
        by_frequency = phasors(added.swapaxes(0, 1)) / self.responses[:, None]
        return components(by_frequency).swapaxes(0, 1)


def is_emptier(mismatch: float, other: float) -> bool:
    """Whether readings with this mismatch are plainly more like empty water than the other's."""
    return 2 * mismatch + PLAIN_MISMATCH < other


def stray_frequencies(rig: Rig, measured: Real, walls: Real | float = 0.0) -> dict[int, float]:
    """The mismatch of each frequency whose baseline is far less like the model's than another's.

    `measured` has shape (components, drives, channels).
    """
    readings, _, residual = _fit_gains(rig, measured, np.broadcast_to(walls, measured.shape)[0])
    is_read = phasors(readings).any(axis=(1, 2))
    mismatches = np.where(is_read, _by_frequency(readings, residual), 1.0)
    is_stray = mismatches**2 > mismatches.min() ** 2 + STRAY**2
    is_stray &= mismatches.min() < MOST_MISMATCH
    return {int(n): float(mismatches[n]) for n in np.flatnonzero(is_stray)}


def _by_frequency(readings: Real, residual: Real) -> Real:
    """(frequencies,): the residual's share."""
    left, whole = (np.linalg.norm(phasors(each), axis=(1, 2)) for each in (residual, readings))
    return np.asarray(left / (whole + 1e-300))


def _fit_gains(rig: Rig, measured: Real, walls: Real | float) -> tuple[Real, Real, Real]:
    """The readings in use, their gains over the model's, and the residual."""
    is_live = rig.used & ~np.isnan(measured).reshape(-1, *rig.used.shape).any(axis=0)
    readings = rig.referenced(measured, is_live)
    modelled = rig.referenced(rig.baseline + walls, is_live)
    found = best_gains(rig, modelled, readings)
    return readings, found, readings - found * modelled


def best_gains(rig: Rig, modelled: Real, readings: Real) -> Real:
    """The least-squares g in readings ≈ g · modelled, for each group of drives that shares one.

    The shapes are (…, drives, channels) → (…, drives, 1).
    """
    owners = np.zeros(1) if rig.gain_groups is None else rig.gain_groups
    groups = owners[:, None] == owners
    along = (readings * modelled).sum(axis=-1) @ groups
    return np.asarray(along / ((modelled**2).sum(axis=-1) @ groups + 1e-300))[..., None]
