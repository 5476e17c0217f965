"""The whitened least-squares summary from which any candidate CGPT's misfit follows."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.terms import kronecker_sum
from electrosense.physics.cgpt import degrees_of, moved

ORDER = 6
SIZE = 2 * ORDER
# Reciprocity makes a CGPT symmetric, so only its upper triangle is unknown.
ROWS, COLUMNS = np.triu_indices(SIZE)
UNKNOWNS = len(ROWS)
DEGREE = degrees_of(ORDER)[ROWS] + degrees_of(ORDER)[COLUMNS]
_UPPER, _LOWER = ROWS * SIZE + COLUMNS, COLUMNS * SIZE + ROWS
_ONCE = np.where(ROWS == COLUMNS, 0.5, 1.0)


def pack(tensors: Real) -> Real:
    return tensors.reshape(*tensors.shape[:-2], SIZE**2).take(_UPPER, axis=-1)


def unpack(entries: Real) -> Real:
    tensors = np.empty((*entries.shape[:-1], SIZE, SIZE))
    tensors[..., ROWS, COLUMNS] = tensors[..., COLUMNS, ROWS] = entries
    return tensors


def typical_entries(amplitude: float, radius: float) -> Real:
    """How large each entry is for a target of this radius whose first entries are `amplitude`."""
    degrees = degrees_of(ORDER)
    sizes: Real = amplitude * np.sqrt(degrees[ROWS] * degrees[COLUMNS]) * radius ** (DEGREE - 2)
    return sizes


@cache
def _unit_tensors() -> Real:
    return unpack(np.eye(UNKNOWNS))


@dataclass(frozen=True)
class Summary:
    """χ²(m) = mᵀ H m − 2 gᵀ m + constant, for the packed CGPT m about `centre`."""

    information: Real  # H
    gradient: Real  # g
    centre: complex

    @classmethod
    def empty(cls) -> "Summary":
        return cls(np.zeros((UNKNOWNS, UNKNOWNS)), np.zeros(UNKNOWNS), 0j)

    @classmethod
    def of_frames(cls, sources: Real, grams: Real, projections: Real, centre: complex) -> "Summary":
        """From each frame's s, Gᵀ V⁻¹ G and Gᵀ V⁻¹ q, where V is its covariance."""
        full = kronecker_sum(sources, grams)
        rows = full[_UPPER] + full[_LOWER]
        information = (rows[:, _UPPER] + rows[:, _LOWER]) * np.outer(_ONCE, _ONCE)
        moments = sources.T @ projections
        return cls(information, pack(moments + moments.T) * _ONCE, centre)

    def __add__(self, other: "Summary") -> "Summary":
        other = other.about(self.centre)
        return Summary(
            self.information + other.information, self.gradient + other.gradient, self.centre
        )

    def weighted(self, weight: float) -> "Summary":
        return Summary(weight * self.information, weight * self.gradient, self.centre)

    def about(self, centre: complex) -> "Summary":
        """The same misfit in terms of the CGPT about another point. This loses nothing."""
        if centre == self.centre:
            return self
        change = pack(moved(_unit_tensors(), shift=centre - self.centre))
        return Summary(change @ self.information @ change.T, change @ self.gradient, centre)

    def misfit(self, entries: Real) -> Real:
        values: Real = ((entries @ self.information - 2 * self.gradient) * entries).sum(axis=-1)
        return values

    def solve(self, prior: Real) -> tuple[Real, Real]:
        """The packed CGPT and its covariance, given each entry's prior standard deviation."""
        spread = np.outer(prior, prior)
        precision = self.information * spread
        # The relative term keeps the matrix definite when the data outweigh the prior by 1e16.
        precision[np.diag_indices(UNKNOWNS)] += 1 + 1e-12 * precision.diagonal()
        covariance = np.linalg.inv(precision) * spread
        return covariance @ self.gradient, covariance


def field_covariance(covariance: Real, sources: Real) -> Real:
    """The covariance of Mᵀ sᵀ for each frame, from that of the packed CGPT."""
    slot = unpack(np.arange(UNKNOWNS)).astype(int)
    full = covariance[slot[:, None, :, None], slot[None, :, None, :]].reshape(SIZE**2, SIZE**2)
    outer = (sources[:, :, None] * sources[:, None, :]).reshape(len(sources), SIZE**2)
    spread: Real = outer @ full
    return spread.reshape(len(sources), SIZE, SIZE)
