"""Frames reduced to the few small matrices that every estimator needs.

Whatever the model can add to one drive's readings is a linear combination of a few rows over the
channels: the baseline, the walls' echo and its derivatives, and the columns of G. With the readings
themselves, those rows are the frame's **basis**. Least squares needs only their inner products, so
after this step the cost does not depend on the number of channels.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Indices, Mask, Real, in_phase, times
from electrosense.model.layout import Layout
from electrosense.physics.expansion import Expansion
from electrosense.physics.rig import Rig
from electrosense.physics.space import Factor, Point, Space

READINGS, BASELINE, WALLS = 0, 1, 2  # the first rows of a basis
# A larger frame keeps only its products, and so has no nuisance that needs single readings. The
# cost of one unknown for each reading goes as the cube of their number.
MOST_KEPT_READINGS = 128


def wall_rows(space: Space) -> slice:
    """The rows of a basis that hold the derivatives of the walls' echo by the pose."""
    return slice(3, 3 + space.rigid)


def field_rows(space: Space, size: int | None = None) -> slice:
    """The rows of a basis that hold the columns of G, or the first `size` of them."""
    return slice(3 + space.rigid, size and 3 + space.rigid + size)


def keeps_readings(rig: Rig) -> bool:
    """Whether this rig's measurements keep their basis, as well as its products."""
    return rig.moves and rig.used.size <= MOST_KEPT_READINGS


@dataclass(frozen=True)
class Measurements:
    """F frames of D drives, with n harmonics, B rows in a basis, and K frequency components.

    C is the number of channels if the rig `keeps_readings`, and else 0. Dead readings count as 0.
    """

    source: Real  # (F, D, n): s
    scattering: Real  # (F, D or 1, n, n): R
    products: Real  # (F, D, B, B): of each row of the basis with each
    basis: Real  # (F, D, B, C)
    is_live: Mask  # (F, D, C)
    component_products: Real  # (F, D, K, B): of each component with each row of the basis
    component_gram: Real  # (F, D, K, K): of each component with each
    components: Real  # (F, D, K, C)
    live_count: Real  # (F,): how many independent readings each frame has
    clearance: Real  # (F,): from the centre of the expansion to the nearest boundary
    position: Point  # (F,): of the sensor, from that centre
    reported_position: Point  # (F,): as the frame's pose says, from the scan's centre
    rig: Rig

    def __len__(self) -> int:
        return len(self.live_count)

    @property
    def layout(self) -> Layout:
        """Of the CGPT that a moving sensor fits."""
        return Layout.of(self.rig.space)

    @property
    def component_count(self) -> int:
        """K: twice the number of frequencies, or 0 for real readings."""
        return int(self.component_gram.shape[-1])

    @cached_property
    def field(self) -> slice:
        """The rows of the basis that are columns of G."""
        return field_rows(self.rig.space, self.source.shape[-1])

    @property
    def gram(self) -> Real:
        """(F, D, n, n): Gᵀ G."""
        return self.products[..., self.field, self.field]

    @property
    def projection(self) -> Real:
        """(F, D, K or 1, n): Gᵀ q, where q is what the target adds if all is as declared."""
        walls = self.products[..., WALLS, None, self.field]
        if count := self.component_count:
            walls = in_phase(count)[:, None] * walls
            return np.asarray(self.component_products[..., self.field] - walls)
        return np.asarray(self.products[..., READINGS, None, self.field] - walls)

    @property
    def energy(self) -> Real:
        """(F,): qᵀ q."""
        walls = self.total(WALLS, WALLS) - 2 * self.total(READINGS, WALLS)
        return np.asarray(self.total(READINGS, READINGS) + walls)

    def total(self, first: int, second: int) -> Real:
        """(F,): the product of two rows of the basis, summed over the drives."""
        return np.asarray(self.products[..., first, second].sum(axis=1))

    def without_level(self) -> Real:
        """(F, D, B, B): `products`, with each drive's multiple of the baseline marginalised."""
        along = self.products[..., BASELINE, None]
        size = (1 + 1e-10) * along[..., BASELINE, None, :] + 1e-300
        return np.asarray(self.products - along * (along / size).mT)

    def with_data(self, combination: Real | tuple[float, ...]) -> "Measurements":
        """With this combination of the components, of shape (K,), for the readings."""
        if not len(combination):
            return self
        products, basis = self.products.copy(), self.basis.copy()
        with_components = self.component_products.copy()
        with_components[..., READINGS] = self.component_gram @ combination
        products[..., READINGS, :] = products[..., READINGS] = combination @ with_components
        basis[:, :, READINGS] = combination @ self.components
        return replace(self, products=products, basis=basis, component_products=with_components)

    def select(self, kept: Mask | Indices | slice) -> "Measurements":
        """Those of some of the frames."""
        if not isinstance(kept, slice) and kept.dtype == bool and kept.all():
            return self
        return Measurements(**{name: getattr(self, name)[kept] for name in _ARRAYS}, rig=self.rig)

    def truncated(self, order: int) -> "Measurements":
        """With only the harmonics up to this order."""
        size = self.rig.space.size(order)
        rows = self.field.start + size
        if size == self.source.shape[-1]:
            return self
        return replace(
            self,
            source=self.source[..., :size],
            scattering=self.scattering[..., :size, :size],
            products=self.products[..., :rows, :rows],
            basis=self.basis[..., :rows, :],
            component_products=self.component_products[..., :rows],
        )

    def extended(self, rows: Real) -> "Measurements":
        """With further rows in the basis, of shape (F, D, k, C)."""
        rows = self.rig.referenced(rows, self.is_live[:, :, None])
        basis = np.concatenate([self.basis, rows], axis=2)
        products, with_components = basis @ basis.mT, self.components @ basis.mT
        return replace(self, basis=basis, products=products, component_products=with_components)

    def moved(self, displacement: Point, turn: Factor | None = None) -> "Measurements":
        """For a target that is turned and then displaced, each (F,), anew in each frame."""
        if turn is None and not displacement.any():
            return self
        space, size = self.rig.space, self.source.shape[-1]
        turn = space.identity if turn is None else turn
        move = space.motion(displacement, turn, space.order_of(size))[:, None]
        change = np.tile(np.eye(self.products.shape[-1]), (len(self), 1, 1, 1))
        change[..., self.field, self.field] = move
        return replace(
            self,
            source=self.source @ move[:, 0],
            scattering=move.mT @ self.scattering @ move,
            products=change.mT @ self.products @ change,
            basis=change.mT @ self.basis,
            component_products=self.component_products @ change,
            position=space.applied(space.inverse(turn), self.position - displacement),
        )

    @staticmethod
    def join(parts: list["Measurements"]) -> "Measurements":
        """The frames of all these, one after another."""
        joined = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS}
        return Measurements(**joined, rig=parts[0].rig)


