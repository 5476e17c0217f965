"""Frames reduced to the few small matrices that every estimator needs."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Indices, Mask, Real, in_phase, times
from electrosense.model.layout import MOST_OFFSETS, Layout
from electrosense.physics.expansion import Expansion
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point, Space

# A frame's patterns: its readings, the baseline, what the walls add, their sway, and G's columns.
READ, BASELINE, WALLS = 0, 1, 2


def sway_of(space: Space) -> slice:
    return slice(3, 3 + space.rigid)


def field_of(space: Space) -> slice:
    return slice(3 + space.rigid, None)


@dataclass(frozen=True)
class Measurements:
    """One frame per leading index, and one drive per second index of the first eight."""

    source: Real  # s
    scattering: Real  # R
    products: Real  # of each pattern with each, over the live readings
    patterns: Real  # themselves, if the readings are few enough to have an offset each
    heard: Mask  # which of those readings are live
    crossed: Real  # the products of each component, if there are frequencies, with each pattern
    mutual: Real  # with each other
    components: Real  # themselves, as for `patterns`
    live: Real
    clearance: Real  # from the centre of the expansion to the nearest boundary
    position: Point
    layout: Layout

    def __len__(self) -> int:
        return len(self.live)

    @property
    def count(self) -> int:
        """Of components."""
        return int(self.mutual.shape[-1])

    @cached_property
    def field(self) -> slice:
        return field_of(self.layout.space)

    @property
    def gram(self) -> Real:
        """Gᵀ G."""
        return self.products[..., self.field, self.field]

    @property
    def projection(self) -> Real:
        """Gᵀ q, where q is what the target adds if all is as declared: a row for each component."""
        walls = self.products[..., WALLS, None, self.field]
        if self.count:
            return np.asarray(self.crossed[..., self.field] - in_phase(self.count)[:, None] * walls)
        return np.asarray(self.products[..., READ, None, self.field] - walls)

    @property
    def energy(self) -> Real:
        """qᵀ q."""
        walls = self.total(WALLS, WALLS) - 2 * self.total(READ, WALLS)
        return np.asarray(self.total(READ, READ) + walls)

    def total(self, first: int, second: int) -> Real:
        """The product of two patterns, over all drives."""
        return np.asarray(self.products[..., first, second].sum(axis=1))

    def offsets(self, shared: Real) -> Real:
        """Those among a summary's unknowns, by drive and channel."""
        return shared[self.layout.offsets][: self.heard[0].size].reshape(self.heard.shape[1:])

    def led_by(self, blend: Real | tuple[float, ...]) -> "Measurements":
        """With this blend of the components for the readings."""
        if not len(blend):
            return self
        products, patterns, crossed = (
            self.products.copy(),
            self.patterns.copy(),
            self.crossed.copy(),
        )
        crossed[..., READ] = self.mutual @ blend
        products[..., READ, :] = products[..., READ] = blend @ crossed
        patterns[:, :, READ] = blend @ self.components
        return replace(self, products=products, patterns=patterns, crossed=crossed)

    def select(self, kept: Mask | Indices | slice) -> "Measurements":
        if not isinstance(kept, slice) and kept.dtype == bool and kept.all():
            return self
        return Measurements(
            **{name: getattr(self, name)[kept] for name in _ARRAYS}, layout=self.layout
        )

    def truncated(self, order: int) -> "Measurements":
        size = self.layout.space.size(order)
        kept = self.field.start + size
        if size == self.source.shape[-1]:
            return self
        return replace(
            self,
            source=self.source[..., :size],
            scattering=self.scattering[..., :size, :size],
            products=self.products[..., :kept, :kept],
            patterns=self.patterns[..., :kept, :],
            crossed=self.crossed[..., :kept],
        )

    def shifted(self, track: Point) -> "Measurements":
        """For a target that is displaced by so much in each frame. This loses nothing."""
        if not track.any():
            return self
        space = self.layout.space
        move = space.motion(track, space.identity, space.order_of(self.source.shape[-1]))[:, None]
        mixing = np.tile(np.eye(self.products.shape[-1]), (len(self), 1, 1, 1))
        mixing[..., self.field, self.field] = move
        return replace(
            self,
            source=self.source @ move[:, 0],
            scattering=move.mT @ self.scattering @ move,
            products=mixing.mT @ self.products @ mixing,
            patterns=mixing.mT @ self.patterns,
            crossed=self.crossed @ mixing,
            position=self.position - track,
        )

    @staticmethod
    def join(parts: list["Measurements"]) -> "Measurements":
        joined = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
        return Measurements(**joined, layout=parts[0].layout)


