"""The working state of a scan: its orbits, and the steps from them to a verdict."""

from enum import IntEnum

import numpy as np

from electrosense.arrays import Real, components, interleave, phasors
from electrosense.errors import InputError
from electrosense.estimation.faults.driver import DriverWatch
from electrosense.estimation.moving.block_fit import FEWEST_TO_LEARN
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import silent_counts, suspect_receptors
from electrosense.estimation.still.frame_buffer import BufferedFrame
from electrosense.model.baseline import Baseline, RecordedBaseline
from electrosense.recognition.belief import Belief
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.scan import reporting, scene_planning
from electrosense.scan.descriptors import Describer
from electrosense.scan.intake import Intake
from electrosense.scan.merged_result import MergedResult
from electrosense.scan.merging import merge
from electrosense.scan.scene_input import SceneInput, SceneKey, SceneQuery, SceneResult
from electrosense.scan.target_fit import TargetFit
from electrosense.scan.target_fitter import TargetFitter
from electrosense.schema.frame import Frame
from electrosense.schema.reports import OrbitMatrices, Status, Verdict
from electrosense.schema.requests import Options

# Tolerances of a verdict that starts from the last one.
# Frames that came since the last exact verdict may be weighted a little otherwise by the next. That
# moves a probability by about its distance from certainty times their share of the frames.
BELIEF_TOLERANCE = 0.02
# In frames of an orbit. A slow error, which no one frame shows, is found by then.
MOST_INCREMENTAL = 48


class Effort(IntEnum):
    """For a verdict. All but `EXACT` start from the last one, and so hold only to a tolerance."""

    EXACT = 3  # every block is fitted whole, so the result depends on the frames alone
    USUAL = 2  # new frames are added incrementally, up to `MOST_INCREMENTAL` of them
    LITTLE = 1  # a block is fitted whole only if an innovation test fails, or a conclusion changes
    LEAST = 0  # the same, and the fold of a full block waits until the next one is full


