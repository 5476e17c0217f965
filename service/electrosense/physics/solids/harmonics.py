"""Real solid harmonics in Schmidt's normalisation.

Those of degree n run cos n, sin n, …, cos 1, sin 1, 0 by their turn about z. So x, y, z come first.
"""

import itertools
import math
from functools import cache

import numpy as np

from electrosense.arrays import Real

STEP = 1e-30  # an imaginary one, which differentiates a polynomial with no rounding


def harmonics(points: Real, order: int) -> Real:
    """Of degree 1 to `order`, along a new first axis."""
    x, y, z = np.ascontiguousarray(np.moveaxis(points, -1, 0)).reshape(3, -1)
    rows, square = np.empty((order * (order + 2), len(x)), x.dtype), x * x + y * y + z * z
    cos, sin = np.ones_like(x), np.zeros_like(x)
    for m in range(order + 1):
        # Legendre's functions, less their factor sinᵐ θ, by the usual recurrence in the degree.
        before, now = 0.0, math.prod(range(1, 2 * m, 2)) * math.sqrt(2 if m else 1)
        for n in range(m, order + 1):
            if n > m:
                further = (2 * n - 1) / (n - m) * now * z - (n + m - 1) / (n - m) * before * square
                before, now = now, further
            row = n * n - 1 + 2 * (n - m)
            part = now * math.sqrt(math.factorial(n - m) / math.factorial(n + m))
            if m:
                rows[row], rows[row + 1] = part * cos, part * sin
            elif n:
                rows[row] = part
        cos, sin = x * cos - y * sin, x * sin + y * cos
    return rows.reshape(len(rows), *points.shape[:-1])


def slopes(points: Real, directions: Real, order: int) -> Real:
    """Their derivatives along these directions."""
    return np.asarray(harmonics(points + 1j * STEP * directions, order).imag / STEP)


def spiral(count: int) -> Real:
    """Points spread evenly over the unit sphere, by the golden angle."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    return np.column_stack(
        [np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]
    )


@cache
def sampling(order: int) -> tuple[Real, Real]:
    """Points, and what takes a row of values at them to a constant and the harmonics' weights."""
    points = spiral((order + 1) * (order + 2))
    return points, np.linalg.pinv(np.vstack([np.ones(len(points)), harmonics(points, order)]))


@cache
def about_the_origin(order: int) -> Real:
    """Opposite pairs of unit vectors, at which a field's values fix its harmonics up to `order`.

    They are an octahedron's corners, or up to order 4 an icosahedron's and a dodecahedron's.
    """
    if order == 1:
        return np.vstack([np.eye(3), -np.eye(3)])
    golden = (1 + 5**0.5) / 2
    signs = np.array(list(itertools.product((1, -1), repeat=3)))
    seeds = np.array([[0, 1, golden], [1, 1, 1], [0, golden, 1 / golden]])
    points = np.vstack([np.roll(seeds, turn, axis=1) * each for turn in range(3) for each in signs])
    points = np.unique(points + 0.0, axis=0)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def multipoles_as_charges(points: Real, order: int) -> Real:
    """(points, harmonics): for each multipole, the least charges that have its moments to `order`.

    Its transpose takes a field's values at the points to the weights of the harmonics.
    """
    rows = np.vstack([np.ones(len(points)), harmonics(points, order)])
    sizes = np.linalg.norm(rows, axis=1)
    return np.asarray(np.linalg.pinv(rows / sizes[:, None]) / sizes)[:, 1:]
