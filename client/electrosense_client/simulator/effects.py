"""What real hardware, navigation and bookkeeping do to a dive."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from electrosense import InputError, ScanRequest
from electrosense.arrays import Complex, Indices, Real, as_complex, as_pairs
from electrosense.physics.outline import Outline
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Space
from electrosense.schema.fields import Point, Spec
from electrosense.schema.sensors import Sensor, SensorSpec
from electrosense_client.simulator.scenarios import moved_tank

OutlineForm = Literal["as-is", "backwards", "uneven", "coarse", "closed"]
BaselineForm = Literal["none", "given", "recorded"]


class Effects(Spec):
    noise: float = Field(0.0, ge=0, le=1e3, description="White, over the frame's RMS")
    absolute_noise: bool = Field(False, description="One noise level, from the first orbit's RMS")
    pose_error: tuple[float, float] = Field(
        (0.0, 0.0), description="Standard errors of position and heading (radians)"
    )
    declare_pose_error: bool = Field(False, description="Tell the service, in pose_sigma")
    dead: float = Field(0.0, ge=0, lt=1, description="Share of receptors dead, anew in each frame")
    wild: float = Field(
        0.0, ge=0, le=1, description="Share of frames that are wild; the second is always one"
    )
    stuck: int | None = Field(None, ge=0, description="A receptor that repeats its first reading")
    double_gain: int | None = Field(None, ge=0, description="A receptor that reads twice as much")
    units: float = Field(1.0, gt=0, description="Multiplies every length: 1000 for millimetres")
    origin: Point = Field((0.0, 0.0), description="The centre's map coordinates")
    outline: OutlineForm = Field("as-is", description="How the body's outline is written down")
    water_conductivity: float = Field(1.0, gt=0, description="Times what the sensor file says")
    baseline: BaselineForm = Field("none", description="Send totals, with this baseline")
    gain: float = Field(1.0, description="Multiplies every reading, unknown to the service")
    phase_lag: float = Field(
        0.0, description="Each frequency lags by up to this, at random, in radians"
    )
    uneven_gain: float = Field(
        1.0, ge=1, description="Each frequency's gain is off by up to this factor, at random"
    )
    undeclared_walls: bool = Field(False, description="Keep a robot's tank from the service")
    baseline_error: float = Field(0.0, description="The open-water level's rise, as a share")
    baseline_drift: float = Field(0.0, description="Its further rise, steadily over the dive")
    channel_error: float = Field(0.0, ge=0, description="The same at random, for each reading")
    drift: float = Field(0.0, ge=0, description="How far the position drifts, steadily")
    walk: float = Field(0.0, ge=0, description="The RMS distance of its random walk, at the end")
    jump: float = Field(0.0, ge=0, description="How far it jumps, once")
    odometer: float = Field(1.0, gt=0, description="Multiplies each distance that it travels")
    heading_drift: float = Field(
        0.0, description="How far its heading drifts, in radians; the path is reckoned along it"
    )


def rms(values: Real) -> float:
    return float(np.sqrt(values @ values / len(values)))


def reading_of(request: ScanRequest, orbit: int) -> Indices:
    """For each of a frame's values, the number of its drive and channel together."""
    numbers = np.arange(math.prod(request.sensor_of(orbit).layout))
    return np.tile(numbers.repeat(2), len(request.frequencies)) if request.frequencies else numbers


def responses(count: int, effects: Effects, random: np.random.Generator) -> Complex:
    """What the amplifier multiplies each of so many frequencies by."""
    gains, lags = random.random((2, count))
    return np.asarray(
        effects.uneven_gain ** (2 * gains - 1) / np.exp(1j * effects.phase_lag * lags)
    )


