"""Simulated water with objects in it, which a controller may read at any pose."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AliasChoices, Field

from electrosense import Frame, InputError, ScanRequest
from electrosense.arrays import Real, interleave
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.dictionary import built_in
from electrosense.scan.intake import Intake
from electrosense.schema.fields import Number, Place, Size, Spec
from electrosense.schema.requests import BUILT_IN, parse
from electrosense.search.frames import BODY_LENGTH
from electrosense_client.simulator.effects import rms
from electrosense_client.simulator.scenarios import Scenario
from electrosense_client.simulator.scene import ASKEW, Piece, Scene, find_target

USUAL_RADIUS = 0.2  # of an object, in body lengths
# By dimension, in body lengths: the radius of the insulating disc or ball by which `noise` is
# measured, and its middle's distance from the robot's side. It reads as a built-in shape of the
# usual radius does, on the middle orbit of `robot` or `probe`.
YARDSTICK = {2: (0.1, 0.78), 3: (0.16, 0.69)}
DRIFT_FRAMES = 1000


class ObjectSpec(Spec):
    """One object in the water. Lengths are in the request's units."""

    shape: str
    position: Place
    radius: Annotated[Size, Field(gt=0)] | None = Field(
        None, validation_alias=AliasChoices("radius", "scale")
    )
    angle: Number = 0.0
    orientation: tuple[Number, Number, Number, Number] | None = None
    conductivity: Size | None = None
    permittivity: Size | None = None


class Simulator:
    """What a request's sensor would read among some objects, and between the request's walls.

    Each object is a mapping with a `shape` and a `position`. It may have a `radius`, an `angle` or
    for a solid an `orientation` (qx, qy, qz, qw), a `conductivity` and a `permittivity`.

    `noise` is the same at every pose: that share of the signal of a usual object, as it is circled.
    The baseline's level rises by the share `baseline_drift` in each 1,000 frames.

    >>> water = Simulator(request, [{"shape": "triangle", "position": (3, 2)}], noise=0.05)
    >>> scan.add(water.read((0.0, 0.0, 0.0)))
    """

    def __init__(
        self,
        request: ScanRequest | Mapping[str, Any],
        objects: Iterable[Mapping[str, Any]] = (),
        noise: float = 0.0,
        seed: int = 0,
        *,
        baseline_drift: float = 0.0,
    ) -> None:
        if not 0 <= noise < np.inf or not np.isfinite(baseline_drift):
            raise InputError(
                "bad_request", "noise and baseline_drift: must be finite, and noise from 0 up"
            )
        self._intake = intake = Intake(request)
        self._rig, self._frames, self._drift = intake.rig(0), 0, baseline_drift
        self._sigma, self._random = noise * self._usual_signal(), np.random.default_rng(seed)
        self._scene = None
        if pieces := [self._piece(number, each) for number, each in enumerate(objects)]:
            first, setting = pieces[0], Scenario(intake.request, (), 0)
            place = first.angle, first.position, first.scale, first.conductivity
            self._scene = Scene(
                setting, first.shape, *place, pieces[1:], permittivity=first.permittivity
            )
        # A scan with no baseline takes frames from which that has been subtracted.
        given, self._open_water = intake.given_baseline(0), self._as_values(self._rig.baseline)
        self._baseline = 0.0 if given is None else given

    def read(self, pose: Sequence[float]) -> Frame:
        """The frame that the robot would send from this pose.

        It raises an InputError, with the code `collision`, if the hull touches an object or a wall.
        """
        intake, rig = self._intake, self._rig
        try:
            checked = intake.check(Frame(pose, np.zeros(len(self._open_water))))
        except InputError as error:
            if error.code != "outside_tank":
                raise
            raise InputError("collision", error.message) from None
        pose = tuple(checked.pose)
        if self._scene:
            added = self._scene.walls(0, pose) + self._scene.readings(0, pose)
        else:
            added = self._as_values(rig.walls(intake.in_rig_poses([pose])[0]))
        level, self._frames = self._drift * self._frames / DRIFT_FRAMES, self._frames + 1
        noise = self._random.normal(0, self._sigma, len(added))
        return Frame(pose, self._baseline + level * self._open_water + added + noise)

    def _piece(self, number: int, given: Mapping[str, Any]) -> Piece:
        request, space = self._intake.request, self._intake.space
        try:
            own = parse(ObjectSpec, given)
            if len(own.position) != space.dimension:
                raise InputError("bad_request", f"position: must be {space.dimension} numbers")
            listed = request.dictionary
            shapes = built_in(BUILT_IN[space.dimension]) if isinstance(listed, str) else listed
            shape = find_target(own.shape, shapes)
        except InputError as error:
            raise error.within(f"objects[{number}]") from None
        angle: float | Real = own.angle
        if space is VOLUME:
            pose = np.array([0, 0, 0, *(own.orientation or (0, 0, 0, 1))], float)
            angle = VOLUME.turns_of(VOLUME.attitudes(pose)) if own.orientation else angle * ASKEW
        radius = own.radius or USUAL_RADIUS * BODY_LENGTH * self._intake.unit
        position = space.points(np.array(own.position))[()]
        return Piece(shape, angle, position, radius, own.conductivity, own.permittivity)

    def _usual_signal(self) -> float:
        """The RMS of the yardstick's readings, in the user's units."""
        rig, space = self._rig.between(None) if self._rig.moves else self._rig, self._intake.space
        radius, distance = BODY_LENGTH * np.array(YARDSTICK[space.dimension])
        beside = np.eye(space.dimension)[1] * (rig.beam + distance if rig.moves else 0)
        expansion = rig.expansion(np.array([space.rest]), space.points(beside), 1)
        readings = 2 * np.pi * radius**space.dimension * expansion.readings(expansion.source)[0]
        return rig.reading_unit * rms(readings[rig.used])

    def _as_values(self, readings: Real) -> Real:
        """The same at every frequency."""
        flat, count = self._rig.reading_unit * readings.ravel(), len(self._intake.frequencies)
        return interleave(np.tile(flat, count)) if count else flat
