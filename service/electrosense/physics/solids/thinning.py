"""Fewer faces of about one size, by collapsing edges under Garland and Heckbert's quadrics.

The usual libraries keep the shape alone, so they leave a cylinder as slivers of its whole length.
The solver has one value on each face, and is several per cent wrong on those.
"""

from dataclasses import replace

import numpy as np
import scipy

from electrosense.arrays import Indices, Mask, Real, apply, dot
from electrosense.errors import InputError
from electrosense.physics.solids.mesh import Mesh

SLENDER = 2.3  # the faces' RMS length, over that of as many equilateral ones
LONGEST = 1.7  # the same, of an edge that is halved first
EVENNESS = 2e-3  # a collapse costs this times its edge's length⁴, beside what it moves the surface
BORDERS = 10.0  # how much more it costs to move the border of an electrode
CHEAPEST, PATIENCE = 0.3, 25  # the share of edges that a round picks from, and rounds in vain


def solvable(mesh: Mesh, panels: int, most: int) -> Mesh:
    """As it is, if it can be cut into so many `panels` and no slivers; else with `most` faces."""
    if len(mesh) <= panels:
        cut = mesh.panelled(panels)
        squares = np.average(cut.lengths[cut.sides].max(axis=1) ** 2, weights=cut.areas)
        if squares < (SLENDER * _side(cut, len(cut))) ** 2:
            return mesh
    return _remeshed(mesh, most)


def thinned(mesh: Mesh, most: int) -> Mesh:
    """With no more faces than that, the same volume, and its labels."""
    return mesh if len(mesh) <= most else _remeshed(mesh, most)


def _side(mesh: Mesh, count: int) -> float:
    return float(np.sqrt(mesh.areas.sum() / count * 4 / 3**0.5))


def _remeshed(given: Mesh, most: int) -> Mesh:
    middle, side = given.vertices.mean(axis=0), _side(given, most)
    mesh = given.moved(-middle / side, 1 / side)
    while (long := mesh.lengths > LONGEST).any():
        mesh = mesh.halved(long)
    quadrics, random, idle = _quadrics(mesh), np.random.default_rng(0), 0
    while len(mesh) > most and idle < PATIENCE:
        share = CHEAPEST + (1 - CHEAPEST) * idle / PATIENCE
        fewer, quadrics = _collapsed(mesh, quadrics, share, (len(mesh) - most + 1) // 2, random)
        mesh, idle = fewer, idle + 1 if len(fewer) == len(mesh) else 0
    if len(mesh) > 1.25 * most:
        raise InputError("bad_mesh", f"mesh: is too intricate for {most} faces; simplify it first")
    outward = np.zeros_like(mesh.vertices)  # the volume's gradient
    np.add.at(outward, mesh.faces, mesh.facings[:, None] / 3)
    normals = outward / (np.linalg.norm(outward, axis=1, keepdims=True) + 1e-300)
    lacking = (given.moved(-middle / side, 1 / side).volume - mesh.volume) / np.vdot(
        outward, normals
    )
    return replace(mesh, vertices=mesh.vertices + lacking * normals).moved(middle, side)


def _quadrics(mesh: Mesh) -> Real:
    """Each vertex's quadratic form in (x, 1): the squared distance from its faces' planes."""
    quadrics = np.zeros((len(mesh.vertices), 4, 4))

    def add(owners: Indices, normals: Real, weights: Real) -> None:
        planes = np.column_stack([normals, -dot(normals, mesh.vertices[owners[:, 0]])])
        each = weights[:, None, None] * planes[:, :, None] * planes[:, None]
        for corner in owners.T:
            np.add.at(quadrics, corner, each)

    add(mesh.faces, mesh.normals, mesh.areas / 3)
    left, right = mesh.labels[mesh.neighbours]
    ends, beside = mesh.edges[left != right], mesh.neighbours[0, left != right]
    across = np.cross(np.subtract(*mesh.vertices[ends.T]), mesh.normals[beside])
    add(ends, across, BORDERS / (mesh.lengths[left != right] + 1e-9))
    return quadrics


def _collapsed(
    mesh: Mesh, quadrics: Real, share: float, most: int, random: np.random.Generator
) -> tuple[Mesh, Real]:
    """One round: cheap edges, of which no two touch one face."""
    ends = mesh.edges.T
    both, middles = quadrics[ends].sum(axis=0), mesh.vertices[ends].mean(axis=0)
    form, pull = both[:, :3, :3], both[:, :3, 3]
    ridge = (1e-3 * form.trace(axis1=1, axis2=2)[:, None, None] + 1e-300) * np.eye(3)
    places = (
        middles - np.linalg.solve(form + ridge, (apply(form, middles) + pull)[..., None])[..., 0]
    )
    costs = dot(apply(form, places) + 2 * pull, places) + both[:, 3, 3] + EVENNESS * mesh.lengths**4

    cheap = np.flatnonzero(costs <= np.quantile(costs, share))
    ranks, at_vertex = random.permutation(len(cheap)), np.full(len(mesh.vertices), len(cheap))
    np.minimum.at(at_vertex, ends[:, cheap].ravel(), np.tile(ranks, 2))
    np.minimum.at(at_vertex, mesh.faces.ravel(), at_vertex[mesh.faces].min(axis=1).repeat(3))
    chosen = cheap[(at_vertex[ends[:, cheap]] == ranks).all(axis=0)]
    chosen = chosen[_is_sound(mesh, ends[:, chosen], places[chosen])][:most]

    (kept, gone), numbers = ends[:, chosen], np.arange(len(mesh.vertices))
    vertices, quadrics = mesh.vertices.copy(), quadrics.copy()
    numbers[gone], vertices[kept], quadrics[kept] = kept, places[chosen], both[chosen]
    faces = numbers[mesh.faces]
    whole = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
    return Mesh(vertices, faces, mesh.labels).take(whole), quadrics[np.unique(faces[whole])]


def _is_sound(mesh: Mesh, ends: Indices, places: Real) -> Mask:
    """Whether each collapse leaves one skin, and folds no face over."""
    count = len(mesh.vertices)
    links = scipy.sparse.csr_array((np.ones(len(mesh.edges)), tuple(mesh.edges.T)), (count, count))
    links = links + links.T
    sound = (links[ends[0]] * links[ends[1]]).sum(axis=1) == 2
    vertices, owners = mesh.vertices.copy(), np.full(count, -1)
    vertices[ends], owners[ends] = places, np.arange(len(places))
    after = replace(mesh, vertices=vertices)
    folded = ((owners[mesh.faces] >= 0).sum(axis=1) == 1) & (mesh.areas > 1e-12)
    folded &= dot(after.normals, mesh.normals) < 0.3
    sound[owners[mesh.faces[folded]].max(axis=1)] = False
    return np.asarray(sound)
