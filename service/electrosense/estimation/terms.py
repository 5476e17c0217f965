"""Frames reduced to the few small matrices that every estimator needs."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from electrosense.arrays import Complex, Indices, Mask, Real, apply, as_complex, times
from electrosense.estimation.summary import Summary
from electrosense.physics.expansion import Expansion
from electrosense.physics.rig import Rig


@dataclass(frozen=True)
class Terms:
    """One frame per leading index, and one drive per second index of the first five.

    q is what the target adds, and B the walls' sway. Dead and excluded readings are left out.
    """

    source: Real  # s
    scattering: Real  # R
    gram: Real  # Gᵀ G
    projection: Real  # Gᵀ q
    sway_design: Real  # Bᵀ G
    sway_gram: Real  # Bᵀ B
    sway_projection: Real  # Bᵀ q
    energy: Real  # qᵀ q
    walls: Real  # the same for what the walls add
    live: Real
    clearance: Real  # from the centre of the expansion to the nearest boundary
    position: Complex

    def __len__(self) -> int:
        return len(self.energy)

    def select(self, kept: Mask | Indices) -> "Terms":
        if kept.dtype == bool and kept.all():
            return self
        return Terms(*(getattr(self, field.name)[kept] for field in fields(self)))

    def truncated(self, order: int) -> "Terms":
        size = 2 * order
        return replace(
            self,
            source=self.source[..., :size],
            scattering=self.scattering[..., :size, :size],
            gram=self.gram[..., :size, :size],
            projection=self.projection[..., :size],
            sway_design=self.sway_design[..., :size],
        )

    def scattered_source(self, tensor: Real) -> Real:
        """s, with what a target of this CGPT gets back of its own field."""
        source: Real = self.source + apply(self.scattering, times(self.source, tensor))
        return source

    def summary(self, source: Real, weight: Real, centre: complex) -> Summary:
        """With this s, and each frame's readings weighed alike."""
        weight = weight[:, None, None]
        return Summary.of_frames(
            source, self.gram * weight[..., None], self.projection * weight, centre
        )

    @staticmethod
    def join(parts: list["Terms"]) -> "Terms":
        return Terms(
            *(
                np.concatenate([getattr(part, field.name) for part in parts])
                for field in fields(Terms)
            )
        )


def reduce_frames(
    rig: Rig, groups: Iterable[tuple[Indices, Expansion]], poses: Real, values: Real
) -> Terms:
    """`poses` are from the centre of the expansions. `values` holds NaN for what to leave out."""
    parts = [(frames, _reduce(rig, each, poses[frames], values[frames])) for frames, each in groups]
    if len(parts) == 1:
        return parts[0][1]
    order = np.concatenate([frames for frames, _ in parts]).argsort()
    return Terms.join([terms for _, terms in parts]).select(order)


def _reduce(rig: Rig, expansion: Expansion, poses: Real, values: Real) -> Terms:
    count, drives, size = expansion.source.shape
    sway, live = expansion.sway, np.full(count, values[0].size)
    walls = np.zeros(count)
    if rig.wall:
        walls = (rig.heard(expansion.walls, ~np.isnan(values)) ** 2).sum(axis=(1, 2))
        values = values - expansion.walls
    energy = np.einsum("fdc,fdc->f", values, values)
    whole = rig.common_mode is None and not np.isnan(energy).any()
    if whole and expansion.receiver and not rig.wall:  # G is best left unformed
        design, receiver = expansion.sensed, expansion.receiver
        gram = times(design, receiver.readout_gram) @ design.mT
        projection = apply(design, times(values, receiver.readout))
    else:
        design = expansion.design()
        if not whole:
            heard = ~np.isnan(values)
            values, live = rig.heard(values, heard), rig.count(heard).sum(axis=1)
            design, sway = (rig.heard(each, heard[:, :, None]) for each in (design, sway))
            energy = np.einsum("fdc,fdc->f", values, values)
        gram, projection = design @ design.mT, apply(design, values)
    if rig.wall:
        swayed = sway @ design.mT, (sway @ sway.mT).sum(axis=1), apply(sway, values).sum(axis=1)
    else:
        swayed = np.zeros((count, drives, 3, size)), np.zeros((count, 3, 3)), np.zeros((count, 3))
    return Terms(
        expansion.source,
        expansion.scattering,
        gram if gram.shape[1] == drives else gram.repeat(drives, axis=1),
        projection,
        *swayed,
        energy,
        walls,
        live,
        expansion.clearance,
        as_complex(poses),
    )
