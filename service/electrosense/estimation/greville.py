"""Greville's recursion for S†, and the paper's g-inverse estimate S† [G† q]."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import lapack

from electrosense.arrays import Real
from electrosense.model.layout import SPACES

# Numerical tolerances, on singular values and condition numbers.
RANK_TOLERANCE = 1e-11
WELL_CONDITIONED = 1e4
# Rounding made at a condition number κ stays in the recursion, at about κ · 1e-16. Once κ has
# fallen by this factor, that is as many digits worse than S now deserves.
STALE = 1e4


def degree_scales(squared_norms: Real, dimension: int) -> Real:
    """One scale for the columns of each degree, so that units cannot sway a rank.

    It is the root of the sum of their `squared_norms`. Both have shape (…, n).
    """
    sums = squared_norms @ _same_degree(dimension, squared_norms.shape[-1])
    return np.asarray(np.sqrt(np.where(sums > 0, sums, 1)))


@cache
def _same_degree(dimension: int, size: int) -> Real:
    degrees = SPACES[dimension].degrees(size)[:size]
    return np.asarray(degrees[:, None] == degrees, float)


@dataclass(frozen=True)
class Greville:
    """S† and X = S† Y for a growing S, at a cost per row that does not grow.

    Greville's formula for a new row s is S† ← [(I − k s) S† | k], so X ← X + k (y − s X). With c
    the part of s outside the rows of S, and P = S† S†ᵀ, the gain is k = cᵀ / c cᵀ if c is not
    zero, and else P sᵀ / (1 + s P sᵀ). P is carried as a root, and S† = P Sᵀ.

    The triangular factor of S is kept beside the recursion, to check it and to re-anchor it.

    >>> state = Greville.empty(4).updated(sources, readings)
    >>> state.estimate, state.pseudoinverse(sources)
    """

    estimate: Real
    root: Real  # L with P = L Lᵀ; it has a column for each unit of rank
    span: Real  # orthonormal rows that span those of S
    worst: float  # the largest condition number since the last anchor
    factor: Real  # R of S = Q R
    rotated: Real  # Qᵀ Y
    condition: float  # of S with its columns scaled; infinite while S is rank-deficient
    dimension: int
    rows: int  # of S
    residual_squares: Real  # the sum of squares of each column of Y − S X

    @classmethod
    def empty(cls, columns: int, sides: int = 1, dimension: int = 2) -> "Greville":
        """Y may be several matrices side by side, which share S†."""
        zeros, wide = np.zeros((columns, columns)), np.zeros((columns, sides * columns))
        return cls(wide, zeros[:, :0], zeros[:0], 1.0, zeros, wide, np.inf, dimension, 0, wide[0])

    @property
    def rank(self) -> int:
        """The rank of S."""
        return len(self.span)

    @property
    def gain_matrix(self) -> Real:
        """P = S† S†ᵀ, of shape (n, n)."""
        matrix: Real = self.root @ self.root.T
        return matrix

    def updated(self, sources: Real, readings: Real) -> "Greville":
        """The state after further rows of S, (rows, n), and of Y, (rows, sides · n).

        One row at a time or many at once, the result is the same.
        """
        if not len(sources):
            return self
        columns = len(self.factor)
        stacked = np.empty((columns + len(sources), columns + readings.shape[1]), order="F")
        stacked[:columns, :columns], stacked[:columns, columns:] = self.factor, self.rotated
        stacked[columns:, :columns], stacked[columns:, columns:] = sources, readings
        triangle = np.triu(lapack.dgeqrf(stacked)[0][: stacked.shape[1]])
        factor, rotated = triangle[:columns, :columns], triangle[:columns, columns:]
        residuals, rows = triangle[columns:, columns:], self.rows + len(sources)
        scales = self._scales(factor)
        spectrum = np.linalg.svd(factor / scales, compute_uv=False)
        rank = _rank(spectrum)

        state = self
        while state.rank < rank and (novel := state._novel(sources, scales)).size:
            row = novel[0]
            state = state._within_span(sources[:row], readings[:row])
            state = state._beyond_span(sources[row], readings[row], scales)
            sources, readings = sources[row + 1 :], readings[row + 1 :]
        state = state._within_span(sources, readings)

        condition = float(spectrum[0] / spectrum[rank - 1]) if rank else 1.0
        state = replace(
            state,
            worst=max(state.worst, condition),
            factor=factor,
            rotated=rotated,
            condition=condition if rank == columns else np.inf,
            rows=rows,
            residual_squares=self.residual_squares + (residuals**2).sum(axis=0),
        )
        if state.rank != rank or state.worst > STALE * condition:
            return state._anchored(condition)
        return state

    def pseudoinverse(self, sources: Real, units: Real | float = 1.0) -> Real:
        """(n, rows): the columns of S† = P Sᵀ for these rows of S, (rows, n).

        The columns of those rows may have been multiplied by `units`, of shape (n,).
        """
        root = self.root / np.reshape(units, (-1, 1))
        basis = np.linalg.qr((self.span * units).T).Q if self.rank < len(root) else None
        least = root if basis is None else basis @ (basis.T @ root)
        columns: Real = least @ (root.T @ sources.T)
        return columns

    def _outside(self, rows: Real) -> Real:
        """c. Projecting twice leaves it orthogonal to the span, however small it is."""
        for _ in range(2):
            rows = rows - rows @ self.span.T @ self.span
        return rows

    def _novel(self, sources: Real, scales: Real) -> Real:
        """The rows that would raise the rank."""
        outside = np.linalg.norm(self._outside(sources) / scales, axis=1)
        return np.flatnonzero(outside > RANK_TOLERANCE)

    def _beyond_span(self, source: Real, reading: Real, scales: Real) -> "Greville":
        """The formula's first case."""
        outside = self._outside(source)
        gain = outside / (outside @ outside)
        root = np.column_stack([self.root - np.outer(gain, source @ self.root), gain])
        return replace(
            self,
            estimate=self.estimate + np.outer(gain, reading - source @ self.estimate),
            root=root,
            span=np.vstack([self.span, outside / np.linalg.norm(outside)]),
            worst=max(self.worst, float(np.linalg.norm(root * scales[:, None]))),
        )

    def _within_span(self, sources: Real, readings: Real) -> "Greville":
        """The second case, for a block of rows: K = P Sᵀ (I + S P Sᵀ)⁻¹."""
        if not len(sources) or not self.rank:
            return self
        stacked = np.concatenate([np.eye(self.rank), sources @ self.root])
        basis = lapack.dorgqr(*lapack.dgeqrf(stacked)[:2])[0]
        root = self.root @ basis[: self.rank]
        gain = root @ basis[self.rank :].T
        estimate = self.estimate + gain @ (readings - sources @ self.estimate)
        return replace(self, estimate=estimate, root=root)

    def _anchored(self, condition: float) -> "Greville":
        """The same state, taken afresh from the factor."""
        scales = self._scales(self.factor)
        left, spectrum, right = np.linalg.svd(self.factor / scales)
        rank = _rank(spectrum)
        root = right[:rank].T / spectrum[:rank] / scales[:, None]
        span = np.linalg.qr(right[:rank].T * scales[:, None]).Q.T
        if rank < len(scales):  # least norm is meant in the true columns
            root = span.T @ (span @ root)
        estimate = root @ (left[:, :rank].T @ self.rotated)
        return replace(self, estimate=estimate, root=root, span=span, worst=condition)

    def _scales(self, factor: Real) -> Real:
        return degree_scales((factor**2).sum(axis=0), self.dimension)


def _rank(spectrum: Real) -> int:
    return int((spectrum > RANK_TOLERANCE * spectrum[0]).sum())
