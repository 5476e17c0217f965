"""The settings that best explain all the observations, by Gauss-Newton steps."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from electrosense.arrays import Real
from electrosense.calibration.linear_model import Group, LinearModel
from electrosense.calibration.observation import Observation
from electrosense.calibration.prediction import Predicted, by_settings
from electrosense.calibration.settings import Settings
from electrosense.errors import InputError
from electrosense.inference.gaussian import FLAT, Gaussian, Posterior
from electrosense.inference.robust import outlier_limit, robust_weights
from electrosense.inference.solver import Problem, SolverSettings
from electrosense.inference.variance_components import reestimated_variance, white_noise
from electrosense.model.layout import EXPANSION_ERROR

# Numerical tolerances. The first three are in σ of a setting's prior.
LONGEST_STEP = 2.5
CONVERGED = 0.03
STALE = {2: 0.5, 3: 3.0}  # by dimension: how far from the estimate the Jacobian may have been taken
LEARNING_STEPS = 4
BASELINE_PRIOR = 2  # for how many readings the baseline's least error counts, as its σ is learnt
WILD = 100.0  # a threshold on a frame's squared relative misfit, over the median frame's


@dataclass(frozen=True)
class Errors:
    """What has been learnt of one observation's errors."""

    noise: Real  # (frames + 1,): the variance of a reading in each frame, and in the baseline
    variances: dict[Group, float]

    @classmethod
    def first(cls, model: LinearModel) -> "Errors":
        """Before any step. They are large, which keeps the first steps short."""
        is_baseline, frames = model.is_baseline, len(model.predicted.seen.poses)
        # A change of level may dwarf the signal, so the residual is no guide to the noise.
        of_frames = 0.1**2 * np.mean(model.signal[~is_baseline] ** 2)
        of_baseline = np.sum(model.residual[is_baseline] ** 2) / max(is_baseline.sum(), 1)
        noise = np.append(np.full(frames, of_frames), of_baseline + _least_noise(model)[-1])
        return cls(noise, {})

    def revived(self, model: LinearModel) -> "Errors":
        """With each variance at least as large as would just show above the noise.

        One that vanished while the noise was overrated would otherwise stay at 0.
        """
        weights, variances = 1 / self.noise[model.frames], {}
        for group, jacobian in model.jacobians.items():
            just_shows = jacobian.shape[1] / float(weights @ np.vecdot(jacobian, jacobian))
            variances[group] = max(self.variances.get(group, 0.0), just_shows)
        return Errors(self.noise, variances)


