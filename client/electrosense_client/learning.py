"""A shape for a dictionary, from what a scan has found of an object that it could not name."""

from typing import Literal

import numpy as np

from electrosense import InputError
from electrosense.arrays import as_complex, as_pairs
from electrosense.physics.solids.lathe import spec_of
from electrosense.physics.solids.views import ellipsoid_mesh
from electrosense.scan.reporting import conductivity_at
from electrosense.schema.reports import Finding
from electrosense.schema.requests import ShapeSpec, parse


def shape_from(
    found: Finding,
    name: str,
    conductivity: float | Literal["as found"] | None = "as found",
    has_frequencies: bool = False,
) -> ShapeSpec:
    """Its sketch; or for a solid its measured CGPT, with its ellipsoid to be drawn by."""
    # Neither shows a permittivity, so with frequencies that is left open.
    listed = {"name": name, "permittivity": None if has_frequencies else 0.0}
    if found.sketch and found.sketch_position:
        outline = as_pairs(as_complex(found.sketch) - as_complex(found.sketch_position)).tolist()
        material = found.sketch_conductivity if conductivity == "as found" else conductivity
        return parse(ShapeSpec, listed | {"conductivity": material, "outline": outline})
    if not (found.cgpt and found.ellipsoid and found.contrast):
        what = "no measured CGPT" if found.ellipsoid else "no sketch"
        raise InputError("bad_request", f"that object has {what}: {found.reason}")
    if conductivity != "as found":
        raise InputError(
            "bad_request",
            "--conductivity: a solid is kept by its measured CGPT, which holds its material",
        )
    solid = {
        "conductivity": conductivity_at(found.contrast),
        "mesh": spec_of(ellipsoid_mesh(np.array(found.ellipsoid.semi_axes))),
        "cgpt": found.cgpt,
        "cgpt_error": found.cgpt_error,
    }
    return parse(ShapeSpec, listed | solid)
