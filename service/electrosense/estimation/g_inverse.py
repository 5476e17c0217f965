"""The paper's g-inverse estimate of an orbit's CGPT, kept up to date frame by frame.

Below, n is the number of harmonics up to the orbit's order, and n⁺ the number up to its
`extended_order`. A superscript ⁺ on s or G means that it has n⁺ columns.
"""

import math
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Mask, Real, outer
from electrosense.estimation.greville import WELL_CONDITIONED, Greville, degree_scales
from electrosense.model.measurements import Measurements
from electrosense.model.packed import outer_sum
from electrosense.physics.space import Space

WORST_GRAM = 1e12  # a numerical tolerance: the condition number of Gᵀ G or Lᵀ L
# A threshold. A variance that is estimated from fewer residuals is off by over half, as a rule.
FEWEST_RESIDUALS = 8


def extended_order(order: int) -> int:
    """The order of the true CGPT whose effect on an estimate is tracked, to allow for truncation.

    That is one order more, but at least 3: along a circle, it is the entries of degrees 1 and 3
    that pass for the first order's anisotropy.
    """
    return max(order + 1, 3)


@dataclass(frozen=True)
class Estimate:
    """An estimate of a CGPT, with what is needed to work out its errors.

    Both inverses are linear in the readings. With M⁺ the true CGPT to the extended order, entry
    (i, k) of the estimate is Σ `response`[i, k, j, l] M⁺[j, l], plus noise.
    """

    tensor: Real  # (…, n, n); leading axes hold independent draws of the same orbit
    covariance: Real  # (n, n, n, n): of the noise, between two entries
    response: Real  # (n, n, n⁺, n⁺)
    echo: float  # the largest norm of R's first-order block, which the inverses leave out
    clearance: float  # the least distance from the centre to the sensor or a wall


@dataclass(frozen=True)
class GInverse:
    """S† [G† q], and the sums that say how far the paper's model of the readings is from true."""

    greville: Greville
    cross_sum: Real  # (n, n⁺, n, n⁺): Σ (sᵀ s⁺) ⊗ (G† G⁺), as an `outer_sum`
    noise_sum: Real  # (n, n, n, n): Σ (sᵀ s) ⊗ (Gᵀ G)⁻¹, likewise
    noise_gains: Real  # Σ diag (Gᵀ G)⁻¹
    echo: float = 0.0
    clearance: float = math.inf

    @classmethod
    def empty(cls, space: Space, order: int, components: int = 0) -> "GInverse":
        """Before any frame. Each frequency component has its own estimate, and all share S†."""
        size, sides = space.size(order), max(components, 1)
        cross_sum = np.zeros((size, space.size(extended_order(order))) * 2)
        greville = Greville.empty(size, sides, space.dimension)
        return cls(greville, cross_sum, np.zeros((size,) * 4), np.zeros(size))

    def updated(self, extended: Measurements) -> "GInverse":
        """With further frames, which are expanded to the `extended_order`."""
        if not len(extended):
            return self
        dimension, size = self.greville.dimension, len(self.greville.factor)
        grams = extended.gram[..., :size, :]
        inverse_grams, full_rank = invert_grams(grams[..., :size], dimension)
        sources = extended.source[full_rank]
        rows = extended.projection[full_rank, :, :size] @ inverse_grams.mT
        rows = rows.reshape(len(rows), math.prod(rows.shape[1:]))  # the components side by side
        first_order = extended.scattering[..., :dimension, :dimension]
        return GInverse(
            self.greville.updated(sources[:, :size], rows),
            self.cross_sum + outer_sum(sources, inverse_grams @ grams[full_rank]),
            self.noise_sum + outer_sum(sources[:, :size], inverse_grams),
            self.noise_gains + inverse_grams.sum(axis=0).diagonal(),
            max(self.echo, math.sqrt((first_order**2).sum(axis=(-2, -1)).max())),
            min(self.clearance, float(extended.clearance.min())),
        )

    @property
    def tensors(self) -> Real | None:
        """(components, n, n), or None while S does not determine them."""
        greville = self.greville
        if greville.condition >= WELL_CONDITIONED:
            return None
        size = len(greville.factor)
        return greville.estimate.reshape(size, -1, size).swapaxes(0, 1)

    def estimate(self) -> Estimate | None:
        """Of the first component. None until the frames determine it and show their own noise.

        The paper's error analysis gives the covariance as σ² (P ⊗ I) `noise_sum` (P ⊗ I), where
        P = S† S†ᵀ. Here σ² is measured from the residuals of the rows G† q, for each degree by
        itself. So it takes in the jitter of the poses, and anything else that varies from frame
        to frame, as well as the receptors' noise.
        """
        greville, tensors = self.greville, self.tensors
        size = len(greville.factor)
        degrees_of_freedom = greville.rows - size
        if tensors is None or degrees_of_freedom < FEWEST_RESIDUALS:
            return None
        # An error over its estimated spread follows Student's t, whose variance is ν / (ν − 2).
        measured = greville.residual_squares[:size] / (degrees_of_freedom - 2)
        at_unit_noise = self.noise_gains / greville.rows
        pooled = degree_scales(np.array([measured + 1e-300, at_unit_noise]), greville.dimension)
        sigmas, gain = pooled[0] / pooled[1], greville.gain_matrix

        # P acts on the sources' indices, which come first in the sums.
        on_the_left = (gain @ self.noise_sum.reshape(size, -1)).reshape(size, size, -1)
        covariance = (gain @ on_the_left).reshape(self.noise_sum.shape) * outer(sigmas)
        response = (gain @ self.cross_sum.reshape(size, -1)).reshape(self.cross_sum.shape)
        covariance, response = covariance.swapaxes(1, 2), response.swapaxes(1, 2)
        return Estimate(tensors[0], covariance, response, self.echo, self.clearance)


def invert_grams(grams: Real, dimension: int) -> tuple[Real, Mask]:
    """(Gᵀ G)⁻¹ for each frame and drive whose G has full column rank, and which those are.

    `grams` is (frames, drives, n, n). The results are (how many, n, n) and (frames, drives).
    """
    scales = degree_scales(grams.diagonal(axis1=-2, axis2=-1), dimension)
    spread = outer(scales)
    inverse = np.linalg.inv(grams / spread + 1e-14 * np.eye(grams.shape[-1]))
    full = np.abs(inverse.diagonal(axis1=-2, axis2=-1)).sum(axis=-1) < WORST_GRAM
    return (inverse / spread)[full], full
