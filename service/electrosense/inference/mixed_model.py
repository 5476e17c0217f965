"""A linear mixed model over a sequence of steps, such as the frames of a block.

    data[t] = X[t] x + Z[t] (w[t] + v[t]) + noise

The n unknowns x are shared by all steps, and each step has k local unknowns. Their part w is white,
and their part v is a random walk. The local unknowns' precision is therefore banded, and they are
eliminated in time linear in the steps, as the landmarks are in bundle adjustment.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from electrosense.arrays import Indices, Real, apply
from electrosense.inference.gaussian import RIDGE, Gaussian, Posterior


@dataclass(frozen=True)
class Variances:
    """The prior variance of each unknown. One whose variance is 0 is held at zero."""

    shared: Real  # (n,): of x
    white: Real  # (k,): of w
    walk: Real  # (k,): of the change in v from one step to the next


@dataclass(frozen=True)
class MixedModel:
    """The normal equations, weighted by the noise, and the mean of the prior on x."""

    shared: Gaussian  # over x, with the local unknowns at zero
    local_information: Real  # (steps, k, k): Zᵀ Z
    coupling: Real  # (steps, k, 1 + n): Zᵀ [data, X]
    prior_mean: Real  # (n,)
    steps_before: float = 1.0  # how many steps the walks have taken by the first of these
    _restrictions: dict[bytes, "MixedModel"] = field(default_factory=dict, init=False)

    def shifted(self, shared: Real, local: Real) -> "MixedModel":
        """The model of the changes from x = `shared`, (n,), and w + v = `local`, (steps, k).

        The priors are not moved, and χ² is right only up to a constant.
        """
        coupling, gaussian = self.coupling.copy(), self.shared.shifted(shared)
        coupling[..., 0] -= apply(self.local_information, local) + coupling[..., 1:] @ shared
        by_local = local.ravel() @ coupling.reshape(local.size, -1)[:, 1:]
        gaussian.vector[:] -= by_local
        return replace(self, shared=gaussian, coupling=coupling)

    def solve(self, variances: Variances) -> "Solution":
        """The posterior of all the unknowns."""
        elimination = Elimination(self, variances.white, variances.walk)
        free = np.flatnonzero(variances.shared)
        marginal = _restricted(elimination.marginal, free)
        return Solution(elimination, free, self._posterior(marginal, variances, free))

    def minus_2_log_evidence(self, variances: Variances) -> float:
        """−2 log p(data | variances) with every unknown integrated out, up to a constant."""
        free = np.flatnonzero(variances.shared)
        # A search for variances asks many times, with the same few sets of free unknowns.
        if (key := free.tobytes()) not in self._restrictions:
            shared = _restricted(self.shared, free)
            coupling = self.coupling.take(np.append(0, 1 + free), axis=2)
            self._restrictions[key] = replace(self, shared=shared, coupling=coupling)
        elimination = Elimination(self._restrictions[key], variances.white, variances.walk)
        posterior = self._posterior(elimination.marginal, variances, free)
        return posterior.minus_2_log_evidence + elimination.log_determinant

    def _posterior(self, marginal: Gaussian, variances: Variances, free: Indices) -> Posterior:
        """Of the `free` shared unknowns, from the Gaussian over those alone."""
        # The elimination's rounding errors are relative to the diagonal as it was before.
        ridge = RIDGE * self.shared.information.diagonal()[free]
        return marginal.posterior(np.sqrt(variances.shared[free]), self.prior_mean[free], ridge)


class Elimination:
    """The local unknowns integrated out, by a banded Cholesky factor L of their precision.

    Each is measured in its own standard deviations, and those of zero variance are left out.
    """

    def __init__(self, model: MixedModel, white: Real, walk: Real) -> None:
        variances = np.append(white, walk)
        self._free = free = np.flatnonzero(variances)
        self._sigmas, self._shape = np.sqrt(variances[free]), (len(model.coupling), len(variances))
        self.marginal = model.shared  # the Gaussian over x alone
        self.log_determinant = 0.0  # of the local unknowns' precision, over their prior's
        if not len(free):
            return
        columns, is_walk = free % len(white), free >= len(white)
        information = model.local_information[:, columns[:, None], columns]
        information *= np.outer(self._sigmas, self._sigmas)
        bands = _bands(information, is_walk, model.steps_before)
        self._factor = lapack.dpbtrf(bands, lower=True)[0]
        coupling = model.coupling.take(columns, axis=1) * self._sigmas[:, None]
        coupling = coupling.reshape(bands.shape[1], -1)
        self._whitened = lapack.dtbtrs(self._factor, coupling, uplo="L")[0]

        self.marginal = model.shared - Gaussian.of_products(self._whitened.T @ self._whitened)
        of_the_first_step = is_walk.sum() * np.log(model.steps_before)
        self.log_determinant = 2 * np.log(np.abs(self._factor[0])).sum() + of_the_first_step

    def back_substituted(self, shared: Real) -> tuple[Real, Real]:
        """The means of w and of v, each (steps, k), given x = `shared`."""
        local = np.zeros(self._shape)
        if len(self._free):
            residual = self._whitened @ np.append(1, -shared)[:, None]
            solved = lapack.dtbtrs(self._factor, residual, uplo="L", trans="T")[0]
            local[:, self._free] = solved.reshape(len(local), -1) * self._sigmas
        count = local.shape[1] // 2
        return local[:, :count], local[:, count:]


class Solution:
    """The posterior means: `shared` is x, (n,), and `white` and `walk` are w and v, (steps, k)."""

    def __init__(self, elimination: Elimination, free: Indices, posterior: Posterior) -> None:
        self.marginal, self._free, self._posterior = elimination.marginal, free, posterior
        self.log_determinant = elimination.log_determinant
        self.shared = np.zeros(len(self.marginal))
        self.shared[free] = self._posterior.mean
        self.white, self.walk = elimination.back_substituted(self.shared)

    @property
    def last_variance(self) -> float:
        """Of the last free unknown of x. It costs far less than the whole `covariance`."""
        last = np.arange(len(self._free))[:, None] == len(self._free) - 1
        return float(self._posterior.solve(1.0 * last)[-1, 0])

    @cached_property
    def covariance(self) -> Real:
        """Of x, of shape (n, n)."""
        covariance = np.zeros((len(self.shared), len(self.shared)))
        covariance[np.ix_(self._free, self._free)] = self._posterior.covariance
        return covariance


def _restricted(gaussian: Gaussian, free: Indices) -> Gaussian:
    information = gaussian.information.take(free, axis=0).take(free, axis=1)
    return Gaussian(information, gaussian.vector[free], gaussian.constant)


def _bands(information: Real, is_walk: Real, steps_before: float) -> Real:
    """The precision in LAPACK's banded form, from each step's information, (steps, k, k)."""
    steps, count, _ = information.shape
    bands = np.zeros((count + 1, steps, count))
    for below in range(count):
        bands[below, :, : count - below] = information.diagonal(-below, 1, 2)
    bands[0] += 1 + RIDGE * bands[0].sum(axis=1, keepdims=True)
    # A walk's prior is on the differences between steps, which gives it a tridiagonal precision.
    bands[0, 0, is_walk] += 1 / steps_before - 1
    bands[0, :-1, is_walk] += 1
    bands[count, :-1, is_walk] = -1
    return bands.reshape(count + 1, -1)
