"""From a scan request to its rigs. A fleet's sensors are alike, so each is solved once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import shapely
from pydantic import BaseModel

from electrosense.arrays import Real, as_complex, as_pairs, pair
from electrosense.errors import InputError
from electrosense.physics.body import Body
from electrosense.physics.echoes import Walls
from electrosense.physics.electrodes import Electrodes
from electrosense.physics.outline import Outline
from electrosense.physics.rig import Rig
from electrosense.physics.sensor_rigs import ContainerRig, DipoleRig, ElectrodeRig
from electrosense.physics.solids.box import Box
from electrosense.physics.solids.cells import patches_on
from electrosense.physics.solids.container import Container
from electrosense.physics.solids.cylinder import Cylinder
from electrosense.physics.solids.hull import PANELS, Hull
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.patches import HullSpec, patched
from electrosense.physics.solids.wall_electrodes import WallElectrodes
from electrosense.physics.space import Point
from electrosense.physics.tank import Wall
from electrosense.physics.wiring import Wiring
from electrosense.schema.requests import ScanRequest
from electrosense.schema.sensors import ElectrodeSensorSpec, ElectrodeSpec, SensorSpec
from electrosense.schema.solids import BoxSpec

TOLERANCE = 5e-5
LARGEST_TANK = 1e4  # sensor radii
NARROWEST_TANK = 1e-3  # the room about its middle, over its radius
MOST_SLENDER = 20.0  # a box or cylinder with electrodes: its greatest width over its least
NOT_IN_THE_WATER = {
    "gains",
    "electrode_gains",
    "drive_gains",
    "uncertainty",
}  # of a sensor's fields

Drawn = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Assembly:
    """A scan's rigs, whose lengths are in `unit` from `centre`."""

    unit: float
    centre: Point
    main: Rig
    own: dict[int, Rig]  # of the orbits that have a sensor of their own

    @classmethod
    def of(
        cls, request: ScanRequest, tolerance: float = TOLERANCE, panels: int | None = None
    ) -> "Assembly":
        """`tolerance` is the relative error allowed in a sensor's field.

        It also sets into how many faces a mesh or a wall's electrode is cut, unless `panels` does.
        """
        panels = panels or int(PANELS * (TOLERANCE / tolerance) ** 0.1)
        sensor = request.sensor
        tank = tuple(request.tank) if isinstance(request.tank, list) else ()
        if sensor.dimension == 3:
            centre: Point = np.array(request.centre)
            unit = _solid_radius(request)
        else:
            centre, drawn = complex(*request.centre), tuple(sensor.outline or tank)
            unit = _outline(drawn, "tank" if request.stands_still else "sensor.outline").radius
        if not np.any(centre):
            centre = _default_centre(request)
        if tank:
            _check_within(tank, centre, is_given=any(request.centre))
        box = request.tank if isinstance(request.tank, BoxSpec) else None
        wall: Walls | None = container(box, centre, unit) if box else None
        if box and wall:
            _check_in_the_water(wall, centre)
        if tank and not request.stands_still:
            wall = _wall(tank, centre, unit, tolerance)
        conductance = request.water_conductivity * unit ** (sensor.dimension - 2)

        # The shared caches are small, and a scan may take turns among more sensors than they hold.
        bodies, hulls, electrodes = cache(_body), cache(_solid_hull), cache(_electrodes)

        def rig(sensor: SensorSpec | ElectrodeSensorSpec, field: str) -> Rig:
            with _blaming(field):
                if isinstance(sensor, SensorSpec):
                    described = sensor.model_dump_json(exclude={"uncertainty"})
                    body = bodies(described, request.measures, unit, tolerance)
                    return DipoleRig(body, wall, conductance)
                wiring = Wiring(sensor, request.measures, conductance)
                if sensor.mesh:
                    hull = hulls(
                        _hull_text(sensor), tuple(sensor.contacts), unit, tolerance, panels
                    )
                    return ElectrodeRig(hull, wall, wiring)
                if box:
                    placed = sensor.model_dump_json(include={"electrodes"}), tuple(sensor.contacts)
                    walls = box.model_dump_json(), tuple(centre.tolist()), unit
                    return ContainerRig(
                        _wall_electrodes(*placed, *walls, panels / PANELS), None, wiring
                    )
                place = (tank, centre) if request.stands_still else (tuple(sensor.outline or ()), 0)
                described = sensor.model_dump_json(exclude=NOT_IN_THE_WATER)
                solved = electrodes(described, *place, unit, tolerance)
                return ElectrodeRig(solved, wall, wiring)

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


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.code, f"{field}.{error.message}") from None


def _hull(points: Drawn, unit: float) -> Outline:
    outline = _outline(points, "outline")
    _check_size("outline", outline.radius / unit)
    return outline


def _check_size(field: str, size: float) -> None:
    if not 1e-2 < size < 1e2:
        raise InputError("bad_sensor", f"{field}: {size:.3g} times the size of the scan's sensor")


def _hull_text(sensor: SensorSpec | ElectrodeSensorSpec) -> str:
    return sensor.model_dump_json(include=set(HullSpec.model_fields))


@lru_cache(maxsize=8)
def _patched(hull_json: str) -> Mesh:
    return patched(HullSpec.model_validate_json(hull_json))


