"""Outlines that are not in the standard dictionary, for trying the `unknown` state."""

import numpy as np

from electrosense.arrays import Complex, as_complex, as_pairs
from electrosense.schema.requests import ShapeSpec
from electrosense_client.simulator.scenarios import around, ellipse


def _petals(count: int, depth: float) -> Complex:
    circle = around(256)
    points: Complex = circle * (1 + depth * (circle**count).real)
    return points


def _star(count: int, waist: float) -> Complex:
    points: Complex = np.tile([1, waist], count) * around(2 * count)
    return points


def _polygon(*coordinates: float) -> Complex:
    return as_complex(np.reshape(coordinates, (-1, 2)))


def _arc(start: float, stop: float, radius: float = 1.0) -> Complex:
    return radius * np.exp(1j * np.radians(np.linspace(start, stop, 48)))


_OUTLINES: dict[str, Complex] = {
    "flower": _petals(5, 0.3),
    "clover": _petals(4, 0.35),
    "propeller": _petals(3, 0.7),
    "peanut": _petals(2, 0.6),
    "needle": ellipse((1, 0.1), 256),
    "square": around(4),
    "bar": _polygon(0, 0, 5, 0, 5, 1, 0, 1),
    "star": _star(5, 0.382),
    "sparkle": _star(4, 0.3),
    "cross": _polygon(1, 0, 2, 0, 2, 1, 3, 1, 3, 2, 2, 2, 2, 3, 1, 3, 1, 2, 0, 2, 0, 1, 1, 1),
    "ell": _polygon(0, 0, 3, 0, 3, 1, 1, 1, 1, 3, 0, 3),
    "tee": _polygon(1, 0, 2, 0, 2, 2, 3, 2, 3, 3, 0, 3, 0, 2, 1, 2),
    "cup": _polygon(0, 0, 3, 0, 3, 3, 2, 3, 2, 1, 1, 1, 1, 3, 0, 3),
    "girder": _polygon(0, 0, 3, 0, 3, 1, 2, 1, 2, 3, 3, 3, 3, 4, 0, 4, 0, 3, 1, 3, 1, 1, 0, 1),
    "zed": _polygon(0, 3, 0, 2, 1, 2, 1, 0, 3, 0, 3, 1, 2, 1, 2, 3),
    "arrow": _polygon(0, -0.3, 2, -0.3, 2, -1, 3.2, 0, 2, 1, 2, 0.3, 0, 0.3),
    "chevron": _polygon(0, 0, 2, 2, 4, 0, 4, 1, 2, 3, 0, 1),
    "bow-tie": _polygon(-2, -1, 0, -0.25, 2, -1, 2, 1, 0, 0.25, -2, 1),
    "wedge": _polygon(0, 0, 3, 0, 0, 1),
    "hammer": _polygon(0, -0.2, 3, -0.2, 3, -1, 4, -1, 4, 1, 3, 1, 3, 0.2, 0, 0.2),
    "half-disc": _arc(0, 180),
    "notched-disc": np.append(_arc(45, 315), 0),
    "horseshoe": np.concatenate([_arc(50, 310), _arc(310, 50, 0.6)]),
    "hook": np.concatenate([_arc(0, 180), _arc(180, 0, 0.65), [0.65 - 1.5j, 1 - 1.5j]]),
}


def _rounded(sides: int, rounding: float) -> Complex:
    """A regular polygon whose corners are arcs, of this share of its inner radius."""
    corners = around(sides) * (1 - rounding) / np.cos(np.pi / sides)
    turns = np.exp(1j * np.pi / sides * np.linspace(-1, 1, 16))
    arcs = corners[:, None] + rounding * around(sides)[:, None] * turns
    flats = np.linspace(arcs[:, -1], np.roll(arcs[:, 0], -1), 12, axis=1)[:, 1:-1]
    return np.hstack([arcs, flats]).ravel()


def _specs(outlines: dict[str, Complex]) -> dict[str, ShapeSpec]:
    return {
        name: ShapeSpec(name=name, conductivity=3.0, outline=as_pairs(points).tolist())
        for name, points in outlines.items()
    }


STRANGERS = _specs(_OUTLINES)
# From afar, each is the image of a disc.
LOOKALIKES = _specs(
    {
        "rounded-square": _rounded(4, 0.5),
        "pentagon": around(5),
        "rounded-pentagon": _rounded(5, 0.5),
    }
)
