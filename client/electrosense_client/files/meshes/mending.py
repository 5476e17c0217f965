"""One closed skin from a mesh as a scanner or CAD exports it, and a list of what was changed.

Repairs that keep the surface exactly come first. What they cannot mend is wrapped in a new skin.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from electrosense import InputError
from electrosense.arrays import Indices, Real
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.repair import (
    check_folds,
    closed_mesh,
    components,
    normalised,
    oriented,
)
from electrosense.physics.solids.thinning import thinned
from electrosense_client.extras import require
from electrosense_client.files import limits
from electrosense_client.files.meshes.wrapping import wrapped

# These are shares of the surface's area. A ball with 1 % of another's area has 0.1 % of its
# volume, and so of its signal. A flat lid on 2 % of a ball's area takes 0.1 % from its volume.
SPECK, HOLE = 0.01, 0.02
ALL_FLAWS = 0.05  # of all specks, or all holes, together: a can's missing bottom is twice that
TOUCHING = 1e-3  # of the mesh's size: about the chord tolerance with which CAD exports by default
# The widest gap that a new skin bridges, in its voxels, tried in turn. Four are a face's side.
GAPS = (3.0, 6.0)
# Of the area, what may have water on both sides. A can's rolled rim is 7 %, and an open bowl all.
SHEETS = 0.25
SWELLING = 0.1  # of the volume, which is 3 % in size: a skin that changes more is another shape


def mended(
    vertices: Real, faces: Indices, most_faces: int, refusal: InputError
) -> tuple[Mesh, list[str]]:
    """The solid, thinned, and its repairs. `refusal` is raised if it cannot be mended."""
    mesh, middle, size = normalised(vertices, faces)
    if not mesh.areas.sum() > 0:
        raise refusal
    repairs: list[str] = []
    mesh = _without_duplicates(mesh, repairs)
    mesh = _without_far_specks(mesh, repairs)
    mesh = _with_holes_filled(mesh, repairs)
    if (united := _united(mesh, repairs)) is not None:
        mesh = united
    if repairs:
        try:
            return _finished(mesh.moved(middle, size), most_faces), repairs
        except InputError as remaining:
            refusal = remaining

    for gap in GAPS:
        skin, width, sheet_share = wrapped(mesh, most_faces, gap)
        # Water on both sides of a surface has got in through an opening, or else the wall there
        # is too thin for the grid. Either way the new skin would be of another shape.
        if skin is None or sheet_share > SHEETS:
            continue
        if united is None:  # Only now can it be seen whether the pieces make one body.
            skin = _one_body(_pieces(skin), [])
        try:
            # Any specks by now are the grid's, and not the file's, so they are not reported.
            skin = _finished(_one_body(_pieces(skin), []), most_faces)
        except InputError:
            continue
        if united is not None and abs(skin.volume / united.volume - 1) > SWELLING:
            continue
        repairs.append(
            f"wrapped in a new skin, which closes tunnels, cracks and gaps narrower than "
            f"{size * width:.2g}, and leaves out all that is inside"
        )
        if sheet_share > SPECK:
            repairs.append(
                f"{100 * sheet_share:.0f} % of its area is rims, fins or sheets so thin that the "
                "new skin may have lost them"
            )
        return skin.moved(middle, size), repairs
    raise refusal


def _finished(mesh: Mesh, most_faces: int) -> Mesh:
    closed, centroid, radius = closed_mesh(mesh.vertices, mesh.faces)
    return thinned(closed, most_faces).moved(centroid, radius)


def _without_duplicates(mesh: Mesh, repairs: list[str]) -> Mesh:
    _, first = np.unique(np.sort(mesh.faces, axis=1), axis=0, return_index=True)
    if len(first) < len(mesh):
        repairs.append(f"duplicate faces removed: {len(mesh) - len(first)}")
    return mesh.take(np.sort(first))


def _without_far_specks(mesh: Mesh, repairs: list[str]) -> Mesh:
    """Those nearer to the body may be parts of it, and are judged after the union."""
    owners = _piece_of_face(mesh)
    is_minor = np.bincount(owners, mesh.areas) <= SPECK * mesh.areas.sum()
    if mesh.areas[is_minor[owners]].sum() > ALL_FLAWS * mesh.areas.sum():
        return mesh
    body = mesh.take(~is_minor[owners]).vertices
    low, high = body.min(axis=0), body.max(axis=0)
    is_near = (
        (np.abs(mesh.corners - (low + high) / 2) <= (high - low).max()).all(axis=2).any(axis=1)
    )
    is_stray = is_minor & (np.bincount(owners, is_near) == 0)
    if is_stray.any():
        repairs.append(f"stray specks far from the body removed: {is_stray.sum()}")
    return mesh.take(~is_stray[owners])


def _with_holes_filled(mesh: Mesh, repairs: list[str]) -> Mesh:
    """Each small hole gets a fan of faces about its middle. They are turned outward later."""
    on_rim = _faces_per_edge(mesh) == 1
    if not on_rim.any():
        return mesh
    rims = mesh.edges[on_rim]
    _, holes = np.unique(components(rims.T, len(mesh.vertices))[rims[:, 0]], return_inverse=True)
    middles = np.zeros((holes.max() + 1, 3))
    np.add.at(middles, holes, mesh.vertices[rims].mean(axis=1) / np.bincount(holes)[holes, None])
    vertices = np.vstack([mesh.vertices, middles])
    fans = _mesh(vertices, np.column_stack([rims, len(mesh.vertices) + holes]))

    owners, piece_areas = _piece_of_face(mesh), np.zeros(len(middles))
    piece_areas[holes] = np.bincount(owners, mesh.areas)[owners[mesh.neighbours[0, on_rim]]]
    areas = np.bincount(holes, fans.areas)
    # A rim of no area is a crack, where one face's edge meets two others'. A fan would fold there.
    is_small = (areas <= HOLE * piece_areas) & (areas > 1e-6 * piece_areas)
    share = areas[is_small].sum() / mesh.areas.sum()
    if not 0 < share <= ALL_FLAWS:
        return mesh
    repairs.append(f"small holes filled: {is_small.sum()}, with {100 * share:.2g} % of its area")
    filled = _mesh(vertices, np.vstack([mesh.faces, fans.faces[is_small[holes]]]))
    return filled.take(np.arange(len(filled)))


def _united(mesh: Mesh, repairs: list[str]) -> Mesh | None:
    """The union of its closed pieces. None if they are not all closed, or only nearly touch."""
    if _piece_of_face(mesh).max() >= limits.MOST_MESH_PIECES:
        return None
    solids, scraps = [], []
    for piece in _pieces(mesh):
        if (_faces_per_edge(piece) == 2).all():
            solids.append(_solid(piece))
        else:
            scraps.append(piece.areas.sum() / mesh.areas.sum())
    if max(scraps, default=0) > SPECK or sum(scraps) > ALL_FLAWS:
        return None

    union, *others = sorted(solids, key=lambda solid: -solid.volume())
    inner = 0
    for solid in others:
        if (solid - union).volume() <= 1e-6 * solid.volume():  # Rounding may leave a sliver.
            inner += 1
        else:
            union += solid
    # A void that the parts enclose between them has a negative volume.
    bodies = sorted(union.decompose(), key=lambda body: -body.volume())
    bodies = [body for body in bodies if body.volume() > 0]
    large = [body for body in bodies if body.surface_area() > SPECK * bodies[0].surface_area()]
    reach = TOUCHING * np.ptp(mesh.vertices, axis=0).max()
    if not large or (len(large) > 1 and all(_touches(body, large, reach) for body in large)):
        return None
    joined = len(solids) - inner - (len(bodies) - 1)
    if joined > 1:
        repairs.append(f"{joined} parts that overlap or touch are joined into one solid")
    if inner:
        repairs.append(f"inner shells removed, since the water cannot reach them: {inner}")
    if scraps:
        repairs.append(f"loose scraps of surface removed: {len(scraps)}")
    skins = [body.to_mesh64() for body in bodies]
    return _one_body([_mesh(skin.vert_properties, skin.tri_verts) for skin in skins], repairs)


def _solid(piece: Mesh) -> Any:
    manifold = require("manifold3d", "meshes")
    piece = oriented(piece)
    check_folds(piece)  # A new skin would hide this fault, and fill in the polygon's notch.
    if piece.volume < 0:
        piece = replace(piece, faces=piece.faces[:, ::-1])
    return manifold.Manifold(manifold.Mesh64(piece.vertices, piece.faces.astype(np.uint64, "C")))


def _touches(body: Any, bodies: list[Any], reach: float) -> bool:
    return any(body.min_gap(other, 2 * reach) < reach for other in bodies if other is not body)


def _one_body(pieces: list[Mesh], repairs: list[str]) -> Mesh:
    """The largest piece, if the rest are specks."""
    *rest, body = sorted(pieces, key=lambda piece: piece.areas.sum())
    shares = np.array([piece.areas.sum() for piece in rest]) / body.areas.sum()
    if (shares > SPECK).any() or shares.sum() > ALL_FLAWS:
        count = 1 + ((shares > SPECK).sum() or len(rest))
        raise InputError(
            "bad_mesh", f"mesh: is in {count} pieces that do not touch; give each a file of its own"
        )
    if rest:
        repairs.append(f"stray specks removed: {len(rest)}")
    return body


def _pieces(mesh: Mesh) -> list[Mesh]:
    owners = _piece_of_face(mesh)
    groups = np.split(owners.argsort(kind="stable"), np.bincount(owners).cumsum()[:-1])
    return [mesh.take(group) for group in groups]


def _piece_of_face(mesh: Mesh) -> Indices:
    """Faces that share an edge are of one piece."""
    links = np.array([np.arange(len(mesh)).repeat(3), mesh.neighbours[0, mesh.sides.ravel()]])
    return components(links, len(mesh))


def _faces_per_edge(mesh: Mesh) -> Indices:
    return np.bincount(mesh.sides.ravel())


def _mesh(vertices: Real, faces: Indices) -> Mesh:
    return Mesh(np.array(vertices, float), np.array(faces, int), np.full(len(faces), -1))
