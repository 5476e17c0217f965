"""The errors of many stations: noise, and each one's own level and pose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Mask, Real, apply, dot
from electrosense.model.noise import Noise

WALLS = 1  # among a station's own errors, which are its level, its walls, x, y and heading
KINDS = np.array([0, 1, 2, 2, 3])  # those of a kind have one variance
ROUNDS = 5
OUTLYING = 2.0  # times the variance expected; chance gives that to one in 1,000 of 32 readings
FAULTY = 10.0  # times that, at which a channel is left out: its error is no noise
CHANCE = 3.0  # standard errors


@dataclass(frozen=True)
class KeyframeErrors:
    """Patterns run by station, drive, pattern and channel."""

    weights: Real  # of each reading: 1 over its noise, or 0
    common_mode: Real  # of each station: what a zero of voltage adds to any drive's channels
    own: Real  # patterns of each station's own errors
    variances: Real  # of those
    offset: float = 0.0  # the variance of each reading's own zero, which all stations share

    def products(self, patterns: Real) -> Real:
        """Of each with each, as χ²."""
        products = self._crossed(rows := self._rows(patterns), rows)
        if self.offset:
            lever = self._crossed(self._offsets[0], rows)
            products -= lever.T @ self._offsets[1] @ lever
        return products

    def whitened(self, patterns: Real) -> Real:
        """By station, pattern and reading."""
        # With the patterns first in memory, which is how `products` wants them.
        rows = np.multiply(np.moveaxis(patterns, 2, 0), self.weights, order="C")
        if self.common_mode.any():
            common = self.common_mode[:, None] * self.weights
            rows -= common * (dot(rows, common) / (dot(common, common) + 1e-300))[..., None]
        return np.asarray(rows.reshape(*rows.shape[:2], -1).swapaxes(0, 1))

    def learnt(
        self, missed: Real, live: Mask, power: Real, frames: Real, least: Real
    ) -> "KeyframeErrors":
        """From what a model of this mean square `missed`. `least` bounds the variances."""
        errors = self
        for _ in range(ROUNDS):
            rest = errors._less_offsets(missed)
            sizes, seen = errors._own_sizes(rest)
            left = live * (rest - np.einsum("fdkc,fk->fdc", self.own, sizes))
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
        missed = self._less_offsets(missed)
        only = replace(self, own=self.own[:, :, :free], variances=self.variances[:free])
        explained = np.einsum("fdkc,fk->fdc", only.own, only._own_sizes(missed)[0])
        rows = self.whitened((missed - explained)[:, :, None])[:, 0]
        agreement = dot(rows[1:], rows[:-1])
        return max(float(agreement.sum() - CHANCE * np.linalg.norm(agreement)), 0.0)

    def _rows(self, patterns: Real) -> tuple[Real, Real]:
        """A row for each pattern: whitened, and what the stations' own errors absorb of that."""
        rows = self.whitened(patterns)
        hidden = rows @ self._absorbing.mT
        count = patterns.shape[2]
        return rows.swapaxes(0, 1).reshape(count, -1), hidden.swapaxes(0, 1).reshape(count, -1)

    @staticmethod
    def _crossed(first: tuple[Real, Real], second: tuple[Real, Real]) -> Real:
        return np.asarray(first[0] @ second[0].T - first[1] @ second[1].T)

    @cached_property
    def _offsets(self) -> tuple[tuple[Real, Real], Real]:
        """Their rows, and their covariance."""
        _, drives, channels = self.weights.shape
        rows = self._rows(np.eye(drives * channels).reshape(1, drives, channels, -1).mT)
        precision = self._crossed(rows, rows)
        return rows, np.linalg.inv(
            precision + np.diag(1 / self.offset + 1e-10 * precision.diagonal())
        )

    def _less_offsets(self, missed: Real) -> Real:
        if not self.offset:
            return missed
        rows, covariance = self._offsets
        offsets = covariance @ self._crossed(rows, self._rows(missed[:, :, None]))
        return np.asarray(missed - offsets.reshape(missed.shape[1:]))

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
    squares, channels = left**2 * frames[:, None, None], np.ones(left.shape[2])
    for _ in range(3):
        sums = (squares / channels).sum(axis=(1, 2))
        shares = sums / freedom / (power + power.mean())
        sound = shares <= 5 * np.median(shares)
        noise = Noise().fitted_to(sums[sound], power[sound], freedom[sound], freedom[sound].sum())
        expected = (noise.absolute + noise.relative * power)[:, None, None]
        excess = (squares / expected)[sound].sum(axis=(0, 1)) / (
            live[sound].sum(axis=(0, 1)) + 1e-9
        )
        channels = np.maximum(
            excess / OUTLYING / max(np.median(excess[live.any(axis=(0, 1))]), 1e-9), 1
        )
    keyframes = np.maximum((squares / expected / channels).sum(axis=(1, 2)) / freedom / OUTLYING, 1)
    weights = live * np.sqrt((frames / keyframes)[:, None, None] / expected / channels)
    return np.asarray(weights * (channels < FAULTY))
