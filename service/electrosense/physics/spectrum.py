"""A shape's CGPT for any conductivity, from the spectrum of its K*.

With the contrast κ = (k − 1) / (k + 1), M = 2κ Σ a_j b_jᵀ / (1 − 2κ μ_j) over the eigenvalues μ.
They crowd towards 0, so the sum is kept as its Chebyshev moments, of which a few dozen suffice.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from electrosense.arrays import Real
from electrosense.physics.cgpt import harmonics_and_fluxes
from electrosense.physics.curve import Curve
from electrosense.physics.layers import neumann_poincare

TOLERANCE = 1e-7
MOST_MOMENTS = 96
PLAUSIBLE, WIDEST = 0.95, 0.999  # of 2μ, for a faint mode and for any
SPURIOUS = 1e-3  # of the CGPT; the tiny nodes at a corner add modes that no true outline has


@dataclass(frozen=True)
class Spectrum:
    bound: float  # on 2μ
    moments: Real

    @classmethod
    def of(cls, curve: Curve, order: int) -> "Spectrum":
        harmonics, fluxes = harmonics_and_fluxes(curve, order)
        # No flux has a mean, so the eigenvalue ½ plays no part.
        operator = 2 * neumann_poincare(curve) - curve.weights / curve.weights.sum()
        values, modes = np.linalg.eig(operator)
        left, right = np.linalg.solve(modes, fluxes), modes.T @ (curve.weights[:, None] * harmonics)
        shares = np.abs(left[:, :2] * right[:, :2]).sum(axis=1)
        true = np.abs(values) < np.where(shares > SPURIOUS * shares.sum(), 1, PLAUSIBLE)
        bound = float(np.clip(1.02 * np.abs(values[true]).max(), 0.1, WIDEST))
        places = values / np.maximum(np.abs(values), bound)
        weights = np.polynomial.chebyshev.chebvander(places, _count(bound) - 1).T
        moments = np.array([((left.T * each) @ right).real for each in weights])
        moments[0] /= 2
        return cls(bound, moments + moments.mT)

    @classmethod
    def of_operator(
        cls, operator: "scipy.sparse.linalg.LinearOperator", values: Real, fluxes: Real
    ) -> "Spectrum":
        """By Chebyshev's recurrence, for a 2K that is too large to take apart."""
        start = np.random.default_rng(0).normal(size=len(values))
        largest = scipy.sparse.linalg.eigs(operator, 1, v0=start, tol=1e-3)[0][0]
        bound = float(np.clip(1.02 * abs(largest), 0.1, WIDEST))
        before, now, moments = operator @ values / bound, values, []
        for _ in range(_count(bound)):
            moments.append(fluxes.T @ now)
            before, now = now, 2 / bound * (operator @ now) - before
        moments[0] /= 2
        return cls(bound, np.array(moments) + np.array(moments).mT)

    def with_more(self, tensor: Real, contrast: float) -> "Spectrum":
        """With this added to the CGPT at this contrast, and about in proportion at any other."""
        moments = self.moments.copy()
        moments[0] += tensor * np.sqrt(1 - (self.bound * contrast) ** 2) / (2 * contrast)
        return Spectrum(self.bound, moments)

    def tensors(self, contrast: Real) -> Real:
        """The CGPT at each contrast, real or complex, and then its derivative by that one's log."""
        contrast = contrast[..., None]
        reach, degrees = self.bound * contrast, np.arange(len(self.moments))
        root = np.sqrt(1 - reach**2)
        weights = 2 * contrast / root * _decay(reach) ** degrees
        both = np.stack([weights, weights * (1 / root**2 + degrees / root)], axis=-2)
        return np.tensordot(both, self.moments, 1)


def _count(bound: float) -> int:
    return min(int(np.log(TOLERANCE) / np.log(_decay(np.array(bound)))) + 2, MOST_MOMENTS)


def _decay(reach: Real) -> Real:
    """The ratio of the Chebyshev series of 1 / (1 − reach · x)."""
    return np.asarray(reach / (1 + np.sqrt(1 - reach**2)))
