"""Where a hull's electrodes lie: its faces, labelled by electrode, and −1 where it insulates."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from electrosense.arrays import Mask, Real
from electrosense.errors import InputError
from electrosense.physics.solids.mesh import Level, Mesh
from electrosense.physics.solids.repair import closed_mesh, thinned
from electrosense.physics.solids.volume import VOLUME
from electrosense.schema.sensors import ElectrodeSensorSpec

MOST_FACES, THINNED = 3200, 1400  # a hull with more than the first is thinned to the second
MOST_PANELS = 6000  # with its electrodes cut out; the solver then holds 600 MB
OFF_HULL = 0.25  # of an electrode's width
FACES_ACROSS, NARROWEST = 2.5, 1e-4  # the second is of the hull's radius


def patched(spec: ElectrodeSensorSpec) -> Mesh:
    """In the user's units."""
    assert spec.mesh
    mesh, centroid, radius = closed_mesh(spec.mesh.vertices, spec.mesh.faces)
    owners = np.full(len(spec.mesh.faces), -1)
    for number, electrode in enumerate(spec.electrodes):
        _claim(owners, np.isin(range(len(owners)), electrode.faces or ()), number)
    mesh = replace(mesh, labels=owners[mesh.labels])
    if len(mesh) > MOST_FACES:
        mesh = _thinned_with_its_patches(mesh)
    for number, electrode in enumerate(spec.electrodes):
        if electrode.at and electrode.width:
            at, width = (electrode.at - centroid) / radius, electrode.width / radius
            mesh = _with_a_spot(mesh, at, width, number)
        if not mesh.areas[mesh.labels == number].sum() > NARROWEST**2 / 10:
            raise _fault(number, "covers none of the hull")
    if len(mesh) > MOST_PANELS:
        raise InputError(
            "bad_sensor",
            f"electrodes: cutting them out leaves {len(mesh)} faces; the limit is {MOST_PANELS}",
        )
    return mesh.moved(centroid, radius)


def _with_a_spot(mesh: Mesh, at: Real, width: float, number: int) -> Mesh:
    """All of the hull that is within half the width of `at`."""

    def level(points: Real) -> Real:
        return VOLUME.lengths(points - at) - width / 2

    if width < NARROWEST:
        raise _fault(number, "is too narrow to be modelled (is its width in the mesh's unit?)")
    while True:
        near = level(mesh.vertices[mesh.edges].mean(axis=1)) < mesh.lengths / 2
        if not (long := near & (mesh.lengths > width / FACES_ACROSS)).any():
            break
        mesh = mesh.split(long)
    if level(np.vstack([mesh.vertices, mesh.middles])).min() > (OFF_HULL - 0.5) * width:
        raise _fault(number, "is not on the hull")
    return _marked(mesh, level, number)


def _thinned_with_its_patches(dense: Mesh) -> Mesh:
    """Each is cut out anew, midway between the old faces that were its own and the others."""
    mesh = thinned(dense, THINNED)
    dense = dense.panelled(2 * len(dense))
    for number in np.unique(dense.labels[dense.labels >= 0]).tolist():
        own = dense.labels == number
        patch, rest = (scipy.spatial.KDTree(dense.middles[each]) for each in (own, ~own))
        level = partial(_nearer, patch, rest)
        longest = (dense.areas[own].sum() ** 0.5 + 1e-9) / FACES_ACROSS
        while True:
            apart = patch.query(mesh.vertices[mesh.edges].mean(axis=1))[0]
            if not (long := mesh.lengths > np.maximum(2 * apart, longest)).any():
                break
            mesh = mesh.split(long)
        mesh = mesh.cut(level)
        mesh = replace(mesh, labels=np.where(level(mesh.middles) < 0, number, mesh.labels))
    return mesh


def _nearer(first: "scipy.spatial.KDTree", second: "scipy.spatial.KDTree", points: Real) -> Real:
    return np.asarray(first.query(points)[0] - second.query(points)[0])


def _marked(mesh: Mesh, level: Level, number: int) -> Mesh:
    mesh = mesh.cut(level)
    labels = mesh.labels.copy()
    _claim(labels, level(mesh.vertices)[mesh.faces].mean(axis=1) < 0, number)
    return replace(mesh, labels=labels)


def _claim(labels: Real, faces: Mask, number: int) -> None:
    if (other := labels[faces].max(initial=-1)) >= 0:
        raise _fault(number, f"overlaps electrodes[{other}]")
    labels[faces] = number


def _fault(number: int, cause: str) -> InputError:
    return InputError("bad_sensor", f"electrodes[{number}]: {cause}")
