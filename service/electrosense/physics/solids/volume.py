"""Three dimensions, where Γ = −1 / 4π|x|. A pose is a position and a quaternion, its w last."""

from functools import cache

import numpy as np
import scipy

from electrosense.arrays import Indices, Real, apply, dot
from electrosense.physics.solids.harmonics import harmonics, sampling, slopes, spiral
from electrosense.physics.space import Factor, Point, Space

AXES = np.eye(3)
# Every great circle keeps within this latitude of one of the three axes' equators.
HIGHEST_SINE = (2 / 3) ** 0.5 + 0.01


class Volume(Space):
    dimension, turns, order = 3, 3, 4
    origin, identity, rest = np.zeros(3), AXES, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)

    def points(self, coordinates: Real) -> Point:
        return np.asarray(coordinates, float)[..., :3]

    def coordinates(self, points: Point) -> Real:
        return np.asarray(points)

    def lengths(self, points: Point) -> Real:
        return np.asarray(np.sqrt(dot(points, points)))

    def stretched(self, points: Point, by: Real) -> Point:
        return points * np.asarray(by)[..., None]

    def attitudes(self, poses: Real) -> Factor:
        quaternions = poses[..., 3:] / np.linalg.norm(poses[..., 3:], axis=-1, keepdims=True)
        cross = self.swings(quaternions[..., :3]).mT
        return AXES + 2 * (cross @ cross - quaternions[..., 3, None, None] * cross)

    def factors(self, scales: Real | float, turns: Real) -> Factor:
        half = self.lengths(turns)[..., None] / 2
        pose = np.concatenate([turns, turns * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1)
        return self.resized(self.attitudes(pose), np.asarray(scales))

    def scales(self, factors: Factor) -> Real:
        return self.lengths(factors[..., 0])

    def resized(self, factors: Factor, by: Real) -> Factor:
        return factors * np.asarray(by)[..., None, None]

    def composed(self, outer: Factor, inner: Factor) -> Factor:
        return outer @ inner

    def inverse(self, factors: Factor) -> Factor:
        return self.resized(factors.mT, self.scales(factors) ** -2)

    def applied(self, factors: Factor, points: Point) -> Point:
        if factors.ndim > 3 and factors.shape[-3] == 1 and points.ndim > 1:  # far faster
            return points @ factors[..., 0, :, :].mT
        return apply(factors, points)

    def turns_of(self, factors: Factor) -> Real:
        quaternions = self.quaternions(factors)
        half = np.arctan2(self.lengths(quaternions[..., :3]), quaternions[..., 3])
        return np.asarray(2 * quaternions[..., :3] / np.sinc(half / np.pi)[..., None])

    def quaternions(self, factors: Factor) -> Real:
        """With w from 0 up."""
        rotations = self.spins(factors).mT.reshape(-1, 3, 3)
        found = scipy.spatial.transform.Rotation.from_matrix(rotations).as_quat(canonical=True)
        return np.asarray(found.reshape(*factors.shape[:-2], 4))

    def composed_turns(self, outer: Real, inner: Real, /) -> Real:
        return self.turns_of(self.factors(1.0, outer) @ self.factors(1.0, inner))

    def displaced(self, poses: Real, steps: Real) -> Real:
        turned = self.quaternions(self.factors(1.0, steps[..., 3:]) @ self.attitudes(poses))
        return np.concatenate([poses[..., :3] + steps[..., :3], turned], axis=-1)

    def steps_between(self, origins: Real, poses: Real) -> Real:
        turns = self.turns_of(self.attitudes(poses) @ self.attitudes(origins).mT)
        return np.concatenate([(poses - origins)[..., :3], turns], axis=-1)

    def matrices(self, factors: Factor) -> Real:
        return np.asarray(factors)

    def spins(self, factors: Factor) -> Real:
        return np.asarray(self.resized(factors.mT, 1 / self.scales(factors)))

    def swings(self, points: Point) -> Real:
        return np.asarray(points @ _CROSS).reshape(*points.shape, 3)

    def bearings(self, points: Point) -> tuple[Indices, Indices]:
        rows, axes = np.nonzero(np.abs(points) < HIGHEST_SINE * self.lengths(points)[:, None])
        angles = np.arctan2(points[rows, axes - 1], points[rows, axes - 2])
        return axes, np.rint(np.degrees(angles)).astype(int) % 360

    def around(self, count: int) -> Point:
        return spiral(count)

    def size(self, order: int) -> int:
        return order * (order + 2)

    def harmonics(self, points: Point, order: int) -> Real:
        return np.moveaxis(harmonics(points, order), 0, -1)

    def multipoles(self, points: Point, order: int) -> Real:
        """By Kelvin's inversion."""
        inverse = 1 / dot(points, points)
        rows = harmonics(points * inverse[..., None], order)
        rows *= np.sqrt(inverse) / (-4 * np.pi)
        return np.ascontiguousarray(rows.swapaxes(0, 1))

    def potentials(self, targets: Point, charges: Point) -> Real:
        if targets.ndim == charges.ndim == 2:
            return potentials(targets, charges)
        count = max(len(each) for each in (targets, charges) if each.ndim > 2)
        stacks = (np.broadcast_to(each, (count, *each.shape[-2:])) for each in (targets, charges))
        return np.array(list(map(potentials, *stacks)))

    def motion(self, shift: Point, factor: Factor, order: int) -> Real:
        """A moved harmonic is a harmonic of no higher degree, so a few samples fix it exactly."""
        samples, degrees = sampling(order)[0], self.degrees(order)
        slide = _weights(harmonics(shift[..., None, :] + samples, order), order)
        turn = _weights(harmonics(samples @ factor.mT, order), order)
        slide *= degrees[:, None] >= degrees
        turn *= degrees[:, None] == degrees
        return np.asarray(slide @ self.resized(turn, np.sqrt(self.scales(factor))))

    def generators(self, order: int) -> Real:
        return _generators(order)


VOLUME = Volume()
_CROSS = np.cross(AXES, AXES[:, None]).reshape(3, 9)


def potentials(targets: Real, charges: Real) -> Real:
    """Γ, with a row for each target and a column for each charge."""
    kernel: Real = scipy.spatial.distance.cdist(targets, charges)
    return np.divide(-1 / (4 * np.pi), kernel, out=kernel)


def mirrored(points: Real, level: float) -> Real:
    """In the level plane at this z."""
    return np.asarray(points * [1, 1, -1] + [0, 0, 2 * level])


def speeds(points: Real) -> Real:
    """How fast each shift, and then each turn, moves the points."""
    return np.concatenate([AXES[:, None] + 0 * points, VOLUME.swings(points).swapaxes(0, 1)])


def _weights(sampled: Real, order: int) -> Real:
    return np.moveaxis(sampled @ sampling(order)[1][:, 1:], 0, -2)


@cache
def _generators(order: int) -> Real:
    samples = sampling(order)[0]
    generators = _weights(slopes(samples, np.insert(speeds(samples), 3, samples, 0), order), order)
    generators[3] += np.eye(generators.shape[-1]) / 2  # a CGPT has one more length than in a plane
    return np.where(np.abs(generators) > 1e-12, generators, 0)