@dataclass(frozen=True)
class Solved:
    """One observation's own unknowns, given the settings' likelihood that they leave."""

    model: LinearModel
    errors: Errors
    gaussian: Gaussian  # over the settings, and then the groups
    unknowns: dict[Group, Real] = field(default_factory=dict)

    @classmethod
    def of(cls, model: LinearModel, errors: Errors, changes: Real) -> "Solved":
        """The priors are about the declared settings, so the residual is taken back to those."""
        data = model.residual + model.by_settings @ changes
        for group, jacobian in model.jacobians.items():
            data = data - jacobian @ model.prior_mean(group)
        columns = np.column_stack([data, model.by_settings, *model.jacobians.values()])
        columns /= np.sqrt(errors.noise[model.frames, None])
        return cls(model, errors.revived(model), Gaussian.of_products(columns.T @ columns))

    @property
    def sigmas(self) -> Real:
        """Of the priors of the observation's own unknowns."""
        learnt = self.errors.variances.items()
        return np.concatenate([self.model.prior_sigmas(group, each**0.5) for group, each in learnt])

    def of_the_settings(self) -> Gaussian:
        """With its own unknowns marginalised."""
        count, whole = self.model.by_settings.shape[1], self.gaussian
        own = Gaussian(whole.information[count:, count:], whole.vector[count:])
        rest = Gaussian(whole.information[:count, :count], whole.vector[:count], whole.constant)
        return rest.schur_complement(whole.information[count:, :count], own.posterior(self.sigmas))

    def given(self, others: Gaussian) -> tuple["Solved", Posterior]:
        """With its unknowns and variances, where `others` is all else that is known of settings."""
        count = len(others)
        posterior = (self.gaussian + others).posterior(np.append(np.full(count, FLAT), self.sigmas))
        ends = np.cumsum([count, *(each.shape[1] for each in self.model.jacobians.values())])
        means, determined = (
            np.split(v, ends[:-1])[1:] for v in (posterior.mean, posterior.determined)
        )
        unknowns, variances = {}, dict(self.errors.variances)
        for group, mean, known in zip(self.model.jacobians, means, determined, strict=True):
            unknowns[group] = mean + self.model.prior_mean(group)
            variances[group] = float(reestimated_variance(mean @ mean, known.sum()))
        errors = replace(self.errors, variances=variances)
        return replace(self, errors=errors, unknowns=unknowns), posterior

    def effect(self, *groups: Group) -> Real:
        """(rows,): what the unknowns of these groups add to the readings."""
        jacobians = self.model.jacobians
        each = [jacobians[group] @ self.unknowns[group] for group in groups if group in jacobians]
        return np.asarray(sum(each, np.zeros(len(self.model.residual))))

    def with_noise_learnt(self, step: Real, posterior: Posterior) -> Errors:
        """From what is left once the settings have taken this `step`."""
        model = self.model
        left = model.residual - model.by_settings @ step - self.effect(*model.jacobians)
        size = len(self.errors.noise)
        squares, counts, power = (
            np.bincount(model.frames, each, size) for each in (left**2, None, model.signal**2)
        )
        # Each row uses up as much of a degree of freedom as the fit follows it: its leverage.
        rows = [each[model.is_baseline] for each in (model.by_settings, *model.jacobians.values())]
        of_baseline = np.sum((np.hstack(rows) @ posterior.root.T) ** 2) / self.errors.noise[-1]
        in_all = np.vdot(posterior.covariance, self.gaussian.information)
        least = _least_noise(model)
        noise = _noise_of_frames(squares[:-1], counts[:-1], power[:-1], in_all - of_baseline)
        freedom = counts[-1] - of_baseline
        in_baseline = reestimated_variance(squares[-1], freedom, least[-1], BASELINE_PRIOR)
        return replace(self.errors, noise=np.maximum(np.append(noise, in_baseline), least))


