"""A rig's own uncertain settings, such as its contacts, fitted to its baseline with the gain."""

from dataclasses import dataclass, field

import numpy as np

from electrosense.arrays import Real
from electrosense.inference.random_effects import RandomEffects
from electrosense.model.baseline import Baseline, gains
from electrosense.physics.rig import Rig

STEPS, LEARNING_STEPS = 6, 10
IMPERCEPTIBLE = 1e-9  # a setting's effect on the readings in use, over the baseline's size
# Contacts are adjusted as resistances in series, which leaves out how they short the water.
# Against the full model, that leaves about this share of the gain's error.
UNCORRECTED = 0.1


@dataclass(frozen=True)
class ContactFit:
    rig: Rig
    baseline: Baseline | None = None
    gain: Real = field(
        default_factory=lambda: np.ones((1, 1))
    )  # of each drive, over the declared rig's

    @classmethod
    def of(cls, rig: Rig, declared: Baseline | None) -> "ContactFit":
        if declared is None:
            return cls(rig)
        baseline = declared
        if declared.mismatch and declared.recognised:
            rig = _adjusted(rig, declared.readings)
            baseline = Baseline.of(rig, declared.readings)
        return cls(rig, baseline, baseline.gain / declared.gain)

    def least_error(self, declared: float) -> float:
        """The model's, with what this leaves uncorrected."""
        return float(np.hypot(declared, UNCORRECTED * np.abs(self.gain - 1).max()))


def _adjusted(rig: Rig, measured: Real) -> Rig:
    """By Gauss-Newton. The settings may be off all alike or each by itself, as far as shows."""
    live = rig.used & np.isfinite(measured)
    declared, settings = rig, np.zeros(len(rig.by_settings()))
    for _ in range(STEPS):
        heard = rig.heard(measured / Baseline.of(rig, measured).gain, live)
        modelled, slopes = rig.heard(rig.baseline, live), rig.heard(rig.by_settings(), live)
        slopes, missed = (each - gains(rig, modelled, each) * modelled for each in (slopes, heard))
        if not np.linalg.norm(slopes) > IMPERCEPTIBLE * np.linalg.norm(modelled):
            break
        slopes = slopes[:, live].T
        model = RandomEffects(
            {"alike": slopes.sum(axis=1, keepdims=True), "each": slopes}, int(rig.count(live).sum())
        )
        shares = model.learn(missed[live] + slopes @ settings, 0.0, LEARNING_STEPS)[1]
        settings = np.linalg.lstsq(slopes, sum(shares.values()), rcond=1e-6)[0]
        rig, settings = declared.adjusted(settings)
    return rig
