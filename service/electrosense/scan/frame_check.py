"""The checks that a frame must pass before it is stored or counted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.errors import InputError, check_limit
from electrosense.model.layout import SPACES
from electrosense.physics.assembly import Assembly
from electrosense.physics.echoes import too_near
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point, Space
from electrosense.schema.frame import Frame, as_floats
from electrosense.schema.requests import MOST_ORBITS

FARTHEST = 1e4  # body radii from the centre
UNIT = 0.01  # how far a quaternion's norm may be from 1: three digits leave a tenth of that
POSES = {2: "three numbers, [x, y, heading]", 3: "seven numbers, [x, y, z, qx, qy, qz, qw]"}
LARGEST_READING = 1e9  # times the drive's own field
LARGEST_GAIN = 1e6  # more than that, where the baseline sets the gain


@dataclass(frozen=True)
class _Sensor:
    drives: int
    channels: int
    largest_reading: float
    rim: Point

    @classmethod
    def of(cls, rig: Rig) -> "_Sensor":
        drives, channels = rig.used.shape
        gain = 1 if rig.gain_groups is None else LARGEST_GAIN
        largest = LARGEST_READING * rig.reading_unit * gain
        return cls(drives, channels, largest, rig.sensor.rim)


class FrameCheck:
    """It holds a scan's geometry and none of its solutions.

    So it is small, and a server can check frames with a copy from the process that did the solving.
    """

    def __init__(self, assembly: Assembly, frequencies: int) -> None:
        main, space = assembly.main, assembly.main.space
        self._dimension, self._moves, self._wall = space.dimension, main.moves, main.wall
        self._frequencies, self._unit, self._centre = frequencies, assembly.unit, assembly.centre
        self._centre_coordinates = space.coordinates(self._centre).tolist()
        # The zero and the unit of each of a pose's numbers.
        turns = len(space.rest) - space.dimension
        self._zeros = np.append(self._centre_coordinates, np.zeros(turns))
        self._units = np.repeat([self._unit, 1.0], [space.dimension, turns])
        self._main_sensor = _Sensor.of(main)
        self._own_sensors = {orbit: _Sensor.of(rig) for orbit, rig in assembly.own.items()}

    def drives(self, orbit: int) -> int:
        """How many this orbit's sensor has."""
        return self._sensor(orbit).drives

    def in_rig_poses(self, poses: Sequence[Sequence[float]], of_a_baseline: bool = False) -> Real:
        """In the rig's units. Electrodes on a wall stay where they are, whatever the poses say."""
        if self._counts_pose(of_a_baseline):
            return np.asarray((np.array(poses) - self._zeros) / self._units)
        return np.tile(self._space.rest, (len(poses), 1))

    def check(self, frame: Frame, most_orbits: int = MOST_ORBITS) -> Frame:
        """The frame with its values as an array of floats, or an InputError naming the fault."""
        try:
            values = as_floats(given := np.asarray(frame.values))
        except (TypeError, ValueError):
            raise InputError("bad_frame", "values: must be numbers, or null if dead") from None
        if values.size > given.size and not self._frequencies:
            raise InputError("bad_frame", "values: complex, but the scan has no `frequencies`")
        if not isinstance(frame.orbit, int | np.integer) or frame.orbit < 0:
            raise InputError("bad_frame", "orbit: must be a whole number from 0")
        check_limit("orbit: the orbit's number", frame.orbit, most_orbits - 1)
        pose = self._checked_pose(frame)
        if frame.time is not None and not math.isfinite(frame.time):
            raise InputError("bad_frame", "time: must be finite")
        sensor = self._sensor(frame.orbit)
        self.check_values("values", values, frame.orbit)
        checked = Frame(pose, values, int(frame.orbit), frame.time, frame.baseline)
        if self._wall:
            hull = self._space.placed(self.in_rig_poses([pose], frame.baseline), sensor.rim)[0]
            if not self._wall.holds(hull):
                raise self._outside(pose, "outside the tank, or against its wall")
            if frame.baseline and too_near(self._wall, hull):
                raise self._outside(pose, "too near the tank's wall for a baseline")
        if self._moves and not frame.baseline:
            self._check_distance(pose)
        return checked

    def check_values(self, field: str, values: Real, orbit: int) -> None:
        """Raise an InputError, which names the `field`, unless the sensor could have read these."""
        sensor = self._sensor(orbit)
        drives, channels, limit = sensor.drives, sensor.channels, sensor.largest_reading
        wanted = drives * channels * (2 * self._frequencies or 1)
        if values.shape != (wanted,):
            has = f"{drives} drives of {channels} channels, so {drives * channels} readings"
            has = f"{channels} receptors" if drives == 1 else has
            if self._frequencies:
                has += f", each with two parts at {self._frequencies} frequencies: {wanted}"
            message = f"{field}: {values.size} given, but the sensor has {has}"
            raise InputError("wrong_length", message)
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

    @property
    def _space(self) -> Space:
        return SPACES[self._dimension]

    def _sensor(self, orbit: int) -> _Sensor:
        return self._own_sensors.get(orbit, self._main_sensor)

    def _counts_pose(self, of_a_baseline: bool) -> bool:
        return self._moves and (self._wall is not None or not of_a_baseline)

    def _checked_pose(self, frame: Frame) -> tuple[float, ...]:
        try:
            pose = tuple(map(float, frame.pose))
        except (TypeError, ValueError):
            pose = ()
        if len(pose) != len(self._zeros):
            raise InputError("bad_frame", f"pose: must be {POSES[self._space.dimension]}")
        if not (math.isfinite(sum(pose)) and abs(pose[-1]) < 1e9):
            raise InputError("bad_frame", "pose: must be finite, with a heading below 1e9")
        norm = math.hypot(*pose[3:]) if len(pose) > 3 else 1
        if abs(norm - 1) > UNIT and self._counts_pose(frame.baseline):
            raise InputError("bad_frame", f"pose: its quaternion's norm is {norm:.3g}, not 1")
        return pose

    def _outside(self, pose: tuple[float, ...], where: str) -> InputError:
        place = ", ".join(f"{x:.10g}" for x in pose[: self._space.dimension])
        return InputError("outside_tank", f"pose: ({place}) puts the robot {where}")

    def _check_distance(self, pose: tuple[float, ...]) -> None:
        distance = math.dist(pose[: self._space.dimension], self._centre_coordinates)
        if distance > FARTHEST * self._unit:
            raise InputError(
                "bad_frame",
                f"pose: {distance:.3g} from the scan's centre; the limit is "
                f"{FARTHEST * self._unit:.3g} (is `centre` set, and in the same units?)",
            )
