"""A still rig's settings, fitted to its baseline: no sensor is built quite as it was drawn."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.inference.random_effects import RandomEffects
from electrosense.inference.solver import Problem, SolverSettings, levenberg_marquardt
from electrosense.model.baseline import Baseline, best_gains
from electrosense.model.nuisances.reading_gains import PLAIN_MISMATCH
from electrosense.physics.rig import Changes, Rig, Setting

# Thresholds. A cause of the baseline's mismatch is believed if it leaves under this share of its
# energy. Settings fitted to white noise leave more, given so many readings for each unknown.
MOST_LEFT, READINGS_EACH = 0.5, 2.5
# A threshold on the factor by which a gain is off. Beyond it is a fault, which the fit of the
# target deals with. With a measured channel off by 1.5, correcting it spoilt the verdict.
WIDEST_TOLERANCE = 1.2
FAINT_MISMATCH = 0.001  # a threshold: what a surface leaves that is off by 0.3 % of the depth
# Numerical tolerances.
SOLVER, LEARNING_STEPS = SolverSettings(iterations=6), 10
WORTH_A_SOLVE = 0.2  # the share of the energy that a step must promise, if it moves any boundary
IMPERCEPTIBLE = 1e-9  # a setting's effect on the readings in use, over the baseline's size
ALIKE = "alike"  # the group of the one unknown that all the contacts share


@dataclass(frozen=True)
class SettingsFit(Problem):
    """`measured` is the baseline. Each step learns how widely each `free` setting is spread."""

    declared: Rig
    measured: Real
    free: tuple[Setting, ...]
    rig: Rig
    changes: Changes = field(default_factory=dict)  # from the declared settings

    @classmethod
    def of_contacts(cls, rig: Rig, measured: Real) -> "SettingsFit":
        """Any rig's baseline shows its contacts, if a channel touches a driven electrode."""
        return levenberg_marquardt(cls(rig, measured, (Setting.CONTACTS,), rig), SOLVER)

    def of_the_surface(self) -> "SettingsFit":
        """With the level of deep water fitted too, if that explains most of the mismatch."""
        if (
            self.rig.container is None
            or Baseline.of(self.rig, self.measured).mismatch < FAINT_MISMATCH
        ):
            return self
        fitted = levenberg_marquardt(replace(self, free=(*self.free, Setting.SURFACE)), SOLVER)
        return fitted if fitted.energy < MOST_LEFT * self.energy else self

    def of_all_settings(self) -> "SettingsFit":
        """With the electrodes' places, the gains and any leak of the common mode fitted too.

        That is only if they explain most of a plain mismatch, and none of them shows a fault.
        """
        electrodes = len(self.rig.by_setting(Setting.CONTACTS))
        # Each drive and each channel has a gain, and each electrode a contact, a place and a gain.
        unknowns = sum(self.measured.shape) + 3 * electrodes
        is_determined = self.freedom >= READINGS_EACH * unknowns
        if not (is_determined and Baseline.of(self.rig, self.measured).mismatch > PLAIN_MISMATCH):
            return self
        fitted = levenberg_marquardt(replace(self, free=tuple(Setting)), SOLVER)
        # Several gains can share one fault, so it is their effect on the readings that is tested.
        before, after = ((each.rig.baseline * self.is_live) ** 2 for each in (self, fitted))
        ratios = [(after.sum(axis) + 1e-100) / (before.sum(axis) + 1e-100) for axis in (0, 1)]
        is_sound = np.abs(np.log(np.concatenate(ratios))).max() < np.log(WIDEST_TOLERANCE**2)
        return fitted if is_sound and fitted.energy < MOST_LEFT * self.energy else self

    @property
    def is_live(self) -> Mask:
        """(drives, channels): the readings that are both measured and modelled."""
        return np.asarray(self.rig.used & np.isfinite(self.measured))

    @property
    def freedom(self) -> int:
        """How many of those are independent."""
        return int(self.rig.count(self.is_live).sum())

    @cached_property
    def residual(self) -> Real:
        """(drives, channels), at the gain that the baseline shows."""
        gain = Baseline.of(self.rig, self.measured).gain
        return self._without_gain(self.measured / gain)

    @property
    def energy(self) -> float:
        """The residual's sum of squares."""
        return float(np.vdot(self.residual, self.residual))

    def reweighted(self) -> "SettingsFit":
        """With the common mode's leak projected out, if that is most of the mismatch.

        residual[drive, channel] ≈ common voltage[drive] · leak[channel]

        A leak that has been found stays, and is only refined as the other settings improve.
        """
        if Setting.ELECTRODE_GAINS not in self.free:
            return self
        residual = replace(self, rig=self.rig.leaking(None)).residual
        voltages = self.rig.common_voltages[:, None] * self.is_live
        leak = (voltages * residual).sum(axis=0) / ((voltages**2).sum(axis=0) + 1e-300)
        if np.sum((residual - voltages * leak) ** 2) < MOST_LEFT * np.sum(residual**2):
            return replace(self, rig=self.rig.leaking(leak))
        return self

    def stepped(self, trust: float, settings: SolverSettings) -> "SettingsFit | None":
        """A Gauss-Newton step, or None if no setting shows or a new solution is not worth it."""
        is_live, least = self.is_live, IMPERCEPTIBLE * np.linalg.norm(self.rig.baseline)
        every = {s: self._without_gain(self.rig.by_setting(s))[:, is_live].T for s in self.free}
        jacobians = {s: each for s, each in every.items() if np.linalg.norm(each) > least}
        if not jacobians:
            return None
        groups: dict[Setting | str, Real] = dict(jacobians.items())
        if Setting.CONTACTS in jacobians:
            groups[ALIKE] = jacobians[Setting.CONTACTS].sum(axis=1, keepdims=True)
        # The priors are about the declared settings, so the residual is taken back to those.
        made = sum(jacobians[s] @ each for s, each in self.changes.items() if s in jacobians)
        data = self.residual[is_live] + made
        effects = RandomEffects(groups, self.freedom).learn(data, 0.0, LEARNING_STEPS).effects
        left = data - sum(effects.values())
        needs_a_solve = jacobians.keys() & {Setting.PLACES, Setting.SURFACE}
        if needs_a_solve and left @ left > (1 - WORTH_A_SOLVE) * self.energy:
            return None
        if ALIKE in effects:
            effects[Setting.CONTACTS] += effects[ALIKE]
        wanted = {s: np.linalg.lstsq(j, effects[s], rcond=1e-6)[0] for s, j in jacobians.items()}
        rig, changes = self.declared.adjusted(wanted)
        if rig.common_mode is None and self.rig.common_mode is not None:
            rig = rig.leaking(self.rig.common_mode)
        return replace(self, rig=rig, changes=changes)

    def _without_gain(self, readings: Real) -> Real:
        """The gain is free, and so is any common mode, so both are projected out."""
        rig, is_live = self.rig, self.is_live
        modelled, readings = (
            rig.referenced(rig.baseline, is_live),
            rig.referenced(readings, is_live),
        )
        return np.asarray(readings - best_gains(rig, modelled, readings) * modelled)
