"""Levenberg-Marquardt, for problems that may learn their own weights as they go."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.inference.gaussian import FLAT, Gaussian

# Numerical tolerances.
LEAST_TRUST = 0.02  # of the step limits: four failed steps in a row end the search
MOST_DAMPINGS = 30


@dataclass(frozen=True)
class SolverSettings:
    """When the solver stops."""

    iterations: int  # at most
    tolerance: float = 0.0  # it stops at a step that promises, or gains, less χ² than this
    goal: float = math.inf  # it stops once a problem sees no hope of getting below this cost


class Problem(ABC):
    """A nonlinear estimation problem at one estimate. A step makes a new one."""

    def reweighted(self) -> Self:
        """With whatever weights, variances or priors it learns brought up to date."""
        return self

    @abstractmethod
    def stepped(self, trust: float, settings: SolverSettings) -> Self | None:
        """After one step, of at most `trust` times its limits; or None if it has converged."""

    def gain_over(self, earlier: Self) -> float:
        """How far χ² has fallen. Infinite if the step changes the weights, and so always stands."""
        return math.inf


P = TypeVar("P", bound=Problem)


def levenberg_marquardt(start: P, settings: SolverSettings) -> P:
    """Reweight and step in turn. A step that raises χ² is undone, and the next one is shorter."""
    best, trust = start, 1.0
    for _ in range(settings.iterations):
        best = best.reweighted()
        if trust < LEAST_TRUST or (trial := best.stepped(trust, settings)) is None:
            break
        if (gain := trial.gain_over(best)) > 0:
            best, trust = trial, min(2 * trust, 1)
            if gain < settings.tolerance and trust == 1:
                break
        else:
            trust /= 3
    return best


class LeastSquares(Problem):
    """A problem with a dense Gaussian over its step. The step's unknowns come in equal groups."""

    @cached_property
    @abstractmethod
    def linearised(self) -> Gaussian:
        """χ² as a function of the step, with the priors."""

    @property
    @abstractmethod
    def step_limits(self) -> Real:
        """(groups, k): the longest step in each unknown over which `linearised` is trusted."""

    @abstractmethod
    def retracted(self, step: Real) -> Self:
        """The problem at the estimate that a step of shape (groups, k) leads to."""

    def blocked(self, step: Real) -> Mask:
        """(groups, k): the unknowns that are at a bound, and that this step would push past it."""
        return np.zeros(step.shape, bool)

    @property
    def chi_squared(self) -> float:
        """At the present estimate, with the priors."""
        return float(self.linearised.constant)

    def gain_over(self, earlier: Self) -> float:
        """How far χ² has fallen."""
        return earlier.chi_squared - self.chi_squared

    def stepped(self, trust: float, settings: SolverSettings) -> Self | None:
        """After `damped_step`, unless that promises less than the tolerance."""
        step = self.damped_step(trust)
        promised = step.ravel() @ self.linearised.vector
        return None if promised < settings.tolerance else self.retracted(step)

    def damped_step(self, trust: float = 1.0) -> Real:
        """Solve (H + λ / limits²) δ = η for δ, of shape (groups, k).

        Each group has its own λ, which is raised until the group is within `trust` of its limits.
        """
        limits = trust * self.step_limits
        damping, held = np.zeros((len(limits), 1)), np.zeros(limits.shape, bool)
        for _ in range(MOST_DAMPINGS):
            sigma = np.where(held, 0, limits / np.sqrt(damping + FLAT**-2))
            step = self.linearised.posterior(sigma.ravel()).mean.reshape(limits.shape)
            blocked, too_long = self.blocked(step), (np.abs(step) > limits).any(axis=1)
            if not too_long.any() and not blocked.any():
                break
            held |= blocked
            damping[too_long] = 4 * damping[too_long] + 0.1
        return step
