"""Greville's recursion for S†, and the paper's g-inverse estimate S† [G† q]."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Real

RANK_TOLERANCE = 1e-11
WELL_CONDITIONED = 1e4


def pair_scales(squared_norms: Real) -> Real:
    """One scale for each (cos, sin) pair of columns, so that units cannot sway a rank."""
    pairs = squared_norms[..., 0::2] + squared_norms[..., 1::2]
    return np.repeat(np.sqrt(np.where(pairs > 0, pairs, 1)), 2, axis=-1)


@dataclass(frozen=True)
class Greville:
    """S† and X = S† Y for a growing S, at a cost per row that does not grow.

    Greville's formula for a new row s is S† ← [S† − k s S† | k], so X ← X + k (y − s X). In both
    of its cases, whether s raises the rank or not, the gain is k = P sᵀ with P = S† S†ᵀ of the
    longer S. P is carried as the triangular factor of S, and S† = P Sᵀ is written out on request.

    >>> state = Greville.empty(4).updated(sources, readings)
    >>> state.estimate, state.pseudoinverse(sources)
    """

    factor: Real  # R of S = Q R
    rotated: Real  # Qᵀ Y
    estimate: Real

    @classmethod
    def empty(cls, columns: int) -> "Greville":
        zeros = np.zeros((columns, columns))
        return cls(zeros, zeros, zeros)

    def updated(self, sources: Real, readings: Real) -> "Greville":
        """The state after these rows of S and Y. One row or many: the result is the same."""
        columns = len(self.factor)
        stacked = np.block([[self.factor, self.rotated], [sources, readings]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))[:columns]
        factor, rotated = triangle[:, :columns], triangle[:, columns:]
        root = _pseudoinverse(factor)
        if self.condition < WELL_CONDITIONED:
            gain = root @ (root.T @ sources.T)
            estimate = self.estimate + gain @ (readings - sources @ self.estimate)
        else:
            # The recursion never forgets rounding errors made while S is ill-conditioned, so
            # until then the same X is taken from the factor.
            estimate = root @ rotated
        return Greville(factor, rotated, estimate)

    @cached_property
    def _spectrum(self) -> Real:
        return _scaled_spectrum(self.factor)

    @property
    def rank(self) -> int:
        return _rank(self._spectrum)

    @property
    def condition(self) -> float:
        """Of S with its columns scaled; infinite while S is rank-deficient."""
        full = self.rank == len(self.factor)
        return float(self._spectrum[0] / self._spectrum[-1]) if full else np.inf

    @property
    def gain_matrix(self) -> Real:
        """P = S† S†ᵀ."""
        root = _pseudoinverse(self.factor)
        matrix: Real = root @ root.T
        return matrix

    def pseudoinverse(self, sources: Real, units: Real | float = 1.0) -> Real:
        """The columns of S† for these rows of S, whose columns were multiplied by `units`."""
        root = _pseudoinverse(self.factor * units)
        columns: Real = root @ (root.T @ sources.T)
        return columns


def _scales(factor: Real) -> Real:
    return pair_scales((factor**2).sum(axis=0))


def _scaled_spectrum(factor: Real) -> Real:
    return np.linalg.svd(factor / _scales(factor), compute_uv=False)


def _rank(spectrum: Real) -> int:
    return int((spectrum > RANK_TOLERANCE * spectrum[0]).sum())


def _pseudoinverse(factor: Real) -> Real:
    scales = _scales(factor)
    left, spectrum, right = np.linalg.svd(factor / scales)
    rank = _rank(spectrum)
    inverse: Real = (right[:rank].T / spectrum[:rank]) @ left[:, :rank].T / scales[:, None]
    if rank == len(factor):
        return inverse
    # Least norm is meant in the true columns, so project on their row space.
    basis = np.linalg.qr(right[:rank].T * scales[:, None]).Q
    least: Real = basis @ (basis.T @ inverse)
    return least
