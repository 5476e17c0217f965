"""The plane. Its harmonics are the real and imaginary parts of z, z², …, and Γ = log|x| / 2π."""

from functools import cache

import numpy as np
from scipy.special import comb

from electrosense.arrays import Complex, Indices, Real, as_complex, interleave, real_blocks
from electrosense.physics.space import Factor, Point, Space


class Plane(Space):
    dimension, turns, order = 2, 1, 6
    origin, identity, rest = 0j, 1 + 0j, (0.0, 0.0, 0.0)

    def points(self, coordinates: Real) -> Point:
        return as_complex(coordinates)

    def coordinates(self, points: Point) -> Real:
        return np.asarray(points, complex)[..., None].view(float)

    def lengths(self, points: Point, /) -> Real:
        return np.asarray(abs(points))

    scales = lengths

    def stretched(self, first: Point, second: Point, /) -> Point:
        return first * second

    resized = composed = applied = stretched

    def attitudes(self, poses: Real) -> Factor:
        return np.exp(1j * poses[..., 2])

    def factors(self, scales: Real | float, turns: Real) -> Factor:
        return scales * np.exp(1j * turns[..., 0])

    def inverse(self, factors: Factor) -> Factor:
        return 1 / factors

    def turns_of(self, factors: Factor) -> Real:
        return np.asarray(np.angle(factors))[..., None]

    def composed_turns(self, outer: Real, inner: Real, /) -> Real:
        return np.asarray(outer + inner)

    def displaced(self, poses: Real, steps: Real) -> Real:
        return np.asarray(poses + steps)

    def steps_between(self, origins: Real, poses: Real) -> Real:
        steps = poses - origins
        steps[..., 2] = (steps[..., 2] + np.pi) % (2 * np.pi) - np.pi
        return np.asarray(steps)

    def matrices(self, factors: Factor) -> Real:
        return self.coordinates(np.multiply.outer(factors, _ONE_AND_I)).mT

    def spins(self, factors: Factor) -> Real:
        return np.ones((1, 1))

    def swings(self, points: Point) -> Real:
        return self.coordinates(1j * points)[..., None, :]

    def bearings(self, points: Point) -> tuple[Indices, Indices]:
        return np.zeros(1, int), np.rint(np.angle(points, deg=True)).astype(int) % 360

    def around(self, count: int) -> Point:
        return np.exp(2j * np.pi * np.arange(count) / count)

    def size(self, order: int) -> int:
        return 2 * order

    def harmonics(self, points: Point, order: int) -> Real:
        return interleave(points[..., None] ** np.arange(1, order + 1))

    def multipoles(self, points: Point, order: int) -> Real:
        """g_m = −1 / (2π m x̄^m)."""
        rows = np.empty((len(points), 2 * order, points.shape[1]))
        inverse = points * (1 / (points.real**2 + points.imag**2))
        power = inverse.copy()
        for degree in range(1, order + 1):
            size = -1 / (2 * np.pi * degree)
            np.multiply(power.real, size, out=rows[:, 2 * degree - 2])
            np.multiply(power.imag, size, out=rows[:, 2 * degree - 1])
            if degree < order:
                power *= inverse
        return rows

    def potentials(self, targets: Point, charges: Point) -> Real:
        return potentials(targets, charges)

    def motion(self, shift: Point, factor: Factor, order: int) -> Real:
        binomials, surplus = _binomials(order)
        shifts = np.asarray(shift, dtype=complex)[..., None] ** np.arange(order)
        factors = np.asarray(factor, dtype=complex)[..., None, None] ** np.arange(1, order + 1)
        return real_blocks(binomials * shifts[..., surplus] * factors)

    def translation(self, shift: Real, order: int) -> Real:
        """T is linear in the shift's powers, so one product with a table gives it."""
        powers = np.ascontiguousarray(shift).view(complex) ** np.arange(order)
        flat: Real = powers.view(float) @ _translation_by_power(order)
        return flat.reshape(*shift.shape[:-1], 2 * order, 2 * order)

    def generators(self, order: int) -> Real:
        return _generators(order)


PLANE = Plane()
_ONE_AND_I: Complex = np.array([1, 1j])


def potentials(targets: Complex, charges: Complex) -> Real:
    """Γ from each charge (the last axis) to each target. Leading axes broadcast."""
    squares = np.square(targets.real[..., :, None] - charges.real[..., None, :])
    squares += np.square(targets.imag[..., :, None] - charges.imag[..., None, :])
    kernel: Real = np.log(squares, out=squares)
    kernel *= 1 / (4 * np.pi)
    return kernel


@cache
def _binomials(order: int) -> tuple[Real, Indices]:
    degrees = np.arange(1, order + 1)
    return comb(degrees[:, None], degrees), np.maximum(degrees[:, None] - degrees, 0)


@cache
def _translation_by_power(order: int) -> Real:
    """(2 order, n²): what the real and the imaginary part of each power of a shift add to T."""
    binomials, surplus = _binomials(order)
    terms = [part * binomials * (surplus == power) for power in range(order) for part in (1, 1j)]
    return real_blocks(np.array(terms)).reshape(2 * order, -1)


@cache
def _generators(order: int) -> Real:
    degrees = np.arange(1, order + 1)
    slide, grow = np.diag(degrees[1:], -1), np.diag(degrees)
    return real_blocks(np.array([slide, 1j * slide, grow, 1j * grow]))
