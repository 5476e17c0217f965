"""The errors of many keyframes: white noise, each keyframe's own nuisances, and shared ones."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from electrosense.arrays import Mask, Real, apply, dot, projected_out, weighted_rows
from electrosense.inference.gaussian import Gaussian, Posterior
from electrosense.inference.robust import OUTLIER_SIGMAS, robust_weights
from electrosense.inference.variance_components import reestimated_variances, white_noise
from electrosense.mapping.lasting_errors import SCENE, LastingErrors, lasting_jacobian
from electrosense.model.layout import EXPANSION_ERROR
from electrosense.model.noise import Noise
from electrosense.model.nuisances import MOVING, ONLY_KEYFRAMES
from electrosense.model.nuisances.base import Nuisance, Scope
from electrosense.model.prediction import Prediction

# Thresholds.
OUTLYING = 2.0  # times the variance expected; chance gives that to one in 1,000 of 32 readings
FAULTY = 10.0  # times that, at which a channel is left out: its error is no noise
CHANCE = 3.0  # standard errors

ROUNDS = 5  # of learning the variances


def local_nuisances() -> list[Nuisance]:
    """Those of the listed nuisances that each keyframe has for itself."""
    return [each for each in ONLY_KEYFRAMES + MOVING if each.scope is Scope.FRAME]


class _Rows(NamedTuple):
    """Columns of a Jacobian, as rows whose products have the local nuisances marginalised."""

    whitened: Real
    explained: Real  # the part whose squares the local nuisances account for

    def times(self, other: "_Rows") -> Real:
        return np.asarray(self.whitened @ other.whitened.T - self.explained @ other.explained.T)


@dataclass(frozen=True)
class KeyframeErrors:
    """Shapes are as in `Likelihood`."""

    weights: Real  # of each reading: 1 over its noise's σ, or 0
    common_mode: Real  # (keyframes, channels): what a zero of voltage adds to any drive's channels
    predicted: Prediction
    noise: Noise  # the nuisances' variances
    lasting: tuple[Nuisance, ...]  # those that all the keyframes may share

    def products(self, columns: Real) -> Real:
        """(k, k): the columns' products with each other, with every nuisance marginalised."""
        rows = self._rows(columns)
        products = rows.times(rows)
        if self._shared:
            coupling = self._shared[1].times(rows)
            products -= coupling.T @ self._shared[2].covariance @ coupling
        return products

    def each_alone(self, columns: Real, residual: Real) -> Real:
        """(2, keyframes, k): each column's product with itself, and with the residual.

        Only the local nuisances are marginalised, so the keyframes' products may be summed.
        """
        rows, left = self._by_keyframe(columns), self._by_keyframe(residual[:, :, None])
        own = dot(rows.whitened, rows.whitened) - dot(rows.explained, rows.explained)
        with_the_residual = rows.whitened @ left.whitened.mT - rows.explained @ left.explained.mT
        return np.array([np.maximum(own, 0), with_the_residual[..., 0]])

    def level_free_squares(self, residual: Real) -> Real:
        """(keyframes,): the weighted sum of squares of each, less its multiple of the baseline."""
        rows = self.whitened(np.stack([residual, self.predicted.baseline], axis=2))
        rest = projected_out(rows[:, 0], rows[:, 1])
        return dot(rest, rest)

    def whitened(self, columns: Real) -> Real:
        """(keyframes, k, readings): weighted, and with the common mode projected out."""
        # With the columns first in memory, which is how `products` wants them.
        rows = np.multiply(np.moveaxis(columns, 2, 0), self.weights, order="C")
        if self.common_mode.any():
            rows = projected_out(rows, self.common_mode[:, None] * self.weights)
        return np.asarray(rows.reshape(*rows.shape[:2], -1).swapaxes(0, 1))

    def learnt(self, residual: Real, is_live: Mask, frames: Real, least: Noise) -> "KeyframeErrors":
        """With the noise and the local variances learnt, but those no less than `least`.

        `frames`, of shape (keyframes,), is how many each is the mean of.
        """
        live, local, errors = is_live.sum(axis=(1, 2)), local_nuisances(), self
        power = (is_live * self.predicted.signal**2).sum(axis=(1, 2)) / np.maximum(live, 1) + 1e-100
        (jacobian, owners), common = self._local, self.common_mode[:, None] * is_live
        for _ in range(ROUNDS):
            rest = errors._without_shared(residual)
            unknowns, determined = errors._local_unknowns(rest), errors._local_posterior.determined
            white = projected_out(is_live * (rest - weighted_rows(unknowns, jacobian)), common)
            freedom = np.maximum(live - determined.sum(axis=1) - common.any(axis=2).sum(axis=1), 1)
            # A wild frame's own errors are wild too.
            limit = OUTLIER_SIGMAS**2 * np.median(unknowns**2, axis=0)
            squares = np.minimum(unknowns**2, limit).sum(axis=0)
            found = reestimated_variances(owners, squares, determined.sum(axis=0))
            variances = {each: max(found[n], least[each]) for n, each in enumerate(local)}
            weights = _weights(white, is_live, freedom, power, frames)
            errors = replace(errors, weights=weights, noise=errors.noise.having(variances))
        return errors

    def lasting_errors(self, residual: Real, by_scene: Real) -> LastingErrors:
        """Those that the residual shows, if the scene may change along the columns `by_scene`."""
        jacobians = {SCENE: by_scene}
        jacobians |= {each.name: lasting_jacobian(each, self.predicted) for each in self.lasting}
        rows = self._rows(np.concatenate([residual[:, :, None], *jacobians.values()], axis=2))
        blocks = {name: each.shape[2] for name, each in jacobians.items()}
        joint = replace(Gaussian.of_products(rows.times(rows)), blocks=blocks)
        expansion_error = EXPANSION_ERROR[self.predicted.space.dimension]
        least_effect = expansion_error**2 * self.energy(self.predicted.signal)
        return LastingErrors.selected(joint, self.lasting, self.noise, least_effect)

    def energy(self, signal: Real) -> float:
        """The χ² of an error as large as this signal, under the white noise alone."""
        return float(np.sum(self.whitened(signal[:, :, None]) ** 2))

    def correlated(self, residual: Real, ignored: Collection[Nuisance]) -> float:
        """χ² of what carries from each keyframe to the next, beyond chance.

        The nuisances are taken out first, except for the `ignored` ones.
        """
        residual = self._without_shared(residual)
        others = replace(self, noise=self.noise.having(dict.fromkeys(ignored, 0.0)))
        residual = residual - weighted_rows(others._local_unknowns(residual), self._local[0])
        rows = self.whitened(residual[:, :, None])[:, 0]
        lagged = dot(rows[1:], rows[:-1])
        return max(float(lagged.sum() - CHANCE * np.linalg.norm(lagged)), 0.0)

    def _sigmas(self, nuisances: list[Nuisance], owners: Real) -> Real:
        return np.asarray(np.sqrt([self.noise[each] for each in nuisances])[owners])

    @cached_property
    def _local(self) -> tuple[Real, Real]:
        return _side_by_side([each.jacobian(self.predicted) for each in local_nuisances()])

    @cached_property
    def _local_rows(self) -> Real:
        return self.whitened(self._local[0])

    @cached_property
    def _local_posterior(self) -> Posterior:
        rows, sigmas = self._local_rows, self._sigmas(local_nuisances(), self._local[1])
        return Posterior(rows @ rows.mT, rows[..., 0], 0, sigmas)

    def _local_unknowns(self, residual: Real) -> Real:
        vector = apply(self._local_rows, self.whitened(residual[:, :, None])[:, 0])
        return apply(self._local_posterior.covariance, vector)

    def _by_keyframe(self, columns: Real) -> _Rows:
        rows = self.whitened(columns)
        return _Rows(rows, rows @ self._local_rows.mT @ self._local_posterior.root.mT)

    def _rows(self, columns: Real) -> _Rows:
        count = columns.shape[2]
        return _Rows(
            *(each.swapaxes(0, 1).reshape(count, -1) for each in self._by_keyframe(columns))
        )

    @cached_property
    def _shared(self) -> tuple[Real, _Rows, Posterior] | None:
        """The shared nuisances' Jacobian, its rows and their posterior, if there are any."""
        shared = [each for each in self.lasting if self.noise[each]]
        if not shared:
            return None
        jacobians = [lasting_jacobian(each, self.predicted) for each in shared]
        jacobian, owners = _side_by_side(jacobians)
        rows = self._rows(jacobian)
        likelihood = Gaussian(rows.times(rows), np.zeros(len(owners)))
        return jacobian, rows, likelihood.posterior(self._sigmas(shared, owners))

    def _without_shared(self, residual: Real) -> Real:
        if not self._shared:
            return residual
        jacobian, rows, posterior = self._shared
        unknowns = posterior.covariance @ rows.times(self._rows(residual[:, :, None]))[:, 0]
        return np.asarray(residual - unknowns @ jacobian)


