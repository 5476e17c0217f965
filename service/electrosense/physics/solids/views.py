"""Meshes as they are drawn."""

from dataclasses import replace

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_complex
from electrosense.physics.solids.lathe import turned
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.thinning import thinned

DRAWN_FACES, ELLIPSOID_SIDES = 400, 20


def sketched(mesh: Mesh) -> Mesh:
    """With few enough faces to draw many times a second."""
    return thinned(mesh, DRAWN_FACES)


def ellipsoid_mesh(semi_axes: Real) -> Mesh:
    """With those along x, y and z."""
    profile = -np.exp(-1j * np.linspace(0, np.pi, ELLIPSOID_SIDES // 2 + 1))
    ball = turned(profile, ELLIPSOID_SIDES)
    return replace(ball, vertices=ball.vertices * semi_axes)


def wireframe(mesh: Mesh) -> list[list[float]]:
    """The two ends of each edge in turn."""
    ends: list[list[float]] = mesh.vertices[mesh.edges.ravel()].tolist()
    return ends


def shadow(mesh: Mesh, axes: tuple[int, int] = (0, 1)) -> Complex:
    """Its outline in the plane of these axes: by default, from above."""
    faces = shapely.polygons(mesh.corners[..., axes])
    whole = shapely.union_all(shapely.buffer(faces, 1e-6 * mesh.lengths.max(), quad_segs=1))
    largest = max(shapely.get_parts(whole), key=shapely.area)
    return as_complex(largest.exterior.coords[:-1])
