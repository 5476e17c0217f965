"""Figures fitted to a witness together, by Gauss-Newton, with each one's smoothness learnt."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from electrosense.arrays import Real, semidefinite
from electrosense.mapping.likelihood import Likelihood, ScenePrediction
from electrosense.mapping.non_overlap import crowding, fits
from electrosense.model.targets.contour import CONTRAST, HELD, UNKNOWNS, WAVY, FreeContour

LONGEST_STEP, LONGEST_WAVES = 0.5, 0.15
CONVERGED = 0.3  # χ²
HALVINGS = 4
LEAST_TRUST = 0.02
NECKED = 40.0  # χ²: enough that two objects win unless they fit plainly worse
HOPE, SLACK = 1.2, 10.0  # how much more than it promises a fit may yet gain: a factor, and χ²


@dataclass(frozen=True)
class SceneFit:
    likelihood: Likelihood
    contours: list[FreeContour]
    model: ScenePrediction
    slopes: Real  # the patterns of each part of each figure's step
    products: Real  # as the witness gives them, of those

    @classmethod
    def of(cls, likelihood: Likelihood, contours: list[FreeContour]) -> "SceneFit":
        model = likelihood.model([contour.scatterer for contour in contours])
        patterns = np.concatenate(list(map(FreeContour.slopes, contours, model.incident)), axis=2)
        free = np.concatenate([[True], *(contour.precision < HELD for contour in contours)])
        products = np.zeros((len(free), len(free)))
        products[np.ix_(free, free)] = likelihood.products(model.added, patterns[:, :, free[1:]])
        return cls(likelihood, contours, model, patterns, products)

    @cached_property
    def precision(self) -> Real:
        return np.concatenate([contour.precision for contour in self.contours])

    @cached_property
    def strain(self) -> Real:
        return np.concatenate([contour.strain for contour in self.contours])

    @cached_property
    def priors(self) -> Real:
        """In the form of `products`."""
        rows = [
            np.column_stack([-self.strain, np.eye(len(self.strain))])
            * self.precision[:, None] ** 0.5
        ]
        pinches = [contour.pinches for contour in self.contours]
        slopes = scipy.linalg.block_diag(*[each[1:].T for each in pinches])
        rows.append(np.column_stack([-np.concatenate([each[0] for each in pinches]), slopes]))
        rows.append(crowding(self.likelihood, self.contours))
        return np.asarray(sum(each.T @ each for each in rows))

    @cached_property
    def information(self) -> Real:
        """The posterior's information. No variance from it is negative, or above the prior's."""
        both = semidefinite(self.products[1:, 1:]) + self.priors[1:, 1:]
        return np.asarray(both + np.diag(1e-12 * both.diagonal()))

    @property
    def gradient(self) -> Real:
        return np.asarray(self.products[0, 1:] + self.priors[0, 1:])

    @property
    def misfit(self) -> float:
        """χ², with the priors'."""
        return float(self.products[0, 0] + self.priors[0, 0])

    @property
    def surprise(self) -> float:
        """−2 log of the evidence, by Laplace's method."""
        occam = np.linalg.slogdet(self.information).logabsdet - np.log(self.precision).sum()
        # Each might have been anywhere in the water, and not just within its step's prior.
        spots = [np.sqrt(np.prod(2 * np.pi * f.size**2 / f.precision[:2])) for f in self.contours]
        occam += NECKED * sum(contour.has_a_neck for contour in self.contours)
        return self.misfit + float(
            occam + 2 * np.log1p(self.likelihood.water.area / np.array(spots)).sum()
        )

    def reweighed(self) -> "SceneFit":
        leeway = self.slopes / np.sqrt(self.precision)[:, None]
        return self._before(self.likelihood.reweighed(self.model, leeway))

    def settled(self) -> "SceneFit":
        return self._before(self.likelihood.settled(self.model))

    def improved(self, steps: int, enough: float = CONVERGED, goal: float = np.inf) -> "SceneFit":
        """Until a step promises less χ² than `enough`, or a surprise of `goal` is hopeless."""
        best, trust = self, 1.0
        for _ in range(steps):
            best = best._with_priors_learnt()
            step = best._step(trust)
            if step @ best.gradient < enough or trust < LEAST_TRUST:
                break
            if best.surprise - HOPE * best.promise > goal + SLACK:
                break
            trial = SceneFit.of(self.likelihood, best._stepped(step.reshape(-1, UNKNOWNS)))
            if trial.misfit < best.misfit:
                best, gained, trust = trial, best.misfit - trial.misfit, min(2 * trust, 1)
                if gained < enough and trust == 1:
                    break
            else:
                trust /= 3
        return best

    @property
    def explained(self) -> float:
        """How much less the surprise is than with no figure at all."""
        nothing = self.likelihood.products(0 * self.model.added, self.slopes[:, :, :0])
        return float(nothing[0, 0]) - self.surprise

    @property
    def promise(self) -> float:
        """What Newton's step would take off the misfit."""
        return float(self.gradient @ np.linalg.solve(self.information, self.gradient))

    def _before(self, likelihood: Likelihood) -> "SceneFit":
        if likelihood is self.likelihood:
            return self
        products = likelihood.products(self.model.added, self.slopes)
        return replace(self, likelihood=likelihood, products=products)

    def _with_priors_learnt(self) -> "SceneFit":
        covariance = np.linalg.inv(self.information)
        steps, variances = np.reshape(
            [covariance @ self.gradient, covariance.diagonal()], (2, -1, UNKNOWNS)
        )
        return replace(
            self,
            contours=list(map(FreeContour.with_priors_learnt, self.contours, steps, variances)),
        )

    def _step(self, trust: float) -> Real:
        """Damped as Levenberg does until it is short enough, and with no contrast beyond ±1."""
        limits = np.full((len(self.contours), UNKNOWNS), trust * LONGEST_STEP)
        limits[:, WAVY] = trust * LONGEST_WAVES
        contrasts = np.array([contour.contrast for contour in self.contours])
        held = np.zeros_like(limits)
        damping = np.zeros(limits.shape)
        for _ in range(30):
            matrix = self.information + np.diag((damping / limits**2 + held).ravel())
            step = np.linalg.solve(matrix, self.gradient).reshape(limits.shape)
            beyond = (
                (np.abs(contrasts) == 1)
                & (step[:, CONTRAST] * contrasts > 0)
                & (held[:, CONTRAST] == 0)
            )
            held[beyond, CONTRAST] = 1e30
            long = (np.abs(step) > limits).any(axis=1)
            if not long.any() and not beyond.any():
                break
            damping[long] = 4 * damping[long] + 0.1
        return step.ravel()

    def _stepped(self, steps: Real) -> list[FreeContour]:
        """Each goes as far as there is room for, so that one at a wall does not stop the rest."""
        contours = list(self.contours)
        for n, step in enumerate(steps):
            tries = (contours[n].stepped(step / 2**halved) for halved in range(HALVINGS))
            others = contours[:n] + contours[n + 1 :]
            contours[n] = next((f for f in tries if fits(self.likelihood, f, others)), contours[n])
        return contours
