"""A few frames of each orbit as one linear model, with a free CGPT."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, projected_out
from electrosense.estimation.block import Sample
from electrosense.inference.gaussian import Gaussian
from electrosense.model.measurements import BASELINE, READINGS, WALLS, basis_of, field_rows
from electrosense.model.packed import pack, packed_design, unpack
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point, Space

# Bounds on the cost. A few frames of a dozen channels could not fix a solid's 300 entries.
MOST_CHANNELS, ORDERS = 64, {2: 6, 3: 3}
# A threshold, over the median frame's norm. A weaker frame was taken from afar and may be mostly
# noise, so it is scaled up only as much as one of this norm.
WEAK = 0.5

Samples = tuple[tuple[Rig, Sample], ...]


@dataclass(frozen=True)
class SampledFrames:
    """The samples' frames, expanded about one point. Each has no baseline, and a norm up to 1."""

    samples: Samples
    centre: Point
    order: int = 0  # by default, that of `ORDERS`

    @property
    def space(self) -> Space:
        """The plane, or three dimensions."""
        return self.samples[0][0].space

    @cached_property
    def columns(self) -> Real:
        """(frames, readings, 1 + entries): the readings, and their Jacobian by the packed CGPT."""
        return self.turned(0.0)

    @cached_property
    def residual(self) -> float:
        """The sum of squares that the best CGPT leaves."""
        return residual_of(self.columns)

    @property
    def freedom(self) -> int:
        """Of the residuals, once each frame has its own level and pose."""
        frames, readings, columns = self.columns.shape
        return int(frames * (readings - self.space.rigid - 1) - columns)

    def turned(self, turn: float) -> Real:
        """`columns`, for a target that turns by so much from the first frame to the last."""
        space, numbers = self.space, np.concatenate([each.numbers for _, each in self.samples])
        rows = []
        for (_, sample), (source, basis) in zip(self.samples, self._expanded, strict=True):
            design = basis[:, :, field_rows(space)]
            if turn:
                angles = turn * (sample.numbers - numbers.mean()) / np.ptp(numbers)
                factors = space.factors(
                    np.ones(len(angles)), np.outer(angles, np.eye(space.turns)[-1])
                )
                move = space.motion(
                    np.array([space.origin] * len(angles)),
                    factors,
                    space.order_of(source.shape[-1]),
                )
                source, design = source @ move, move.mT[:, None] @ design
            readings = basis[:, :, READINGS, None] - basis[:, :, WALLS, None]
            rows.append(np.concatenate([readings, packed_design(source, design).mT], axis=2))
        return self._joined(rows)

    def as_columns(self, rows: list[Real]) -> Real:
        """From (frames, drives, k, channels) for each sample, to (frames, readings, k)."""
        levelled = []
        for (rig, sample), own, (_, basis) in zip(self.samples, rows, self._expanded, strict=True):
            own = rig.referenced(own, ~np.isnan(sample.values)[:, :, None])[..., :: _stride(rig)]
            levelled.append(projected_out(own, basis[:, :, BASELINE, None]))
        return self._joined(levelled)

    def by_channel(self, scales: list[Real]) -> Real:
        """A column for each channel: its part of each sample's (frames, drives, channels)."""
        most = max(each.shape[2] for each in scales)
        return self.as_columns([each[:, :, None] * np.eye(most, each.shape[2]) for each in scales])

    @property
    def walls(self) -> list[Real]:
        """What any declared walls add to each sample's frames."""
        found = [rig.expansion(each.poses, self.centre, 1).walls for rig, each in self.samples]
        return [
            np.broadcast_to(w, s.values.shape)
            for w, (_, s) in zip(found, self.samples, strict=True)
        ]

    def without_jitter(self, columns: Real, may_turn: bool = True) -> Real:
        """With what an error of each frame's pose could cause projected out."""
        by_pose = self._by_pose if may_turn else self._by_pose[..., : self.space.dimension]
        return np.asarray(columns - by_pose @ (by_pose.mT @ columns))

    @cached_property
    def _expanded(self) -> list[tuple[Real, Real]]:
        """Each sample's s, and its basis with the baseline projected out of the other rows."""
        order, found = self.order or ORDERS[self.space.dimension], []
        for rig, sample in self.samples:
            expansion = rig.expansion(sample.poses, self.centre, order)
            basis = basis_of(rig, expansion, sample.values, sample.baseline)[..., :: _stride(rig)]
            levelled = projected_out(basis, basis[:, :, BASELINE, None])
            levelled[:, :, BASELINE] = basis[:, :, BASELINE]
            found.append((expansion.source, levelled))
        return found

    @cached_property
    def _by_pose(self) -> Real:
        """(frames, readings, axes + turns): orthonormal, and the shifts first."""
        by_motion = pack(self.space.derivatives(unpack(_least_squares(self.columns))))
        by_pose = np.delete(by_motion, self.space.dimension, axis=0).T  # all but the scale
        return np.asarray(np.linalg.qr(self.columns[..., 1:] @ by_pose).Q)

    def _joined(self, rows: list[Real]) -> Real:
        """Sensors may differ in their readings, so the smaller ones are filled out with zeros."""
        most, joined = max(own[0, :, 0].size for own in rows), []
        for own, (_, basis) in zip(rows, self._expanded, strict=True):
            norms = np.linalg.norm(basis[:, :, READINGS], axis=(1, 2))[:, None, None] + 1e-150
            norms = np.maximum(norms, WEAK * np.median(norms))
            flat = own.mT.reshape(len(own), -1, own.shape[2]) / norms
            joined.append(np.pad(flat, [(0, 0), (0, most - flat.shape[1]), (0, 0)]))
        return np.concatenate(joined)


def _stride(rig: Rig) -> int:
    return -(-len(rig.used.T) // MOST_CHANNELS)


def _least_squares(columns: Real) -> Real:
    """The weights with which the rest of the columns best give the first."""
    flat = columns.reshape(-1, columns.shape[-1])
    gaussian = Gaussian.of_products(flat.T @ flat)
    return gaussian.posterior((1e-8 * gaussian.information.diagonal() + 1e-200) ** -0.5).mean


def residual_of(columns: Real) -> float:
    """The sum of squares of the first of these columns, less its best fit by the rest."""
    return float(np.sum((columns[..., 0] - columns[..., 1:] @ _least_squares(columns)) ** 2))