@dataclass(frozen=True)
class CalibrationFit(Problem):
    """At one estimate. Each step also learns the variances again."""

    settings: Settings
    changes: Real
    predicted: list[Predicted]
    on_progress: Callable[[float], None]
    jacobians: list[Real] = field(default_factory=list)  # by the settings, as they were...
    linearised_at: Real | None = None  # ...at these changes
    solved: list[Solved] = field(default_factory=list)
    errors: list[Errors] = field(default_factory=list)
    covariance: Real = field(default_factory=lambda: np.empty((0, 0)))
    builds_on_the_last: bool = False  # whether the prior is what an earlier calibration left
    last_step: Real | float = 0.0  # in σ of the priors
    has_converged: bool = False

    @classmethod
    def of(
        cls, settings: Settings, seen: list[Observation], on_progress: Callable[[float], None]
    ) -> "CalibrationFit":
        """At the declared settings."""
        none = np.zeros(len(settings.sigmas))
        return cls(
            settings, none, [Predicted.of(each, settings, none) for each in seen], on_progress
        )

    def reweighted(self) -> "CalibrationFit":
        """With the Jacobian by the settings taken again, if they have moved far. That is slow."""
        stale = STALE[self.predicted[0].rig.space.dimension] * self.settings.sigmas
        if (
            self.linearised_at is not None
            and (abs(self.changes - self.linearised_at) < stale).all()
        ):
            return self
        seen = [each.seen for each in self.predicted]
        jacobians = by_settings(seen, self.settings, self.changes, self.on_progress)
        return replace(self, jacobians=jacobians, linearised_at=self.changes)

    def stepped(self, trust: float, settings: SolverSettings) -> "CalibrationFit | None":
        """After a step, or None once neither the settings nor the noise change any more."""
        if self.has_converged:
            return None
        models = list(map(LinearModel.of, self.predicted, self.jacobians))
        errors = self.errors or list(map(Errors.first, models))
        solved = [Solved.of(*each, self.changes) for each in zip(models, errors, strict=True)]
        for _ in range(LEARNING_STEPS):
            likelihoods = [each.of_the_settings() for each in solved]
            known, builds_on_the_last = self._with_a_prior(sum(likelihoods[1:], likelihoods[0]))
            pairs = [own.given(known - each) for own, each in zip(solved, likelihoods, strict=True)]
            solved = [own for own, _ in pairs]
        posterior = known.posterior()
        step = posterior.mean - self.changes
        learnt = [own.with_noise_learnt(step, joint) for own, joint in pairs]
        length = np.abs(step / self.settings.sigmas).max()
        ratios = [new.noise / old.noise for new, old in zip(learnt, errors, strict=True)]
        is_steady = np.abs(np.log(np.concatenate(ratios))).max() < 0.2
        in_sigmas = step / self.settings.sigmas * min(1, LONGEST_STEP / (length + 1e-9))
        if (
            np.sum(in_sigmas * self.last_step) < 0
        ):  # it overshoots where a reading is far from linear
            in_sigmas /= 2
        changes, predicted = self._moved(in_sigmas * self.settings.sigmas, solved)
        return replace(
            self,
            changes=changes,
            predicted=predicted,
            solved=solved,
            errors=learnt,
            covariance=posterior.covariance,
            builds_on_the_last=builds_on_the_last,
            last_step=in_sigmas,
            has_converged=bool(length < CONVERGED and is_steady),
        )

    def _with_a_prior(self, likelihood: Gaussian) -> tuple[Gaussian, bool]:
        """The earlier calibration's if the evidence is that the sensor has not changed since."""

        def under(covariance: Real) -> tuple[float, Gaussian]:
            whole = likelihood + Gaussian(np.linalg.inv(covariance), np.zeros(len(covariance)))
            cost = whole.posterior().minus_2_log_evidence + np.linalg.slogdet(covariance)[1]
            return cost, whole

        fresh, kept = under(self.settings.prior(self.changes)), self.settings.kept
        if kept is not None and (earlier := under(kept))[0] < fresh[0]:
            return earlier[1], True
        return fresh[1], False

    def _moved(self, step: Real, solved: list[Solved]) -> tuple[Real, list[Predicted]]:
        """By as much of the step as leaves a sensor that can be built, with room for each part."""
        seen = [each.model.stepped(each.unknowns) for each in solved]
        while True:
            try:
                changes = self.changes + step
                return changes, [Predicted.of(each, self.settings, changes) for each in seen]
            except InputError:
                if not step.any():
                    raise
                step = step / 2 * (np.abs(step / self.settings.sigmas).max() > CONVERGED)


def _least_noise(model: LinearModel) -> Real:
    """(frames + 1,): the model's own error, as a variance."""
    predicted, seen = model.predicted, model.predicted.seen
    readings = np.concatenate([predicted.signal, [predicted.rig.baseline]]) * seen.gain
    power = np.mean(readings[:, predicted.rig.used] ** 2, axis=1) + 1e-100
    return np.asarray(EXPANSION_ERROR[predicted.rig.space.dimension] ** 2 * power)


def _noise_of_frames(squares: Real, counts: Real, energies: Real, fitted: float) -> Real:
    """Each frame's variance. A wild frame's is raised until its residual is no outlier."""
    power, typical = energies / counts + 1e-100, squares / counts
    is_tame = typical / power <= WILD * np.median(typical / power)
    freedom = counts[is_tame].sum() * (1 - fitted / counts.sum())
    absolute, relative = white_noise(squares[is_tame], power[is_tame], counts[is_tame], freedom)
    variances = absolute + relative * power
    return np.asarray(
        variances / robust_weights(squares / variances, outlier_limit(counts), np.inf) ** 2
    )
