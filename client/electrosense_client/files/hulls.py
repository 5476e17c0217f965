"""A hull in three dimensions as a sensor file gives it, and the rings of electrodes on it."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from electrosense import InputError
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.patches import THINNED
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.solids.thinning import thinned
from electrosense.schema.fields import Spec
from electrosense.schema.requests import Model, parse
from electrosense.schema.solids import MeshSpec
from electrosense_client.files.meshes import MESHES, read_mesh
from electrosense_client.files.text import Source
from electrosense_client.rods import Band, Rod, with_bands


class MeshFile(Spec):
    file: str
    length: float | None = Field(None, gt=0, lt=1e12, description="Along x, and then centred")


def expand_hull(sensor: dict[str, Any], folder: Path) -> None:
    """It writes out the `mesh`, and any bands among the `electrodes`."""
    given, listed = sensor["mesh"], sensor.get("electrodes", [])
    listed = [listed] if isinstance(listed, dict) else listed
    if not isinstance(given, dict) or not isinstance(listed, list):
        return  # the request's own check names this
    bands = {}
    for number, entry in enumerate(listed):
        if isinstance(entry, dict) and not entry.keys() & {"at", "faces"}:
            bands[number] = _parsed(Band, entry, f"electrodes[{number}]")
    if "vertices" in given and not bands:
        return
    if any(isinstance(entry, dict) and "faces" in entry for entry in listed):
        raise InputError(
            "bad_sensor",
            "electrodes: `faces` need a mesh that is given as vertices and faces, with no rings, "
            "since any other is renumbered; use `at` and `width`",
        )
    mesh = _mesh(given, folder, list(bands.values()))
    try:
        written = with_bands(mesh, list(bands.values()))
    except InputError as error:
        raise error.within("electrodes") from None
    cut, sensor["mesh"], sensor["electrodes"] = iter(written["electrodes"]), written["mesh"], []
    for number, entry in enumerate(listed):
        own = [next(cut) for _ in range(bands[number].count)] if number in bands else [entry]
        sensor["electrodes"] += own


def _mesh(given: dict[str, Any], folder: Path, bands: list[Band]) -> Mesh:
    if "form" in given:
        return _parsed(Rod, given, "mesh").mesh(bands)
    if "file" not in given:
        spec = _parsed(MeshSpec, given, "mesh")
        mesh, centroid, radius = closed_mesh(spec.vertices, spec.faces)
        return thinned(mesh, THINNED).moved(centroid, radius)
    named = _parsed(MeshFile, given, "mesh")
    if (source := Source(folder / named.file)).suffix not in MESHES:
        raise source.fault(f"a mesh's name must end in one of {', '.join(MESHES)}")
    mesh = read_mesh(source, THINNED)
    if named.length is None:
        return mesh
    low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
    return mesh.moved(-(low + high) / 2).moved(0, named.length / np.ptp(mesh.vertices[:, 0]))


def _parsed(model: type[Model], given: object, field: str) -> Model:
    try:
        return parse(model, given)
    except InputError as error:
        raise error.within(field) from None
