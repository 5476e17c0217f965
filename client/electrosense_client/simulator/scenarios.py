"""The sensors and orbits that the simulator knows by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import shapely

from electrosense import InputError, ScanRequest
from electrosense.arrays import Complex, Real, as_complex, as_pairs, pair
from electrosense.model.layout import SPACES
from electrosense.physics.contour import along
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.volume import VOLUME
from electrosense.scan.intake import Intake
from electrosense.schema.fields import Points
from electrosense.schema.requests import parse
from electrosense.schema.sensors import MOST_ELECTRODES
from electrosense.schema.solids import BoxSpec
from electrosense_client.patterns import Drives, Pairs
from electrosense_client.rods import Band, Rod, with_bands
from electrosense_client.simulator import paths

OUTLINE_POINTS = 256
ROBOT_RADII = (1.2, 0.9, 0.7)
PROBE_RADII, WEAVE = (1.0, 0.75, 0.55), 0.15
ALTITUDE, GRAZING = 0.25, 0.03  # over a bottom, in lengths of the robot
Name = Literal["paper", "sies", "robot", "electrodes", "tank", "probe", "cylinder"]


@dataclass(frozen=True)
class Scenario:
    """A body and its planned orbits. A body that bends has one sensor for each orbit."""

    request: ScanRequest
    radii: tuple[float, ...]
    frames: int  # on each orbit
    scale: float = 0.2  # the target's radius
    origin: complex = 0j  # where the centre is in the world that the tank was given in
    origin_z: float = 0.0  # the same for its z
    weave: float = WEAVE  # in three dimensions, how far the path rises and falls, over its radius
    altitude: float = 0.0  # of its middle, above the centre

    @property
    def bends(self) -> bool:
        return any(orbit.sensor for orbit in self.request.orbits)

    def stops(self, path: paths.Path = "circles") -> list[paths.Stop]:
        if self.request.stands_still:
            return [(0, SPACES[self.request.sensor.dimension].rest)] * self.frames
        return [(n, self.posed(pose)) for n, pose in paths.stops(path, self.radii, self.frames)]

    def posed(self, pose: paths.Pose) -> paths.Pose:
        """From (x, y, heading), in the sensor's own dimension."""
        if self.request.sensor.dimension == 2:
            return pose
        x, y, z, *attitude = paths.lifted(pose, self.weave)
        return x, y, z + self.altitude, *attitude

    def within(self, length: float, width: float, depth: float | None = None) -> "Scenario":
        """In a rectangular tank about the centre."""
        if self.request.stands_still:
            raise InputError("bad_request", "tank: this sensor is on a tank's wall already")
        if self.request.sensor.dimension == 3:
            walled = self.between(x=(-length / 2, length / 2), y=(-width / 2, width / 2))
            return walled.between(surface=depth / 2, bottom=-depth / 2) if depth else walled
        if depth:
            raise InputError("bad_request", "tank: a depth needs a sensor in three dimensions")
        corners = as_pairs(rectangle((length / 2, width / 2)))
        return self._with(tank=corners.tolist())

    def between(self, **walls: object) -> "Scenario":
        """With these fields of a box, as well as any that it has."""
        tank = self.request.tank
        walled = self._with(tank=(dict(tank) if isinstance(tank, BoxSpec) else {}) | walls)
        return walled.clear_of_the_bottom()

    def clear_of_the_bottom(self) -> "Scenario":
        """If the path would run into one, the robot holds a height above it instead."""
        tank, mesh = self.request.tank, self.request.sensor.mesh
        if not (mesh and isinstance(tank, BoxSpec) and tank.bottom is not None):
            return self
        hull, poses = np.array(mesh.vertices), np.array([pose for _, pose in self.stops()])
        length = float(np.ptp(hull, axis=0).max())
        lowest = VOLUME.placed(poses[:: len(poses) // 500 + 1], hull)[..., 2].min()
        if lowest > tank.bottom + GRAZING * length:
            return self
        return replace(self, weave=0, altitude=max(tank.bottom + ALTITUDE * length, 0))

    def at(self, frequencies: Sequence[float]) -> "Scenario":
        """Driven at these frequencies, in Hz; or if there are none, by direct current."""
        return self._with(frequencies=list(frequencies) or None)

    def _with(self, **fields: object) -> "Scenario":
        return replace(self, request=parse(ScanRequest, dict(self.request) | fields))


around = PLANE.around


def ellipse(semi_axes: tuple[float, float], count: int) -> Complex:
    circle = around(count)
    points: Complex = semi_axes[0] * circle.real + 1j * semi_axes[1] * circle.imag
    return points


def rectangle(half_sides: tuple[float, float]) -> Complex:
    return as_complex(np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) * half_sides)


def _fish(
    radius: float, bend: float, half_width: float, organ_at: float, receptors: int, impedance: float
) -> dict[str, Any]:
    """An ellipse bent along its orbit, by `bend` radians each way from its middle.

    The organ lies on its spine, `organ_at` radians ahead of the middle, and points along it.
    """

    def in_body_frame(world: Complex) -> Complex:
        return -1j * (world - radius)

    def skin(count: int) -> Any:
        circle = around(count)
        world = (radius + half_width * circle.real) * np.exp(1j * bend * circle.imag)
        return as_pairs(in_body_frame(world)).tolist()

    organ = np.exp(1j * organ_at)
    return {
        "outline": skin(OUTLINE_POINTS),
        "receptors": skin(receptors),
        "organ": pair(complex(in_body_frame(radius * organ))),
        "moment": pair(organ),
        "impedance": impedance,
    }


def _paper_fish(radius: float, receptors: int, impedance: float) -> dict[str, Any]:
    """Two units long on every orbit. The paper does not give its fish's size."""
    return _fish(radius, 1 / radius, 0.1, 0.5 / radius, receptors, impedance)


def _sies_fish(radius: float, receptors: int, impedance: float) -> dict[str, Any]:
    """With the proportions in the demo of SIES, the simulator that the paper used."""
    return _fish(radius, 2.5, radius / 10, 0.0, receptors, impedance or 0.001)


def _electrodes(count: int, impedance: float) -> dict[str, Any]:
    """Four of its electrodes take turns at 1 V, against all the others."""
    hull = as_pairs(ellipse((0.5, 0.12), OUTLINE_POINTS))
    places = along(shapely.LinearRing(hull), count)
    return {
        "outline": hull.tolist(),
        "electrodes": [{"at": pair(place), "width": 0.8 / count} for place in places],
        "drives": Drives(pattern="one-against-all", voltage=1).drives(count)[:: -(-count // 4)],
        "contact_impedance": impedance or 0.003,
    }


def _probe(count: int, impedance: float) -> dict[str, Any]:
    """A rod with 1 V on its tail, and three rings that read the current."""
    if count % 3 or count > 24:
        raise InputError("bad_request", "receptors: the probe's three rings take 6, 9, … or 24")
    rings = Band(rings=[-0.1, 0.15, 0.4], sectors=count // 3, length=0.05)
    bands = [Band(cap="tail", length=0.1), rings]
    return with_bands(Rod(form="rod", length=1, diameter=0.12).mesh(bands), bands) | {
        "drives": [{"voltages": [1] + [0] * count}],
        "channels": np.eye(count + 1)[1:].tolist(),
        "contact_impedance": impedance or 0.003,
    }


def _ring(count: int, impedance: float) -> dict[str, Any]:
    return {
        "electrodes": [{"at": pair(place), "width": np.pi / count} for place in around(count)],
        "drives": Drives(pattern="adjacent", current=1).drives(count),
        "channels": Pairs(pattern="adjacent").weights(count).tolist(),
        "contact_impedance": impedance or None,
    }


def _cylinder(count: int, impedance: float) -> dict[str, Any]:
    if count % 2:
        raise InputError("bad_request", "receptors: the cylinder's two rings take an even number")
    # Pairs that are far apart reach the middle, and join the two rings.
    pairs, places = {"pattern": "skip", "skip": count // 8}, as_pairs(around(count // 2)).tolist()
    sensor = {
        "electrodes": [
            {"at": [*xy, z], "width": min(3.2 / count, 0.3)} for z in (-0.2, 0.2) for xy in places
        ],
        "drives": parse(Drives, pairs | {"current": 1}).drives(count),
        "channels": parse(Pairs, pairs).weights(count).tolist(),
        "contact_impedance": impedance or None,
    }
    return {"sensor": sensor, "tank": {"radius": 1, "bottom": -0.6, "surface": 0.6}}


def scenario(
    name: str,
    receptors: int | None = None,
    frames: int | None = None,
    radii: tuple[float, ...] | None = None,
    impedance: float = 0.0,
) -> Scenario:
    """Two bending fish, a rigid hull, one with electrodes, a tank's wall with them, or a rod.

    `cylinder` is a tank of deep water, with two rings of electrodes on its wall.
    """
    if radii is not None and not all(0 < radius < 1e9 for radius in radii):
        raise InputError("bad_request", "radii: each must be a positive number")
    if name in ("paper", "sies"):
        radii, fish = radii or (1.6, 1.1, 0.9), _paper_fish if name == "paper" else _sies_fish
        bodies = [fish(radius, receptors or 1024, impedance) for radius in radii]
        request = {"sensor": bodies[0], "orbits": [{}, *({"sensor": body} for body in bodies[1:])]}
        return Scenario(parse(ScanRequest, request), radii, frames or 200)
    if name == "robot":
        sensor = {
            "outline": as_pairs(ellipse((0.5, 0.12), OUTLINE_POINTS)).tolist(),
            "receptors": as_pairs(ellipse((0.5, 0.12), receptors or 32)).tolist(),
            "organ": (-0.25, 0.0),
            "moment": (1.0, 0.0),
            "impedance": impedance,
        }
        robot = parse(ScanRequest, {"sensor": sensor, "measures": "current"})
        return Scenario(robot, radii or ROBOT_RADII, frames or 60)
    if name not in get_args(Name):
        raise InputError(
            "bad_request", f"scenario: {name!r} is none of {', '.join(get_args(Name))}"
        )
    if not 4 <= (receptors or 4) <= MOST_ELECTRODES:
        raise InputError("bad_request", f"receptors: this scenario takes 4 to {MOST_ELECTRODES}")
    if name == "probe":
        rod = parse(ScanRequest, {"sensor": _probe(receptors or 12, impedance)})
        return Scenario(rod, radii or PROBE_RADII, frames or 60)
    if name == "cylinder":
        return scenario_for(
            parse(ScanRequest, _cylinder(receptors or 32, impedance)), frames, radii
        )
    if name == "electrodes":
        robot = parse(ScanRequest, {"sensor": _electrodes(receptors or 16, impedance)})
        return Scenario(robot, radii or ROBOT_RADII, frames or 60)
    wall = as_pairs(around(OUTLINE_POINTS)).tolist()
    tank = parse(ScanRequest, {"sensor": _ring(receptors or 32, impedance), "tank": wall})
    return scenario_for(tank, frames, radii)


def scenario_for(
    request: ScanRequest, frames: int | None = None, radii: tuple[float, ...] | None = None
) -> Scenario:
    """The `robot` scenario in proportion to another body, keeping as clear of its beam.

    On a tank's wall there are no orbits, and the target is in proportion to the tank.
    """
    robot = scenario("robot", frames=frames, radii=radii)
    intake = Intake(request)
    centre = intake.in_world(intake.space.origin)
    if isinstance(request.tank, BoxSpec) and request.tank.radius:  # a cylinder is about the z axis
        centre = (0.0, 0.0, centre[2])
    request, origin = _about(request, centre), complex(*centre[:2]) if request.tank else 0j
    origin_z = centre[2] if isinstance(request.tank, BoxSpec) else 0.0
    if request.stands_still:
        if radii:
            raise InputError("bad_request", "radii: electrodes on a tank's wall have no orbits")
        rig, origins = intake.rig(0), np.array([intake.space.origin])
        room = intake.unit * rig.clearances(np.array([intake.space.rest]), origins)[0]
        return Scenario(request, (0.0,), frames or 10, float(f"{0.4 * room:.2g}"), origin, origin_z)
    mesh = request.sensor.mesh
    outline = np.array(mesh.vertices if mesh else request.sensor.outline)
    size = float(np.ptp(outline, axis=0).max())
    beam = float(outline[:, 1].max())  # the side that faces the target
    clear = np.subtract(PROBE_RADII, 0.06) if mesh else np.subtract(ROBOT_RADII, 0.12)
    planned = tuple((beam + size * clear).tolist())
    own = Scenario(request, radii or planned, robot.frames, robot.scale * size, origin, origin_z)
    return own.clear_of_the_bottom()


def _about(request: ScanRequest, centre: tuple[float, ...]) -> ScanRequest:
    """With the world moved so that `centre` is its origin, as every simulation has it."""
    fields: dict[str, Any] = request.model_dump() | {"centre": (0.0,) * len(centre)}
    if request.tank:
        fields["tank"] = moved_tank(request.tank, 1.0, np.negative(centre))
    if request.stands_still:
        for electrode in fields["sensor"]["electrodes"]:
            electrode["at"] = np.subtract(electrode["at"], centre).tolist()
    return parse(ScanRequest, fields)


def moved_tank(tank: Points | BoxSpec, scale: float, shift: Real) -> object:
    if not isinstance(tank, BoxSpec):
        return (scale * np.array(tank) + shift).tolist()
    by_field = {"x": shift[0], "y": shift[1], "surface": shift[2], "bottom": shift[2], "radius": 0}
    return {n: (scale * np.array(at) + by_field[n]).tolist() for n, at in tank if at is not None}
