"""A shape's CGPT for any conductivity, from the spectrum of its K*.

With the contrast κ = (k − 1) / (k + 1), M = 2κ Σ a_j b_jᵀ / (1 − 2κ μ_j) over the eigenvalues μ.
They crowd towards 0, so the sum is kept as its Chebyshev moments, of which a few dozen suffice.
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.physics.cgpt import harmonics_and_fluxes
from electrosense.physics.curve import Curve
from electrosense.physics.layers import neumann_poincare

TOLERANCE = 1e-7
MOST_MOMENTS = 96
POWER_STEPS = 24


@dataclass(frozen=True)
class Spectrum:
    bound: float  # on 2μ
    moments: Real

    @classmethod
    def of(cls, curve: Curve, order: int) -> "Spectrum":
        harmonics, fluxes = harmonics_and_fluxes(curve, order)
        # No flux has a mean, so the eigenvalue ½ plays no part.
        operator = 2 * neumann_poincare(curve) - curve.weights / curve.weights.sum()
        probe, growth = fluxes / np.linalg.norm(fluxes, axis=0), 0.0
        for _ in range(POWER_STEPS):
            probe = operator @ (operator @ probe)
            growth = float(np.linalg.norm(probe))
            probe /= growth + 1e-300
        bound = float(np.clip(1.02 * growth**0.5, 0.1, 0.999))
        count = min(int(np.log(TOLERANCE) / np.log(_decay(np.array(bound)))) + 2, MOST_MOMENTS)
        densities = [fluxes, operator @ fluxes / bound]
        while len(densities) < count:
            densities.append(2 / bound * (operator @ densities[-1]) - densities[-2])
        moments = np.array(densities).mT @ (curve.weights[:, None] * harmonics)
        moments[0] /= 2
        return cls(bound, moments + moments.mT)

    def tensors(self, contrast: Real) -> Real:
        """The CGPT at each contrast, and its derivative by the contrast's log, on axis 1."""
        contrast = contrast[:, None]
        reach, degrees = self.bound * contrast, np.arange(len(self.moments))
        root = np.sqrt(1 - reach**2)
        weights = 2 * contrast / root * _decay(reach) ** degrees
        both = np.stack([weights, weights * (1 / root**2 + degrees / root)], axis=1)
        return np.tensordot(both, self.moments, 1)


def _decay(reach: Real) -> Real:
    """The ratio of the Chebyshev series of 1 / (1 − reach · x)."""
    return np.asarray(reach / (1 + np.sqrt(1 - reach**2)))
