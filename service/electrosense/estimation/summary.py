"""The whitened least-squares summary from which any candidate CGPT's misfit follows.

Reciprocity makes a CGPT symmetric, so only its upper triangle is unknown: that is its packed form.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.physics.cgpt import degrees_of, moved

ORDER = 6  # of a moving sensor's summary
SIZE = 2 * ORDER


@dataclass(frozen=True)
class Packing:
    rows: Indices
    columns: Indices
    upper: Indices  # in the CGPT flattened row by row
    lower: Indices
    slots: Indices  # of each entry of the CGPT in the packed form
    once: Real  # halves the diagonal, which upper and lower both hold


@cache
def packing(order: int) -> Packing:
    size = 2 * order
    rows, columns = np.triu_indices(size)
    slots = np.empty((size, size), int)
    slots[rows, columns] = slots[columns, rows] = np.arange(len(rows))
    once = np.where(rows == columns, 0.5, 1.0)
    return Packing(rows, columns, rows * size + columns, columns * size + rows, slots, once)


def order_of(entries: Real) -> int:
    return math.isqrt(entries.shape[-1] // 2)


def pack(tensors: Real) -> Real:
    size = tensors.shape[-1]
    return tensors.reshape(*tensors.shape[:-2], size**2).take(packing(size // 2).upper, axis=-1)


def unpack(entries: Real) -> Real:
    return entries.take(packing(order_of(entries)).slots, axis=-1)


def pack_weights(weights: Real) -> Real:
    """From weights on each entry of a CGPT to weights on its packed form."""
    packed: Real = pack(weights + weights.mT) * packing(weights.shape[-1] // 2).once
    return packed


def packed_design(source: Real, design: Real) -> Real:
    """What each packed entry adds to each reading: (…, drive, channel, entry), from s and Gᵀ."""
    where = packing(source.shape[-1] // 2)
    drives, channels = source[..., None, :], design.mT
    products: Real = drives[..., where.rows] * channels[..., where.columns]
    products += drives[..., where.columns] * channels[..., where.rows]
    products *= where.once
    return products


def typical_entries(amplitude: float, radius: float, order: int = ORDER) -> Real:
    """How large each entry is for a target of this radius whose first entries are `amplitude`."""
    sizes = np.sqrt(degrees_of(order)) * radius ** (degrees_of(order) - 1.0)
    return amplitude * pack(np.outer(sizes, sizes))


def kronecker_sum(sources: Real, matrices: Real) -> Real:
    """Σ (sᵀ s) ⊗ A over all leading axes, indexed as the CGPT is when flattened row by row."""
    size = sources.shape[-1]
    outer = (sources[..., :, None] * sources[..., None, :]).reshape(-1, size**2)
    total: Real = outer.T @ matrices.reshape(-1, size**2)
    return total.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, size**2)


@cache
def _unit_tensors() -> Real:
    return unpack(np.eye(ORDER * (SIZE + 1)))


@dataclass(frozen=True)
class Summary:
    """χ²(m) = mᵀ H m − 2 gᵀ m + constant, for the packed CGPT m about `centre`."""

    information: Real  # H
    gradient: Real  # g
    centre: complex

    @classmethod
    def empty(cls) -> "Summary":
        return cls(np.zeros((ORDER * (SIZE + 1),) * 2), np.zeros(ORDER * (SIZE + 1)), 0j)

    @classmethod
    def of_frames(cls, sources: Real, grams: Real, projections: Real, centre: complex) -> "Summary":
        """From each frame's and drive's s, Gᵀ G / σ² and Gᵀ q / σ²."""
        full, where = kronecker_sum(sources, grams), packing(ORDER)
        rows = full[where.upper] + full[where.lower]
        information = (rows[:, where.upper] + rows[:, where.lower]) * np.outer(*[where.once] * 2)
        moments = sources.reshape(-1, SIZE).T @ projections.reshape(-1, SIZE)
        return cls(information, pack_weights(moments), centre)

    @property
    def order(self) -> int:
        return order_of(self.gradient)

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
        precision[np.diag_indices(len(prior))] += 1 + 1e-12 * precision.diagonal()
        covariance = np.linalg.inv(precision) * spread
        return covariance @ self.gradient, covariance


def field_covariance(covariance: Real, sources: Real) -> Real:
    """The covariance of Mᵀ sᵀ for each frame and drive, from that of the packed CGPT."""
    slot = packing(ORDER).slots
    full = covariance[slot[:, None, :, None], slot[None, :, None, :]].reshape(SIZE**2, SIZE**2)
    outer = (sources[..., :, None] * sources[..., None, :]).reshape(-1, SIZE**2)
    spread: Real = outer @ full
    return spread.reshape(*sources.shape, SIZE)
