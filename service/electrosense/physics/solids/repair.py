"""From a user's triangles to a mesh that the solver can take, or to the reason why not."""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from electrosense.arrays import Indices, Real, dot
from electrosense.errors import InputError
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.panels import double_layer

WELD = 1e-7  # of the mesh's size: the rounding of an STL file's numbers
FLAT = 1e-5  # the volume, over that of a cube of the same area
PROBES, CROSSED = 400, 0.01  # faces that are tried, and the share of them that may lie inside
FOLD, FOLDED = 2e-3, 1e-4  # radians, as rounded numbers leave a flat face; and a share of the area


def closed_mesh(
    vertices: ArrayLike, faces: ArrayLike, labels: ArrayLike = -1
) -> tuple[Mesh, Real, float]:
    """With its centroid at 0 and its radius 1, and then that centroid and radius as given.

    Like vertices are joined, and faces turned outward.
    """
    mesh, middle, size = normalised(vertices, faces, labels)
    shared = np.bincount(mesh.sides.ravel(), minlength=1)
    for wrong, fault in (
        (shared == 1, "is open: {} edges border a hole"),
        (shared > 2, "is not one skin: {} edges each have more than two faces"),
    ):
        if wrong.any():
            x, y, z = middle + size * mesh.vertices[mesh.edges[wrong.argmax()]].mean(axis=0)
            raise _fault(f"{fault.format(wrong.sum())}, as at ({x:.4g}, {y:.4g}, {z:.4g})")
    mesh = oriented(mesh) if len(mesh) else mesh
    if not abs(mesh.volume) > FLAT * (mesh.areas.sum() / 6) ** 1.5:
        raise _fault("is flat: it encloses no volume")
    if mesh.volume < 0:
        mesh = replace(mesh, faces=mesh.faces[:, ::-1])
    centroid = mesh.centroid
    radius = float(np.linalg.norm(mesh.vertices - centroid, axis=1).max())
    mesh = mesh.moved(-centroid / radius, 1 / radius)
    check_folds(mesh)
    _check_crossing(mesh)
    return mesh, middle + size * centroid, size * radius


def normalised(
    vertices: ArrayLike, faces: ArrayLike, labels: ArrayLike = -1
) -> tuple[Mesh, Real, float]:
    """About 0, of size 1 and with like vertices joined, and then its middle and size as given."""
    corners = np.array(faces)
    given = Mesh(np.array(vertices, float), corners, np.broadcast_to(labels, len(corners)))
    given = given.take(np.arange(len(given)))
    middle, size = given.vertices.mean(axis=0), float(np.ptp(given.vertices, axis=0).max())
    if not size > 1e-12:
        raise _fault("has no size")
    return _welded(given.moved(-middle / size, 1 / size)), middle, size


def _welded(mesh: Mesh) -> Mesh:
    pairs = scipy.spatial.KDTree(places := np.unique(mesh.vertices, axis=0)).query_pairs(
        WELD, output_type="ndarray"
    )
    groups = components(pairs.T, len(places))
    faces = groups[scipy.spatial.KDTree(places).query(mesh.vertices)[1]][mesh.faces]
    joined = Mesh(places[np.unique(groups, return_index=True)[1]], faces, mesh.labels)
    return joined.take((faces != np.roll(faces, 1, axis=1)).all(axis=1))


def oriented(mesh: Mesh) -> Mesh:
    """Each face is two nodes of a graph, as it is and turned over, joined to those that agree."""
    count, (left, right) = len(mesh), mesh.neighbours
    if (pieces := components(mesh.neighbours, count).max() + 1) > 1:
        raise _fault(f"is in {pieces} pieces; give the one outer skin of one solid")
    rising = mesh.faces < np.roll(mesh.faces, -1, axis=1)
    clash = np.bincount(mesh.sides.ravel(), rising.ravel()) != 1
    links = np.hstack([[left, right + count * clash], [left + count, right + count * ~clash]])
    groups = components(links, 2 * count)
    if not groups.any():
        raise _fault("has no inside and outside")
    return replace(mesh, faces=np.where(groups[:count, None], mesh.faces[:, ::-1], mesh.faces))


def check_folds(mesh: Mesh) -> None:
    """In a sound skin, no face lies back on its neighbour."""
    left, right = mesh.neighbours
    folded = dot(mesh.normals[left], mesh.normals[right]) < np.cos(np.pi - FOLD)
    if np.minimum(mesh.areas[left], mesh.areas[right])[folded].sum() > FOLDED * mesh.areas.sum():
        raise _fault(
            "has faces that lie back on each other, as a concave polygon's do once it is read; "
            "export it as triangles"
        )


def _check_crossing(mesh: Mesh) -> None:
    """Just outside a sound skin, no point is enclosed."""
    tried = mesh.areas.cumsum().searchsorted((np.arange(PROBES) + 0.5) / PROBES * mesh.areas.sum())
    points = mesh.middles[tried] + 1e-6 * mesh.normals[tried]
    enclosed = [np.abs(double_layer(mesh, some).sum(axis=1)) > 0.5 for some in np.split(points, 20)]
    if np.mean(enclosed) > CROSSED:
        raise _fault("passes through itself")


def components(links: Indices, count: int) -> Indices:
    graph = scipy.sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (count, count))
    return np.asarray(scipy.sparse.csgraph.connected_components(graph, directed=False)[1])


def _fault(cause: str) -> InputError:
    return InputError("bad_mesh", f"mesh: {cause}")
