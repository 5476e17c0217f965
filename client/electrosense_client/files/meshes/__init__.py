"""Solids from STL, OBJ and PLY files."""

from electrosense import InputError
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.thinning import thinned
from electrosense_client.files.meshes.formats import read_triangles
from electrosense_client.files.meshes.mending import mended
from electrosense_client.files.text import Source

MESHES = (".stl", ".obj", ".ply")


def read_mesh(source: Source, most_faces: int) -> Mesh:
    """In the file's units and frame: closed, facing outward, and thinned if it has more faces."""
    with source.blamed():
        vertices, faces = read_triangles(source)
        try:
            mesh, centroid, radius = closed_mesh(vertices, faces)
            return thinned(mesh, most_faces).moved(centroid, radius)
        except InputError as refusal:
            mesh, repairs = mended(vertices, faces, most_faces, refusal)
    for repair in repairs:
        source.warn(repair)
    return mesh