def _side_by_side(jacobians: list[Real]) -> tuple[Real, Real]:
    """As one Jacobian, and which of them each of its columns belongs to."""
    owners = np.repeat(range(len(jacobians)), [each.shape[2] for each in jacobians])
    return np.concatenate(jacobians, axis=2), owners


def _weights(residual: Real, is_live: Mask, freedom: Real, power: Real, frames: Real) -> Real:
    """One law of noise for all, except for a keyframe or a channel that is far beyond it."""
    squares, of_channels = residual**2 * frames[:, None, None], np.ones(residual.shape[2])
    for _ in range(3):
        sums = (squares * of_channels).sum(axis=(1, 2))
        shares = sums / freedom / (power + power.mean())
        sound = robust_weights(shares, 5 * np.median(shares)) > 0
        counts = freedom[sound]
        absolute, relative = white_noise(sums[sound], power[sound], counts, counts.sum())
        expected = (absolute + relative * power)[:, None, None]
        looks = is_live[sound].sum(axis=(0, 1)) + 1e-9
        excess = (squares / expected)[sound].sum(axis=(0, 1)) / looks
        limit = OUTLYING * max(np.median(excess[is_live.any(axis=(0, 1))]), 1e-9)
        of_channels = robust_weights(excess, limit, cutoff=np.inf)
    chi_squared = (squares / expected * of_channels).sum(axis=(1, 2))
    of_keyframes = frames * robust_weights(chi_squared, OUTLYING * freedom, cutoff=np.inf)
    of_channels = robust_weights(excess, limit, cutoff=FAULTY)
    return np.asarray(is_live * np.sqrt(of_keyframes[:, None, None] * of_channels / expected))