class Pipeline:
    """Frames go in through `add`. `verdict` and `status` work out whatever is not yet known."""

    def __init__(self, intake: Intake, dictionary: Dictionary, keep_sources: bool = False) -> None:
        intake.request.check_dictionary(dictionary.name, dictionary.spec.dimension)
        self.intake = intake
        self.request = intake.request
        self.dictionary = dictionary
        self._catalogue = Catalogue.of(dictionary, intake.unit, intake.frequencies)
        self._describer = Describer(self._catalogue, self.request.model_error)
        self._components = 2 * len(intake.frequencies)
        self._keep_sources = keep_sources
        self.orbits: list[Orbit] = []
        self.recorded: dict[int, RecordedBaseline] = {}  # by sensor
        self.frames = self.baseline_frames = 0
        self.latest_orbit = 0
        self.driver = DriverWatch()
        self.stored = scene_planning.StoredFrames()
        self._scene: SceneResult | None = None
        self._baselines: dict[int, Baseline | None] = {}  # by orbit
        self._last: TargetFit | None = None
        self._last_frames = self._exact_frames = 0  # at that fit, and at the last exact one

    def add(self, frame: Frame) -> None:
        """Blank what is spoilt, subtract the baseline, and give the frame to its orbit.

        The frame must have passed `Intake.check`.
        """
        rig = self.intake.rig(frame.orbit)
        pose, values = self.intake.pose_of(frame), self._in_rig_units(frame.orbit, frame.values)
        if frame.baseline:
            key = self.intake.sensor_key(frame.orbit)
            recorded = self.recorded.get(key) or RecordedBaseline.empty(rig)
            self.recorded[key] = recorded.updated(rig, pose, values)
            self.baseline_frames += 1
            self._baselines.clear()
            self._last = None
            return
        if rig.grazes(pose):
            values[:] = np.nan
        elif not rig.uses_all:
            values[..., ~rig.used] = np.nan
        repeat = rig.moves and self.driver.repeats(pose, values)
        if rig.moves:
            self.driver.blank_clipped(values)
        if baseline := self._baseline(frame.orbit):
            values = baseline.subtracted_from(values)
        first = values[0] if self._components else values
        if repeat:
            self.driver.blank_if_hung(rig, pose, first)
        if self._components:  # they share one G
            values[:, np.isnan(values).any(axis=0)] = np.nan
        if rig.common_mode is not None:  # or it would pass for a change from frame to frame
            values -= rig.common(values, ~np.isnan(values))
        self.latest_orbit = frame.orbit
        pattern = baseline.pattern if baseline else None
        level = rig.baseline if pattern is None else pattern
        self.orbit(frame.orbit).add(pose, values, level)
        self.frames += 1
        numbered = BufferedFrame(self.frames, frame.time, first)
        self.stored.add(self.intake, frame.orbit, numbered, pose, level)

    def less_baseline(self, frame: Frame) -> Real:
        """A frame's values less the baseline that is in force, in the user's units."""
        values, baseline = np.asarray(frame.values), self._baseline(frame.orbit)
        unit = self.intake.rig(frame.orbit).reading_unit
        if baseline is None:
            return values
        given = interleave(phasors(baseline.as_given)) if self._components else baseline.as_given
        return np.asarray(values - unit * given.ravel())

    def orbit(self, number: int) -> Orbit:
        """The estimator of this orbit, which is opened if it is new."""
        for new in range(len(self.orbits), number + 1):
            rig, order = self.intake.rig(new), self.request.order_of(new)
            noise = self.intake.declared_noise
            self.orbits.append(Orbit(rig, order, noise, self._keep_sources, self._components))
        return self.orbits[number]

    def verdict(self, options: Options, effort: Effort = Effort.USUAL) -> Verdict:
        """Of all the frames so far, with the latest scene fit that has been taken up."""
        return self._verdict_and_beliefs(options, effort)[0]

    def status(self, options: Options) -> Status:
        """The exact verdict, and each orbit's estimate, belief and health."""
        choices, names = options.over(self.request), self.dictionary.names
        verdict, beliefs = self._verdict_and_beliefs(options, Effort.EXACT)
        states = [orbit.state for orbit in self.orbits]
        silent = silent_counts(states)
        orbits = []
        for orbit, belief, count in zip(self.orbits, beliefs, silent, strict=True):
            bba = reporting.bba(belief, names)
            orbits.append(reporting.orbit_status(self.intake, orbit, choices.inverse, bba, count))
        return Status(
            frames=self.frames,
            wild_frames=sum(orbit.wild_frames for orbit in orbits),
            frozen_frames=self.driver.frozen,
            silent_frames=sum(silent),
            baseline_frames=self.baseline_frames,
            suspect_receptors=suspect_receptors(states),
            verdict=verdict,
            orbits=orbits,
            **choices._asdict(),
        )

    def matrices(self, orbit: int, options: Options) -> OrbitMatrices:
        """S, S† and the CGPT's covariance for one orbit."""
        if not 0 <= orbit < len(self.orbits):
            raise InputError("not_found", f"orbit: there is no orbit {orbit} yet")
        self.orbits[orbit].refit()
        inverse = options.inverse or self.request.inverse
        return reporting.matrices(self.intake, self.orbits[orbit], inverse)

    def scene_input(self, effort: Effort) -> SceneInput | None:
        """For a scene fit, if one is due. Short of `EXACT`, a recent one will do."""
        single = self._target_fit(effort)
        key = self._scene_key(single)
        if key is None or self._has_scene(key):
            return None
        stored, baseline = self.stored, self._baseline(self.latest_orbit)
        if effort != Effort.EXACT and not scene_planning.is_stale(self._scene, key, stored.buffer):
            return None
        return scene_planning.scene_input(key, single, stored, baseline)

    def fit_scene(self, given: SceneInput) -> SceneResult:
        """It takes seconds, and depends on nothing but its input and the request."""
        return given.fit(self.intake, self._catalogue.in_phase)

    def use_scene_fit(self, scene: SceneResult) -> None:
        """Use this result in the verdicts from now on."""
        self._scene = scene

    def update_scene(self, effort: Effort) -> None:
        """The three steps above, in this process."""
        if given := self.scene_input(effort):
            self.use_scene_fit(self.fit_scene(given))

    @property
    def open_query(self) -> SceneQuery | None:
        """What a scene fit has yet to answer for the last verdict's frames, if anything."""
        key = self._scene_key(self._last) if self._last else None
        return None if key is None or (key.exact and self._has_scene(key)) else key.query

    def _in_rig_units(self, orbit: int, values: object) -> Real:
        rig = self.intake.rig(orbit)
        scaled: Real = np.asarray(values) * (1 / rig.reading_unit)
        if self._components:
            return components(scaled.view(complex).reshape(-1, *rig.used.shape))
        return scaled.reshape(rig.used.shape)

    def _baseline(self, orbit: int) -> Baseline | None:
        """As recorded so far, or else as given."""
        if orbit not in self._baselines:
            rig, given, baseline = self.intake.rig(orbit), self.intake.given_baseline(orbit), None
            if recorded := self.recorded.get(self.intake.sensor_key(orbit)):
                baseline = recorded.baseline(rig)
            elif given is not None:
                baseline = Baseline.of(rig, self._in_rig_units(orbit, given))
            self._baselines[orbit] = baseline
        return self._baselines[orbit]

    def _target_fit(self, effort: Effort) -> TargetFit:
        last, frames, exact = self._last, self.frames, effort == Effort.EXACT
        if last and frames == (self._exact_frames if exact else self._last_frames):
            return last
        now = None
        if scene_planning.sees_motion(self.intake, self.stored.buffer):
            now, self._exact_frames = self._fitter().of_a_moving_target(), frames
        elif last and last.moving_fit and not exact:
            now = self._incremental_fit(last, effort)
        if now is None:
            for orbit in self.orbits:
                orbit.refit()
            now, self._exact_frames = self._fit(None), frames
        self._last, self._last_frames = now, frames
        return now

    def _incremental_fit(self, last: TargetFit, effort: Effort) -> TargetFit | None:
        """None if it could not be trusted. News is never taken from it, but worked out in full."""
        most = BELIEF_TOLERANCE / (1 - self._exact_frames / self.frames)
        if last.uncertainty > most or self._exact_frames < FEWEST_TO_LEARN:
            return None
        self._catch_up(effort)
        refitted = [orbit for orbit in self.orbits if not orbit.update_incrementally()]
        if refitted:  # a block that is fitted anew may weight all its frames otherwise
            most = BELIEF_TOLERANCE
        if last.uncertainty > most:
            return None
        now = self._fit(last)
        advises_anew = effort == Effort.USUAL and now.advice.action != last.advice.action
        is_news = now.conclusions != last.conclusions or advises_anew
        return None if is_news or now.uncertainty > most else now

    def _catch_up(self, effort: Effort) -> None:
        """One piece of the work that incremental updates put off."""
        for orbit in self.orbits:
            if effort == Effort.USUAL and orbit.incremental_frames > MOST_INCREMENTAL:
                return orbit.refit()
            if effort >= Effort.LITTLE and orbit.fold():
                return None
        return None

    def _fit(self, last: TargetFit | None) -> TargetFit:
        for orbit in self.orbits:
            orbit.advance()
        return self._fitter().fit(last)

    def _fitter(self) -> TargetFitter:
        intake, latest, baseline = self.intake, self.latest_orbit, self._baseline(self.latest_orbit)
        return TargetFitter(intake, self._catalogue, self.orbits, latest, baseline, self.driver)

    def _scene_key(self, single: TargetFit) -> SceneKey | None:
        if (query := scene_planning.open_query(self.request, single)) is None:
            return None
        orbits = tuple(number for number, orbit in enumerate(self.orbits) if orbit.frames)
        exact = self.frames == self._exact_frames
        return SceneKey(query, self.frames, self.baseline_frames, exact, orbits, self.latest_orbit)

    def _has_scene(self, key: SceneKey) -> bool:
        """One that failed is reported in the verdict, but is still due."""
        return bool(self._scene and self._scene.key == key and not self._scene.failed)

    def _merged(self, effort: Effort) -> MergedResult:
        single, scene = self._target_fit(effort), self._scene
        is_wanted = scene_planning.open_query(self.request, single) is not None
        if scene and not (is_wanted and single.moves == (scene.key.query.source == "frame buffer")):
            scene = None
        if scene and self.stored.buffer:
            scene = self._scene = scene_planning.followed(scene, self.intake, self.stored.buffer)
        merged = merge(self._catalogue, single, scene, self.request.most_targets)
        return merged.in_phase_alone(self.dictionary.names) if self._components else merged

    def _verdict_and_beliefs(
        self, options: Options, effort: Effort
    ) -> tuple[Verdict, list[Belief]]:
        choices, merged = options.over(self.request), self._merged(effort)
        described = self._describer.describe(self.orbits, choices, merged.fits)
        if choices.method == "descriptors":
            merged = merged.by_descriptors(described, self.dictionary.names)
        method = choices.method
        verdict = merged.verdict(self.intake, self._catalogue, described, method, self.frames)
        return verdict, merged.fits[0].beliefs.by_orbit
