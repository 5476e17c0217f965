"""A scan's fixed geometry, and the checks a frame must pass before it is stored or counted."""

import cmath
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from electrosense.arrays import Real
from electrosense.errors import InputError, check_limit
from electrosense.physics.body import Body
from electrosense.schema.frame import Frame
from electrosense.schema.requests import ScanRequest, SensorSpec, parse

MOST_ORBITS = 256
FARTHEST = 1e4  # body radii from the centre
NEAREST = 0.02  # body radii between the skin and the centre
LARGEST_READING = 1e9  # times the organ's own field


@lru_cache(maxsize=32)
def _body(sensor_json: str, unit: float | None) -> Body:
    """A fleet's robots are alike, so their skins are solved once."""
    return Body(SensorSpec.model_validate_json(sensor_json), unit)


class Rig:
    """One sensor as a scan uses it."""

    def __init__(
        self, request: ScanRequest, sensor: SensorSpec, unit: float | None, field: str
    ) -> None:
        try:
            self.body = _body(sensor.model_dump_json(), unit)
        except InputError as error:
            raise InputError(error.code, f"{field}.{error.message}") from None
        self.reading_unit = self.body.reading_unit(request.measures, request.water_conductivity)
        self._keep_out = shapely.buffer(self.body.polygon, NEAREST * self.body.radius, quad_segs=2)
        self._bounds: tuple[float, ...] = self._keep_out.bounds

    def covers(self, point: complex) -> bool:
        left, bottom, right, top = self._bounds
        if not (left <= point.real <= right and bottom <= point.imag <= top):
            return False
        return bool(shapely.contains_xy(self._keep_out, point.real, point.imag))


class Intake:
    """It never changes, so any thread may use it. Inside, lengths are in `unit` from `centre`."""

    def __init__(self, request: ScanRequest | Mapping[str, Any]) -> None:
        self.request = request = parse(ScanRequest, request)
        check_limit("orbits: the number of orbits", len(request.orbits), MOST_ORBITS)
        self._main = Rig(request, request.sensor, None, "sensor")
        self.unit = self._main.body.unit
        self.centre = complex(*request.centre)
        self._own = {
            number: Rig(request, orbit.sensor, self.unit, f"orbits[{number}].sensor")
            for number, orbit in enumerate(request.orbits)
            if orbit.sensor
        }
        self._baselines = {-1: self._checked_baseline("baseline", request.baseline, self._main)}
        for number, orbit in enumerate(request.orbits):
            field = f"orbits[{number}].baseline"
            self._baselines[number] = self._checked_baseline(
                field, orbit.baseline, self.rig(number)
            )
            if request.baseline and orbit.sensor and orbit.baseline is None:
                raise InputError("bad_request", f"{field}: a sensor of its own needs its own too")

    def rig(self, orbit: int) -> Rig:
        return self._own.get(orbit, self._main)

    def sensor_key(self, orbit: int) -> int:
        """The same for all orbits that share a sensor."""
        return orbit if orbit in self._own else -1

    def given_baseline(self, orbit: int) -> Real | None:
        own = self._baselines.get(orbit)
        return self._baselines[-1] if own is None else own

    def check(self, frame: Frame, most_orbits: int = MOST_ORBITS) -> Frame:
        """The frame with its values as an array of floats, or an InputError naming the fault."""
        try:
            x, y, heading = map(float, frame.pose)
        except (TypeError, ValueError):
            raise InputError("bad_frame", "pose: must be three numbers, [x, y, heading]") from None
        try:
            values = np.asarray(frame.values, dtype=float)
        except (TypeError, ValueError):
            raise InputError("bad_frame", "values: must be numbers, or null if dead") from None
        if not isinstance(frame.orbit, int | np.integer) or frame.orbit < 0:
            raise InputError("bad_frame", "orbit: must be a whole number from 0")
        check_limit("orbit: the orbit's number", frame.orbit, most_orbits - 1)
        if not (math.isfinite(x) and math.isfinite(y) and abs(heading) < 1e9):
            raise InputError("bad_frame", "pose: must be finite, with a heading below 1e9")
        if frame.time is not None and not math.isfinite(frame.time):
            raise InputError("bad_frame", "time: must be finite")
        rig = self.rig(frame.orbit)
        self._check_values("values", values, rig)
        if not frame.baseline:
            self._check_place(x, y, heading, rig)
        return Frame((x, y, heading), values, int(frame.orbit), frame.time, frame.baseline)

    def _check_place(self, x: float, y: float, heading: float, rig: Rig) -> None:
        distance = math.hypot(x - self.centre.real, y - self.centre.imag)
        if distance > FARTHEST * self.unit:
            raise InputError(
                "bad_frame",
                f"pose: {distance:.3g} from the scan's centre; the limit is "
                f"{FARTHEST * self.unit:.3g} (is `centre` set, and in the same units?)",
            )
        if rig.covers((self.centre - complex(x, y)) / self.unit * cmath.exp(-1j * heading)):
            raise InputError("body_over_centre", "pose: puts the body over the scan's centre")

    @staticmethod
    def _check_values(field: str, values: Real, rig: Rig) -> None:
        receptors = len(rig.body.receptors)
        if values.shape != (receptors,):
            raise InputError(
                "wrong_length",
                f"{field}: {values.size} given, but the sensor has {receptors} receptors",
            )
        if np.vdot(values, values) < (LARGEST_READING * rig.reading_unit) ** 2:
            return  # the usual case, in one pass
        largest = np.fmax.reduce(np.abs(values))
        if largest != largest:
            raise InputError("bad_frame", f"{field}: every receptor is dead")
        if largest > LARGEST_READING * rig.reading_unit:
            worst = int(np.nanargmax(np.abs(values)))
            raise InputError(
                "bad_frame",
                f"{field}[{worst}]: {values[worst]:.3g} is beyond any reading of this sensor; "
                f"the limit is {LARGEST_READING * rig.reading_unit:.3g}",
            )

    def _checked_baseline(
        self, field: str, given: list[float | None] | None, rig: Rig
    ) -> Real | None:
        if given is None:
            return None
        values = np.array(given, dtype=float)
        self._check_values(field, values, rig)
        return values
