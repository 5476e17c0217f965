"""The working state of a scan: its orbits, and the steps from them to a verdict."""

from electrosense.errors import InputError
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import suspect_receptors
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.scan import reporting, scene_planning
from electrosense.scan.checkpoint_fits import CheckpointFits
from electrosense.scan.descriptors import Describer
from electrosense.scan.estimators import Batch, Estimators
from electrosense.scan.intake import Intake
from electrosense.scan.merged_result import MergedResult
from electrosense.scan.merging import merge
from electrosense.scan.scene_input import SceneInput, SceneKey, SceneQuery, SceneResult
from electrosense.scan.target_fit import TargetFit
from electrosense.scan.target_fitter import fit_target
from electrosense.schema.frame import Frame
from electrosense.schema.reports import OrbitMatrices, Status, Verdict
from electrosense.schema.requests import Options

# Bounds on a batch of frames that wait to be taken as one array.
BATCH_FRAMES, BATCH_VALUES = 256, 2**18


class Pipeline:
    """Frames go in through `add`. `verdict` and `status` work out whatever is not yet known.

    Both are the same function of the frames, and of the last scene fit that was taken up.
    """

    def __init__(self, intake: Intake, dictionary: Dictionary, keep_sources: bool = False) -> None:
        intake.request.check_dictionary(dictionary.name, dictionary.spec.dimension)
        self.intake = intake
        self.request = intake.request
        self.dictionary = dictionary
        self.frames = self.baseline_frames = 0
        self._catalogue = Catalogue.of(dictionary, intake.unit, intake.frequencies)
        self._describer = Describer(self._catalogue, self.request.model_error)
        self._checkpoint_fits = CheckpointFits(self._catalogue)
        self._estimators = Estimators(intake, keep_sources)
        self._batch: Batch | None = None
        self._single: TargetFit | None = None  # of all the frames, once it has been asked for
        self._scene: SceneResult | None = None

    def add(self, frame: Frame) -> None:
        """Take a frame that has passed `Intake.check`."""
        self._single = None
        if frame.baseline:
            self.estimators.record_baseline(frame)
            self.baseline_frames += 1
            return
        if self._batch is None or self._batch.orbit != frame.orbit:
            self._take_batch()
        batch = self._batch = self._batch or Batch(frame.orbit)
        batch.append(frame)
        self.frames += 1
        if len(batch.values) >= min(BATCH_FRAMES, BATCH_VALUES // len(batch.values[0])):
            self._take_batch()

    @property
    def estimators(self) -> Estimators:
        """With every frame in them."""
        self._take_batch()
        return self._estimators

    @property
    def orbits(self) -> list[Orbit]:
        """Each orbit's estimator."""
        return self.estimators.orbits

    def verdict(self, options: Options) -> Verdict:
        """Of all the frames so far, with the latest scene fit that has been taken up."""
        return self._verdict(options)[0]

    def status(self, options: Options) -> Status:
        """The verdict, and each orbit's estimate, belief and health."""
        choices, names = options.over(self.request), self.dictionary.names
        verdict, merged = self._verdict(options)
        states, frozen = [orbit.state for orbit in self.orbits], self.estimators.driver.frozen
        beliefs, left_out = merged.fits[0].beliefs.by_orbit, merged.left_out(states, frozen)
        orbits = []
        for orbit, belief, own in zip(self.orbits, beliefs, left_out, strict=True):
            bba = reporting.bba(belief, names)
            orbits.append(reporting.orbit_status(self.intake, orbit, choices.inverse, bba, own))
        suspects = merged.suspects or sorted({n for each in left_out for n in each.receptors})
        return Status(
            frames=self.frames,
            wild_frames=sum(orbit.wild_frames for orbit in orbits),
            frozen_frames=frozen,
            silent_frames=sum(each.silent for each in left_out),
            baseline_frames=self.baseline_frames,
            suspect_receptors=list(suspects),
            verdict=verdict,
            orbits=orbits,
            **choices._asdict(),
        )

    def matrices(self, orbit: int, options: Options) -> OrbitMatrices:
        """S, S† and the CGPT's covariance for one orbit."""
        if not 0 <= orbit < len(self.orbits):
            raise InputError("not_found", f"orbit: there is no orbit {orbit} yet")
        inverse = options.inverse or self.request.inverse
        return reporting.matrices(self.intake, self.orbits[orbit], inverse)

    def scene_input(self, may_lag: bool) -> SceneInput | None:
        """For a scene fit, if one is due. If it `may_lag`, a recent one will do."""
        single, estimators = self._target_fit(), self.estimators
        key, stored = self._scene_key(single), estimators.stored
        if key is None or self._has_scene(key):
            return None
        if may_lag and not scene_planning.is_stale(self._scene, key, stored.buffer):
            return None
        baseline = estimators.baseline(key.current)
        suspects = tuple(suspect_receptors([orbit.state for orbit in self.orbits]))
        return scene_planning.scene_input(key, single, stored, baseline, suspects)

    def fit_scene(self, given: SceneInput) -> SceneResult:
        """It takes seconds, and depends on nothing but its input and the request."""
        return given.fit(self.intake, self._catalogue)

    def use_scene_fit(self, scene: SceneResult) -> None:
        """Use this result in the verdicts from now on."""
        self._scene = scene

    def update_scene(self, may_lag: bool) -> None:
        """The three steps above, in this process."""
        if given := self.scene_input(may_lag):
            self.use_scene_fit(self.fit_scene(given))

    @property
    def open_query(self) -> SceneQuery | None:
        """What a scene fit has yet to answer for these frames, if anything."""
        key = self._scene_key(self._target_fit())
        return None if key is None or self._has_scene(key) else key.query

    def _take_batch(self) -> None:
        if batch := self._batch:
            self._batch = None
            self._estimators.extend(batch, before=self.frames - len(batch.values))

    def _target_fit(self) -> TargetFit:
        if self._single is None:
            self._single = fit_target(
                self.intake, self._catalogue, self.estimators, self._checkpoint_fits
            )
        return self._single

    def _scene_key(self, single: TargetFit) -> SceneKey | None:
        if (query := scene_planning.open_query(self.request, single)) is None:
            return None
        orbits = tuple(number for number, orbit in enumerate(self.orbits) if orbit.frames)
        key = SceneKey(
            query, self.frames, self.baseline_frames, orbits, self.estimators.latest_orbit
        )
        return scene_planning.with_what_it_tests(key, single)

    def _has_scene(self, key: SceneKey) -> bool:
        """One that failed is reported in the verdict, but is still due."""
        return bool(self._scene and self._scene.key == key and not self._scene.failed)

    def _merged(self) -> MergedResult:
        single, scene, buffer = self._target_fit(), self._scene, self.estimators.stored.buffer
        if scene and not scene_planning.still_applies(scene, self.request, single):
            scene = None
        if scene and buffer:
            scene = self._scene = scene_planning.followed(scene, self.intake, buffer)
        return merge(self.intake, self._catalogue, single, scene)

    def _verdict(self, options: Options) -> tuple[Verdict, MergedResult]:
        choices, merged = options.over(self.request), self._merged()
        described = self._describer.describe(self.orbits, choices, merged.fits)
        if choices.method == "descriptors":
            merged = merged.by_descriptors(described, self.dictionary.names)
        method = choices.method
        verdict = merged.verdict(self.intake, self._catalogue, described, method, self.frames)
        return verdict, merged
