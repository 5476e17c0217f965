"""The working state of a scan: frames in, and a verdict from its centre or from its search."""

import math

import numpy as np

from electrosense.errors import InputError
from electrosense.estimation.block import capacity_for
from electrosense.estimation.orbit import Orbit
from electrosense.recognition.decision import NO_TARGET
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.scan import detection_map, guidance, hint
from electrosense.scan.finder import Finder
from electrosense.scan.intake import Intake
from electrosense.scan.preprocessing import Batch, Preprocessor
from electrosense.scan.recogniser import Recogniser
from electrosense.scan.scene_input import SceneInput, SceneQuery, SceneResult
from electrosense.scan.trail import Trail
from electrosense.scan.warnings.calibration import (
    BASELINE_MISMATCH,
    NO_BASELINE,
    UNSUITED_BASELINE,
    stray_warning,
)
from electrosense.schema.frame import Frame
from electrosense.schema.reports import DetectionMap, OrbitMatrices, Status, Verdict
from electrosense.schema.requests import Options, value_layout

BATCH_VALUES = 2**18  # a bound on the frames that wait to be taken as one array
NEVER_PUT_OFF = 4  # a bound on memory: one test of the centre in so many is made whatever it costs


class Pipeline:
    """Frames go in through `add`. `verdict` and `status` work out whatever is not yet known.

    Both are the same function of the frames, and of the last scene fit that was taken up. They come
    from the recogniser about the scan's `centre` for as long as that is borne out, and else from
    the search. With an `area` they come from the search from the start.
    """

    def __init__(self, intake: Intake, dictionary: Dictionary, keep_sources: bool = False) -> None:
        intake.request.check_dictionary(dictionary.name, dictionary.spec.dimension)
        self.request, self.dictionary, self._keep_sources = intake.request, dictionary, keep_sources
        self.frames = 0
        self.preprocessor = Preprocessor(intake)
        self.stray: dict[int, float] = {}  # as `Preprocessor.stray_frequencies` gives them
        self._start(intake)
        self.has_left_the_centre = intake.region is not None  # for good
        self.trail = Trail.empty(intake.space.dimension, len(intake.space.rest))
        # The centre is put to the test after every so many frames, so that few need be kept.
        self._period = capacity_for(math.prod(value_layout(self.request)))
        self._batch: Batch | None = None

    def _start(self, intake: Intake) -> None:
        self.intake = intake
        self._catalogue = Catalogue.of(self.dictionary, intake.unit, intake.frequencies)
        parts = intake, self._catalogue, self.preprocessor, self._keep_sources
        self.about_the_centre = Recogniser(*parts)
        self.finder = Finder(*parts) if intake.can_search else None

    def leave_out(self, stray: dict[int, float]) -> None:
        """Judge by the other frequencies alone. It must come before the first frame."""
        if stray:
            self.stray = stray
            self.preprocessor.leave_out(stray)
            self._start(self.intake.without(stray))

    def add(self, frame: Frame) -> None:
        """Take a frame that has passed `Intake.check`."""
        if frame.baseline:
            self.flush()
            if self.finder:  # or its result would depend on when it was asked for
                self.finder.catch_up()
            self.preprocessor.record_baseline(frame)
            return
        if not self.frames:
            self.leave_out(self.preprocessor.stray_frequencies(frame.orbit))
        if self._batch is None or self._batch.orbit != frame.orbit:
            self.flush()
        batch = self._batch = self._batch or Batch(frame.orbit)
        batch.append(frame)
        self.frames += 1
        if self.frames % self._period == 0:
            self.flush()
            self._test_the_centre()
        elif len(batch.values) * len(batch.values[0]) >= BATCH_VALUES:
            self.flush()

    def flush(self) -> None:
        """Pass on the frames that wait."""
        if batch := self._batch:
            self._batch = None
            frames = self.preprocessor.prepared(batch, before=self.frames - len(batch.values))
            self.trail.extend(frames.poses)
            if self.finder:
                self.finder.extend(frames)
            if not self.has_left_the_centre:
                self.about_the_centre.extend(frames, batch.times)

    @property
    def orbits(self) -> list[Orbit]:
        """The estimator of each orbit about the first of the verdict's objects."""
        return self.recogniser().estimators.orbits

    @property
    def searching(self) -> Finder | None:
        """The finder, if the verdict is now the search's."""
        self.flush()
        finder, about_it = self.finder, self.about_the_centre
        if finder is None or self.has_left_the_centre:
            return finder
        if hint.needs_no_search(about_it, self.trail):
            return None
        if hint.is_wrong(about_it, self.trail, finder):
            return finder
        return finder if hint.only_the_search_sees(about_it, self.trail, finder.search) else None

    def verdict(self, options: Options) -> Verdict:
        """Of all the frames so far, with the latest scene fit that has been taken up."""
        if finder := self.searching:
            return self._with_the_baseline(finder.verdict(options, self.trail, self.frames))
        return self._completed(self.about_the_centre.verdict(options))

    def status(self, options: Options, target: int | None = None) -> Status:
        """The verdict, and each orbit about the object with this id, or else about the first."""
        status = self.recogniser(target).status(options)
        status.frames, status.searching = self.frames, self.searching is not None
        status.verdict = (
            self.verdict(options) if status.searching else self._completed(status.verdict)
        )
        return status

    def detection_map(self) -> DetectionMap:
        """The search's, even while the centre is right; or a still sensor's image."""
        self.flush()
        if not self.intake.rig(-1).moves:
            return detection_map.of_a_still_sensor(self.about_the_centre)
        if self.finder is None:
            return detection_map.NOTHING
        covered = self.finder.guide(self.trail).covered() if self.intake.region else None
        return detection_map.of_a_search(self.intake, self.finder.search, self.trail, covered)

    def matrices(self, orbit: int, options: Options, target: int | None = None) -> OrbitMatrices:
        """S, S† and the CGPT's covariance for one of those orbits."""
        return self.recogniser(target).matrices(orbit, options)

    def scene_input(self, may_lag: bool) -> SceneInput | None:
        """For a scene fit, if one is due. If it `may_lag`, a recent one will do."""
        return next(filter(None, (each.scene_input(may_lag) for each in self._sketching())), None)

    def fit_scene(self, given: SceneInput) -> SceneResult:
        """It takes seconds, and depends on nothing but its input and the request."""
        # Another process may be asked, which has had no frames and so has left no frequency out.
        intake, offset = self.intake.without(given.key.stray), given.key.centre
        catalogue = self._catalogue
        if intake.frequencies != self.intake.frequencies:
            catalogue = Catalogue.of(self.dictionary, intake.unit, intake.frequencies)
        return given.fit(
            intake.about(intake.space.points(np.array(offset))) if offset else intake, catalogue
        )

    def use_scene_fit(self, scene: SceneResult) -> None:
        """Use this result in the verdicts from now on."""
        if not scene.key.centre:
            self.about_the_centre.use_scene_fit(scene)
        elif finder := self.searching:
            for each in finder.strangers():
                each.recogniser.use_scene_fit(scene)
                each.forget_conclusion()

    def update_scene(self, may_lag: bool) -> None:
        """The three steps above, in this process, until no scene fit is due."""
        for recogniser in self._sketching():
            if given := recogniser.scene_input(may_lag):
                self.use_scene_fit(self.fit_scene(given))

    @property
    def open_query(self) -> SceneQuery | None:
        """What a scene fit has yet to answer for these frames, if anything."""
        return next(filter(None, (each.open_query for each in self._sketching())), None)

    def recogniser(self, target: int | None = None) -> Recogniser:
        """That of the object with this id, or else of the first."""
        if finder := self.searching:
            return finder.recogniser(target)
        if target is not None:  # the objects about the centre share its orbits
            listed = self.about_the_centre.verdict(Options()).targets
            if target not in [each.id for each in listed]:
                raise InputError("not_found", f"target: no object has the id {target}")
        return self.about_the_centre

    def _sketching(self) -> list[Recogniser]:
        """Those that may ask for a scene fit."""
        finder = self.searching
        return (
            [each.recogniser for each in finder.strangers()] if finder else [self.about_the_centre]
        )

    def _completed(self, verdict: Verdict) -> Verdict:
        """The verdict about the centre, with a waypoint and what the baseline has shown."""
        recogniser, verdict.frames = self.about_the_centre, self.frames
        rig = self.intake.rig(recogniser.estimators.latest_orbit)
        if rig.moves and self.frames:
            single = recogniser.target_fit
            verdict.advice = guidance.about_the_centre(
                self.intake, rig, self.trail, verdict, single
            )
        return self._with_the_baseline(verdict)

    def _with_the_baseline(self, verdict: Verdict) -> Verdict:
        """A baseline that does not suit the sensor says more than that nothing is seen."""
        if self.stray:
            warning = stray_warning(self.request.frequencies or [], self.stray)
            verdict = verdict.model_copy(update={"warnings": [warning, *verdict.warnings]})
        is_unsuited = any(each.code in BASELINE_MISMATCH for each in verdict.warnings)
        if self.frames and verdict.reason == NO_TARGET:
            if is_unsuited:
                return verdict.model_copy(update={"reason": UNSUITED_BASELINE})
            if self.request.stands_still and self.preprocessor.baseline(0) is None:
                return verdict.model_copy(update={"reason": f"{NO_TARGET} {NO_BASELINE}"})
        return verdict

    def _test_the_centre(self) -> None:
        """Unless that can wait, the search takes the frames it has kept or drops the older ones."""
        finder, about_it, trail = self.finder, self.about_the_centre, self.trail
        if finder is None:
            return
        if not self.has_left_the_centre:
            is_overdue = self.frames % (NEVER_PUT_OFF * self._period) == 0
            if hint.can_wait(about_it, trail) and not is_overdue:
                return
            if hint.is_plainly_right(about_it, trail) or hint.needs_no_search(about_it, trail):
                finder.restart(after=self.frames - self._period)
                return
            self.has_left_the_centre = hint.is_wrong(about_it, trail, finder)
        finder.catch_up()
