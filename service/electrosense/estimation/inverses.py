"""The paper's two estimates of an orbit's CGPT, and their covariances (its section 3.3).

They follow the paper to the letter: about the scan's centre, unweighted, and with no R.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.greville import WELL_CONDITIONED, Greville, degree_scales
from electrosense.estimation.packed import kronecker_sum
from electrosense.estimation.terms import Terms
from electrosense.physics.space import Space

WORST_GRAM = 1e12  # condition number; Gram matrices square that of G or L
RESOLVED = 0.1  # relative standard error


def g_inverse_rows(terms: Terms) -> tuple[Real, Real]:
    """The rows of S and of [G† q]: one for each frame and drive whose G has full column rank."""
    inverse, full = _invert_grams(terms)
    rows = terms.projection[full] @ inverse.mT
    return terms.source[full], rows.reshape(len(rows), math.prod(rows.shape[1:]))


def _invert_grams(terms: Terms) -> tuple[Real, Mask]:
    """(Gᵀ G)⁻¹ where G has full column rank, and where that is."""
    grams = terms.gram
    scales = degree_scales(grams.diagonal(axis1=-2, axis2=-1), terms.layout.dimension)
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
    def empty(cls, space: Space, order: int, components: int = 0) -> "Inverses":
        size, sides = space.size(order), max(components, 1)
        square = np.zeros((size**2, size**2))
        moments = np.zeros((sides, size, size))
        greville = Greville.empty(size, sides, space.dimension)
        return cls(greville, square, square, moments, square, moments[0])

    def updated(self, greville: Greville, terms: Terms, variance: Real) -> "Inverses":
        """`greville` has taken these frames already."""
        if not len(terms):
            return self
        # The g-inverse exists only where G has full rank; least squares takes every frame.
        inverse, full = _invert_grams(terms)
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
        scales = degree_scales(self.latest_gram.diagonal(), self.greville.dimension)
        spectrum = np.linalg.eigvalsh(self.latest_gram / np.outer(scales, scales))
        rank = int((spectrum > spectrum[-1] / WORST_GRAM).sum())
        return rank, float(np.sqrt(spectrum[-1] / spectrum[0])) if rank == len(scales) else np.inf

    @cached_property
    def _normal_inverse(self) -> Real | None:
        size = len(self.latest_gram)
        diagonal = self.normal.diagonal().reshape(size, size)
        by_column = degree_scales(diagonal, self.greville.dimension)
        scales = degree_scales(by_column.T**2, self.greville.dimension).T.ravel()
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


def resolving_order(space: Space, tensor: Real, errors: Real) -> int:
    """The largest order up to which each diagonal block is known to within `RESOLVED`."""
    highest = space.order_of(len(tensor))
    for order in range(highest):
        block = slice(space.size(order), space.size(order + 1))
        if not np.linalg.norm(errors[block, block]) <= RESOLVED * np.linalg.norm(
            tensor[block, block]
        ):
            return order
    return highest
