"""From the closed paths in a drawing to its one outline."""

import shapely

from electrosense.arrays import Complex, as_pairs
from electrosense_client.files.text import Source


def only_ring(source: Source, rings: list[Complex]) -> Complex:
    if not rings:
        raise source.fault("holds no closed outline")
    if len(rings) > 1:
        polygons = [shapely.make_valid(shapely.Polygon(as_pairs(ring))) for ring in rings]
        outer, *rest = sorted(polygons, key=lambda polygon: -polygon.area)
        if all(outer.contains(polygon) for polygon in rest):
            raise source.fault(
                "the shape has a hole, or one outline inside another; it must be solid"
            )
        raise source.fault(f"holds {len(rings)} separate pieces; a shape must be one")
    return rings[0]