def reading_factor(request: ScanRequest, orbit: int, effects: Effects) -> Real | float:
    """What other units and other water do to the readings."""
    sensor, water = request.sensor_of(orbit), effects.water_conductivity
    if isinstance(sensor, SensorSpec):
        return 1 / effects.units / (effects.units if request.measures == "current" else water)
    water *= effects.units ** (sensor.dimension - 2)
    by_drive = np.array([1 / water if drive.currents else 1 for drive in sensor.drives])
    by_drive = by_drive * (water if request.measures == "current" else 1)
    return np.asarray(by_drive[reading_of(request, orbit) // sensor.layout[1]])


def position_errors(effects: Effects, frames: int, random: np.random.Generator) -> Complex:
    """The part of navigation's error that lasts, in each frame. Depth has none."""
    progress, (away, aside) = np.arange(frames) / frames, np.exp(2j * np.pi * random.random(2))
    steps = as_complex(random.normal(size=(frames, 2))) / np.sqrt(2 * frames)
    jumped = progress > random.uniform(0.1, 0.9)
    errors = effects.drift * away * progress + effects.jump * aside * jumped
    return np.asarray(errors + effects.walk * steps.cumsum())


class DeadReckoning:
    """A robot's own idea of its poses, which starts from the true one."""

    def __init__(self, effects: Effects, frames: int, space: Space) -> None:
        self._effects, self._frames, self._space = effects, frames, space
        self._count, self._true, self._reckoned = 0, np.empty(0), np.empty(0)

    def after(self, pose: Real) -> Real:
        """The pose that it reports, once it has come to this one."""
        space, effects, position = self._space, self._effects, pose[: self._space.dimension]
        if effects.odometer == 1 and not effects.heading_drift:
            return pose
        error = effects.heading_drift * self._count / self._frames
        turn = space.factors(1.0, error * np.eye(space.turns)[-1])
        if self._count:
            step = space.applied(turn, space.points(position - self._true))
            self._reckoned = self._reckoned + effects.odometer * space.coordinates(step)
        else:
            self._reckoned = position
        self._count, self._true = self._count + 1, position
        if space is VOLUME:
            return np.append(self._reckoned, VOLUME.quaternions(turn @ VOLUME.attitudes(pose)))
        return np.append(self._reckoned, pose[2] + error)


def made_wild(values: Real, random: np.random.Generator) -> Real:
    kind = random.integers(3)
    if kind == 0:
        spiked = values.copy()
        hit = random.permutation(len(values))[: random.integers(1, 4)]
        spiked[hit] += rms(values) * random.choice([-1, 1], len(hit)) * 10 ** random.uniform(0.5, 3)
        return spiked
    return values * (-1 if kind == 1 else float(random.choice([0.1, 0.5, 2, 10])))


def as_described(
    request: ScanRequest, effects: Effects, random: np.random.Generator, origin_z: float = 0.0
) -> ScanRequest:
    """The request that the robot's owner would write, whose centre is at `origin_z` in height."""

    origin = np.array([*effects.origin, origin_z * effects.units])[: request.sensor.dimension]

    def placed(points: ArrayLike, in_world: bool = False) -> object:
        return (np.array(points) * effects.units + (origin if in_world else 0)).tolist()

    def described(sensor: Sensor) -> dict[str, object]:
        fields = sensor.model_dump()
        if sensor.outline:
            outline = _redrawn(as_complex(sensor.outline), effects.outline, random)
            fields["outline"] = placed(as_pairs(outline))
        if isinstance(sensor, SensorSpec):
            return (
                fields
                | {n: placed(fields[n]) for n in ("receptors", "organ")}
                | {"impedance": sensor.impedance * effects.units}
            )
        if sensor.mesh:
            fields["mesh"]["vertices"] = placed(sensor.mesh.vertices)
        for each in fields["electrodes"]:
            if "at" in each:
                each["at"] = placed(each["at"], request.stands_still)
                each |= {
                    side: each[side] * effects.units for side in each.keys() & {"width", "height"}
                }
            if "shift" in each:
                each["shift"] = placed(each["shift"])
        if sensor.contact_impedance:
            fields["contact_impedance"] = placed(sensor.contact_impedance)
        return fields

    fields = request.model_dump(exclude_defaults=True)
    fields["sensor"] = described(request.sensor)
    for given, orbit in zip(fields.get("orbits", []), request.orbits, strict=True):
        if orbit.sensor:
            given["sensor"] = described(orbit.sensor)
    if request.tank:
        if origin[:2].any() and getattr(request.tank, "radius", None):
            raise InputError("bad_request", "origin: a cylinder is always about the z axis")
        fields["tank"] = (
            None if effects.undeclared_walls else moved_tank(request.tank, effects.units, origin)
        )
    fields["centre"] = origin.tolist()
    fields.pop("baseline", None)  # a sensor file's own; simulated readings do not hold it
    fields["water_conductivity"] = request.water_conductivity * effects.water_conductivity
    if effects.declare_pose_error:
        fields["pose_sigma"] = (effects.pose_error[0] * effects.units, effects.pose_error[1])
    return ScanRequest.model_validate(fields)


def _redrawn(points: Complex, form: OutlineForm, random: np.random.Generator) -> Complex:
    if form == "backwards":
        return points[::-1]
    if form == "closed":
        return np.append(points, points[0])
    if form == "as-is":
        return points
    outline = Outline(points)
    curve = outline.smooth_curve(4096).moved(outline.origin, outline.radius)
    if form == "uneven":
        return curve.points[np.sort(random.choice(len(curve), 100, replace=False))]
    arc = curve.weights.cumsum()
    return np.asarray(curve.points[np.searchsorted(arc, arc[-1] * np.arange(32) / 32)])
