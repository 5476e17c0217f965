"""What readings hold besides the target, as parts of known pattern and unknown size.

A part is a matrix whose columns each enter with an independent weight of one variance. The
variances are those that make the readings likeliest, found by MacKay's fixed point.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from electrosense.arrays import Real

QUIETEST = 1e-10  # of the largest energy in play: less would be lost to rounding
KEPT_ENERGY = 1e-6  # of a part's strongest direction
FELT = 0.01  # a column's variance over the white noise's, below which it is not worth its time


def principal(columns: Real, share: float = KEPT_ENERGY) -> Real:
    """Fewer columns with all but the same covariance."""
    spectrum, basis = np.linalg.eigh(columns.T @ columns)
    return np.asarray(columns @ basis[:, spectrum > share * spectrum[-1]])


@dataclass(frozen=True)
class Variances:
    white: float  # of each reading
    parts: dict[str, float]  # of each column's weight


class RandomEffects:
    def __init__(self, parts: dict[str, Real], freedom: int) -> None:
        """`freedom` is the number of independent readings."""
        parts = {name: part for name, part in parts.items() if np.vdot(part, part) > 1e-200}
        self._names = list(parts)
        self._owners = np.repeat(np.arange(len(parts)), [p.shape[1] for p in parts.values()])
        self._columns = np.hstack(list(parts.values()))
        self._gram = self._columns.T @ self._columns
        self._sizes = np.bincount(self._owners, self._gram.diagonal())
        self._freedom = freedom

    def learn(
        self, readings: Real, least: float, steps: int
    ) -> tuple[Variances, dict[str, Real], float]:
        """The variances, each part's likeliest share of the readings, and the freedom left.

        `least` is a variance that the white noise is known to reach.
        """
        energy, gradient = float(readings @ readings), self._columns.T @ readings
        least = max(least, QUIETEST * energy / self._freedom, 1e-100)
        variances = energy / len(self._names) / self._sizes
        white = max(energy / self._freedom / len(self._names), least)
        for _ in range(steps):
            spread = np.sqrt(variances[self._owners] / white)
            root = _root(self._gram, spread)
            weights = spread * (root.T @ (root @ (spread * gradient)))
            fixed = np.bincount(self._owners, 1 - np.einsum("ij,ij->j", root, root))
            variances = np.bincount(self._owners, weights**2) / np.maximum(fixed, 1e-9)
            left = readings - self._columns @ weights
            freedom = self._freedom - float(fixed.sum())
            white = max(float(left @ left) / max(freedom, 1), least)
            variances = np.minimum(variances, white / QUIETEST / self._sizes)
        shares = {
            name: self._columns @ (weights * (self._owners == n))
            for n, name in enumerate(self._names)
        }
        learnt = Variances(white, dict(zip(self._names, variances.tolist(), strict=True)))
        return learnt, shares, freedom

    def weighting(self, variances: Variances) -> "Weighting":
        each = np.array([variances.parts.get(name, 0.0) for name in self._names])
        white = max(variances.white, QUIETEST * float((each * self._sizes).max()))
        spread = np.sqrt(each[self._owners] / white)
        kept = np.flatnonzero(spread**2 * self._gram.diagonal() > FELT)
        root = _root(self._gram[kept].take(kept, axis=1), spread[kept]) if len(kept) else np.eye(0)
        return Weighting(self._columns.take(kept, axis=1), root * spread[kept], white)


def _root(gram: Real, spread: Real) -> Real:
    """L⁻¹, where L Lᵀ is the precision of the weights in units of their `spread`."""
    precision = gram * spread[:, None]
    precision *= spread
    precision[np.diag_indices(len(spread))] += 1
    factor = scipy.linalg.cholesky(precision.T, True, overwrite_a=True, check_finite=False)
    return np.asarray(scipy.linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])


@dataclass(frozen=True)
class Weighting:
    """The inverse of the readings' covariance is (I − Aᵀ A) / `white`."""

    columns: Real
    mixing: Real
    white: float

    def absorbed(self, patterns: Real) -> Real:
        """A times patterns whose first axis is the readings."""
        return np.tensordot(self.mixing, np.tensordot(self.columns.T, patterns, 1), 1)

    def products(self, columns: Real) -> Real:
        """Of each with each, as χ²."""
        hidden = self.absorbed(columns)
        return np.asarray((columns.T @ columns - hidden.T @ hidden) / self.white)
