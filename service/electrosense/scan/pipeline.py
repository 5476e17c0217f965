"""The working state of a scan: its orbits, and the steps from them to a verdict."""

from enum import IntEnum

import numpy as np

from electrosense.arrays import Real, components, interleave, phasors
from electrosense.errors import InputError
from electrosense.estimation.faults.driver import DriverWatch
from electrosense.estimation.moving.block_fit import FEWEST_TO_RELEARN
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import silent_counts, suspect_receptors
from electrosense.estimation.still.frame_buffer import BufferedFrame
from electrosense.model.baseline import Baseline, RecordedBaseline
from electrosense.recognition.belief import Belief
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.scan import reporting, scene_planning
from electrosense.scan.descriptors import Describer
from electrosense.scan.intake import Intake
from electrosense.scan.merging import MergedResult, findings
from electrosense.scan.scene_input import SceneInput, SceneKey, SceneQuery, SceneResult
from electrosense.scan.target_fit import TargetFit, TargetFitter
from electrosense.schema.frame import Frame
from electrosense.schema.reports import OrbitMatrices, Status, Verdict
from electrosense.schema.requests import Options

# Frames that came since the last exact verdict may be weighed a little otherwise by the next. That
# moves a probability by about its distance from certainty times their share of the frames.
BELIEF_TOLERANCE = 0.02
MOST_FOLLOWED = 48  # frames of an orbit: a slow error, which no one frame shows, is told by then


class Effort(IntEnum):
    """For a verdict. All but the last start from the one before, and agree to a tolerance."""

    LEAST = 0  # and puts off the fold of a full block, until the next is full
    LITTLE = 1  # and judges a block whole only for a surprise, or for another conclusion
    USUAL = 2
    EXACT = 3


