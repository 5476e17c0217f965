"""Solids from STL, OBJ and PLY files, through trimesh."""

import io

import numpy as np

from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.thinning import thinned
from electrosense_client.extras import require
from electrosense_client.files import limits
from electrosense_client.files.text import Source

MESHES = (".stl", ".obj", ".ply")


def read_mesh(source: Source, most_faces: int) -> Mesh:
    """In the file's units and frame: closed, facing outward, and thinned if it has more faces."""
    with source.blamed():
        trimesh = require("trimesh", "meshes")
    with source.open(limits.TEXT_BYTES) as file:
        content = file.read()
    if source.suffix == ".obj" or content.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")):
        content = "\n".join(source.text().splitlines()).encode()
    with source.parsing(f"not a readable {source.suffix[1:].upper()} file"):
        # With no resolver, so that the materials and textures that it names are not opened.
        given = trimesh.load_mesh(
            io.BytesIO(content), source.suffix[1:], process=False, skip_materials=True
        )
        vertices, faces = np.array(given.vertices, float), np.array(given.faces, int)
    if faces.ndim != 2 or not len(faces):
        raise source.fault("holds no faces; a cloud of points needs meshing first")
    if not np.isfinite(vertices).all() or not 0 <= faces.min() <= faces.max() < len(vertices):
        raise source.fault("has a vertex that is missing, or is not a number")
    with source.blamed():
        mesh, centroid, radius = closed_mesh(vertices, faces)
        return thinned(mesh, most_faces).moved(centroid, radius)
