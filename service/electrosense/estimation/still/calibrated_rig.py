"""A rig's uncertain settings, such as its electrodes' contacts, fitted to its baseline."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.still.self_calibration import SettingsFit
from electrosense.model.baseline import Baseline, best_gains
from electrosense.physics.rig import Rig

# A prior. Contacts are adjusted as resistances in series, which leaves out how they short the
# water. Against the full model, that leaves about this share of the gain's error.
LEFT_BY_GAINS = 0.1

# Thresholds. The water is deep if a model of that takes up this share of the baseline's mismatch,
# and if that mismatch is more than uneven contacts leave.
OF_DEPTH, LEAST_MISMATCH = 0.75, 0.05


@dataclass(frozen=True)
class Corrections:
    """What the frames of a still sensor have shown of it, beyond its baseline."""

    gain: float = 1.0  # over the declared one
    suspects: tuple[int, ...] = ()  # channels that are left out


@dataclass(frozen=True, eq=False)
class CalibratedRig:
    """The rig as its baseline shows it."""

    rig: Rig
    baseline: Baseline | None = None  # as it compares with that rig's
    gain: Real = field(default_factory=lambda: np.ones((1, 1)))  # (drives, 1): yet to be taken out
    corrections: Corrections = Corrections()

    @classmethod
    def of(cls, rig: Rig, declared: Baseline | None) -> "CalibratedRig":
        """`declared` is the baseline as it compares with the rig that was declared."""
        if declared is None:
            return cls(rig)
        if not (declared.mismatch and declared.recognised):
            return cls(rig, declared, np.ones(declared.gain.shape))

        def as_fitted(fitted: Rig) -> "CalibratedRig":
            baseline = Baseline.of(fitted, declared.readings)
            return cls(fitted, baseline, baseline.gain / declared.gain)

        settings = SettingsFit.of_contacts(rig, declared.readings)
        found = as_fitted(settings.rig)
        if rig.moves or found.is_deep:  # other settings would only paper over the depth
            return found
        return as_fitted(settings.of_the_surface().of_all_settings().rig)

    def least_error(self, declared: float) -> float:
        """The model's `declared` relative error, with what this fit leaves uncorrected."""
        uncorrected = LEFT_BY_GAINS * np.abs(self.gain - 1).max()
        # In deep water a wrong geometry, such as a ring's height, mostly passes for another target.
        is_deep = self.is_deep or (self.rig.space.dimension == 3 and not self.rig.moves)
        of_geometry = self.baseline.mismatch if self.baseline and is_deep else 0.0
        return float(np.linalg.norm([declared, uncorrected, of_geometry]))

    @cached_property
    def is_deep(self) -> bool:
        """Whether the baseline falls off as it would from small electrodes in deep water."""
        rig, baseline, deep = self.rig, self.baseline, self.rig.in_deep_water()
        if deep is None or baseline is None or baseline.mismatch < LEAST_MISMATCH:
            return False
        is_live = rig.used & np.isfinite(baseline.readings)
        measured, *models = rig.referenced(
            np.array([baseline.readings, rig.baseline, deep]), is_live
        )
        models = [best_gains(rig, each, measured) * each for each in models]
        columns = np.array(models)[:, is_live].T
        weights = np.linalg.lstsq(columns, measured[is_live])[0]
        left = np.sum((measured[is_live] - columns @ weights) ** 2)
        return bool(weights[1] > 0 and left < (1 - OF_DEPTH) * np.sum((measured - models[0]) ** 2))
