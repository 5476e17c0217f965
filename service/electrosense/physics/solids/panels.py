"""Layer potentials of a mesh with one value on each face, integrated exactly."""

from collections.abc import Iterator

import numpy as np
import scipy

from electrosense.arrays import Real, dot
from electrosense.physics.solids.mesh import Mesh

CHUNK = 2**15  # pairs of a point and a face at a time, to stay in the processor's cache
SPOTS = (1 + 3 * np.eye(3)) / 6  # in a face, by its corners: their mean is exact for a quadratic


def double_layer(mesh: Mesh, points: Real | None = None) -> Real:
    """Each face's solid angle over 4π, from each point. A row sums to 1 inside, and 0 outside.

    With no points it is K, from the faces' own middles, and a row sums to ½.
    """
    matrix = np.empty((len(mesh if points is None else points), len(mesh)))
    for rows, _, _, angles in _views(mesh, mesh.middles if points is None else points):
        matrix[rows] = angles / (4 * np.pi)
    if points is None:
        np.fill_diagonal(matrix, 0)
    return matrix


def single_layer(mesh: Mesh, points: Real) -> Real:
    """The integral of Γ over each face, from each point that is on no edge."""
    sides = np.roll(mesh.corners, -1, axis=1) - mesh.corners
    lengths = np.linalg.norm(sides, axis=2)
    outward = np.cross(sides / lengths[..., None], mesh.normals[:, None])
    matrix = np.empty((len(points), len(mesh)))
    for rows, distances, heights, angles in _views(mesh, points):
        total = -np.abs(heights * angles)
        for n in range(3):
            inside = dot(mesh.corners[:, n], outward[:, n]) - points[rows] @ outward[:, n].T
            detour = np.maximum(distances[n] + distances[(n + 1) % 3] - lengths[:, n], 1e-300)
            total += inside * np.log1p(2 * lengths[:, n] / detour)
        matrix[rows] = total / (-4 * np.pi)
    return matrix


def balanced(mesh: Mesh, fluxes: Real) -> Real:
    """No field has a net flux through a closed surface, but for the quadrature's error."""
    return np.asarray(fluxes - np.outer(mesh.areas / mesh.areas.sum(), fluxes.sum(axis=0)))


def _views(mesh: Mesh, points: Real) -> Iterator[tuple[slice, list[Real], Real, Real]]:
    """For some points at a time: the distance to each corner, the height, and the solid angle."""
    sides = np.roll(mesh.corners, -1, axis=1) - mesh.corners
    squares, levels = dot(sides, sides).T.copy(), dot(mesh.middles, mesh.normals)
    step, faces = max(CHUNK // len(mesh), 1), mesh.faces.T.copy()
    for start in range(0, len(points), step):
        some = points[start : start + step]
        to_vertices = scipy.spatial.distance.cdist(some, mesh.vertices)
        a, b, c = distances = [to_vertices.take(corner, axis=1) for corner in faces]
        heights = levels - some @ mesh.normals.T
        # Van Oosterom and Strackee's formula, with its inner products by the law of cosines.
        twice = (a + b) * (b + c) * (c + a) - squares[0] * c - squares[1] * a - squares[2] * b
        angles = 2 * np.arctan2(4 * mesh.areas * heights, twice)
        yield slice(start, start + step), distances, heights, angles