def _radius(mesh: Mesh) -> float:
    return float(np.linalg.norm(mesh.vertices - mesh.centroid, axis=1).max())


@lru_cache(maxsize=4)
def _solid_hull(
    hull_json: str, contacts: tuple[float, ...], unit: float, tolerance: float, panels: int
) -> Hull:
    mesh = _patched(hull_json).moved(0, 1 / unit)
    _check_size("mesh", _radius(mesh))
    electrodes = HullSpec.model_validate_json(hull_json).electrodes
    shifts = np.array([each.shift or (0, 0, 0) for each in electrodes])
    return Hull(mesh, np.array(contacts) / unit, 4 * tolerance, panels, shifts / unit)


def _solid_radius(request: ScanRequest) -> float:
    """Of the hull, or of the tank that has the electrodes on its wall."""
    if not request.stands_still:
        with _blaming("sensor"):
            return _radius(_patched(_hull_text(request.sensor)))
    assert isinstance(request.tank, BoxSpec)
    widths = np.diff(request.tank.limits).ravel()
    if widths.max() > MOST_SLENDER * widths.min():
        raise InputError(
            "bad_tank",
            f"tank: {' by '.join(f'{each:.4g}' for each in widths)} is too slender to be modelled; "
            f"the limit is {MOST_SLENDER:g} to 1. Water that shallow is modelled in the plane",
        )
    return float(widths.prod() ** (1 / 3) / 2)


def container(spec: BoxSpec, centre: Real, unit: float) -> Container:
    """With its lengths in `unit` from `centre`."""
    limits = (np.array(spec.limits) - centre[:, None]) / unit
    if spec.radius is None:
        return Box(limits)
    return Cylinder(-complex(*centre[:2]) / unit, spec.radius / unit, *limits[2].tolist())


def _check_in_the_water(walls: Walls, centre: Real) -> None:
    """The centre may be on the bottom, since no expansion is limited by that."""
    origin = np.zeros(3)
    if not (walls.clearances(origin) > NARROWEST_TANK and walls.distances(origin) >= 0):
        raise InputError(
            "bad_tank",
            f"centre: ({', '.join(f'{x:.10g}' for x in centre)}) is not in the tank's water; "
            "set it to roughly where the target is, with z up",
        )


class _Placed(BaseModel):
    electrodes: list[ElectrodeSpec]


@lru_cache(maxsize=4)
def _wall_electrodes(
    placed_json: str,
    contacts: tuple[float, ...],
    tank_json: str,
    centre: tuple[float, ...],
    unit: float,
    fineness: float,
) -> WallElectrodes:
    walls = container(BoxSpec.model_validate_json(tank_json), np.array(centre), unit)
    electrodes = _Placed.model_validate_json(placed_json).electrodes
    patches = patches_on(walls, electrodes, np.array(centre), unit)
    return WallElectrodes(walls, patches, np.array(contacts) / unit, fineness)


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


def _default_centre(request: ScanRequest) -> Point:
    """For a request that gives none: the origin, unless that is outside its area or its water."""
    if request.sensor.dimension == 3:
        boxes = [each.limits for each in (request.tank, request.area) if isinstance(each, BoxSpec)]
        limits = np.reshape(boxes, (-1, 3, 2))
        low, high = limits[..., 0].max(0, initial=-np.inf), limits[..., 1].min(0, initial=np.inf)
        is_bounded = np.isfinite(high - low)
        middle = np.add(low, high, where=is_bounded, out=np.zeros(3)) / 2
        return middle if request.stands_still else np.where((low < 0) & (high > 0), 0, middle)
    for field in ("tank", "area"):
        if isinstance(corners := getattr(request, field), list):
            outline = _outline(tuple(corners), field)
            curve = outline.curve(512)
            water = shapely.Polygon(as_pairs(curve.points))
            origin = shapely.Point(pair(-outline.origin / outline.radius))
            if not request.stands_still and water.contains(origin.buffer(1e-3)):
                return 0j
            pole, edge = as_complex(shapely.maximum_inscribed_circle(water).coords)
            roomy = water.contains(shapely.Point(pair(curve.centroid)).buffer(abs(pole - edge) / 2))
            return outline.origin + outline.radius * (curve.centroid if roomy else complex(pole))
    return 0j


def _check_within(points: Drawn, centre: complex, is_given: bool) -> None:
    outline = _outline(points, "tank")
    water = shapely.Polygon(as_pairs(outline.curve(512).points))
    place = (centre - outline.origin) / outline.radius
    if water.contains(shapely.Point(place.real, place.imag).buffer(NARROWEST_TANK)):
        return
    if shapely.maximum_inscribed_circle(water, NARROWEST_TANK / 10).length < NARROWEST_TANK:
        length, width = outline.radius * np.ptp(np.reshape(water.bounds, (2, 2)), axis=0)
        raise InputError(
            "bad_tank",
            f"tank: {length:.4g} by {width:.4g} is too narrow for its length to be modelled. Check "
            "its units, or give only the stretch of it around the robot's path",
        )
    if is_given:
        raise InputError(
            "bad_tank",
            f"centre: ({centre.real:.10g}, {centre.imag:.10g}) is not inside the tank; "
            "set it to roughly where the target is",
        )
