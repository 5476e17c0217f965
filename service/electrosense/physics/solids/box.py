"""Flat insulating walls across the world's axes, by images: a surface, a bottom, or a whole box."""

import itertools
import math

import numpy as np

from electrosense.arrays import Indices, Mask, Real, times
from electrosense.physics.boundary import Reflector
from electrosense.physics.echoes import Echoes, Sources
from electrosense.physics.solids.harmonics import harmonics, sampling
from electrosense.physics.solids.volume import VOLUME, potentials

NEAREST = 0.1  # of the robot's radius
FAR = 8.0  # radii of a cloud of points, beyond which `FAR_ORDER` harmonics stand for it
FAR_ORDER = 3
WIDTHS = 2.5  # how far the images reach, in the box's greatest widths
MOST_CELLS, SLAB_CELLS = 12, 24  # each way along an axis
TAPER = {0: 0.25, 1: 0.75}  # weights, by cell from the last
SMALL = 0.05  # of its distance from the walls: the sphere whose charges stand for a target


class Box:
    """`limits` are each axis's least and greatest value in the water, and may be infinite."""

    def __init__(self, limits: Real) -> None:
        self.limits, self.nearest = limits, NEAREST
        widths = np.diff(limits).ravel()
        closed = widths[np.isfinite(widths)]
        cells = np.minimum(np.ceil(WIDTHS * closed.max(initial=0) / widths), MOST_CELLS)
        along = map(_images, *limits.T, cells if len(closed) > 1 else [SLAB_CELLS] * 3)
        images = np.array(list(itertools.product(*along))[1:])
        self._signs, self._shifts = images[..., 0], images[..., 1]
        self._weights = images[..., 2].prod(axis=1)

    def distances(self, points: Real) -> Real:
        """Negative outside the water."""
        return box_depths(self.limits, points)

    depths = distances

    def about(self, centre: Real) -> "Box":
        return Box(self.limits - centre[:, None])

    def gaps(self, hulls: Real) -> Real:
        return np.asarray(self.distances(hulls).min(axis=-1))

    def holds(self, hull: Real) -> bool:
        return bool(self.gaps(hull) > 0)

    def levels(self, distances: Real) -> Indices:
        """Images are exact at any distance."""
        return np.zeros(len(distances), int)

    def echoes(
        self, level: int, sensor: Reflector, poses: Real, sources: Sources, about: Real
    ) -> Echoes:
        return _Mirrored(self, sensor, poses, sources, about)

    def potentials(self, targets: Real, charges: Real) -> Real:
        """What the walls add to Γ."""
        if len(self._weights) == 1:
            return potentials(targets, self._signs * charges + self._shifts)
        clouds = [(each, each.mean(axis=0)) for each in (targets, charges)]
        radii = [VOLUME.lengths(each - middle).max() + 1e-9 for each, middle in clouds]
        apart = VOLUME.lengths(self._signs * clouds[1][1] + self._shifts - clouds[0][1])
        far = apart > FAR * max(radii)
        if far.sum() < 2:
            return self._sum(targets, charges, slice(None))
        samples, fit = sampling(FAR_ORDER)
        spheres = [middle + max(radii) / 2 * samples for _, middle in clouds]
        left, right = (
            fit
            @ np.vstack(
                [np.ones(len(each)), harmonics((each - middle) * 2 / max(radii), FAR_ORDER)]
            )
            for each, middle in clouds
        )
        distant = left.T @ self._sum(spheres[0], spheres[1], far) @ right
        return np.asarray(self._sum(targets, charges, ~far) + distant)

    def _sum(self, targets: Real, charges: Real, chosen: Mask | slice) -> Real:
        images = self._signs[chosen, None] * charges + self._shifts[chosen, None]
        each = potentials(targets, images.reshape(-1, 3)).reshape(len(targets), *images.shape[:2])
        return np.asarray(self._weights[chosen] @ each)


def box_depths(limits: Real, points: Real) -> Real:
    """How far within the nearest side each point is, for `limits` of shape (3, 2)."""
    low, high = limits.T
    return np.asarray(np.minimum(points - low, high - points).min(axis=-1))


def _images(low: float, high: float, cells: float) -> list[tuple[float, float, float]]:
    """The sign, shift and weight of each along one axis, after the thing itself.

    The last cells taper off, so that the images have no dipole across the walls, and the sum
    converges to a few parts in a thousand.
    """
    if math.isinf(high - low):
        return [(1, 0, 1), *((-1, 2 * wall, 1) for wall in (low, high) if math.isfinite(wall))]
    count, width = int(cells), high - low
    return [
        ((-1) ** abs(n), n * width + n % 2 * (low + high), TAPER.get(count - abs(n), 1))
        for n in sorted(range(-count, count + 1), key=abs)
    ]


def _as_charges(box: Box, centre: Real, order: int) -> tuple[Real, Real]:
    """Points about a target, and a column of charges on them for each of its multipoles."""
    samples, fit = sampling(order)
    radius = SMALL * max(abs(float(box.distances(centre))), box.nearest)
    return centre + radius * samples, fit[:, 1:] / radius ** VOLUME.degrees(order)


class _Mirrored(Echoes):
    def __init__(
        self, box: Box, sensor: Reflector, poses: Real, sources: Sources, centres: Real
    ) -> None:
        super().__init__(VOLUME, sensor, poses, sources)
        frames, sources_count, _ = self.direct.shape
        self._attitudes = VOLUME.attitudes(poses)
        self._round_trip = np.array([box.potentials(each, each) for each in self._points])
        from_walls, own = (
            np.empty_like(self.direct),
            np.empty((frames, sources_count, sources_count)),
        )
        size = sources_count // max(centres.shape[1], 1)
        for frame, points in enumerate(self._points):
            spheres = [_as_charges(box, centre, VOLUME.order_of(size)) for centre in centres[frame]]
            for n, (sphere, charges) in enumerate(spheres):
                rows = slice(n * size, (n + 1) * size)
                from_walls[frame, rows] = charges.T @ box.potentials(sphere, points)
                to_each = [box.potentials(sphere, other) @ its for other, its in spheres]
                own[frame, rows] = charges.T @ np.hstack(to_each)
        self._bounce(from_walls, self._round_trip, own)

    def walls_by_pose(self, strengths: Real) -> Real:
        sensor = self._sensor
        charges = strengths @ (sensor.drives + times(self.echo, sensor.reflection))
        assert sensor.sways is not None
        # The sensor moves through the images' field, and the images move with the sensor.
        through = np.tensordot(charges @ self._round_trip, sensor.sways, (2, 2))
        shifted = np.tensordot(charges, sensor.sways, (2, 1)) @ self._round_trip[:, None]
        own = (through + shifted).reshape(*charges.shape[:2], 2, 3, -1)
        return np.asarray(-self._attitudes[:, None, None] @ own).reshape(through.shape)
