"""From a request's `area` to the region that its search covers."""

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_complex, as_pairs
from electrosense.errors import InputError
from electrosense.physics.assembly import Assembly
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.box import Box
from electrosense.physics.solids.cylinder import Cylinder
from electrosense.schema.requests import ScanRequest
from electrosense.schema.solids import BoxSpec
from electrosense.search.frames import BODY_LENGTH
from electrosense.search.region import Region

LAYER = BODY_LENGTH  # the thickness of water that is searched, where nothing else bounds it


def area_of(request: ScanRequest, assembly: Assembly) -> Region | None:
    """None if the request has none."""
    if isinstance(request.area, BoxSpec):
        limits = _limits(request.area, request, assembly)
        low, high = limits.T
        outline = as_complex(shapely.box(*low[:2], *high[:2]).exterior.coords[:-1])
        if request.area.radius is None:
            return Region(assembly.main, low, high, Box(limits).depths, outline)
        axis, radius = (
            -complex(*assembly.centre[:2]) / assembly.unit,
            request.area.radius / assembly.unit,
        )
        within = Cylinder(axis, radius, low[2], high[2])
        return Region(assembly.main, low, high, within.depths, axis + radius * PLANE.around(64))
    if request.area is None:
        return None
    corners = as_pairs((as_complex(request.area) - assembly.centre) / assembly.unit)
    polygon = shapely.Polygon(corners)
    if not polygon.is_valid or not polygon.area:
        raise InputError("bad_request", "area: its outline crosses itself, or encloses nothing")

    def depths(points: Complex) -> Real:
        distances = shapely.distance(polygon.exterior, shapely.points(as_pairs(points)))
        is_inside = shapely.contains_xy(polygon, points.real, points.imag)
        return np.asarray(np.where(is_inside, distances, -distances))

    return Region(
        assembly.main, corners.min(axis=0), corners.max(axis=0), depths, as_complex(corners)
    )


def _limits(area: BoxSpec, request: ScanRequest, assembly: Assembly) -> Real:
    """(3, 2), in the rig's units. The tank gives any that the area leaves out."""
    boxes = [each.limits for each in (area, request.tank) if isinstance(each, BoxSpec)]
    each = (np.array(boxes) - assembly.centre[:, None]) / assembly.unit
    low, high = each[..., 0].max(axis=0), each[..., 1].min(axis=0)
    if not np.isfinite([low[:2], high[:2]]).all():
        raise InputError("bad_request", "area: give both x and y, unless the tank has those walls")
    if np.isinf([low[2], high[2]]).all():
        low[2] = -LAYER / 2
    if np.isinf(low[2]):
        low[2] = high[2] - LAYER
    if np.isinf(high[2]):
        high[2] = low[2] + LAYER
    if (low >= high).any():
        raise InputError("bad_request", "area: none of it is in the tank's water")
    return np.column_stack([low, high])
