"""From a scan request to its rigs. A fleet's sensors are alike, so each is solved once."""

from dataclasses import dataclass
from functools import lru_cache

import shapely

from electrosense.arrays import as_complex, as_pairs
from electrosense.errors import InputError
from electrosense.physics.body import Body
from electrosense.physics.electrodes import Electrodes
from electrosense.physics.outline import Outline
from electrosense.physics.rig import Rig
from electrosense.physics.sensor_rigs import DipoleRig, ElectrodeRig
from electrosense.physics.tank import Wall
from electrosense.physics.wiring import Wiring
from electrosense.schema.fields import Point
from electrosense.schema.requests import ScanRequest
from electrosense.schema.sensors import ElectrodeSensorSpec, SensorSpec

TOLERANCE = 5e-5
LARGEST_TANK = 1e4  # sensor radii

Drawn = tuple[Point, ...]


@dataclass(frozen=True)
class Assembly:
    """A scan's rigs, whose lengths are in `unit` from `centre`."""

    unit: float
    centre: complex
    main: Rig
    own: dict[int, Rig]  # of the orbits that have a sensor of their own

    @classmethod
    def of(cls, request: ScanRequest, tolerance: float = TOLERANCE) -> "Assembly":
        """`tolerance` is the relative error allowed in a sensor's field."""
        tank, centre = tuple(request.tank or ()), complex(*request.centre)
        drawn = tuple(request.sensor.outline or tank)
        unit = _outline(drawn, "tank" if request.stands_still else "sensor.outline").radius
        wall = None
        if tank:
            centre = _centre_within(tank, centre, request.stands_still)
            if not request.stands_still:
                wall = _wall(tank, centre, unit, tolerance)

        def rig(sensor: SensorSpec | ElectrodeSensorSpec, field: str) -> Rig:
            try:
                if isinstance(sensor, SensorSpec):
                    body = _body(sensor.model_dump_json(), request.measures, unit, tolerance)
                    return DipoleRig(body, wall, request.water_conductivity)
                wiring = Wiring(sensor, request.measures, request.water_conductivity)
                place = (tank, centre) if request.stands_still else (tuple(sensor.outline or ()), 0)
                electrodes = _electrodes(sensor.model_dump_json(), *place, unit, tolerance)
                return ElectrodeRig(electrodes, wall, wiring)
            except InputError as error:
                raise InputError(error.code, f"{field}.{error.message}") from None

        main = rig(request.sensor, "sensor")
        own = {
            number: rig(orbit.sensor, f"orbits[{number}].sensor")
            for number, orbit in enumerate(request.orbits)
            if orbit.sensor
        }
        return cls(unit, centre, main, own)

    def rig(self, orbit: int) -> Rig:
        return self.own.get(orbit, self.main)


@lru_cache(maxsize=64)
def _outline(points: Drawn, field: str) -> Outline:
    try:
        return Outline(as_complex(points))
    except InputError as error:
        raise error.within(field) from None


def _hull(points: Drawn, unit: float) -> Outline:
    outline = _outline(points, "outline")
    if not 1e-2 < outline.radius / unit < 1e2:
        raise InputError(
            "bad_sensor",
            f"outline: {outline.radius / unit:.3g} times the size of the scan's sensor",
        )
    return outline


@lru_cache(maxsize=32)
def _body(sensor_json: str, measures: str, unit: float, tolerance: float) -> Body:
    spec = SensorSpec.model_validate_json(sensor_json)
    return Body(spec, _hull(tuple(spec.outline), unit), measures, unit, tolerance)


@lru_cache(maxsize=8)
def _electrodes(
    sensor_json: str, points: Drawn, centre: complex, unit: float, tolerance: float
) -> Electrodes:
    spec = ElectrodeSensorSpec.model_validate_json(sensor_json)
    return Electrodes(spec, _hull(points, unit), centre, unit, tolerance)


@lru_cache(maxsize=8)
def _wall(points: Drawn, centre: complex, unit: float, tolerance: float) -> Wall:
    outline = _outline(points, "tank")
    if not 1 < outline.radius / unit < LARGEST_TANK:
        raise InputError(
            "bad_tank",
            f"tank: {outline.radius / unit:.3g} times the size of the robot; it must be from 1 to "
            f"{LARGEST_TANK:.0f} (are they in the same units?)",
        )
    return Wall(outline, centre, unit, max(tolerance / 5, 1e-10))


def _centre_within(points: Drawn, centre: complex, may_be_left_out: bool) -> complex:
    outline = _outline(points, "tank")
    curve = outline.curve(512)
    water = shapely.Polygon(as_pairs(curve.points))
    if may_be_left_out and not centre:
        pole, edge = as_complex(shapely.maximum_inscribed_circle(water).coords)
        middle = shapely.Point(curve.centroid.real, curve.centroid.imag)
        roomy = water.contains(middle.buffer(abs(pole - edge) / 2))
        return outline.origin + outline.radius * (curve.centroid if roomy else complex(pole))
    place = (centre - outline.origin) / outline.radius
    if not water.contains(shapely.Point(place.real, place.imag).buffer(1e-3)):
        raise InputError(
            "bad_tank",
            f"centre: ({centre.real:.10g}, {centre.imag:.10g}) is not inside the tank; "
            "set it to roughly where the target is",
        )
    return centre
