"""The built-in solids. Those with an axis have it along x, and point forward."""

import itertools

import numpy as np
import scipy

from electrosense.arrays import Complex, Real
from electrosense.physics.solids.harmonics import spiral
from electrosense.physics.solids.lathe import spec_of, turned
from electrosense.physics.solids.mesh import Mesh
from electrosense.schema.requests import ShapeSpec

SIDES = 24  # about an axis


def convex(points: Real) -> Mesh:
    """Its faces run either way round."""
    faces = scipy.spatial.ConvexHull(points).simplices
    return Mesh(np.asarray(points, float), faces, np.full(len(faces), -1))


def cuboid(*sides: float) -> Mesh:
    """With these three sides, about the origin."""
    return convex(np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * sides)


def faceted(corners: list[complex], sides: int) -> Mesh:
    """Turned from straight pieces, each cut to about the faces' width."""
    lengths = np.abs(np.diff(corners))
    steps = np.append(0, np.ceil(lengths / lengths.sum() * sides / 2).cumsum())
    return turned(np.interp(np.arange(steps[-1] + 1), steps, corners), sides)


def arc(sides: int) -> Complex:
    """Half of the unit circle, from −1 to 1."""
    return np.asarray(-np.exp(-1j * np.linspace(0, np.pi, sides // 2 + 2)))


def insulators(meshes: dict[str, Mesh]) -> list[ShapeSpec]:
    """A shape of conductivity 0 for each named mesh."""
    return [ShapeSpec(name=name, conductivity=0, mesh=spec_of(m)) for name, m in meshes.items()]


def solids(sides: int = SIDES) -> list[ShapeSpec]:
    """All eight, with this many `sides` about any axis."""
    x, radius = arc(sides).real, arc(sides).imag
    base = [[-0.4, y, z] for y, z in itertools.product((-0.7, 0.7), repeat=2)]
    return insulators(
        {
            "sphere": convex(spiral(sides**2 // 2)),
            "egg": turned(x + 0.7j * radius * (1 - 0.25 * x), sides),
            "lens": turned(0.45 * x + 1j * radius, sides),
            "cube": cuboid(1, 1, 1),
            "can": faceted([-0.8, -0.8 + 0.6j, 0.8 + 0.6j, 0.8], sides),
            "cone": faceted([-0.35, -0.35 + 0.65j, 1.05], sides),
            "pyramid": convex(np.array([*base, [0.8, 0, 0]])),
            "brick": cuboid(1.6, 1, 0.6),
        }
    )
