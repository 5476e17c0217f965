"""A scan's fixed geometry, and the checks a frame must pass before it is stored or counted."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from electrosense.arrays import Real
from electrosense.errors import InputError, check_limit
from electrosense.estimation.noise import Noise
from electrosense.physics.assembly import Assembly
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point
from electrosense.schema.frame import Frame, as_floats
from electrosense.schema.requests import ScanRequest, parse

MOST_ORBITS = 256
FARTHEST = 1e4  # body radii from the centre
UNIT = 0.01  # how far a quaternion's norm may be from 1: three digits leave a tenth of that
POSES = {2: "three numbers, [x, y, heading]", 3: "seven numbers, [x, y, z, qx, qy, qz, qw]"}
LARGEST_READING = 1e9  # times the drive's own field
LARGEST_GAIN = 1e6  # more than that, where the baseline sets the gain


class Intake:
    """It never changes, so any thread may use it. Inside, lengths are in `unit` from `centre`."""

    def __init__(self, request: ScanRequest | Mapping[str, Any]) -> None:
        self.request = request = parse(ScanRequest, request)
        check_limit("orbits: the number of orbits", len(request.orbits), MOST_ORBITS)
        self._assembly = assembly = Assembly.of(request)
        self.unit, self.centre, self.rig = assembly.unit, assembly.centre, assembly.rig
        self.frequencies = request.frequencies or []
        self.space = space = assembly.main.space
        self._centre = space.coordinates(self.centre).tolist()
        # The zero and the unit of each of a pose's numbers.
        self._axes = [(x, self.unit) for x in self._centre]
        self._axes += [(0.0, 1.0)] * (len(space.rest) - space.dimension)
        self._baselines = {-1: self._checked_baseline("baseline", request.baseline, self.rig(-1))}
        for number, orbit in enumerate(request.orbits):
            field = f"orbits[{number}].baseline"
            self._baselines[number] = self._checked_baseline(
                field, orbit.baseline, self.rig(number)
            )
            if request.baseline and orbit.sensor and orbit.baseline is None:
                raise InputError("bad_request", f"{field}: a sensor of its own needs its own too")

    def sensor_key(self, orbit: int) -> int:
        """The same for all orbits that share a sensor."""
        return orbit if orbit in self._assembly.own else -1

    @property
    def declared_noise(self) -> Noise:
        position, heading = self.request.pose_sigma or (0.0, 0.0)
        return Noise(
            position=(position / self.unit) ** 2, heading=heading**2, dimension=self.space.dimension
        )

    def given_baseline(self, orbit: int) -> Real | None:
        own = self._baselines.get(orbit)
        return self._baselines[-1] if own is None else own

    def pose_of(self, frame: Frame) -> Real:
        """In the rig's units. Electrodes on a wall stay where they are, whatever it says."""
        if self._counts_pose(frame):
            return np.array(
                [(x - o) / unit for x, (o, unit) in zip(frame.pose, self._axes, strict=True)]
            )
        return np.array(self.space.rest)

    def in_world(self, point: Point) -> tuple[float, ...]:
        """In the user's units."""
        return tuple(self.space.coordinates(self.centre + self.unit * point).tolist())

    def check(self, frame: Frame, most_orbits: int = MOST_ORBITS) -> Frame:
        """The frame with its values as an array of floats, or an InputError naming the fault."""
        try:
            values = as_floats(given := np.asarray(frame.values))
        except (TypeError, ValueError):
            raise InputError("bad_frame", "values: must be numbers, or null if dead") from None
        if values.size > given.size and not self.frequencies:
            raise InputError("bad_frame", "values: complex, but the scan has no `frequencies`")
        if not isinstance(frame.orbit, int | np.integer) or frame.orbit < 0:
            raise InputError("bad_frame", "orbit: must be a whole number from 0")
        check_limit("orbit: the orbit's number", frame.orbit, most_orbits - 1)
        pose = self._checked_pose(frame)
        if frame.time is not None and not math.isfinite(frame.time):
            raise InputError("bad_frame", "time: must be finite")
        rig = self.rig(frame.orbit)
        self._check_values("values", values, rig)
        checked = Frame(pose, values, int(frame.orbit), frame.time, frame.baseline)
        if rig.wall:
            placed = self.pose_of(checked)
            if not rig.wall.holds(rig.hulls(placed[None])[0]):
                raise self._outside(pose, "outside the tank, or against its wall")
            if frame.baseline and rig.grazes(placed):
                raise self._outside(pose, "too near the tank's wall for a baseline")
        if rig.moves and not frame.baseline:
            self._check_place(pose, rig)
        return checked

    def _counts_pose(self, frame: Frame) -> bool:
        rig = self.rig(frame.orbit)
        return rig.moves and (rig.wall is not None or not frame.baseline)

    def _checked_pose(self, frame: Frame) -> tuple[float, ...]:
        try:
            pose = tuple(map(float, frame.pose))
        except (TypeError, ValueError):
            pose = ()
        if len(pose) != len(self._axes):
            raise InputError("bad_frame", f"pose: must be {POSES[self.space.dimension]}")
        if not (math.isfinite(sum(pose)) and abs(pose[-1]) < 1e9):
            raise InputError("bad_frame", "pose: must be finite, with a heading below 1e9")
        if len(pose) > 3 and abs(math.hypot(*pose[3:]) - 1) > UNIT and self._counts_pose(frame):
            raise InputError(
                "bad_frame", f"pose: its quaternion's norm is {math.hypot(*pose[3:]):.3g}, not 1"
            )
        return pose

    def _outside(self, pose: tuple[float, ...], where: str) -> InputError:
        place = ", ".join(f"{x:.10g}" for x in pose[: self.space.dimension])
        return InputError("outside_tank", f"pose: ({place}) puts the robot {where}")

    def _check_place(self, pose: tuple[float, ...], rig: Rig) -> None:
        distance = math.dist(pose[: self.space.dimension], self._centre)
        if distance > FARTHEST * self.unit:
            raise InputError(
                "bad_frame",
                f"pose: {distance:.3g} from the scan's centre; the limit is "
                f"{FARTHEST * self.unit:.3g} (is `centre` set, and in the same units?)",
            )
        if rig.sensor.covers(self.space.seen_from(pose, self.centre) / self.unit):
            raise InputError("body_over_centre", "pose: puts the body over the scan's centre")

    def _check_values(self, field: str, values: Real, rig: Rig) -> None:
        wanted = rig.used.size * (2 * len(self.frequencies) or 1)
        if values.shape != (wanted,):
            drives, channels = rig.used.shape
            has = f"{drives} drives of {channels} channels, so {rig.used.size} readings"
            has = f"{channels} receptors" if drives == 1 else has
            if self.frequencies:
                has += f", each with two parts at {len(self.frequencies)} frequencies: {wanted}"
            raise InputError(
                "wrong_length", f"{field}: {values.size} given, but the sensor has {has}"
            )
        limit = (
            LARGEST_READING * rig.reading_unit * (1 if rig.gain_groups is None else LARGEST_GAIN)
        )
        if np.vdot(values, values) < limit**2:
            return  # the usual case, in one pass
        largest = np.fmax.reduce(np.abs(values))
        if largest != largest:
            raise InputError("bad_frame", f"{field}: every receptor is dead")
        if largest > limit:
            worst = int(np.nanargmax(np.abs(values)))
            raise InputError(
                "bad_frame",
                f"{field}[{worst}]: {values[worst]:.3g} is beyond any reading of this sensor; "
                f"the limit is {limit:.3g}",
            )

    def _checked_baseline(
        self, field: str, given: list[float | None] | None, rig: Rig
    ) -> Real | None:
        if given is None:
            return None
        values = np.array(given, dtype=float)
        self._check_values(field, values, rig)
        return values
