"""A scene as the service meets it: a request and frames, with none of the truth in them."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from electrosense import Frame, InputError, ScanRequest
from electrosense.arrays import Real, interleave, pair
from electrosense.physics.solids.volume import VOLUME
from electrosense.schema.reports import Advice
from electrosense_client.simulator.effects import (
    DeadReckoning,
    Effects,
    as_described,
    made_wild,
    position_errors,
    reading_factor,
    reading_of,
    responses,
    rms,
)
from electrosense_client.simulator.paths import Path, Pose, Stop, stops
from electrosense_client.simulator.scene import Scene

BASELINE_FRAMES = 200
LOOKS_AN_ORBIT = 20
MOST_ORBITS_ADVISED = 6


class Dive:
    """The same seed gives the same frames."""

    def __init__(
        self, scene: Scene, effects: Effects | None = None, path: Path = "circles", seed: int = 0
    ) -> None:
        self.scene = scene
        effects = effects or Effects()
        origin = complex(*effects.origin) + effects.units * scene.scenario.origin
        self.effects = effects = effects.model_copy(update={"origin": pair(origin)})
        self.stops = scene.scenario.stops(path)
        self.seed = seed
        request = scene.scenario.request
        receptors = request.sensor.layout[1]
        for name, index in (("stuck", effects.stuck), ("double_gain", effects.double_gain)):
            if index is not None and index >= receptors:
                raise InputError(
                    "bad_request", f"{name}: {index} is not below {receptors} receptors"
                )
        if effects.baseline != "none" and (request.measures == "potential" or scene.scenario.bends):
            raise InputError("bad_request", "baseline: needs a rigid body that measures current")
        if not request.frequencies and (effects.phase_lag or effects.uneven_gain != 1):
            raise InputError("bad_request", "phase_lag and uneven_gain need frequencies")
        if effects.undeclared_walls and (request.stands_still or not request.tank):
            raise InputError("bad_request", "undeclared_walls: needs a robot in a tank")
        count = len(request.frequencies or ())
        self.responses = responses(count, effects, np.random.default_rng([seed, 5]))

    def __len__(self) -> int:
        return len(self.stops) + (BASELINE_FRAMES if self.effects.baseline == "recorded" else 0)

    @cached_property
    def request(self) -> ScanRequest:
        random = np.random.default_rng([self.seed, 1])
        scenario = self.scene.scenario
        request = as_described(scenario.request, self.effects, random, scenario.origin_z)
        if self.effects.baseline == "given":
            request.baseline = self._amplified(self.scene.open_water(0), 0).tolist()
        return request

    def frames(self) -> Iterator[Frame]:
        return self._frames(iter(self.stops))

    def advised_frames(self, advice: Callable[[], Advice]) -> Iterator[Frame]:
        """Circle as `advice` says, asking it every few frames, and stop when enough is seen."""
        return self._frames(self._advised_stops(advice))

    def _advised_stops(self, advice: Callable[[], Advice]) -> Iterator[Stop]:
        scenario, effects = self.scene.scenario, self.effects
        if scenario.request.stands_still:
            for stop in self.stops:
                yield stop
                if advice().action == "enough":
                    break
            return
        radius, centre = scenario.radii[0], 0j
        for orbit in range(len(scenario.radii) if scenario.bends else MOST_ORBITS_ADVISED):
            if scenario.bends:  # its body fits only the planned radii
                radius = scenario.radii[orbit]
            for count, (_, (x, y, heading)) in enumerate(
                stops("circles", (radius,), scenario.frames), 1
            ):
                yield orbit, scenario.posed((x + centre.real, y + centre.imag, heading))
                if count % max(scenario.frames // LOOKS_AN_ORBIT, 1) and count < scenario.frames:
                    continue
                told = advice()
                if told.action == "enough":
                    return
                if told.radius and not (scenario.bends and radius == scenario.radii[-1]):
                    radius = told.radius / effects.units
                    if told.centre and not scenario.bends:
                        centre = (
                            complex(*told.centre[:2]) - complex(*effects.origin)
                        ) / effects.units
                    break

    def _frames(self, places: Iterator[Stop]) -> Iterator[Frame]:
        effects, random = self.effects, np.random.default_rng([self.seed, 0])
        offset: Real | float = 0.0 if effects.baseline == "none" else self.scene.open_water(0)
        if effects.baseline == "recorded":
            for count in range(BASELINE_FRAMES):
                noise = random.normal(0, effects.noise * self._first_rms, np.shape(offset))
                taken = self.scene.space.rest
                if self.request.tank and self.scene.assembly.main.wall:  # along the path to come
                    stop = self.stops[count % len(self.stops)]
                    taken, noise = self._reported(stop[1], random), noise + self.scene.walls(*stop)
                yield Frame(taken, self._amplified(offset + noise, 0), baseline=True)
        held: Real | None = None
        lasting = np.random.default_rng([self.seed, 4])
        reckoning = DeadReckoning(effects, len(self.stops), self.scene.space)
        strayed = position_errors(effects, len(self.stops), lasting)
        request = self.scene.scenario.request
        uneven = effects.channel_error * lasting.normal(size=math.prod(request.sensor.layout))
        for count, (orbit, pose) in enumerate(places):
            scene = self.scene.at(min(count / max(len(self.stops) - 1, 1), 1))
            values, reading = scene.readings(orbit, pose), reading_of(request, orbit)
            drives, channels = request.sensor_of(orbit).layout
            strength = self._first_rms if effects.absolute_noise else scene.strength(orbit, pose)
            level = effects.noise * strength
            values = values + random.normal(0, level, len(values))
            if effects.wild and (count == 1 or random.random() < effects.wild):
                values = made_wild(values, random)
            if effects.double_gain is not None:
                values[reading % channels == effects.double_gain] *= 2
            if effects.stuck is not None:
                stuck = reading % channels == effects.stuck
                values[stuck] = held = values[stuck] if held is None else held
            if effects.dead:
                dead = int(effects.dead * drives * channels + 0.5)
                values[np.isin(reading, random.permutation(drives * channels)[:dead])] = np.nan
            values += offset + scene.walls(orbit, pose)
            rise = effects.baseline_error + effects.baseline_drift * count / len(self.stops)
            if rise or effects.channel_error:
                values += (rise + uneven[reading]) * self.scene.open_water(orbit)
            error = strayed[min(count, len(strayed) - 1)]
            pose = tuple(reckoning.after(np.array(pose)).tolist())
            pose = (pose[0] + error.real, pose[1] + error.imag, *pose[2:])
            yield Frame(self._reported(pose, random), self._amplified(values, orbit), orbit)

    def _amplified(self, values: Real, orbit: int) -> Real:
        if len(self.responses):
            phasors = values.view(complex).reshape(len(self.responses), -1)
            values = interleave(phasors * self.responses[:, None]).ravel()
        factor = reading_factor(self.scene.scenario.request, orbit, self.effects)
        return np.asarray(self.effects.gain * factor * values)

    def _reported(self, pose: Pose, random: np.random.Generator) -> Pose:
        effects, space = self.effects, self.scene.space
        position, attitude = np.array(pose[: space.dimension]), np.array(pose[space.dimension :])
        if any(effects.pose_error):
            error = random.normal(size=space.rigid)
            position += effects.pose_error[0] * error[: space.dimension]
            turn = effects.pose_error[1] * error[space.dimension :]
            if space is VOLUME:
                turned = VOLUME.factors(1.0, turn) @ VOLUME.attitudes(np.array(pose))
                attitude = VOLUME.quaternions(turned)
            else:
                attitude += turn
        position[2:] += self.scene.scenario.origin_z
        position *= effects.units
        position[:2] += effects.origin
        return (*position.tolist(), *attitude.tolist())

    @cached_property
    def _first_rms(self) -> float:
        first = self.stops[: self.scene.scenario.frames]
        return rms(np.array([self.scene.strength(*stop) for stop in first]))
