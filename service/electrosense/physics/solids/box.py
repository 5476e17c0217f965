"""Flat insulating walls across the world's axes, by images: a surface, a bottom, or a whole box."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import scipy
import shapely
from numpy.polynomial import chebyshev

from electrosense.arrays import Indices, Mask, Real, dot
from electrosense.physics.solids.container import Container
from electrosense.physics.solids.faces import Face, FlatFace
from electrosense.physics.solids.harmonics import harmonics, sampling
from electrosense.physics.solids.volume import VOLUME

# Numerical tolerances.
# From so many radii of a cloud of points, harmonics up to this order stand for it.
FAR_ORDERS = {8.0: 3, 16.0: 2}
WIDTHS = 2.5  # how far the images reach, in the box's greatest widths
MOST_CELLS, SLAB_CELLS = 12, 24  # each way along an axis
TAPER = {0: 0.25, 1: 0.75}  # weights, by cell from the last
# For charges on the walls: the images within this share of the greatest width are summed one by
# one, and the sum of the rest is interpolated to about this relative error.
NEAR, TABLE_ERROR = 1 / 3, 1e-3
IMAGES_AT_A_TIME = 64
ALL = slice(None)


@dataclass(frozen=True)
class _Lattice:
    """Each image is x → signs · x + shift. The first is the thing itself."""

    cells: Real  # (images, 3): which copy of the box it is in
    signs: Real
    shifts: Real
    weights: Real

    @classmethod
    def of(cls, limits: Real, cells: Real) -> "_Lattice":
        """With so many cells each way along each axis that has two walls."""
        along = [np.array(each) for each in map(_along_an_axis, *limits.T, cells)]
        chosen = np.indices([len(each) for each in along]).reshape(3, -1)
        images = np.stack([each[own] for each, own in zip(along, chosen, strict=True)], axis=1)
        return cls(images[..., 0], images[..., 1], images[..., 2], images[..., 3].prod(axis=1))

    def take(self, chosen: Mask | Indices | slice) -> "_Lattice":
        return _Lattice(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def images(self, points: Real) -> Real:
        return np.asarray(self.signs[:, None] * points + self.shifts[:, None])

    def potentials(self, targets: Real, charges: Real, chosen: Mask | slice = ALL) -> Real:
        """Of the `chosen` images, with a row for each target."""
        total = np.zeros((len(targets), len(charges)))
        images = zip(self.signs[chosen], self.shifts[chosen], self.weights[chosen], strict=True)
        for signs, shift, weight in images:
            distances = scipy.spatial.distance.cdist(targets, signs * charges + shift)
            total += np.divide(weight / (-4 * np.pi), distances, out=distances)
        return total

    def potentials_of_many(self, targets: Real, charges: Real, chosen: Mask | slice) -> Real:
        """The same for many images that are far away, where it is several times as fast."""
        inverses = self.squared_distances(targets, charges, chosen)
        np.divide(1, np.sqrt(inverses, out=inverses), out=inverses)
        return np.reshape(self.weights[chosen] @ inverses / (-4 * np.pi), (len(targets), -1))

    def squared_distances(self, targets: Real, charges: Real, chosen: Mask | slice) -> Real:
        """(images, targets · charges). Each is a sum of eleven products, so one matrix serves."""
        t, c = targets.T[:, :, None], charges.T[:, None]
        terms = np.empty((11, len(targets), len(charges)))
        terms[:3], terms[3:6], terms[6:9], terms[9] = t * c, t, c, 1
        terms[10] = dot(targets, targets)[:, None] + dot(charges, charges)
        return np.asarray(self._factors[chosen] @ terms.reshape(11, -1))

    @cached_property
    def _factors(self) -> Real:
        signs, shifts = self.signs, self.shifts
        linear = -2 * signs, -2 * shifts, 2 * signs * shifts
        return np.column_stack([*linear, dot(shifts, shifts), np.ones(len(signs))])


class Box(Container):
    def __init__(self, limits: Real) -> None:
        super().__init__(limits)
        self._widths = widths = np.diff(limits).ravel()
        closed = widths[np.isfinite(widths)]
        cells = np.minimum(np.ceil(WIDTHS * closed.max(initial=0) / widths), MOST_CELLS)
        whole = _Lattice.of(limits, cells if len(closed) > 1 else np.full(3, SLAB_CELLS))
        self._images = whole.take(slice(1, None))
        self._less_the_bottom = self._images.take(
            np.flatnonzero(np.abs(self._images.cells - [0, 0, -1]).sum(axis=1))
        )

    def clearances(self, points: Real) -> Real:
        low, high = self.limits.T
        to_the_sides = (points - low)[..., :2].min(axis=-1)
        return np.asarray(np.minimum(to_the_sides, (high - points).min(axis=-1)))

    def about(self, centre: Real) -> "Box":
        return Box(self.limits - centre[:, None])

    def raised(self, rise: float) -> "Box":
        return Box(self.limits + np.array([[0, 0], [0, 0], [0, rise]]))

    def potentials(self, targets: Real, charges: Real, with_the_bottom: bool = True) -> Real:
        lattice = self._images if with_the_bottom else self._less_the_bottom
        if len(lattice.weights) <= 1:
            return lattice.potentials(targets, charges)
        middles = targets.mean(axis=0), charges.mean(axis=0)
        arms = targets - middles[0], charges - middles[1]
        radius = max(VOLUME.lengths(each).max() for each in arms) + 1e-9
        squares = lattice.squared_distances(middles[0][None], middles[1][None], ALL)[:, 0]
        bands = np.searchsorted((radius * np.array(list(FAR_ORDERS))) ** 2, squares)
        total = lattice.potentials(targets, charges, bands == 0)
        if bands.any():
            both = harmonics(np.vstack(arms) * 2 / radius, max(FAR_ORDERS.values()))
            both = np.vstack([np.ones(len(both.T)), both])
            for band, order in enumerate(FAR_ORDERS.values(), 1):
                samples, fit = sampling(order)
                here, there = (middle + radius / 2 * samples for middle in middles)
                between = fit.T @ lattice.potentials_of_many(here, there, bands == band) @ fit
                left, right = np.split(both[: len(between)], [len(targets)], axis=1)
                total += left.T @ between @ right
        return total

    @property
    def faces(self) -> list[Face]:
        return [
            FlatFace(shapely.box(*np.delete(self.limits, axis, axis=0).T.ravel()), axis, level)
            for axis, levels in enumerate(self.limits.tolist())
            for level in levels
        ]

    def near_images(self, points: Real) -> Real:
        return self._near.images(points)

    def distant_potentials(self, charges: Real) -> Callable[[Real], Real]:
        at_the_nodes = self._table @ self._interpolation(charges).T
        return lambda targets: self._interpolation(targets) @ at_the_nodes

    @cached_property
    def _near_cells(self) -> Real:
        return np.asarray(np.ceil(NEAR * self._widths.max() / self._widths))

    @cached_property
    def _near(self) -> _Lattice:
        return _Lattice.of(self.limits, self._near_cells)

    @cached_property
    def _nodes(self) -> list[Real]:
        """Chebyshev's along each axis, from −1 to 1: as many as the nearest distant image needs."""
        reach = 2 * (self._near_cells * self._widths).min() / self._widths
        counts = np.ceil(-np.log(TABLE_ERROR) / np.arcsinh(reach)).astype(int) + 1
        return list(map(chebyshev.chebpts1, counts.tolist()))

    @cached_property
    def _table(self) -> Real:
        """The distant images' potentials, between each two nodes of a grid."""
        whole = _Lattice.of(self.limits, np.ceil(WIDTHS * self._widths.max() / self._widths) + 1)
        distant = whole.take((np.abs(whole.cells) - self._near_cells).max(axis=1) > 0)
        grid = np.stack(np.meshgrid(*self._nodes, indexing="ij"), axis=-1).reshape(-1, 3)
        grid = self.limits.mean(axis=1) + grid * self._widths / 2
        table = np.zeros((len(grid), len(grid)))
        for start in range(0, len(distant.weights), IMAGES_AT_A_TIME):
            table += distant.potentials_of_many(grid, grid, slice(start, start + IMAGES_AT_A_TIME))
        return table

    def _interpolation(self, points: Real) -> Real:
        """(points, nodes): from values on that grid."""
        scaled = (points - self.limits.mean(axis=1)) * 2 / self._widths
        x, y, z = (
            chebyshev.chebvander(own, len(nodes) - 1)
            @ np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
            for own, nodes in zip(scaled.T, self._nodes, strict=True)
        )
        return np.asarray(np.einsum("pi,pj,pk->pijk", x, y, z).reshape(len(points), -1))


def _along_an_axis(low: float, high: float, cells: float) -> list[tuple[int, float, float, float]]:
    """The cell, sign, shift and weight of each image, after the thing itself.

    The last cells taper off, so that the images have no dipole across the walls, and the sum
    converges to a few parts in a thousand.
    """
    if math.isinf(high - low):
        walls = [(cell, wall) for cell, wall in ((-1, low), (1, high)) if math.isfinite(wall)]
        return [(0, 1, 0, 1), *((cell, -1, 2 * wall, 1) for cell, wall in walls)]
    count, width = int(cells), high - low
    return [
        (n, (-1) ** abs(n), n * width + n % 2 * (low + high), TAPER.get(count - abs(n), 1))
        for n in sorted(range(-count, count + 1), key=abs)
    ]
