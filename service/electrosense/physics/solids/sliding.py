"""Electrodes that are slid along a mesh, by moving its vertices within the surface.

Cutting the mesh anew would change its faces, and so its error, by more than a small shift changes
the readings. This keeps the faces, so the readings vary smoothly with the shift.
"""

from dataclasses import replace

import numpy as np
import scipy

from electrosense.arrays import Real, dot, eigh
from electrosense.errors import InputError
from electrosense.physics.solids.mesh import Mesh

DRAG = 0.1  # in radii of the hull: how far from an electrode the insulating surface follows it


def slid(mesh: Mesh, shifts: Real) -> Mesh:
    """The `mesh` is labelled by electrode, and `shifts` has shape (electrodes, 3)."""
    if not shifts.any():
        return mesh
    nearness = []
    for electrode in range(len(shifts)):
        own = scipy.spatial.KDTree(mesh.take(mesh.labels == electrode).vertices)
        nearness.append(1 / (own.query(mesh.vertices)[0] ** 2 + 1e-18))
    weights = np.array(nearness) / (np.sum(nearness, axis=0) + DRAG**-2)
    moves, normals = weights.T @ shifts, mesh.vertex_normals
    along_the_surface = moves - dot(moves, normals)[:, None] * normals
    return replace(mesh, vertices=mesh.vertices + along_the_surface)


def check_shifts(mesh: Mesh, shifts: Real) -> None:
    """Raise an InputError if they fold the surface over."""
    mesh = mesh.without_slivers()
    is_folded = dot(slid(mesh, shifts).normals, mesh.normals) < 0
    if mesh.areas[is_folded].sum() > 1e-3 * mesh.areas.sum():
        farthest = np.linalg.norm(shifts, axis=1).argmax()
        raise InputError("bad_sensor", f"electrodes[{farthest}].shift: too far for the mesh")


def ways_to_slide(mesh: Mesh, electrode: int) -> Real:
    """(2, 3): the two directions that lie most nearly in an electrode's surface."""
    own = mesh.take(mesh.labels == electrode)
    return np.asarray(eigh(own.normals.T @ own.facings)[1][:, :2].T)
