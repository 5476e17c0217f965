"""A linear model whose errors have sizes that the evidence chooses: as declared, or larger.

It has unknowns that all its steps share, and a few of each step's own, such as a frame's pose.
Those are white, or walk at random, or both, so their precision is banded and they integrate out.
"""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from electrosense.arrays import Real
from electrosense.inference.variance_components import least_cost
from electrosense.model.noise import Noise

# χ², beyond `SURPRISE`. With offsets to cancel their mean, a solid's 300 entries can follow the
# jitter of a short orbit's poses, and in simulated dives did up to this much better than the truth.
WARY_OF_OFFSETS = {2: 0.0, 3: 40.0}


@dataclass(frozen=True)
class Solution:
    change: Real  # of the shared unknowns
    jitter: Real  # (step, own)
    walk: Real
    absorbed: Real  # A: the steps' own unknowns take Aᵀ A from the normal equations
    factors: tuple[Real, Real]  # LU, of the normal equations over `scales` on both sides
    scales: Real

    @cached_property
    def covariance(self) -> Real:
        size, covariance = len(self.scales), np.zeros((len(self.change),) * 2)
        inverse = lapack.dgetri(*self.factors)[0]
        covariance[:size, :size] = inverse / (self.scales[:, None] * self.scales)
        return covariance


@dataclass(frozen=True)
class MixedModel:
    """Weighted products of columns. Column 0 is the data, and the shared unknowns follow it."""

    normal: Real
    gram: Real  # (step, own, own): of a step's own columns
    lever: Real  # (step, own, column): of those with the others
    mean: Real  # of the shared unknowns' prior. Those beyond it are offsets, of mean 0.
    spread: Real
    lead: float = 1.0  # how many steps the walks have taken by the first
    held: int = 0  # how many last columns are no unknowns, and only go along
    modes: slice = field(default_factory=lambda: slice(0))  # unknowns that the prior holds at 0

    def solve(self, noise: Noise) -> Solution:
        normal, absorbed, factor, _ = self._posterior(noise)
        size, scales = len(normal) - 1, np.sqrt(np.abs(normal.diagonal()[1:]))
        factors = lapack.dgetrf(normal[1:, 1:] / (scales[:, None] * scales))[:2]
        change = np.zeros(len(self.normal) - 1)
        change[:size] = lapack.dgetrs(*factors, normal[1:, 0] / scales)[0] / scales
        variances = np.append(noise.jitter, noise.steps)
        own = np.zeros((len(self.gram), len(variances)))
        if variances.any():
            left = absorbed[:, :1] - absorbed[:, 1:] @ change[:, None]
            units = lapack.dtbtrs(factor, left, uplo="L", trans="T")[0].reshape(len(own), -1)
            own[:, variances > 0] = units * np.sqrt(variances[variances > 0])
        kinds = own.shape[1] // 2
        return Solution(change, own[:, :kinds], own[:, kinds:], absorbed, factors, scales)

    def likeliest(
        self, noise: Noise, declared: Noise, ranges: dict[str, tuple[float, float]]
    ) -> Noise:
        """Starting from `noise`. Each variance named is as declared, or more by its range."""

        def with_excess(excess: tuple[float, ...]) -> Noise:
            more = zip(ranges, excess, strict=True)
            return replace(noise, **{name: getattr(declared, name) + x for name, x in more})

        loose = self._without_modes()
        start = tuple(max(getattr(noise, name) - getattr(declared, name), 0) for name in ranges)

        @cache
        def cost(excess: tuple[float, ...]) -> float:
            tried = with_excess(excess)
            return loose._cost(tried) + WARY_OF_OFFSETS[tried.dimension] * bool(tried.offset)

        return with_excess(least_cost(cost, start, list(ranges.values())))

    def _without_modes(self) -> "MixedModel":
        """They add the same to every cost."""
        kept = np.ones(len(self.normal), bool)
        kept[1:][self.modes] = False
        free = kept[1 : 1 + len(self.mean)]
        normal, lever = self.normal[kept].compress(kept, 1), self.lever.compress(kept, 2)
        return replace(
            self, normal=normal, lever=lever, mean=self.mean[free], spread=self.spread[free]
        )

    def _cost(self, noise: Noise) -> float:
        """−2 log of the evidence, but for a constant."""
        normal, _, _, occam = self._posterior(noise, whole=False)
        root, failed = lapack.dpotrf(normal[1:, 1:], lower=True)
        if failed:
            return np.inf
        explained = lapack.dtrtrs(root, normal[1:, 0], lower=True)[0]
        return float(
            normal[0, 0] - explained @ explained + 2 * np.log(root.diagonal()).sum() + occam
        )

    def _posterior(self, noise: Noise, whole: bool = True) -> tuple[Real, Real, Real, float]:
        """The normal equations with every prior, and with the steps' own unknowns gone."""
        offsets = len(self.normal) - 1 - len(self.mean) - self.held if noise.offset else 0
        size = 1 + len(self.mean) + offsets
        absorbed, factor, occam = self._absorb(noise, self.lever[..., : None if whole else size])
        normal = self.normal[:size, :size].copy()
        if len(absorbed):
            normal -= absorbed[:, :size].T @ absorbed[:, :size]
        precision = np.append(self.spread**-2.0, np.full(offsets, 1 / (noise.offset or 1)))
        normal[1 : 1 + len(self.mean), 0] += self.mean / self.spread**2
        # The relative term keeps the matrix definite when the data outweigh the prior by 1e16.
        normal.flat[size + 1 :: size + 1] += precision + 1e-12 * self.normal.diagonal()[1:size]
        return normal, absorbed, factor, occam + offsets * np.log(noise.offset or 1)

    def _absorb(self, noise: Noise, lever: Real) -> tuple[Real, Real, float]:
        """L⁻¹ times the lever, where L Lᵀ is the own unknowns' precision; L; and Occam's factor."""
        variances = np.append(noise.jitter, noise.steps)
        free, steps = np.flatnonzero(variances), len(lever)
        if not len(free):
            return np.empty((0, lever.shape[2])), np.empty(0), 0.0
        kinds, walks = free % lever.shape[1], free >= lever.shape[1]
        spread, count = np.sqrt(variances[free]), len(free)
        gram = self.gram[:, kinds[:, None], kinds] * np.outer(spread, spread)
        bands = np.zeros((count + 1, steps, count))
        for below in range(count):
            bands[below, :, : count - below] = gram.diagonal(-below, 1, 2)
        bands[0] += 1 + 1e-12 * bands[0].sum(axis=1, keepdims=True)
        bands[0, 0, walks] += 1 / self.lead - 1
        bands[0, :-1, walks] += 1
        bands[count, :-1, walks] = -1
        factor = lapack.dpbtrf(bands.reshape(count + 1, -1), lower=True)[0]
        pulls = (lever.take(kinds, axis=1) * spread[:, None]).reshape(steps * count, -1)
        occam = 2 * np.log(np.abs(factor[0])).sum() + walks.sum() * np.log(self.lead)
        return lapack.dtbtrs(factor, pulls, uplo="L")[0], factor, float(occam)
