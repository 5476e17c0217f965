"""Meshes of solids that are turned about the x axis."""

import numpy as np

from electrosense.arrays import Complex
from electrosense.physics.solids.mesh import Mesh
from electrosense.schema.solids import MeshSpec


def turned(profile: Complex, sides: int) -> Mesh:
    """`profile` is x + i · radius, from one point on the axis to another, with x rising."""
    inner, turns = profile[1:-1, None], np.exp(2j * np.pi * np.arange(sides) / sides)
    rings = np.stack(
        [inner.real + 0 * turns.real, inner.imag * turns.real, inner.imag * turns.imag], -1
    )
    ends = [[profile[0].real, 0, 0], [profile[-1].real, 0, 0]]
    numbers = np.vstack(
        [
            np.zeros(sides, int),
            2 + np.arange(rings.size // 3).reshape(-1, sides),
            np.ones(sides, int),
        ]
    )
    a, b, onward = numbers[:-1], numbers[1:], np.roll(numbers, -1, axis=1)
    c, d = onward[1:], onward[:-1]
    # The diagonals alternate, so that the mesh has no twist.
    even = (np.add.outer(range(len(a)), range(sides)) % 2 == 0)[..., None]
    halves = [
        np.where(even, np.stack(one, axis=-1), np.stack(other, axis=-1))
        for one, other in (((a, d, c), (a, d, b)), ((a, c, b), (d, c, b)))
    ]
    faces = np.reshape(halves, (-1, 3))
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return Mesh(np.vstack([ends, rings.reshape(-1, 3)]), faces, np.full(len(faces), -1))


def spec_of(mesh: Mesh) -> MeshSpec:
    """To ten figures, so that its digest is the same on every machine."""
    digits = 9 - int(np.floor(np.log10(np.ptp(mesh.vertices, axis=0).max())))
    vertices = mesh.vertices.round(digits) + 0.0
    return MeshSpec(vertices=vertices.tolist(), faces=mesh.faces.tolist())
