"""A scan's bodies, tank and shapes, thinned for a page to draw."""

import cmath

import numpy as np
import shapely

from electrosense.arrays import Complex, as_pairs, pair
from electrosense.physics.body import Body
from electrosense.physics.electrodes import Electrodes
from electrosense.protocol.resources import BodyDrawing, Drawings, Silhouette
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.scan.intake import Intake
from electrosense.schema.reports import Finding, Pair, Verdict

TOLERANCE = 0.003  # of the radius


def _thinned(points: Complex, scale: complex, origin: complex = 0) -> list[Pair]:
    ring = shapely.simplify(shapely.LinearRing(as_pairs(points)), TOLERANCE)
    return [pair(origin + scale * complex(*point)) for point in ring.coords[:-1]]


def found_outlines(verdict: Verdict, dictionary: Dictionary) -> list[list[Pair]]:
    """In the world: each object's best match, or else its sketch."""

    def outline(found: Finding) -> list[Pair]:
        if found.best_match is None or found.scale is None:
            return found.sketch or []
        shape = Catalogue.of(dictionary).shapes[dictionary.names.index(found.best_match)]
        turn = cmath.rect(found.scale * shape.radius, found.angle or 0)
        return _thinned(shape.curve.points, turn, complex(*found.position))

    return list(map(outline, verdict.targets))


def drawings(intake: Intake, dictionary: Dictionary) -> Drawings:
    def body(orbit: int) -> BodyDrawing:
        rig, unit = intake.rig(orbit), intake.unit
        sensor, origin = rig.sensor, 0 if rig.moves else intake.centre
        contacts = sensor.contacts if isinstance(sensor, Electrodes) else ()
        return BodyDrawing(
            outline=_thinned(sensor.edge, unit) if rig.moves else [],
            organ=pair(sensor.organ * unit) if isinstance(sensor, Body) else None,
            electrodes=[[pair(origin + unit * point) for point in each] for each in contacts],
            drives=len(rig.used),
            unused=np.flatnonzero(~rig.used).tolist(),
        )

    tank = intake.rig(-1).tank
    return Drawings(
        centre=pair(intake.centre),
        tank=tank and _thinned(tank.edge, intake.unit, intake.centre),
        body=body(-1),
        frequencies=intake.frequencies,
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
