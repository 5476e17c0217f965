"""A solid near the bottom: the charges that stand for it, and how it comes to rest."""

from typing import NamedTuple

import numpy as np
import scipy

from electrosense.arrays import Real, apply
from electrosense.physics.solids.harmonics import multipoles_as_charges, spiral
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.volume import VOLUME

# Against the full solution for solids on a bottom, fewer points left errors of several per cent.
ORDER, POINTS, DEPTH = 3, 96, 0.95
MOST_TIPS = 32


class Skin(NamedTuple):
    points: Real  # (`POINTS`, 3)
    charges: Real  # (`POINTS`, harmonics up to `ORDER`)
    squares: Real  # of the distance between each two points

    @classmethod
    def of(cls, mesh: Mesh, ellipsoid: Real) -> "Skin":
        """On its convex hull, spread as they would be on the ellipsoid with this A."""
        planes, rays = (
            scipy.spatial.ConvexHull(mesh.vertices).equations,
            spiral(POINTS) @ ellipsoid.T,
        )
        points = DEPTH * rays / (rays @ planes[:, :3].T / -planes[:, 3]).max(axis=1)[:, None]
        squares = scipy.spatial.distance.cdist(points, points, "sqeuclidean")
        return cls(points, multipoles_as_charges(points, ORDER), np.asarray(squares))


def toppled(mesh: Mesh, turns: Real) -> Real:
    """The rotations of a solid that is put down after each of these, once it has come to rest.

    Its centroid must be at the origin. It tips onto the face of its convex hull that is under that.
    """
    planes = scipy.spatial.ConvexHull(mesh.vertices).equations
    normals, heights, downs = planes[:, :3], -planes[:, 3], -turns[:, 2]
    for _ in range(MOST_TIPS):
        downs = normals[(downs @ normals.T / heights).argmax(axis=1)]
    now = apply(turns, downs)
    axes = np.cross(now, [0, 0, -1])
    angles = np.arccos(np.clip(-now[:, 2], -1, 1))
    return np.asarray(VOLUME.factors(1.0, axes / np.sinc(angles / np.pi)[:, None]) @ turns)