class Pipeline:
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
        self.kept = scene_planning.StoredFrames()
        self._scene_fit: SceneResult | None = None
        self._baselines: dict[int, Baseline | None] = {}  # by orbit
        self._last: TargetFit | None = None
        self._appraised = self._reviewed = 0  # the frames then, and at the last exact appraisal

    def add(self, frame: Frame) -> None:
        """The frame must have passed `Intake.check`."""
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
            values = baseline.taken_off(values)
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
        self.kept.add(
            self.intake, frame, BufferedFrame(self.frames, frame.time, first), pose, level
        )

    def less_baseline(self, frame: Frame) -> Real:
        """In the user's units."""
        values, baseline = np.asarray(frame.values), self._baseline(frame.orbit)
        unit = self.intake.rig(frame.orbit).reading_unit
        if baseline is None:
            return values
        given = interleave(phasors(baseline.as_given)) if self._components else baseline.as_given
        return np.asarray(values - unit * given.ravel())

    def orbit(self, number: int) -> Orbit:
        while len(self.orbits) <= number:
            opened = len(self.orbits)
            self.orbits.append(
                Orbit(
                    self.intake.rig(opened),
                    self.request.order_of(opened),
                    self.intake.declared_noise,
                    self._keep_sources,
                    self._components,
                )
            )
        return self.orbits[number]

    def verdict(self, options: Options, effort: Effort = Effort.USUAL) -> Verdict:
        return self._judge(options, effort)[0]

    def scene_input(self, effort: Effort) -> SceneInput | None:
        """For a scene fit, if one is due. Short of `EXACT`, a recent one will do."""
        target_fit = self._target_fit(effort)
        key = self._key(target_fit)
        if key is None or self._has_scene_fit(key):
            return None
        if effort != Effort.EXACT and not scene_planning.is_stale(
            self._scene_fit, key, self.kept.frame_buffer
        ):
            return None
        return scene_planning.scene_input(
            key, target_fit, self.kept, self._baseline(self.latest_orbit)
        )

    @property
    def open_query(self) -> SceneQuery | None:
        """What the last verdict still lacked a scene fit of just these frames for."""
        key = self._key(self._last) if self._last else None
        if key is None or (key.exact and self._has_scene_fit(key)):
            return None
        return key.query

    def fit_scene(self, scene_input: SceneInput) -> SceneResult:
        """It takes seconds, and depends on nothing but the brief and the request."""
        return scene_input.scene_fit(self.intake, self._catalogue.in_phase)

    def take_up(self, scene_fit: SceneResult) -> None:
        self._scene_fit = scene_fit

    def scene_fit(self, effort: Effort) -> None:
        """All three steps, in this process."""
        if scene_input := self.scene_input(effort):
            self.take_up(self.fit_scene(scene_input))

    def status(self, options: Options) -> Status:
        method, inverse, ignorance, scores = options.over(self.request)
        verdict, beliefs = self._judge(options, Effort.EXACT)
        names = self.dictionary.names
        silent = silent_counts([orbit.evidence for orbit in self.orbits])
        orbits = [
            reporting.orbit_status(self.intake, orbit, inverse, reporting.bba(belief, names), count)
            for orbit, belief, count in zip(self.orbits, beliefs, silent, strict=True)
        ]
        return Status(
            frames=self.frames,
            wild_frames=sum(orbit.wild_frames for orbit in orbits),
            frozen_frames=self.driver.frozen,
            silent_frames=sum(silent),
            baseline_frames=self.baseline_frames,
            suspect_receptors=suspect_receptors([o.evidence for o in self.orbits]),
            method=method,
            inverse=inverse,
            ignorance=ignorance,
            scores=scores,
            verdict=verdict,
            orbits=orbits,
        )

    def matrices(self, orbit: int, options: Options) -> OrbitMatrices:
        if not 0 <= orbit < len(self.orbits):
            raise InputError("not_found", f"orbit: there is no orbit {orbit} yet")
        estimator = self.orbits[orbit]
        estimator.review()
        sources = estimator.sources()
        if sources is None:
            raise InputError("bad_request", "S was not kept: build the Scan with keep_sources=True")
        unit, inverses = self.intake.unit, estimator.inverses
        space = self.intake.space
        growth = space.growth(unit, sources.shape[1])
        to_user = estimator.rig.potential_unit / unit ** space.degrees(estimator.order).astype(
            float
        )
        sources = sources * to_user
        covariance = inverses.covariance(options.inverse or self.request.inverse)
        entry_units = np.outer(growth, growth).ravel()
        if covariance is not None:
            covariance = covariance * np.outer(entry_units, entry_units)
        return OrbitMatrices(
            sources=sources.tolist(),
            pseudoinverse=inverses.greville.pseudoinverse(sources, to_user).tolist(),
            covariance=None if covariance is None else covariance.tolist(),
        )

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
        if last and frames == (self._reviewed if exact else self._appraised):
            return last
        now = None
        if scene_planning.sees_motion(self.intake, self.kept.frame_buffer):
            now, self._reviewed = self._appraiser().of_a_moving_target(), frames
        elif last and last.found and not exact:
            now = self._followed(last, effort)
        if now is None:
            for orbit in self.orbits:
                orbit.review()
            now, self._reviewed = self._appraise(None), frames
        self._last, self._appraised = now, frames
        return now

    def _followed(self, last: TargetFit, effort: Effort) -> TargetFit | None:
        """None if it could not be trusted. News is never taken from it, but worked out in full."""
        most_doubt = BELIEF_TOLERANCE / (1 - self._reviewed / self.frames)
        if last.doubt > most_doubt or self._reviewed < FEWEST_TO_RELEARN:
            return None
        self._catch_up(effort)
        surprising = [orbit for orbit in self.orbits if not orbit.follow()]
        if surprising:  # a block judged anew may weigh all its frames otherwise
            most_doubt = BELIEF_TOLERANCE
        if last.doubt > most_doubt:
            return None
        now = self._appraise(last)
        advises_anew = effort == Effort.USUAL and now.advice.action != last.advice.action
        return None if now.gist != last.gist or advises_anew or now.doubt > most_doubt else now

    def _catch_up(self, effort: Effort) -> None:
        """One piece of the work that following puts off."""
        for orbit in self.orbits:
            if effort == Effort.USUAL and orbit.followed > MOST_FOLLOWED:
                return orbit.review()
            if effort >= Effort.LITTLE and orbit.fold():
                return None
        return None

    def _appraise(self, last: TargetFit | None) -> TargetFit:
        for orbit in self.orbits:
            orbit.advance()
        return self._appraiser().appraise(last)

    def _appraiser(self) -> TargetFitter:
        latest = self.latest_orbit
        return TargetFitter(
            self.intake, self._catalogue, self.orbits, latest, self._baseline(latest), self.driver
        )

    def _key(self, target_fit: TargetFit) -> SceneKey | None:
        if (query := scene_planning.query(self.request, target_fit)) is None:
            return None
        orbits = tuple(number for number, orbit in enumerate(self.orbits) if orbit.frames)
        exact = self.frames == self._reviewed
        return SceneKey(query, self.frames, self.baseline_frames, exact, orbits, self.latest_orbit)

    def _has_scene_fit(self, key: SceneKey) -> bool:
        """One that failed is told of in the verdict, but is still due."""
        return bool(self._scene_fit and self._scene_fit.key == key and not self._scene_fit.failed)

    def _findings(self, effort: Effort) -> MergedResult:
        fast, scene_fit = self._target_fit(effort), self._scene_fit
        if scene_fit and (
            not scene_planning.query(self.request, fast)
            or fast.moves != (scene_fit.key.query.source == "film")
        ):
            scene_fit = None
        if scene_fit and self.kept.frame_buffer:
            scene_fit = self._scene_fit = scene_planning.followed(
                scene_fit, self.intake, self.kept.frame_buffer
            )
        found = findings(self.intake, self._catalogue, fast, scene_fit)
        return found.in_phase_alone(self.dictionary.names) if self._components else found

    def _judge(self, options: Options, effort: Effort) -> tuple[Verdict, list[Belief]]:
        choices, found = options.over(self.request), self._findings(effort)
        described = self._describer.describe(self.orbits, choices, found.target_fits)
        if choices.method == "descriptors":
            found = found.by_descriptors(described, self.dictionary.names)
        verdict = found.verdict(
            self.intake, self._catalogue, described, choices.method, self.frames
        )
        return verdict, found.target_fits[0].beliefs
