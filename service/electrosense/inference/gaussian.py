"""A Gaussian in information form over named blocks of unknowns, and its posterior under a prior."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from electrosense.arrays import Indices, Real, dot, outer, semidefinite

FLAT = 1e12  # the standard deviation of a prior that says nothing

# A numerical tolerance. The diagonal of a precision is raised by this share, which keeps the matrix
# definite even when the data outweigh the prior by 1e16.
RIDGE = 1e-12


@dataclass(frozen=True)
class Gaussian:
    """A linear-Gaussian likelihood of n unknowns x, kept as its χ²:

        χ²(x) = xᵀ H x − 2 ηᵀ x + c

    For residuals r − J x of unit variance, H = Jᵀ J, η = Jᵀ r and c = rᵀ r. H may be singular.
    Leading axes of η hold several sets of data that share H.
    """

    information: Real  # H: (n, n)
    vector: Real  # η, the information vector: (…, n)
    constant: Real | float = 0.0  # c
    blocks: dict[str, int] = field(default_factory=dict)  # the size of each, in order

    @staticmethod
    def of_products(products: Real) -> "Gaussian":
        """From [r, J]ᵀ [r, J], of shape (1 + n, 1 + n)."""
        return Gaussian(products[1:, 1:], products[0, 1:], float(products[0, 0]))

    def where(self, *names: str) -> slice | Indices:
        """The positions in x of these blocks' unknowns. A block that is absent has none."""
        return _positions(tuple(self.blocks.items()), names)

    def chi_squared(self, unknowns: Real) -> Real:
        """χ²(x), for x of shape (…, n)."""
        return dot(unknowns @ self.information - 2 * self.vector, unknowns) + self.constant

    def __add__(self, other: "Gaussian") -> Self:
        """The likelihood of both sets of data. `other` may lack the last unknowns."""
        if (size := len(other)) == len(self):
            information, vector = self.information + other.information, self.vector + other.vector
        else:
            information, vector = self.information.copy(), self.vector.copy()
            information[:size, :size] += other.information
            vector[..., :size] += other.vector
        return self._with(information, vector, self.constant + other.constant)

    def __sub__(self, other: "Gaussian") -> Self:
        """The likelihood without `other`'s data, which must have the same unknowns."""
        information, vector = self.information - other.information, self.vector - other.vector
        return self._with(information, vector, self.constant - other.constant)

    def __len__(self) -> int:
        return len(self.information)

    def weighted(self, weight: float) -> Self:
        """The Gaussian whose χ² is `weight` times this one's."""
        return self._with(weight * self.information, weight * self.vector, weight * self.constant)

    def semidefinite(self) -> Self:
        """With any negative eigenvalues that rounding has given H raised to zero."""
        return self._with(semidefinite(self.information), self.vector, self.constant)

    def shifted(self, origin: Real) -> Self:
        """The Gaussian over the change δ = x − `origin`, for an origin of shape (n,)."""
        vector = self.vector - self.information @ origin
        return self._with(self.information, vector, self.constant - (self.vector + vector) @ origin)

    def substituted(self, directions: Real) -> "Gaussian":
        """The Gaussian over y, where x = Aᵀ y and A = `directions` has shape (m, n)."""
        information = directions @ self.information @ directions.T
        return Gaussian(information, self.vector @ directions.T, self.constant)

    def conditioned(self, *names: str) -> Self:
        """The Gaussian over the other blocks, with these held at zero."""
        blocks = {name: size for name, size in self.blocks.items() if name not in names}
        if len(blocks) == len(self.blocks):
            return self
        kept = self.where(*blocks)
        information = self.information[kept][:, kept]
        return self._with(information, self.vector[..., kept], self.constant, blocks=blocks)

    def marginalised(self, sigmas: Mapping[str, float]) -> Self:
        """The Gaussian over the other blocks, with these integrated out.

        Each unknown of a named block has the prior N(0, σ²), so σ = 0 is `conditioned`.
        """
        rest = self.conditioned(*sigmas)
        if not (free := {name: size for name, size in self.blocks.items() if sigmas.get(name)}):
            return rest
        gone, kept = self.where(*free), self.where(*rest.blocks)
        rows = self.information[gone]
        sigma = np.array([sigmas[name] for name in free]).repeat(list(free.values()))
        posterior = Gaussian(rows[:, gone], self.vector[gone]).posterior(sigma)
        return rest.schur_complement(rows[:, kept], posterior)

    def with_latent(self, directions: Real, sigma: Real | float = 1.0) -> Self:
        """The Gaussian over x if the data see x + Aᵀ u, with u ~ N(0, σ²) integrated out.

        A = `directions` has shape (m, n), or fewer columns if it leaves the last unknowns alone.
        """
        first = slice(directions.shape[1])
        coupling = directions @ self.information[first]
        latent = Gaussian(coupling[:, first] @ directions.T, directions @ self.vector[first])
        return self.schur_complement(coupling, latent.posterior(sigma))

    def schur_complement(self, coupling: Real, other: "Posterior") -> Self:
        """Marginalise m further unknowns u, given their posterior N(μ, Σ) at x = 0.

            H ← H − Cᵀ Σ C,    η ← η − Cᵀ μ,    c ← c − μᵀ η_u

        C = `coupling`, of shape (m, n), is the block of the joint information between u and x.
        """
        solved = other.solve(np.concatenate([coupling, other.vector[:, None]], axis=1))
        gain, mean = solved[:, :-1], solved[:, -1]
        information = np.dot(-coupling.T, gain)  # `@` is slow where m is 1
        information += self.information
        vector = self.vector - mean @ coupling
        return self._with(information, vector, self.constant - mean @ other.vector)

    def posterior(
        self, sigma: Real | float = FLAT, mean: Real | None = None, ridge: Real | float = 0.0
    ) -> "Posterior":
        """Under the independent priors x ~ N(`mean`, σ²), with `ridge` added to H's diagonal.

        Each argument has shape (n,), or is a scalar.
        """
        vector, constant = self.vector, self.constant
        if mean is not None:
            weighted_mean = mean / (sigma**2 + 1e-300)
            vector, constant = vector + weighted_mean, constant + weighted_mean @ mean
        return Posterior(self.information, vector, constant, sigma, ridge)

    def _with(self, information: Real, vector: Real, constant: Real | float, **rest: Any) -> Self:
        """As `dataclasses.replace`, which would take a twentieth of a verdict's time."""
        new, fields = object.__new__(type(self)), vars(self) | rest
        vars(new).update(fields, information=information, vector=vector, constant=constant)
        return new


