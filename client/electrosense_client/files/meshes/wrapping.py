"""A new skin for any heap of triangles: the surface that a ball rolled over their outside sweeps.

This is a morphological closing on a grid of voxels, followed by marching cubes. It keeps edges and
wide hollows, and bridges whatever is too narrow for the ball.
"""

from typing import NamedTuple

import numpy as np
import scipy

from electrosense.arrays import Real
from electrosense.physics.solids.mesh import Mesh
from electrosense_client.extras import require
from electrosense_client.files import limits

VOXELS_PER_SIDE = 4  # of a face that is left after thinning, so the grid is not what limits detail
SAMPLES = 16  # on each voxel's worth of area, which puts them a quarter of a voxel apart
# Distances to samples and between voxels both run a little long, which would swell the skin. On a
# ball, a rod and bricks, this inset in voxels brings the volume to within 2.5 %.
INSET = 0.1


class Wrapping(NamedTuple):
    skin: Mesh | None  # None if it encloses nothing
    gap: float  # the ball's diameter
    sheet_share: float  # of the given surface, which has the outside on both of its sides


def wrapped(mesh: Mesh, most_faces: int, gap_in_voxels: float) -> Wrapping:
    measure = require("skimage.measure", "meshes")
    radius = gap_in_voxels / 2
    margin = int(radius) + 4  # voxels, for the ball to pass all round
    extent = np.ptp(mesh.vertices, axis=0)
    side = np.sqrt(mesh.areas.sum() / most_faces * 4 / np.sqrt(3))  # if the faces are equilateral
    voxel = side / VOXELS_PER_SIDE
    while np.prod(extent / voxel + 2 * margin + 1) > limits.MOST_VOXELS:
        voxel *= 1.1
    origin = mesh.vertices.min(axis=0) - margin * voxel
    shape = tuple(np.ceil(extent / voxel).astype(int) + 2 * margin + 1)

    # From here on, lengths are in voxels.
    points, normals = _samples(mesh.moved(-origin / voxel, 1 / voxel))
    cells = np.moveaxis(np.indices(shape), 0, -1)
    # A voxel that the ball only just fits is within two of one that it does not, so no distance
    # beyond this is needed.
    reach = radius + 2
    clearance = (
        scipy.spatial.KDTree(points).query(cells, distance_upper_bound=reach)[0].clip(0, reach)
    )
    regions, _ = scipy.ndimage.label(clearance > radius)
    outside = regions == regions[0, 0, 0]

    # Each outside voxel is the centre of a ball of water, as wide as its clearance. The depth of
    # another voxel is how far it lies beyond the nearest one's ball.
    distance, nearest = scipy.ndimage.distance_transform_edt(~outside, return_indices=True)
    depth = distance - clearance[tuple(nearest)]

    def is_wet(offset: Real) -> Real:
        found = scipy.ndimage.map_coordinates(depth, (points + offset).T, order=1)
        return np.asarray(found < 0)

    sheet_share = float(np.mean(is_wet(normals) & is_wet(-normals)))
    if depth.max() <= INSET:
        return Wrapping(None, gap_in_voxels * voxel, sheet_share)
    vertices, faces, _, _ = measure.marching_cubes(depth, INSET)
    skin = Mesh(origin + voxel * vertices.astype(float), faces.astype(int), np.full(len(faces), -1))
    return Wrapping(skin, gap_in_voxels * voxel, sheet_share)


def _samples(mesh: Mesh) -> tuple[Real, Real]:
    """Points spread evenly over the faces, and the normal at each."""
    areas = mesh.areas.cumsum()
    count = int(SAMPLES * areas[-1]) + 1
    owners = areas.searchsorted((np.arange(count) + 0.5) / count * areas[-1])
    weights = np.random.default_rng(0).dirichlet(np.ones(3), count)
    return np.einsum("nc,ncx->nx", weights, mesh.corners[owners]), mesh.normals[owners]
