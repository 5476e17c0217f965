"""A scan's fixed geometry: its rigs, its units and the baselines that it was given."""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from electrosense.arrays import Real
from electrosense.errors import InputError
from electrosense.model.noise import Noise
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.physics.assembly import Assembly
from electrosense.physics.space import Point
from electrosense.scan.area import area_of
from electrosense.scan.frame_check import FrameCheck
from electrosense.schema.requests import OrbitSpec, ScanRequest, parse

# By dimension, the default of `smallest`, in sensor radii. It has about two thirds of the amplitude
# of the faintest built-in shape, if that has a radius of 0.2 body lengths.
SMALLEST = {2: 0.14, 3: 0.22}


class Intake:
    """It never changes, so any thread may use it. Inside, lengths are in `unit` from `centre`."""

    def __init__(self, request: ScanRequest | Mapping[str, Any]) -> None:
        self.request = request = parse(ScanRequest, request)
        self._assembly = assembly = Assembly.of(request)
        self.unit, self.centre, self.rig = assembly.unit, assembly.centre, assembly.rig
        self.frequencies = request.frequencies or []  # that verdicts are reached by
        self.stray: tuple[int, ...] = ()  # the places in the request's list of any that are not
        self.space = assembly.main.space
        self.frame_check = FrameCheck(assembly, len(self.frequencies))
        self.check, self.in_rig_poses = self.frame_check.check, self.frame_check.in_rig_poses
        self.offset: tuple[
            float, ...
        ] = ()  # of `centre` from the scan's own, if this is `about` one
        # A body that bends is described orbit by orbit, about a centre that has to be right.
        self.can_search = assembly.main.moves and not assembly.own
        self.region = area_of(request, assembly)
        self._baselines = {-1: self._checked_baseline("baseline", request.baseline, -1)}
        for number, orbit in enumerate(request.orbits):
            field = f"orbits[{number}].baseline"
            self._baselines[number] = self._checked_baseline(field, orbit.baseline, number)
            if request.baseline and orbit.sensor and orbit.baseline is None:
                raise InputError("bad_request", f"{field}: a sensor of its own needs its own too")

    def about(self, point: Point) -> "Intake":
        """For one object of a scan: with its lengths from this point, as if it were alone."""
        moved, rig = copy.copy(self), self._assembly.main.about(point)
        moved.centre, moved.rig = self.centre + self.unit * point, lambda orbit: rig
        moved.offset, moved.region = tuple(self.space.coordinates(point).tolist()), None
        # Its orbits are all close ones, so each has the order of the third and innermost.
        orbits = [OrbitSpec(order=self.request.order_of(2))] * 2
        moved.request = self.request.model_copy(update={"most_targets": 1, "orbits": orbits})
        return moved

    def without(self, stray: Collection[int]) -> "Intake":
        """For verdicts that leave out the frequencies at these places in the request's list."""
        fewer, listed = copy.copy(self), self.request.frequencies or []
        fewer.stray = tuple(stray)
        fewer.frequencies = [each for number, each in enumerate(listed) if number not in stray]
        return fewer

    @property
    def faintest(self) -> float:
        """The amplitude of the smallest object that a search of the area must not miss."""
        given = self.request.smallest
        radius = SMALLEST[self.space.dimension] if given is None else given / self.unit
        return float(2 * np.pi * radius**self.space.dimension)

    def sensor_key(self, orbit: int) -> int:
        """A number that is the same for all orbits that share a sensor: −1 for the scan's own."""
        return orbit if orbit in self._assembly.own else -1

    @property
    def declared_noise(self) -> Noise:
        """The least variances of the pose, from the request's `pose_sigma`."""
        position, heading = self.request.pose_sigma or (0.0, 0.0)
        position /= self.unit
        return Noise().having({POSITION_JITTER: position**2, HEADING_JITTER: heading**2})

    def given_baseline(self, orbit: int) -> Real | None:
        """The request's baseline for this orbit, flat and in the user's units."""
        own = self._baselines.get(orbit)
        return self._baselines[-1] if own is None else own

    def in_world(self, point: Point) -> tuple[float, ...]:
        """The coordinates of a point, in the user's units and from the user's origin."""
        return tuple(self.space.coordinates(self.centre + self.unit * point).tolist())

    def in_rig_coordinates(self, place: Sequence[float]) -> Real:
        """It undoes `in_world`, but gives coordinates."""
        return np.asarray((place - self.space.coordinates(self.centre)) / self.unit)

    def pose_in_world(self, pose: Real) -> tuple[float, ...]:
        """As a frame gives it."""
        return (*self.in_world(self.space.points(pose)), *pose[self.space.dimension :].tolist())

    def _checked_baseline(
        self, field: str, given: list[float | None] | None, orbit: int
    ) -> Real | None:
        if given is None:
            return None
        values = np.array(given, dtype=float)
        self.frame_check.check_values(field, values, orbit)
        return values
