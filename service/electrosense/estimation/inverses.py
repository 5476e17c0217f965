"""The paper's two estimates of an orbit's CGPT, and their covariances (its section 3.3).

They follow the paper to the letter: about the scan's centre, unweighted, and with no R.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.greville import WELL_CONDITIONED, Greville, pair_scales
from electrosense.estimation.summary import kronecker_sum
from electrosense.estimation.terms import Terms

WORST_GRAM = 1e12  # condition number; Gram matrices square that of G or L
RESOLVED = 0.1  # relative standard error


def g_inverse_rows(terms: Terms) -> tuple[Real, Real]:
    """The rows of S and of [G† q]: one for each frame and drive whose G has full column rank."""
    inverse, full = _invert_grams(terms.gram)
    rows = terms.projection[full] @ inverse.mT
    return terms.source[full], rows.reshape(len(rows), math.prod(rows.shape[1:]))


def _invert_grams(grams: Real) -> tuple[Real, Mask]:
    """(Gᵀ G)⁻¹ where G has full column rank, and where that is."""
    scales = pair_scales(grams.diagonal(axis1=-2, axis2=-1))
    spread = scales[..., :, None] * scales[..., None, :]
    inverse = np.linalg.inv(grams / spread + 1e-14 * np.eye(grams.shape[-1]))
    full = np.abs(inverse.diagonal(axis1=-2, axis2=-1)).sum(axis=-1) < WORST_GRAM
    return (inverse / spread)[full], full


@dataclass(frozen=True)
class Inverses:
    greville: Greville
    greville_spread: Real  # Σ σ² (sᵀ s) ⊗ (Gᵀ G)⁻¹
    normal: Real  # Lᵀ L, where L = S ⊗ {G}
    moments: Real  # Lᵀ q, for each component
    normal_spread: Real  # Σ σ² (sᵀ s) ⊗ Gᵀ G
    latest_gram: Real

    @classmethod
    def empty(cls, order: int, components: int = 0) -> "Inverses":
        size, sides = 2 * order, max(components, 1)
        square = np.zeros((size**2, size**2))
        moments = np.zeros((sides, size, size))
        return cls(Greville.empty(size, sides), square, square, moments, square, moments[0])

    def updated(self, greville: Greville, terms: Terms, variance: Real) -> "Inverses":
        """`greville` has taken these frames already."""
        if not len(terms):
            return self
        # The g-inverse exists only where G has full rank; least squares takes every frame.
        inverse, full = _invert_grams(terms.gram)
        spread = np.broadcast_to(variance[:, None], full.shape)[..., None, None]
        return Inverses(
            greville,
            self.greville_spread + kronecker_sum(terms.source[full], spread[full] * inverse),
            self.normal + kronecker_sum(terms.source, terms.gram),
            self.moments + _moments(terms),
            self.normal_spread + kronecker_sum(terms.source, spread * terms.gram),
            terms.gram[-1].mean(axis=0),
        )

    def operator(self, inverse: str) -> Real | None:
        """(Lᵀ L)⁻¹, or P ⊗ I for the g-inverse; None while the CGPT is undetermined."""
        if inverse == "least_squares":
            return self._normal_inverse
        if self.greville.condition >= WELL_CONDITIONED:
            return None
        return np.kron(self.greville.gain_matrix, np.eye(len(self.latest_gram)))

    def estimates(self, inverse: str) -> Real | None:
        """One for each component, or just one."""
        operator = self.operator(inverse)
        if operator is None:
            return None
        if inverse == "greville":
            return np.array(np.hsplit(self.greville.estimate, len(self.moments)))
        solutions: Real = self.moments.reshape(len(self.moments), -1) @ operator.T
        return solutions.reshape(self.moments.shape)

    def estimate(self, inverse: str) -> Real | None:
        estimates = self.estimates(inverse)
        return None if estimates is None else estimates[0]

    def covariance(self, inverse: str) -> Real | None:
        """Of the estimate flattened row by row, from the receptors' noise alone."""
        operator = self.operator(inverse)
        spread = self.greville_spread if inverse == "greville" else self.normal_spread
        return None if operator is None else operator @ spread @ operator

    def standard_errors(self, inverse: str) -> Real | None:
        covariance = self.covariance(inverse)
        if covariance is None:
            return None
        return np.sqrt(np.abs(covariance.diagonal())).reshape(self.latest_gram.shape)

    def receptor_rank(self) -> tuple[int, float]:
        """The rank and condition number of the latest frame's G, with its columns scaled."""
        scales = pair_scales(self.latest_gram.diagonal())
        spectrum = np.linalg.eigvalsh(self.latest_gram / np.outer(scales, scales))
        rank = int((spectrum > spectrum[-1] / WORST_GRAM).sum())
        return rank, float(np.sqrt(spectrum[-1] / spectrum[0])) if rank == len(scales) else np.inf

    @cached_property
    def _normal_inverse(self) -> Real | None:
        size = len(self.latest_gram)
        diagonal = self.normal.diagonal().reshape(size, size)
        scales = pair_scales(pair_scales(diagonal).T ** 2).T.ravel()
        spread = np.outer(scales, scales)
        spectrum, basis = np.linalg.eigh(self.normal / spread)
        if not spectrum[0] > spectrum[-1] / WORST_GRAM:
            return None
        inverse: Real = (basis / spectrum) @ basis.T / spread
        return inverse


def _moments(terms: Terms) -> Real:
    return np.tensordot(terms.source, terms.projection, ([0, 1], [0, 1])).swapaxes(0, 1)


def unexplained_variance(terms: Terms) -> float:
    """Of a reading, about the least-squares estimate of these frames."""
    normal = kronecker_sum(terms.source, terms.gram)
    moments = _moments(terms)[0].ravel()
    scales = np.sqrt(normal.diagonal()) + 1e-150
    solution, _, rank, _ = np.linalg.lstsq(normal / np.outer(scales, scales), moments / scales)
    left = max(terms.energy.sum() - solution @ (moments / scales), 1e-12 * terms.energy.sum())
    return float(left / max(terms.live.sum() - rank, 1))


def resolving_order(tensor: Real, errors: Real) -> int:
    """The largest order up to which each diagonal block is known to within `RESOLVED`."""
    for order in range(len(tensor) // 2):
        block = slice(2 * order, 2 * order + 2)
        if not np.linalg.norm(errors[block, block]) <= RESOLVED * np.linalg.norm(
            tensor[block, block]
        ):
            return order
    return len(tensor) // 2
