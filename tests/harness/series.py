"""Perfect electrodes on the wall of a cylinder or a box, by Galerkin's method on Fourier series.

It shares nothing with the service's model, which has images and cells. Here each electrode's
current is a few functions with the right singularity at its edge, and the wall's answer to each
Fourier mode is known in closed form. Lengths are in any unit, and the conductivity is 1.
"""

import itertools

import numpy as np
from scipy.special import ive, jv, spherical_jn

from electrosense.scan.intake import Intake

DEGREES = 6  # of the polynomials along each side of a rectangle


def _transforms(electrode, first, second):
    """(functions, first, second): ∫ f e^(i (first · u + second · v)) over the electrode."""
    u, v, width, height = electrode
    shift = np.exp(1j * first * u)[:, None] * np.exp(1j * second * v)
    if height is None:  # a small disc needs only (1 − r²)^−½, and that times u and v
        along, up = np.meshgrid(first, second, indexing="ij")
        size = np.hypot(along, up) + 1e-30
        even, odd = (spherical_jn(n, size * width / 2) for n in (0, 1))
        return shift * np.array([even, 1j * odd * along / size, 1j * odd * up / size])
    across = [1j**n * jv(n, first * width / 2) for n in range(DEGREES)]
    up = [1j**n * jv(n, second * height / 2) for n in range(DEGREES)]
    return np.array([shift * np.outer(*each) for each in itertools.product(across, up)])


def _impedance(matrix, counts):
    """From the potentials between all the functions, to those between whole electrodes."""
    totals = np.eye(len(matrix))[np.cumsum([0, *counts[:-1]])]
    return np.linalg.inv(totals @ np.linalg.solve(matrix + 1.0, totals.T))


def _fading(*wavenumbers):
    """A window over the modes, since a sum that is cut off sharply would ring."""
    first, second = (np.exp(-12 * (each / each[-1]) ** 4) for each in wavenumbers)
    return np.outer(first, second)


def _extrapolated(summed, modes):
    """The sum's tail falls as one over the count of modes."""
    return 2 * summed(2 * modes) - summed(modes)


def in_a_cylinder(radius, depth, electrodes, modes=200):
    """The impedance matrix, up to a constant. An electrode is (arc, z, width, height or None)."""

    def summed(count):
        m = np.arange(count)
        k = np.arange(int(count * depth / np.pi / radius)) * np.pi / depth
        x, order = k * radius + 1e-9, m[:, None]
        with np.errstate(all="ignore"):
            ratio = ive(order + 1, x) / ive(order, x)
        ratio = np.where(ratio > 0, ratio, x / (order + 0.5 + np.hypot(order + 1.5, x)))
        answer = (1 + (order > 0)) * (1 + (k > 0)) / (order + x * ratio) / (2 * np.pi * depth)
        answer[0, 0] = 0
        answer *= _fading(m, k)
        rows = [
            (_transforms(each, m / radius, k) + _transforms(each, m / radius, -k)) / 2
            for each in electrodes
        ]
        rows = np.concatenate(rows).reshape(-1, answer.size)
        return ((rows * answer.ravel()) @ rows.conj().T).real

    counts = [3 if each[3] is None else DEGREES**2 for each in electrodes]
    return _impedance(_extrapolated(summed, modes), counts)


def in_a_box(sides, near, far, modes=100):
    """The same for electrodes (y, z, width, height or None) on the walls x = 0 and x = sides[0]."""
    length, across, up = sides
    electrodes = [*near, *far]
    counts = [3 if each[3] is None else DEGREES**2 for each in electrodes]
    is_far = np.repeat([False] * len(near) + [True] * len(far), counts)

    def summed(count):
        first, second = (np.arange(int(count * w / across)) * np.pi / w for w in (across, up))
        weights = np.outer(1 + (first > 0), 1 + (second > 0)) * _fading(first, second)
        weights = weights.ravel() / (across * up)
        k = np.hypot(first[:, None], second).ravel()[1:]
        rows = [
            (_transforms(each, first, second) + _transforms(each, first, -second)).real / 2
            for each in electrodes
        ]
        rows = np.concatenate(rows).reshape(len(is_far), -1)
        fading = np.exp(-k * length)
        same = np.append(0, (1 + fading**2) / (1 - fading**2) / k)
        opposite = np.append(-length / 2, 2 * fading / (1 - fading**2) / k)
        both = [(rows * weights * each) @ rows.T for each in (same, opposite)]
        return np.where(is_far[:, None] == is_far, *both)

    return _impedance(_extrapolated(summed, modes), counts)


def _cylinder(width, height, count, modes):
    radius, depth, z, bearings = 0.12, 0.15, 0.06, 2 * np.pi * np.arange(count) / count
    places = [(radius * np.cos(each), radius * np.sin(each), z) for each in bearings]
    unrolled = [(radius * each, z, width, height) for each in bearings]
    tank = {"radius": radius, "bottom": 0, "surface": depth}
    return tank, places, (width, height), in_a_cylinder(radius, depth, unrolled, modes)


def _box(width, height, modes):
    sides = 0.255, 0.17, 0.17
    wall = [(y, z, width, height) for y in (0.0425, 0.1275) for z in (0.0425, 0.1275)]
    places = [(x, y, z) for x in (0, sides[0]) for y, z, *_ in wall]
    tank = {"x": [0, sides[0]], "y": [0, sides[1]], "bottom": 0, "surface": sides[2]}
    return tank, places, (width, height), in_a_box(sides, wall, wall, modes)


CASES = {
    "small discs on a cylinder": lambda: _cylinder(0.012, None, 16, 250),
    "rectangles on a cylinder": lambda: _cylinder(0.03, 0.05, 8, 100),
    "plates that nearly fill a box's ends": lambda: _box(0.08, 0.08, 120),
    "rectangles in a box": lambda: _box(0.03, 0.05, 120),
    "discs in a box": lambda: _box(0.015, None, 160),
}


def differences(case):
    """The service's relative error in adjacent pairs' voltages: in all, and in the undriven."""
    tank, places, (width, height), expected = CASES[case]()
    count = len(places)
    sensor = {
        "electrodes": [{"at": at, "width": width, "height": height} for at in places],
        "drives": [{"currents": [1, -1] + [0] * (count - 2)}],
    }
    intake = Intake({"sensor": sensor, "tank": tank})
    pairs = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    found = pairs @ (intake.rig(0).sensor.impedance / intake.unit) @ pairs.T
    expected = pairs @ expected @ pairs.T
    undriven = np.abs(pairs) @ np.abs(pairs).T == 0
    return [
        np.linalg.norm((found - expected)[part]) / np.linalg.norm(expected[part])
        for part in (..., undriven)
    ]
