"""Figures fitted to a witness together, by Gauss-Newton, with each one's smoothness learnt."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from electrosense.arrays import Real, semidefinite
from electrosense.survey.figure import CONTRAST, HELD, UNKNOWNS, WAVY, Figure
from electrosense.survey.room import crowding, fits
from electrosense.survey.witness import Model, Witness

LONGEST_STEP, LONGEST_WAVES = 0.5, 0.15
CONVERGED = 0.3  # χ²
HALVINGS = 4
LEAST_TRUST = 0.02
NECKED = 40.0  # χ²: enough that two objects win unless they fit plainly worse
HOPE, SLACK = 1.2, 10.0  # how much more than it promises a fit may yet gain: a factor, and χ²


@dataclass(frozen=True)
class Fitted:
    witness: Witness
    figures: list[Figure]
    model: Model
    slopes: Real  # the patterns of each part of each figure's step
    products: Real  # as the witness gives them, of those

    @classmethod
    def of(cls, witness: Witness, figures: list[Figure]) -> "Fitted":
        model = witness.model([figure.scatterer for figure in figures])
        patterns = np.concatenate(list(map(Figure.slopes, figures, model.incident)), axis=2)
        free = np.concatenate([[True], *(figure.precision < HELD for figure in figures)])
        products = np.zeros((len(free), len(free)))
        products[np.ix_(free, free)] = witness.products(model.added, patterns[:, :, free[1:]])
        return cls(witness, figures, model, patterns, products)

    @cached_property
    def precision(self) -> Real:
        return np.concatenate([figure.precision for figure in self.figures])

    @cached_property
    def strain(self) -> Real:
        return np.concatenate([figure.strain for figure in self.figures])

    @cached_property
    def priors(self) -> Real:
        """In the form of `products`."""
        rows = [
            np.column_stack([-self.strain, np.eye(len(self.strain))])
            * self.precision[:, None] ** 0.5
        ]
        pinches = [figure.pinches for figure in self.figures]
        slopes = scipy.linalg.block_diag(*[each[1:].T for each in pinches])
        rows.append(np.column_stack([-np.concatenate([each[0] for each in pinches]), slopes]))
        rows.append(crowding(self.witness, self.figures))
        return np.asarray(sum(each.T @ each for each in rows))

    @cached_property
    def fisher(self) -> Real:
        """The posterior's information. No variance from it is negative, or above the prior's."""
        both = semidefinite(self.products[1:, 1:]) + self.priors[1:, 1:]
        return np.asarray(both + np.diag(1e-12 * both.diagonal()))

    @property
    def pull(self) -> Real:
        return np.asarray(self.products[0, 1:] + self.priors[0, 1:])

    @property
    def misfit(self) -> float:
        """χ², with the priors'."""
        return float(self.products[0, 0] + self.priors[0, 0])

    @property
    def surprise(self) -> float:
        """−2 log of the evidence, by Laplace's method."""
        occam = np.linalg.slogdet(self.fisher).logabsdet - np.log(self.precision).sum()
        # Each might have been anywhere in the water, and not just within its step's prior.
        spots = [np.sqrt(np.prod(2 * np.pi * f.size**2 / f.precision[:2])) for f in self.figures]
        occam += NECKED * sum(figure.has_a_neck for figure in self.figures)
        return self.misfit + float(
            occam + 2 * np.log1p(self.witness.water.area / np.array(spots)).sum()
        )

    def reweighed(self) -> "Fitted":
        leeway = self.slopes / np.sqrt(self.precision)[:, None]
        return self._before(self.witness.reweighed(self.model, leeway))

    def settled(self) -> "Fitted":
        return self._before(self.witness.settled(self.model))

    def improved(self, steps: int, enough: float = CONVERGED, goal: float = np.inf) -> "Fitted":
        """Until a step promises less χ² than `enough`, or a surprise of `goal` is hopeless."""
        best, trust = self, 1.0
        for _ in range(steps):
            best = best._with_priors_learnt()
            step = best._step(trust)
            if step @ best.pull < enough or trust < LEAST_TRUST:
                break
            if best.surprise - HOPE * best.promise > goal + SLACK:
                break
            trial = Fitted.of(self.witness, best._stepped(step.reshape(-1, UNKNOWNS)))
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
        nothing = self.witness.products(0 * self.model.added, self.slopes[:, :, :0])
        return float(nothing[0, 0]) - self.surprise

    @property
    def promise(self) -> float:
        """What Newton's step would take off the misfit."""
        return float(self.pull @ np.linalg.solve(self.fisher, self.pull))

    def _before(self, witness: Witness) -> "Fitted":
        if witness is self.witness:
            return self
        products = witness.products(self.model.added, self.slopes)
        return replace(self, witness=witness, products=products)

    def _with_priors_learnt(self) -> "Fitted":
        covariance = np.linalg.inv(self.fisher)
        steps, variances = np.reshape(
            [covariance @ self.pull, covariance.diagonal()], (2, -1, UNKNOWNS)
        )
        return replace(
            self, figures=list(map(Figure.with_priors_learnt, self.figures, steps, variances))
        )

    def _step(self, trust: float) -> Real:
        """Damped as Levenberg does until it is short enough, and with no contrast beyond ±1."""
        limits = np.full((len(self.figures), UNKNOWNS), trust * LONGEST_STEP)
        limits[:, WAVY] = trust * LONGEST_WAVES
        contrasts = np.array([figure.contrast for figure in self.figures])
        held = np.zeros_like(limits)
        damping = np.zeros(limits.shape)
        for _ in range(30):
            matrix = self.fisher + np.diag((damping / limits**2 + held).ravel())
            step = np.linalg.solve(matrix, self.pull).reshape(limits.shape)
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

    def _stepped(self, steps: Real) -> list[Figure]:
        """Each goes as far as there is room for, so that one at a wall does not stop the rest."""
        figures = list(self.figures)
        for n, step in enumerate(steps):
            tries = (figures[n].stepped(step / 2**halved) for halved in range(HALVINGS))
            others = figures[:n] + figures[n + 1 :]
            figures[n] = next((f for f in tries if fits(self.witness, f, others)), figures[n])
        return figures