class Posterior:
    """N(Σ η, Σ), where Σ⁻¹ = H + diag(σ⁻²). An unknown whose σ is 0 is held at zero.

    H may be a stack of independent problems, (…, n, n), except for the evidence. Rows and columns
    are scaled to a unit diagonal before any factorisation, so that units do not matter.
    """

    def __init__(
        self,
        information: Real,
        vector: Real,
        constant: Real | float,
        sigma: Real | float,
        ridge: Real | float = 0.0,
    ) -> None:
        self.vector, self._constant = vector, constant
        diagonal = np.abs(information.diagonal(axis1=-2, axis2=-1) + ridge)
        # Each unknown's error if all the others were known, over its prior's.
        self._shrinkage = (1 + diagonal * sigma**2) ** -0.5
        self._scales = sigma * self._shrinkage
        self._precision = outer(self._scales)
        self._precision *= information
        np.einsum("...ii->...i", self._precision)[...] = 1 + RIDGE
        self._factor = _cholesky(self._precision)

    def solve(self, columns: Real) -> Real:
        """Σ times `columns`, of shape (…, n, k)."""
        scales = self._scales[..., None]
        if self._factor is None:
            return np.asarray(scales * np.linalg.solve(self._precision, scales * columns))
        return np.asarray(scales * lapack.dpotrs(self._factor, scales * columns, lower=True)[0])

    @cached_property
    def mean(self) -> Real:
        """Σ η, of shape (…, n)."""
        return self.solve(self.vector[..., None])[..., 0]

    @cached_property
    def covariance(self) -> Real:
        """Σ, of shape (…, n, n)."""
        if self._factor is None:
            return self.solve(np.eye(self._scales.shape[-1]))
        return np.asarray(self.root.T @ self.root)

    @cached_property
    def root(self) -> Real:
        """The triangular W with Σ = Wᵀ W, of shape (…, n, n). H must be semidefinite."""
        return np.asarray(self._scaled_root * self._scales[..., None, :])

    @property
    def determined(self) -> Real:
        """γ = 1 − Σᵢᵢ / σᵢ²: how far the data fix each unknown, from 0 to 1. Shape (…, n)."""
        scaled_variances = np.einsum("...ij,...ij->...j", self._scaled_root, self._scaled_root)
        return np.asarray(np.maximum(1 - scaled_variances * self._shrinkage**2, 0))

    @property
    def log_evidence_ratios(self) -> Real:
        """Entry i is log p(data | the first i + 1 unknowns are free) − log p(data | all are 0).

        The shape is (n,). If rounding has left the precision indefinite, all entries are −∞.
        """
        if (factor := self._factor) is None:
            return np.full(len(self.vector), -np.inf)
        # The first columns of a Cholesky factor are the factor of the first unknowns alone.
        whitened = lapack.dtrtrs(factor, self._scales * self.vector, lower=True)[0]
        return np.asarray((whitened**2 / 2 - np.log(factor.diagonal() / self._shrinkage)).cumsum())

    @property
    def minus_2_log_evidence(self) -> float:
        """−2 log ∫ exp(−χ²(x) / 2) p(x) dx = c − ηᵀ Σ η + log det(I + diag(σ²) H)."""
        return float(self._constant - 2 * self.log_evidence_ratios[-1])

    @cached_property
    def _scaled_root(self) -> Real:
        if self._factor is None:
            return np.asarray(np.linalg.inv(np.linalg.cholesky(self._precision)))
        return np.asarray(lapack.dtrtri(self._factor, lower=True)[0])


def _cholesky(precision: Real) -> Real | None:
    """The lower factor of one matrix. None for a stack, or if rounding has left it indefinite."""
    if precision.ndim > 2 or not precision.size:
        return None
    factor, failed = lapack.dpotrf(precision.T, lower=True)
    return None if failed else factor


@lru_cache(maxsize=1024)
def _positions(blocks: tuple[tuple[str, int], ...], names: tuple[str, ...]) -> slice | Indices:
    """A slice if they are side by side, since indexing by a slice copies nothing."""
    chosen = np.repeat([name in names for name, _ in blocks], [size for _, size in blocks])
    positions = np.flatnonzero(chosen)
    first = int(positions[0]) if len(positions) else 0
    side_by_side = chosen[first : first + len(positions)].all()
    return slice(first, first + len(positions)) if side_by_side else positions
