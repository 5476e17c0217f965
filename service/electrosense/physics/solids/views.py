"""Meshes as they are drawn."""

import shapely

from electrosense.arrays import Complex, as_complex
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.thinning import thinned

DRAWN_FACES = 400


def sketched(mesh: Mesh) -> Mesh:
    """With few enough faces to draw many times a second."""
    return thinned(mesh, DRAWN_FACES)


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
