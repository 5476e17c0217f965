"""The paper's two estimates of an orbit's CGPT, and their covariances (its section 3.3).

They follow the paper to the letter: about the scan's centre, unweighted, and with no R.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, eigh
from electrosense.estimation.g_inverse import WORST_GRAM, Estimate, GInverse, invert_grams
from electrosense.estimation.greville import Greville, degree_scales
from electrosense.model.measurements import Measurements
from electrosense.model.packed import kronecker_sum
from electrosense.physics.space import Space

RESOLVED = 0.1  # the relative standard error at which an order is reported as resolved


@dataclass(frozen=True)
class Inverses:
    """The g-inverse and least squares, for an n × n CGPT. The sums are over frames and drives.

    A method's `inverse` is "greville" or "least_squares".
    """

    g_inverse: GInverse
    greville_spread: Real  # Σ σ² (sᵀ s) ⊗ (Gᵀ G)⁻¹
    cross_sum: Real  # Σ (sᵀ s⁺) ⊗ Gᵀ G⁺, where ⁺ marks columns to the `extended_order`
    moments: Real  # Lᵀ q, for each component, where L = S ⊗ {G}
    normal_spread: Real  # Σ σ² (sᵀ s) ⊗ Gᵀ G
    latest_gram: Real

    @classmethod
    def empty(cls, space: Space, order: int, components: int = 0) -> "Inverses":
        """Before any frame."""
        size, sides = space.size(order), max(components, 1)
        square = np.zeros((size**2, size**2))
        moments = np.zeros((sides, size, size))
        g_inverse = GInverse.empty(space, order, components)
        cross_sum = g_inverse.cross_sum.reshape(size**2, -1)
        return cls(g_inverse, square, cross_sum, moments, square, moments[0])

    @property
    def greville(self) -> Greville:
        """The state of Greville's recursion."""
        return self.g_inverse.greville

    def updated(self, g_inverse: GInverse, extended: Measurements, variance: Real) -> "Inverses":
        """With further frames, whose readings have the `variance` (frames,).

        `g_inverse` has taken them already. They are expanded to the `extended_order`.
        """
        if not len(extended):
            return self
        size = len(self.latest_gram)
        measurements = extended.truncated(extended.layout.space.order_of(size))
        # The g-inverse exists only where G has full rank; least squares takes every frame.
        inverse, full = invert_grams(measurements.gram, measurements.layout.dimension)
        spread = np.broadcast_to(variance[:, None], full.shape)[..., None, None]
        return Inverses(
            g_inverse,
            self.greville_spread + kronecker_sum(measurements.source[full], spread[full] * inverse),
            self.cross_sum + kronecker_sum(extended.source, extended.gram[..., :size, :]),
            self.moments + _moments(measurements),
            self.normal_spread + kronecker_sum(measurements.source, spread * measurements.gram),
            measurements.gram[-1].mean(axis=0),
        )

    def operator(self, inverse: str) -> Real | None:
        """(n², n²): (Lᵀ L)⁻¹, or P ⊗ I for the g-inverse. None while the CGPT is undetermined."""
        if inverse == "least_squares":
            return self._normal_inverse
        if self.g_inverse.tensors is None:
            return None
        return np.kron(self.greville.gain_matrix, np.eye(len(self.latest_gram)))

    def estimates(self, inverse: str) -> Real | None:
        """(components, n, n): one CGPT for each frequency component, or just one."""
        if inverse == "greville":
            return self.g_inverse.tensors
        operator = self.operator(inverse)
        if operator is None:
            return None
        solutions: Real = self.moments.reshape(len(self.moments), -1) @ operator.T
        return solutions.reshape(self.moments.shape)

    def estimate(self, inverse: str) -> Real | None:
        """(n, n): the first of `estimates`."""
        estimates = self.estimates(inverse)
        return None if estimates is None else estimates[0]

    def covariance(self, inverse: str) -> Real | None:
        """(n², n²): of the estimate flattened row by row, from the receptors' noise alone.

        It is A Σ A, with A the `operator` and Σ the covariance of the sums that A acts on.
        """
        operator = self.operator(inverse)
        spread = self.greville_spread if inverse == "greville" else self.normal_spread
        return None if operator is None else operator @ spread @ operator

    def least_squares(self) -> Estimate | None:
        """As `GInverse.estimate`, but with the covariance from the receptors' noise alone."""
        tensor, covariance = self.estimate("least_squares"), self.covariance("least_squares")
        if tensor is None or covariance is None:
            return None
        response, g_inverse = self._normal_inverse @ self.cross_sum, self.g_inverse
        extended = math.isqrt(response.shape[1])
        covariance = covariance.reshape(*tensor.shape, *tensor.shape)
        response = response.reshape(*tensor.shape, extended, extended)
        return Estimate(tensor, covariance, response, g_inverse.echo, g_inverse.clearance)

    def standard_errors(self, inverse: str) -> Real | None:
        """(n, n): of each entry."""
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
        size, extended = len(self.latest_gram), math.isqrt(self.cross_sum.shape[1])
        by_entry = self.cross_sum.reshape(size**2, extended, extended)
        normal = by_entry[:, :size, :size].reshape(size**2, size**2)  # Lᵀ L
        diagonal = normal.diagonal().reshape(size, size)
        by_column = degree_scales(diagonal, self.greville.dimension)
        scales = degree_scales(by_column.T**2, self.greville.dimension).T.ravel()
        spread = np.outer(scales, scales)
        spectrum, basis = eigh(normal / spread)
        if not spectrum[0] > spectrum[-1] / WORST_GRAM:
            return None
        inverse: Real = (basis / spectrum) @ basis.T / spread
        return inverse


def _moments(measurements: Measurements) -> Real:
    """(components, n, n): Σ sᵀ (Gᵀ q)ᵀ over the frames and drives."""
    by_source = np.tensordot(measurements.source, measurements.projection, ([0, 1], [0, 1]))
    return by_source.swapaxes(0, 1)


def unexplained_variance(measurements: Measurements) -> float:
    """The variance of a reading about the least-squares estimate of these frames."""
    normal = kronecker_sum(measurements.source, measurements.gram)
    moments = _moments(measurements)[0].ravel()
    scales = np.sqrt(normal.diagonal()) + 1e-150
    solution, _, rank, _ = np.linalg.lstsq(normal / np.outer(scales, scales), moments / scales)
    energy = measurements.energy.sum()
    left = max(energy - solution @ (moments / scales), 1e-12 * energy)
    return float(left / max(measurements.live_count.sum() - rank, 1))


def resolving_order(space: Space, tensor: Real, errors: Real) -> int:
    """The largest order up to which each diagonal block is known to within `RESOLVED`.

    The CGPT and its standard `errors` both have shape (n, n).
    """
    highest = space.order_of(len(tensor))
    for order in range(highest):
        block = slice(space.size(order), space.size(order + 1))
        size, error = np.linalg.norm(tensor[block, block]), np.linalg.norm(errors[block, block])
        if not error <= RESOLVED * size:
            return order
    return highest
