"""Frames reduced to the few small matrices that every estimator needs."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from electrosense.arrays import Complex, Indices, Mask, Real, apply, as_complex, dot
from electrosense.physics.body import Body
from electrosense.physics.expansion import Expansion

CHUNK = 64  # frames expanded at a time, to stay in the processor's cache


@dataclass(frozen=True)
class Terms:
    """One frame per leading index. Dead and excluded receptors are left out of every sum."""

    source: Real  # s
    scattering: Real  # R
    gram: Real  # Gᵀ G
    projection: Real  # Gᵀ q
    energy: Real  # qᵀ q
    live: Real
    clearance: Real  # from the centre of the expansion to the skin
    position: Complex

    def __len__(self) -> int:
        return len(self.energy)

    def select(self, kept: Mask) -> "Terms":
        if kept.all():
            return self
        return Terms(*(getattr(self, field.name)[kept] for field in fields(self)))

    def truncated(self, order: int) -> "Terms":
        size = 2 * order
        return Terms(
            self.source[:, :size],
            self.scattering[:, :size, :size],
            self.gram[:, :size, :size],
            self.projection[:, :size],
            self.energy,
            self.live,
            self.clearance,
            self.position,
        )

    def scattered_source(self, tensor: Real) -> Real:
        """s, with the skin current that a target of this CGPT sends back."""
        source: Real = self.source + apply(self.scattering, self.source @ tensor)
        return source

    @staticmethod
    def join(parts: list["Terms"]) -> "Terms":
        return Terms(
            *(
                np.concatenate([getattr(part, field.name) for part in parts])
                for field in fields(Terms)
            )
        )


def expansions(body: Body, poses: Real, order: int) -> Iterator[tuple[Indices, Expansion]]:
    """The frames' indices and their expansion, a few at a time and in no particular order."""
    for start in range(0, len(poses), CHUNK):
        for frames, expansion in Expansion.by_distance(body, poses[start : start + CHUNK], order):
            yield start + frames, expansion


def reduce_frames(body: Body, measures: str, order: int, poses: Real, values: Real) -> Terms:
    """`values` holds NaN for each receptor to leave out."""
    count, size = len(poses), 2 * order
    source, projection = np.empty((2, count, size))
    scattering, gram = np.empty((2, count, size, size))
    clearance = np.empty(count)
    for frames, expansion in expansions(body, poses, order):
        source[frames], scattering[frames] = expansion.sources(), expansion.scattering()
        gram[frames], projection[frames] = expansion.normal_equations(values[frames], measures)
        clearance[frames] = expansion.clearance
    energy, live = dot(values, values), np.full(count, values.shape[1])
    if (patchy := np.isnan(energy)).any():
        energy[patchy] = np.nansum(values[patchy] ** 2, axis=1)
        live[patchy] -= np.isnan(values[patchy]).sum(axis=1)
    return Terms(source, scattering, gram, projection, energy, live, clearance, as_complex(poses))


def kronecker_sum(sources: Real, matrices: Real) -> Real:
    """Σ (sᵀ s) ⊗ A over frames, indexed as the CGPT is when flattened row by row."""
    count, size = sources.shape
    outer = (sources[:, :, None] * sources[:, None, :]).reshape(count, size**2)
    total: Real = outer.T @ matrices.reshape(count, size**2)
    return total.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, size**2)
