"""Frames reduced to the few small matrices that every estimator needs."""

from dataclasses import dataclass, fields

import numpy as np

from electrosense.arrays import Complex, Mask, Real, apply, as_complex, dot
from electrosense.physics.body import Body
from electrosense.physics.expansion import Expansion

CHUNK_VALUES = 2**14  # frames are expanded a few at a time, to stay in the processor's cache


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


def chunks(body: Body, frames: int) -> list[slice]:
    step = max(1, CHUNK_VALUES // max(len(body.receptors), len(body.skin)))
    return [slice(start, start + step) for start in range(0, frames, step)]


def reduce_frames(body: Body, measures: str, order: int, poses: Real, values: Real) -> Terms:
    """`values` holds NaN for each receptor to leave out."""
    parts = []
    for chunk in chunks(body, len(poses)):
        expansion = Expansion(body, poses[chunk], order)
        design, readings = expansion.receptors(measures), values[chunk]
        live = ~np.isnan(readings)
        if not live.all():
            design *= live[:, None, :]
            readings = np.where(live, readings, 0)
        parts.append(
            Terms(
                source=expansion.sources(),
                scattering=expansion.scattering(),
                gram=design @ design.mT,
                projection=apply(design, readings),
                energy=dot(readings, readings),
                live=live.sum(axis=1),
                clearance=expansion.clearance,
                position=as_complex(poses[chunk]),
            )
        )
    return Terms.join(parts)


def kronecker_sum(sources: Real, matrices: Real) -> Real:
    """Σ (sᵀ s) ⊗ A over frames, indexed as the CGPT is when flattened row by row."""
    count, size = sources.shape
    outer = (sources[:, :, None] * sources[:, None, :]).reshape(count, size**2)
    total: Real = outer.T @ matrices.reshape(count, size**2)
    return total.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, size**2)
