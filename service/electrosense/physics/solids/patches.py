"""Where a hull's electrodes lie: its faces, labelled by electrode, and −1 where it insulates."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from electrosense.arrays import Mask, Real
from electrosense.errors import InputError
from electrosense.physics.solids.mesh import Level, Mesh
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.thinning import solvable, thinned
from electrosense.physics.solids.volume import VOLUME
from electrosense.schema.sensors import ElectrodeSpec
from electrosense.schema.solids import MeshSpec

MOST_FACES, THINNED = 3200, 2000  # a hull with more than the first is thinned to the second
MOST_PANELS = 3600  # with its round electrodes cut out
OFF_HULL = 0.25  # of an electrode's width
FACES_ACROSS, NARROWEST = 2.5, 1e-4  # the second is of the hull's radius


class HullSpec(BaseModel):
    """The part of a sensor that shapes its hull. Sensors that differ in the rest share one."""

    mesh: MeshSpec
    electrodes: list[ElectrodeSpec]


def patched(spec: HullSpec) -> Mesh:
    """In the user's units."""
    owners = np.full(len(spec.mesh.faces), -1)
    for number, electrode in enumerate(spec.electrodes):
        _claim(owners, np.isin(range(len(owners)), electrode.faces or ()), number)
    mesh, centroid, radius = closed_mesh(spec.mesh.vertices, spec.mesh.faces, owners)
    mesh = solvable(mesh, MOST_FACES, THINNED)
    for number, electrode in enumerate(spec.electrodes):
        if electrode.at and electrode.width:
            at, width = (electrode.at - centroid) / radius, electrode.width / radius
            mesh = _with_a_spot(mesh, at, width, number)
    mesh = thinned(mesh, MOST_PANELS)
    for number in range(len(spec.electrodes)):
        if not mesh.areas[mesh.labels == number].sum() > NARROWEST**2 / 10:
            raise _fault(number, "covers too little of the hull to be modelled")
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
        mesh = mesh.halved(long)
    if level(np.vstack([mesh.vertices, mesh.middles])).min() > (OFF_HULL - 0.5) * width:
        raise _fault(number, "is not on the hull")
    return _marked(mesh, level, number)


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
