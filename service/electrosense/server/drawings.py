"""A scan's bodies and shapes, thinned for a page to draw."""

import shapely

from electrosense.arrays import Complex, as_pairs, pair
from electrosense.intake import Intake
from electrosense.protocol.resources import BodyDrawing, Drawings, Silhouette
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.schema.reports import Pair

TOLERANCE = 0.003  # of the radius


def _thinned(points: Complex, scale: float) -> list[Pair]:
    ring = shapely.simplify(shapely.LinearRing(as_pairs(points)), TOLERANCE)
    return [(x * scale, y * scale) for x, y in ring.coords[:-1]]


def drawings(intake: Intake, dictionary: Dictionary) -> Drawings:
    def body(orbit: int) -> BodyDrawing:
        model = intake.rig(orbit).body
        return BodyDrawing(
            outline=_thinned(model.skin.points, intake.unit), organ=pair(model.organ * intake.unit)
        )

    return Drawings(
        centre=intake.request.centre,
        body=body(-1),
        orbit_bodies=[
            body(n) if orbit.sensor else None for n, orbit in enumerate(intake.request.orbits)
        ],
        shapes=[
            Silhouette(
                name=shape.name,
                conductivity=shape.conductivity,
                outline=_thinned(shape.curve.points, shape.radius),
            )
            for shape in Catalogue.of(dictionary).shapes
        ],
    )