_ARRAYS = [field.name for field in fields(Measurements) if field.name != "rig"]


def reduce_frames(
    rig: Rig,
    groups: Iterable[tuple[Indices, Expansion]],
    poses: Real,
    values: Real,
    baseline: Real,
    centre: Point = None,
) -> Measurements:
    """From raw frames and their expansions, as `Rig.expand` groups them.

    `centre` is that of the expansions, if it is not the scan's. `values` is (F, D, channels), with
    NaN for what to leave out. With frequencies it is (F, K, D, channels), and the first is read.
    """
    positions, centre = rig.space.points(poses), rig.space.origin if centre is None else centre
    parts = [
        (frames, _reduce(rig, each, positions[frames], centre, values[frames], baseline))
        for frames, each in groups
    ]
    if len(parts) == 1:
        return parts[0][1]
    order = np.concatenate([frames for frames, _ in parts]).argsort()
    joined = Measurements.join([part for _, part in parts])
    return joined.select(order) if (np.diff(order) < 0).any() else joined


def basis_of(rig: Rig, expansion: Expansion, values: Real, baseline: Real) -> Real:
    """(F, D, B, channels), with the common mode taken out and 0 for dead readings."""
    design, is_live, field = expansion.design(), ~np.isnan(values), field_rows(rig.space)
    basis = np.zeros((*values.shape[:2], field.start + design.shape[2], values.shape[2]))
    basis[:, :, READINGS], basis[:, :, BASELINE], basis[:, :, field] = values, baseline, design
    if rig.wall:
        basis[:, :, WALLS] = expansion.walls
        basis[:, :, wall_rows(rig.space)] = expansion.walls_by_pose
    is_whole = rig.common_mode is None and is_live.all()
    return basis if is_whole else rig.referenced(basis, is_live[:, :, None])


def _reduce(
    rig: Rig, expansion: Expansion, positions: Point, centre: Point, values: Real, baseline: Real
) -> Measurements:
    components = values[:, :, None][:, :, :0]
    if values.ndim > 3:
        components, values = values.swapaxes(1, 2), values[:, 0]
    is_live, kept = ~np.isnan(values), slice(None if keeps_readings(rig) else 0)
    is_plain = not (rig.wall or components.size) and is_live.all()
    if expansion.receiver and is_plain and not keeps_readings(rig):
        products = _products_without_g(expansion, values, baseline, field_rows(rig.space))
        basis, components = products[..., :0], components[..., :0]
    else:
        basis = basis_of(rig, expansion, values, baseline)
        products = basis @ basis.mT
        if components.size:
            components = rig.referenced(components, is_live[:, :, None])
    return Measurements(
        expansion.source,
        expansion.scattering,
        products,
        basis[..., kept].copy(),
        is_live[..., kept],
        components @ basis.mT,
        components @ components.mT,
        components[..., kept].copy(),
        rig.count(is_live).sum(axis=1),
        expansion.clearance,
        positions - centre,
        positions,
        rig,
    )


def _products_without_g(expansion: Expansion, values: Real, baseline: Real, field: slice) -> Real:
    """The products, from the field at a few points that fix it at all the many channels."""
    sensed, receiver = expansion.sensed, expansion.receiver
    assert receiver is not None
    products = np.zeros((*values.shape[:2], *[field.start + sensed.shape[2]] * 2))
    products[..., field, field] = times(sensed, receiver.readout_gram) @ sensed.mT
    for row, each in ((READINGS, values), (BASELINE, baseline)):
        along = (sensed @ times(each, receiver.readout)[..., None])[..., 0]
        products[..., row, field] = products[..., field, row] = along
        products[..., row, READINGS] = products[..., READINGS, row] = np.vecdot(each, values)
    products[..., BASELINE, BASELINE] = np.vecdot(baseline, baseline)
    return products
