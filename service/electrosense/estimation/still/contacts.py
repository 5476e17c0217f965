"""A rig's uncertain settings, such as its electrodes' contacts, fitted to its baseline."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Real
from electrosense.inference.random_effects import RandomEffects
from electrosense.inference.solver import Problem, SolverSettings, levenberg_marquardt
from electrosense.model.baseline import Baseline, best_gains
from electrosense.physics.rig import Rig

# A prior. Contacts are adjusted as resistances in series, which leaves out how they short the
# water. Against the full model, that leaves about this share of the gain's error.
LEFT_BY_GAINS = 0.1

# Thresholds. The water is deep if a model of that takes up this share of the baseline's mismatch,
# and if that mismatch is more than uneven contacts leave.
OF_DEPTH, LEAST_MISMATCH = 0.75, 0.05
# Numerical tolerances.
SOLVER, LEARNING_STEPS = SolverSettings(iterations=6), 10
IMPERCEPTIBLE = 1e-9  # a setting's effect on the readings in use, over the baseline's size


@dataclass(frozen=True)
class Corrections:
    """What the frames of a still sensor have shown of it, beyond its baseline."""

    gain: float = 1.0  # over the declared one
    suspects: tuple[int, ...] = ()  # channels that are left out


@dataclass(frozen=True, eq=False)
class ContactFit:
    """The rig as its baseline shows it."""

    rig: Rig
    baseline: Baseline | None = None  # as it compares with that rig's
    gain: Real = field(default_factory=lambda: np.ones((1, 1)))  # (drives, 1): yet to be taken out
    corrections: Corrections = Corrections()

    @classmethod
    def of(cls, rig: Rig, declared: Baseline | None) -> "ContactFit":
        """`declared` is the baseline as it compares with the rig that was declared."""
        if declared is None:
            return cls(rig)
        baseline = declared
        if declared.mismatch and declared.recognised:
            start = _Settings(rig, declared.readings, rig, np.zeros(len(rig.by_settings())))
            rig = levenberg_marquardt(start, SOLVER).rig
            baseline = Baseline.of(rig, declared.readings)
        return cls(rig, baseline, baseline.gain / declared.gain)

    def least_error(self, declared: float) -> float:
        """The model's `declared` relative error, with what this fit leaves uncorrected."""
        uncorrected = LEFT_BY_GAINS * np.abs(self.gain - 1).max()
        of_depth = self.baseline.mismatch if self.baseline and self.is_deep else 0.0
        return float(np.linalg.norm([declared, uncorrected, of_depth]))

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


@dataclass(frozen=True)
class _Settings(Problem):
    """They may be off all alike or each by itself. Each step learns both variances."""

    declared: Rig
    measured: Real
    rig: Rig
    changes: Real  # from the declared settings

    def stepped(self, trust: float, settings: SolverSettings) -> "_Settings | None":
        rig, is_live = self.rig, self.rig.used & np.isfinite(self.measured)
        readings = rig.referenced(self.measured / Baseline.of(rig, self.measured).gain, is_live)
        modelled = rig.referenced(rig.baseline, is_live)
        jacobian = rig.referenced(rig.by_settings(), is_live)
        # The gain is free, so it is projected out of both.
        jacobian = jacobian - best_gains(rig, modelled, jacobian) * modelled
        residual = readings - best_gains(rig, modelled, readings) * modelled
        if not np.linalg.norm(jacobian) > IMPERCEPTIBLE * np.linalg.norm(modelled):
            return None
        jacobian = jacobian[:, is_live].T
        groups = {"alike": jacobian.sum(axis=1, keepdims=True), "each": jacobian}
        effects = RandomEffects(groups, int(rig.count(is_live).sum()))
        learnt = effects.learn(residual[is_live] + jacobian @ self.changes, 0.0, LEARNING_STEPS)
        wanted = np.linalg.lstsq(jacobian, sum(learnt.effects.values()), rcond=1e-6)[0]
        rig, changes = self.declared.adjusted(wanted)
        return replace(self, rig=rig, changes=changes)
