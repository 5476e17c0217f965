"""The readings with no target: what to subtract, and what they say of the gain."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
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

    @classmethod
    def of(cls, rig: Rig, measured: Real, walls: Real | float = 0.0) -> "Baseline":
        gain, mismatch = np.ones((len(measured), 1)), 0.0
        if rig.gain_groups is not None:
            live = rig.used & ~np.isnan(measured)
            heard, modelled = rig.heard(measured, live), rig.heard(rig.baseline + walls, live)
            found = gains(rig, modelled, heard)
            missed = np.linalg.norm(heard - found * modelled)
            mismatch = float(missed / (np.linalg.norm(heard) + 1e-300))
            if mismatch < UNRECOGNISED:
                gain = np.where(np.abs(found) > 1e-30, found, 1)
        return cls(measured - gain * walls, gain, mismatch)

    @property
    def recognised(self) -> bool:
        """Whether it is near enough to the model's to set the gain."""
        return self.mismatch < UNRECOGNISED

    def taken_off(self, values: Real) -> Real:
        """What the target and the walls add, at the declared gain."""
        return np.asarray((values - self.readings) / self.gain)


def gains(rig: Rig, modelled: Real, readings: Real) -> Real:
    """Each drive's best multiple of `modelled`. The last two axes are drive and channel."""
    assert rig.gain_groups is not None
    groups = rig.gain_groups[:, None] == rig.gain_groups
    along = (readings * modelled).sum(axis=-1) @ groups
    return np.asarray(along / ((modelled**2).sum(axis=-1) @ groups + 1e-300))[..., None]
