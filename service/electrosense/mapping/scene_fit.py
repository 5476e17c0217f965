"""Contours fitted together to one likelihood, with each one's smoothness learnt."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from electrosense.arrays import Mask, Real
from electrosense.inference.gaussian import FLAT, Gaussian, Posterior
from electrosense.inference.solver import LeastSquares, SolverSettings, levenberg_marquardt
from electrosense.mapping.likelihood import Likelihood, ScenePrediction
from electrosense.mapping.non_overlap import crowding, is_feasible
from electrosense.model.targets.free import CONTRAST, HELD, FreeTarget

NECKED = 40.0  # a prior, in χ², against a neck: two objects then win unless they fit plainly worse

# Numerical tolerances.
ROUGHLY, FINELY = SolverSettings(iterations=8, tolerance=1.0), SolverSettings(40, 0.3)
HALVINGS = 4  # of a step that is not feasible
HOPE, SLACK = 1.2, 10.0  # how much more than it promises a fit may yet gain: a factor, and χ²


@dataclass(frozen=True)
class SceneFit(LeastSquares):
    """A step has the same parts for each contour, and n in all. A free solid counts as one."""

    likelihood: Likelihood
    contours: list[FreeTarget]
    predicted: ScenePrediction
    jacobian: Real  # of the readings by a step
    data: Gaussian  # over a step, from the readings alone

    @classmethod
    def of(cls, likelihood: Likelihood, contours: list[FreeTarget]) -> "SceneFit":
        """Linearised about these contours."""
        predicted = likelihood.predict([contour.scatterer for contour in contours])
        pairs = zip(contours, predicted.incident, strict=True)
        jacobian = np.concatenate([contour.jacobian(fields) for contour, fields in pairs], axis=2)
        is_free = np.concatenate([contour.precision < HELD for contour in contours])
        data = likelihood.linearised(predicted.signal, jacobian[:, :, is_free])
        data = data.substituted(np.eye(len(is_free))[:, is_free])
        return cls(likelihood, contours, predicted, jacobian, data)

    def improved(self, settings: SolverSettings = ROUGHLY) -> "SceneFit":
        """By Levenberg-Marquardt. The settings' goal is for `minus_2_log_evidence`."""
        return levenberg_marquardt(self, settings)

    def with_errors_learnt(self) -> "SceneFit":
        """With the likelihood's variances learnt from the present residual."""
        jacobian = self.jacobian * self._sigma[:, None]
        return self._under(self.likelihood.reweighted(self.predicted, jacobian))

    def of_any_size(self) -> "SceneFit":
        """Fitted again without the prior on size, which would favour the leaner shapes."""
        likelihood = copy(self.likelihood)
        likelihood.usual_size = FLAT
        return replace(self, likelihood=likelihood).improved()

    def inflated(self) -> "SceneFit":
        """With the model's own error allowed for, once no more objects will be added."""
        return self._under(self.likelihood.inflated(self.predicted))

    @property
    def inflation(self) -> float:
        """The factor by which the model's own error may swell a difference in χ²."""
        return self.likelihood.inflation(self.predicted)

    @cached_property
    def priors(self) -> Gaussian:
        """Over a step: the contours' own priors, and the penalties on cusps, crowding and size."""
        residuals = np.column_stack([self._to_the_mean, np.eye(len(self._sigma))])
        residuals /= self._sigma[:, None]
        return Gaussian.of_products(residuals.T @ residuals) + self._penalties

    @cached_property
    def linearised(self) -> Gaussian:
        """Over a step, from the readings and the priors."""
        return self._semidefinite_data + self.priors

    @property
    def chi_squared(self) -> float:
        """At the present contours, with the priors."""
        return float(self.data.constant + self.priors.constant)

    @cached_property
    def posterior(self) -> Posterior:
        """Of a step. No variance from it is negative, or above the prior's."""
        return (self._semidefinite_data + self._penalties).posterior(self._sigma, self._to_the_mean)

    @property
    def minus_2_log_evidence(self) -> float:
        """By Laplace's method, about the present contours.

        χ² + log det(posterior precision / prior precision) + the cost of each one's place
        """
        # Each might have been anywhere in the water, and not just within its step's prior.
        variances = np.array([each.size**2 / each.precision[0] for each in self.contours])
        within_a_step = (2 * np.pi * variances) ** (self.likelihood.space.dimension / 2)
        of_places = 2 * np.log1p(self.likelihood.water.content / within_a_step).sum()
        of_necks = NECKED * sum(contour.has_a_neck for contour in self.contours)
        return self.posterior.minus_2_log_evidence + self._promise + float(of_places + of_necks)

    @property
    def explained(self) -> float:
        """How much less `minus_2_log_evidence` is than with no contour at all."""
        return self.chi_squared_if_empty - self.minus_2_log_evidence

    @property
    def chi_squared_if_empty(self) -> float:
        """The χ² of the readings with no contour at all."""
        nothing = self.likelihood.linearised(0 * self.predicted.signal, self.jacobian[:, :, :0])
        return float(nothing.constant)

    def reweighted(self) -> "SceneFit":
        """With each contour's roughness and material learnt from the posterior."""
        both = [self.posterior.mean, self.posterior.covariance.diagonal()]
        by_contour = zip(self.contours, *np.reshape(both, (2, len(self.contours), -1)), strict=True)
        weight = self.likelihood.roughness_weight
        learnt = [each.with_priors_learnt(step, own, weight) for each, step, own in by_contour]
        return replace(self, contours=learnt)

    def spreads(self) -> list[Real]:
        """For each contour, the mean square of the step that would take it to the truth."""
        posterior, own = self.posterior, np.arange(len(self._sigma)).reshape(len(self.contours), -1)
        return [
            contour.spread(posterior.mean[rows], posterior.covariance[np.ix_(rows, rows)])
            for contour, rows in zip(self.contours, own, strict=True)
        ]

    def stepped(self, trust: float, settings: SolverSettings) -> "SceneFit | None":
        """It also stops if even a hopeful step would not reach the goal."""
        goal = settings.goal + SLACK
        if goal < np.inf and self.minus_2_log_evidence - HOPE * self._promise > goal:
            return None
        return super().stepped(trust, settings)

    @property
    def step_limits(self) -> Real:
        """A row for each contour."""
        return np.array([each.step_limits for each in self.contours])

    def blocked(self, step: Real) -> Mask:
        """No contrast goes beyond ±1."""
        contrasts = np.array([each.contrast for each in self.contours])
        blocked = super().blocked(step)
        blocked[:, CONTRAST] = (np.abs(contrasts) == 1) & (step[:, CONTRAST] * contrasts > 0)
        return blocked

    def retracted(self, step: Real) -> "SceneFit":
        """Each goes as far as is feasible, so that one at a wall does not stop the rest."""
        contours = list(self.contours)
        for n, own in enumerate(step):
            tries = (contours[n].stepped(own / 2**halved) for halved in range(HALVINGS))
            others = contours[:n] + contours[n + 1 :]
            feasible = (each for each in tries if is_feasible(self.likelihood, each, others))
            contours[n] = next(feasible, contours[n])
        return SceneFit.of(self.likelihood, contours)

    @cached_property
    def _sigma(self) -> Real:
        return np.asarray(np.concatenate([contour.precision for contour in self.contours]) ** -0.5)

    @cached_property
    def _to_the_mean(self) -> Real:
        return -np.concatenate([contour.deviation for contour in self.contours])

    @cached_property
    def _penalties(self) -> Gaussian:
        cusps = [contour.cusp_penalties for contour in self.contours]
        jacobian = scipy.linalg.block_diag(*[each[1:].T for each in cusps])
        of_cusps = np.column_stack([-np.concatenate([each[0] for each in cusps]), jacobian])
        residuals = np.vstack([of_cusps, crowding(self.likelihood, self.contours), self._of_sizes])
        if ring := self.likelihood.single_ring:
            moves = [each.size * np.eye(3, len(each.precision)) for each in self.contours]
            by_step = scipy.linalg.block_diag(*moves).reshape(len(moves), 3, -1)
            rows = ring.prior(np.array([each.middle for each in self.contours]), by_step)
            residuals = np.vstack([residuals, np.column_stack([-rows[:, 0], rows[:, 1:]])])
        return Gaussian.of_products(residuals.T @ residuals)

    @property
    def _of_sizes(self) -> Real:
        """(contours, 1 + n): each one's size over the prior's σ, and how a step lowers that."""
        likelihood, dimension = self.likelihood, self.likelihood.space.dimension
        contents = np.array([each.content for each in self.contours])
        sizes = (contents / likelihood.water.content) ** (1 / dimension) / likelihood.usual_size
        by_step = scipy.linalg.block_diag(*[each.by_content for each in self.contours])
        return np.column_stack([-sizes, by_step * (sizes / contents / dimension)[:, None]])

    @cached_property
    def _semidefinite_data(self) -> Gaussian:
        return self.data.semidefinite()

    @property
    def _promise(self) -> float:
        """What a whole Gauss-Newton step would take off χ²."""
        return float(self.posterior.mean @ self.posterior.vector)

    def _under(self, likelihood: Likelihood) -> "SceneFit":
        if likelihood is self.likelihood:
            return self
        if not likelihood.has_the_fields_of(self.likelihood):
            return SceneFit.of(likelihood, self.contours)
        data = likelihood.linearised(self.predicted.signal, self.jacobian)
        return replace(self, likelihood=likelihood, data=data)
