"""The readings with no target: what to subtract, and what they say of the gain."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Complex, Real, components, in_phase, phasors
from electrosense.physics.rig import Rig

UNRECOGNISED = 0.5**0.5  # the model explains less of the baseline's energy than it leaves


@dataclass(frozen=True)
class RecordedBaseline:
    """Sums over baseline frames, for each reading, in the rig's units."""

    total: Real
    walls: Real  # what the model says the walls added
    counts: Real

    @classmethod
    def empty(cls, rig: Rig) -> "RecordedBaseline":
        return cls(*np.zeros((3, *rig.used.shape)))

    def updated(self, rig: Rig, pose: Real, values: Real) -> "RecordedBaseline":
        live = ~np.isnan(values)
        # To the zero of voltage of the frames before, or a dead reading would shift its mean.
        change = values - self.total / np.maximum(self.counts, 1)
        values = values - rig.common(change, live & rig.used & (self.counts > 0))
        return RecordedBaseline(
            self.total + np.nan_to_num(values),
            self.walls + live * rig.walls(pose),
            self.counts + live,
        )

    def baseline(self, rig: Rig) -> "Baseline":
        """NaN for a reading that was dead throughout, since it has no baseline."""
        counts = np.where(self.counts > 0, self.counts, np.nan)
        return Baseline.of(rig, self.total / counts, self.walls / counts)


@dataclass(frozen=True)
class Baseline:
    readings: Real  # as the instrument gives them; for a robot, in open water
    gain: Real  # of each drive, over what was declared
    mismatch: float  # the share of the baseline that the model cannot reproduce
    shown_gain: float | None  # the gain that it shows, of which `gain` is already taken out
    # With frequencies, the above are of the first one, turned into phase. These are as given:
    components: Real | None = None
    responses: Complex | None = None  # of each frequency and drive, over the first one's gain

    @classmethod
    def of(cls, rig: Rig, measured: Real, walls: Real | float = 0.0) -> "Baseline":
        if measured.ndim > 2:
            return cls._of_components(rig, measured, np.broadcast_to(walls, measured.shape)[0])
        ones = np.ones((len(measured), 1))
        live = rig.used & ~np.isnan(measured)
        heard, modelled = rig.heard(measured, live), rig.heard(rig.baseline + walls, live)
        found = gains(rig, modelled, heard)
        mismatch = float(
            np.linalg.norm(heard - found * modelled) / (np.linalg.norm(heard) + 1e-300)
        )
        if not (mismatch < UNRECOGNISED and np.abs(found).min() > 1e-30):
            return cls(measured - walls, ones, mismatch, None)
        if rig.gain_groups is None:
            return cls(measured - found * walls, ones, mismatch, float(found[0, 0]))
        return cls(measured - found * walls, found, mismatch, 1.0)

    @classmethod
    def _of_components(cls, rig: Rig, measured: Real, walls: Real) -> "Baseline":
        live = rig.used & ~np.isnan(measured).any(axis=0)
        heard, modelled = rig.heard(measured, live), rig.heard(rig.baseline + walls, live)
        found = gains(rig, modelled, heard)
        left, whole = (
            phasors(each).reshape(len(heard) // 2, -1) for each in (heard - found * modelled, heard)
        )
        mismatch = float(
            np.max(np.linalg.norm(left, axis=1) / (np.linalg.norm(whole, axis=1) + 1e-300))
        )
        if not (mismatch < UNRECOGNISED and np.abs(phasors(found)).min() > 1e-30):
            measured = measured - in_phase(len(measured))[:, None, None] * walls
            return cls(measured[0], np.ones(found.shape[1:]), mismatch, None, measured)
        responses = phasors(found) / np.abs(phasors(found)[0])
        first = cls.of(rig, (phasors(measured) / responses)[0].real, walls)
        return replace(
            first, mismatch=mismatch, components=measured - found * walls, responses=responses
        )

    @property
    def as_given(self) -> Real:
        return self.readings if self.components is None else self.components

    @cached_property
    def pattern(self) -> Real | None:
        """What a change of its level adds to a frame, if it is the water's at all."""
        return np.nan_to_num(self.readings / self.gain) if self.shown_gain else None

    @property
    def recognised(self) -> bool:
        """Whether it is near enough to the model's to set the gain."""
        return self.mismatch < UNRECOGNISED

    def taken_off(self, values: Real) -> Real:
        """What the target and the walls add, at the declared gain."""
        added = (values - self.as_given) / self.gain
        return added if self.responses is None else components(phasors(added) / self.responses)


def gains(rig: Rig, modelled: Real, readings: Real) -> Real:
    """Each drive's best multiple of `modelled`. The last two axes are drive and channel."""
    owners = np.zeros(1) if rig.gain_groups is None else rig.gain_groups
    groups = owners[:, None] == owners
    along = (readings * modelled).sum(axis=-1) @ groups
    return np.asarray(along / ((modelled**2).sum(axis=-1) @ groups + 1e-300))[..., None]
