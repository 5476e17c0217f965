"""The errors of many stations: noise, and each one's own level and pose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, apply, dot
from electrosense.estimation.noise import Noise

# The first patterns of a station's own errors. Its pose's follow: x, y and heading.
LEVEL, WALLS = 0, 1
KINDS = np.array([0, 1, 2, 2, 3])  # those of a kind have one variance
ROUNDS = 5
OUTLYING = 2.0  # times the variance expected; chance gives that to one in 1,000 of 32 readings
CHANCE = 3.0  # standard errors


@dataclass(frozen=True)
class PathErrors:
    """Patterns run by station, drive, pattern and channel."""

    weights: Real  # of each reading: 1 over its noise, or 0
    common_mode: Real  # of each station: what a zero of voltage adds to any drive's channels
    own: Real  # patterns of each station's own errors
    variances: Real  # of those

    def products(self, patterns: Real) -> Real:
        """Of each with each, as χ²."""
        rows = self.whitened(patterns)
        hidden = self._absorbing @ rows.mT
        rows, hidden = rows.transpose(1, 0, 2), hidden.reshape(-1, rows.shape[1])
        rows = rows.reshape(len(rows), -1)
        return np.asarray(rows @ rows.T - hidden.T @ hidden)

    def whitened(self, patterns: Real) -> Real:
        """By station, pattern and reading."""
        # With the patterns first in memory, which is how `products` wants them.
        rows = np.multiply(np.moveaxis(patterns, 2, 0), self.weights, order="C")
        if self.common_mode.any():
            common = self.common_mode[:, None] * self.weights
            rows -= common * (dot(rows, common) / (dot(common, common) + 1e-300))[..., None]
        return np.asarray(rows.reshape(len(rows), len(patterns), -1).swapaxes(0, 1))

    def learnt(self, missed: Real, power: Real, frames: Real, least: Real) -> "PathErrors":
        """From what a model of this mean square `missed`. `least` bounds the variances."""
        errors, live = self, self.weights > 0
        for _ in range(ROUNDS):
            sizes, seen = errors._own_sizes(missed)
            left = live * (missed - np.einsum("fdkc,fk->fdc", self.own, sizes))
            common = self.common_mode[:, None] * live
            left -= common * (dot(left, common) / (dot(common, common) + 1e-300))[..., None]
            spent = seen.sum(axis=1) + common.any(axis=2).sum(axis=1)
            # By the median, since a wild frame's own errors are wild too.
            usual = np.minimum(sizes**2, 25 * np.median(sizes**2, axis=0))
            shown = np.bincount(KINDS, usual.sum(axis=0)) / (
                np.bincount(KINDS, seen.sum(axis=0)) + 1e-9
            )
            weights = _weights(
                left, live, np.maximum(live.sum(axis=(1, 2)) - spent, 1), power, frames
            )
            errors = replace(errors, weights=weights, variances=np.maximum(shown[KINDS], least))
        return errors

    def lasting(self, missed: Real, free: int) -> float:
        """χ² of what lasts from each station to the next, after the first `free` own errors."""
        only = replace(self, own=self.own[:, :, :free], variances=self.variances[:free])
        explained = np.einsum("fdkc,fk->fdc", only.own, only._own_sizes(missed)[0])
        rows = self.whitened((missed - explained)[:, :, None])[:, 0]
        agreement = dot(rows[1:], rows[:-1])
        return max(float(agreement.sum() - CHANCE * np.linalg.norm(agreement)), 0.0)

    @cached_property
    def _root(self) -> tuple[Real, Real]:
        """The own errors' patterns at their sizes, and L⁻¹, where L Lᵀ is their precision."""
        rows = self.whitened(self.own) * np.sqrt(self.variances)[:, None]
        precision = rows @ rows.mT
        precision += np.eye(len(self.variances)) * (1 + 1e-10 * precision)
        return rows, np.linalg.inv(np.linalg.cholesky(precision))

    @cached_property
    def _absorbing(self) -> Real:
        return np.asarray(self._root[1] @ self._root[0])

    def _own_sizes(self, missed: Real) -> tuple[Real, Real]:
        """The likeliest of each at each station, and how far the data fix it, from 0 to 1."""
        root, rows = self._root[1], self.whitened(missed[:, :, None])[:, 0]
        sizes = apply(root.mT, apply(self._absorbing, rows)) * np.sqrt(self.variances)
        return sizes, np.maximum(1 - (root**2).sum(axis=1), 0)


def _weights(left: Real, live: Real, freedom: Real, power: Real, frames: Real) -> Real:
    """One law for all, except for a station or a channel that is far beyond it."""
    squares = (left**2).sum(axis=(1, 2)) * frames
    shares = squares / freedom / (power + power.mean())
    sound = shares <= 5 * np.median(shares)
    noise = Noise().fitted_to(squares[sound], power[sound], freedom[sound], freedom[sound].sum())
    expected = (noise.absolute + noise.relative * power)[:, None, None] / frames[:, None, None]
    excess = left**2 / expected
    channels = np.maximum(
        excess[sound].sum(axis=(0, 1)) / (live[sound].sum(axis=(0, 1)) + 1e-9) / OUTLYING, 1
    )
    stations = np.maximum((excess / channels).sum(axis=(1, 2)) / freedom / OUTLYING, 1)
    return np.asarray(live / np.sqrt(expected * channels * stations[:, None, None]))