_ARRAYS = [field.name for field in fields(Measurements) if field.name != "layout"]


def reduce_frames(
    rig: Rig,
    groups: Iterable[tuple[Indices, Expansion]],
    poses: Real,
    values: Real,
    baseline: Real,
) -> Measurements:
    """`poses` are from the centre of the expansions. `values` holds NaN for what to leave out.

    With frequencies its second axis is the components, and the first of them is what is read.
    """
    parts = [
        (frames, _reduce(rig, each, poses[frames], values[frames], baseline))
        for frames, each in groups
    ]
    if len(parts) == 1:
        return parts[0][1]
    order = np.concatenate([frames for frames, _ in parts]).argsort()
    joined = Measurements.join([measurements for _, measurements in parts])
    return joined.select(order) if (np.diff(order) < 0).any() else joined


def patterns_of(rig: Rig, expansion: Expansion, values: Real, baseline: Real) -> Real:
    """(frame, drive, pattern, channel), as they are heard."""
    design, heard, field = expansion.design(), ~np.isnan(values), field_of(rig.space)
    patterns = np.zeros((*values.shape[:2], field.start + design.shape[2], values.shape[2]))
    patterns[:, :, READ], patterns[:, :, BASELINE], patterns[:, :, field] = values, baseline, design
    if rig.wall:
        patterns[:, :, WALLS], patterns[:, :, sway_of(rig.space)] = expansion.walls, expansion.sway
    whole = rig.common_mode is None and heard.all()
    return patterns if whole else rig.heard(patterns, heard[:, :, None])


def _reduce(
    rig: Rig, expansion: Expansion, poses: Real, values: Real, baseline: Real
) -> Measurements:
    each, values = (values, values[:, 0]) if values.ndim > 3 else (values[:, None][:, :0], values)
    heard, each = ~np.isnan(values), each.swapaxes(1, 2)
    kept = slice(None if rig.moves and rig.used.size <= MOST_OFFSETS else 0)
    if kept.stop == 0 and expansion.receiver and not (rig.wall or each.size) and heard.all():
        products = _without_forming_g(expansion, values, baseline, field_of(rig.space))
        patterns, each = products[..., :0], each[..., :0]
    else:
        patterns = patterns_of(rig, expansion, values, baseline)
        products = patterns @ patterns.mT
        each = rig.heard(each, heard[:, :, None]) if each.size else each
    return Measurements(
        expansion.source,
        expansion.scattering,
        products,
        patterns[..., kept].copy(),
        heard[..., kept],
        each @ patterns.mT,
        each @ each.mT,
        each[..., kept].copy(),
        rig.count(heard).sum(axis=1),
        expansion.clearance,
        rig.space.points(poses),
        Layout.of_rig(rig),
    )


def _without_forming_g(expansion: Expansion, values: Real, baseline: Real, field: slice) -> Real:
    """The products, from the field at a few points that fix it at all the many channels."""
    sensed, receiver = expansion.sensed, expansion.receiver
    assert receiver is not None
    products = np.zeros((*values.shape[:2], *[field.start + sensed.shape[2]] * 2))
    products[..., field, field] = times(sensed, receiver.readout_gram) @ sensed.mT
    for row, pattern in ((READ, values), (BASELINE, baseline)):
        along = (sensed @ times(pattern, receiver.readout)[..., None])[..., 0]
        products[..., row, field] = products[..., field, row] = along
        products[..., row, READ] = products[..., READ, row] = np.vecdot(pattern, values)
    products[..., BASELINE, BASELINE] = np.vecdot(baseline, baseline)
    return products
