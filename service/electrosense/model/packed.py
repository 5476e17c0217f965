"""Reciprocity makes a CGPT symmetric, so only its upper triangle is unknown: its packed form.

Below, a CGPT M has shape (n, n), and its packed form has p = n (n + 1) / 2 entries. A drive's
readings are G M sᵀ.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Indices, Real, outer, summed_outer, times


@dataclass(frozen=True)
class Packing:
    """Index arrays between a CGPT and its packed form. All but `slots`, (n, n), are (p,)."""

    rows: Indices
    columns: Indices
    upper: Indices  # in the CGPT flattened row by row
    slots: Indices  # of each entry of the CGPT in the packed form
    halving: Real  # ½ on the diagonal, which M + Mᵀ counts twice


@cache
def packing(size: int) -> Packing:
    """The indices for a CGPT of `size` rows."""
    rows, columns = np.triu_indices(size)
    slots = np.empty((size, size), int)
    slots[rows, columns] = slots[columns, rows] = np.arange(len(rows))
    halving = np.where(rows == columns, 0.5, 1.0)
    return Packing(rows, columns, rows * size + columns, slots, halving)


def size_of(entries: Real) -> int:
    """n, for packed entries of shape (…, p)."""
    return math.isqrt(2 * entries.shape[-1])


def pack(tensors: Real) -> Real:
    """(…, n, n) → (…, p)."""
    size = tensors.shape[-1]
    return tensors.reshape(*tensors.shape[:-2], size**2).take(packing(size).upper, axis=-1)


def unpack(entries: Real) -> Real:
    """(…, p) → (…, n, n)."""
    return entries.take(packing(size_of(entries)).slots, axis=-1)


def dipole_strength(entries: Real, dimension: int) -> Real:
    """The mean of the first-order diagonal, which no shift or turn changes: (…, p) → (…)."""
    diagonal = packing(size_of(entries)).slots.diagonal()[:dimension]
    return np.asarray(entries[..., diagonal].sum(axis=-1) / dimension)


def pack_weights(weights: Real) -> Real:
    """The w with w · pack(M) = Σ W ∘ M for every symmetric M: (…, n, n) → (…, p)."""
    packed: Real = pack(weights + weights.mT) * packing(weights.shape[-1]).halving
    return packed


def packed_products(sources: Real, fields: Real) -> Real:
    """The w with w · pack(M) = Σ over the drives of f M sᵀ, for several rows f.

    `sources` is s, (frames, drives, n), and `fields` is f, (frames, drives, rows, n). The result is
    (frames, rows, p).
    """
    by_entry = times(sources, _by_source(sources.shape[-1]))
    rows = fields.transpose(0, 2, 1, 3).reshape(len(fields), fields.shape[2], -1)
    return np.asarray(rows @ by_entry.reshape(len(sources), rows.shape[2], -1))


def packed_design(source: Real, design: Real) -> Real:
    """The Jacobian of G M sᵀ by the packed M: (…, drives, channels, p).

    `source` is s, (…, drives, n), and `design` is Gᵀ, (…, drives, n, channels).
    """
    where = packing(source.shape[-1])
    drives, channels = source[..., None, :], design.mT
    products: Real = drives[..., where.rows] * channels[..., where.columns]
    products += drives[..., where.columns] * channels[..., where.rows]
    products *= where.halving
    return products


def outer_sum(sources: Real, matrices: Real) -> Real:
    """Σ s_i s_j A_kl over all leading axes, indexed (i, j, k, l).

    If A has fewer rows than columns, i takes only as many values as k.
    """
    rows, columns = matrices.shape[-2:]
    of_sources = (sources[..., :rows, None] * sources[..., None, :]).reshape(-1, rows * columns)
    total = summed_outer(of_sources, matrices.reshape(-1, rows * columns))
    return total.reshape(rows, columns, rows, columns)


def kronecker_sum(sources: Real, matrices: Real) -> Real:
    """The same sum as Σ (sᵀ s) ⊗ A, indexed as the CGPT is when flattened row by row."""
    rows, columns = matrices.shape[-2:]
    return outer_sum(sources, matrices).swapaxes(1, 2).reshape(rows**2, columns**2)


def cgpt_information(sources: Real, grams: Real) -> Real:
    """(p, p): the information matrix of the packed CGPT.

    Entries (i, j) and (k, l) have Σ s_i s_k (Gᵀ G)_jl, summed over both orders of each pair.
    `sources` is s, (frames, drives, n), and `grams` is the weighted Gᵀ G, (frames, drives, n, n).
    """
    where = packing(sources.shape[-1])
    # Both sᵀ s and Gᵀ G are symmetric, so their packed forms hold every product that is needed.
    of_sources = sources.take(where.rows, axis=-1) * sources.take(where.columns, axis=-1)
    sums = summed_outer(of_sources, pack(grams))
    terms = sums.take(_information_terms(sources.shape[-1]))
    return np.asarray(terms.sum(axis=0) * outer(where.halving))


def field_covariance(covariance: Real, sources: Real) -> Real:
    """The covariance of M sᵀ, (frames, drives, n, n), from that of the packed M, (p, p)."""
    size = sources.shape[-1]
    slots = packing(size).slots.ravel()
    by_entry = covariance.take(slots, axis=0).take(slots, axis=1).reshape((size,) * 4)
    full = by_entry.transpose(0, 2, 1, 3).reshape(size**2, size**2)
    spread: Real = outer(sources).reshape(-1, size**2) @ full
    return spread.reshape(*sources.shape, size)


@cache
def unit_tensors(size: int) -> Real:
    """(p, n, n): the CGPT of each packed entry alone."""
    return unpack(np.eye(size * (size + 1) // 2))


@cache
def _information_terms(size: int) -> Indices:
    """(4, p, p): where the terms of `cgpt_information` are, among the packed forms' products."""
    where = packing(size)
    orders = (where.rows, where.columns), (where.columns, where.rows)
    slots, entries = where.slots, len(where.rows)
    return np.array(
        [slots[i][:, k] * entries + slots[j][:, m] for i, j in orders for k, m in orders]
    )


@cache
def _by_source(size: int) -> Real:
    return np.ascontiguousarray(unit_tensors(size).transpose(1, 2, 0).reshape(size, -1))
