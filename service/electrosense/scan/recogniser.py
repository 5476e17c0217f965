"""The steps from the orbits about one centre to a verdict on what is there."""

from dataclasses import replace

from electrosense.errors import InputError
from electrosense.estimation.orbit_state import suspect_receptors
from electrosense.estimation.still.calibrated_rig import CalibratedRig
from electrosense.recognition.dictionary import Catalogue
from electrosense.scan import reporting, scene_planning
from electrosense.scan.checkpoint_fits import CheckpointFits
from electrosense.scan.descriptors import Describer
from electrosense.scan.estimators import Estimators
from electrosense.scan.intake import Intake
from electrosense.scan.merged_result import MergedResult
from electrosense.scan.merging import merge
from electrosense.scan.preprocessing import Preprocessor
from electrosense.scan.scene_input import SceneInput, SceneKey, SceneQuery, SceneResult
from electrosense.scan.target_fit import TargetFit
from electrosense.scan.target_fitter import fit_target
from electrosense.schema.reports import OrbitMatrices, Status, Verdict
from electrosense.schema.requests import Options
from electrosense.search.frames import Frames


class Recogniser:
    """A scan has one about its `centre`, and one about each object that its search finds.

    `verdict` and `status` work out whatever is not yet known. Both are the same function of the
    frames, and of the last scene fit that was taken up.
    """

    def __init__(
        self, intake: Intake, catalogue: Catalogue, preprocessor: Preprocessor, keep_sources: bool
    ) -> None:
        rig = intake.rig(-1)
        catalogue = replace(catalogue, bottom=rig.bottom, single_ring=rig.single_ring)
        self.intake, self._catalogue, self._preprocessor = intake, catalogue, preprocessor
        self.estimators = Estimators(intake, preprocessor, keep_sources)
        self._describer = Describer(catalogue, intake.request.model_error)
        self._checkpoint_fits = CheckpointFits(catalogue)
        # Of all the frames once it has been asked for, with the count of baseline frames then.
        self._single: tuple[TargetFit, int] | None = None
        self._scene: SceneResult | None = None
        self._last_id = 0

    def extend(self, frames: Frames, times: list[float | None] | None = None) -> None:
        """As `Estimators.extend`."""
        self._single = None
        self.estimators.extend(frames, times)

    @property
    def target_fit(self) -> TargetFit:
        """The single-target fit of all the frames."""
        baseline_frames = self._preprocessor.baseline_frames
        if self._single is None or self._single[1] != baseline_frames:
            fit = fit_target(self.intake, self._catalogue, self.estimators, self._checkpoint_fits)
            self._single = fit, baseline_frames
        return self._single[0]

    @property
    def calibrated_rig(self) -> CalibratedRig:
        """The latest orbit's rig, fitted to its baseline. The verdict shares that costly fit."""
        orbit = self.estimators.latest_orbit
        rig, baseline = self.intake.rig(orbit), self._preprocessor.baseline(orbit)
        return self._checkpoint_fits.calibrated(rig, baseline)

    def verdict(self, options: Options) -> Verdict:
        """Of all the frames so far, with the latest scene fit that has been taken up."""
        return self._verdict(options)[0]

    def status(self, options: Options) -> Status:
        """The verdict, and each orbit's estimate, belief and health."""
        choices, names = options.over(self.intake.request), self._catalogue.names
        (verdict, merged), own_orbits = self._verdict(options), self.estimators.orbits
        states, frozen = [orbit.state for orbit in own_orbits], self._preprocessor.driver.frozen
        beliefs, left_out = merged.fits[0].beliefs.by_orbit, merged.left_out(states, frozen)
        orbits = []
        for orbit, belief, own in zip(own_orbits, beliefs, left_out, strict=True):
            bba = reporting.bba(belief, names)
            orbits.append(reporting.orbit_status(self.intake, orbit, choices.inverse, bba, own))
        suspects = merged.suspects or sorted({n for each in left_out for n in each.receptors})
        return Status(
            frames=verdict.frames,
            wild_frames=sum(orbit.wild_frames for orbit in orbits),
            frozen_frames=frozen,
            silent_frames=sum(each.silent for each in left_out),
            baseline_frames=self._preprocessor.baseline_frames,
            suspect_receptors=list(suspects),
            verdict=verdict,
            orbits=orbits,
            **choices._asdict(),
        )

    def matrices(self, orbit: int, options: Options) -> OrbitMatrices:
        """S, S† and the CGPT's covariance for one orbit."""
        if not 0 <= orbit < len(self.estimators.orbits):
            raise InputError("not_found", f"orbit: there is no orbit {orbit} yet")
        inverse = options.inverse or self.intake.request.inverse
        return reporting.matrices(self.intake, self.estimators.orbits[orbit], inverse)

    def scene_input(self, may_lag: bool) -> SceneInput | None:
        """For a scene fit, if one is due. If it `may_lag`, a recent one will do."""
        key, stored = self._scene_key(), self.estimators.stored
        if key is None or self._has_scene(key):
            return None
        if may_lag and not scene_planning.is_stale(self._scene, key, stored.buffer):
            return None
        baseline = self._preprocessor.baseline(key.current)
        suspects = tuple(suspect_receptors([orbit.state for orbit in self.estimators.orbits]))
        return scene_planning.scene_input(key, self.target_fit, stored, baseline, suspects)

    def use_scene_fit(self, scene: SceneResult) -> None:
        """Use this result in the verdicts from now on, if it was made about this centre."""
        if scene.key.centre == self.intake.offset:
            ids = scene_planning.lasting_ids(self._scene, scene, self._last_id)
            self._scene, self._last_id = replace(scene, ids=ids), max((self._last_id, *ids))

    @property
    def open_query(self) -> SceneQuery | None:
        """What a scene fit has yet to answer for these frames, if anything."""
        key = self._scene_key()
        return None if key is None or self._has_scene(key) else key.query

    def _scene_key(self) -> SceneKey | None:
        single, estimators = self.target_fit, self.estimators
        if (query := scene_planning.open_query(self.intake.request, single)) is None:
            return None
        orbits = tuple(number for number, orbit in enumerate(estimators.orbits) if orbit.frames)
        counts = estimators.frames, self._preprocessor.baseline_frames
        view = self.intake.offset, self.intake.stray
        key = SceneKey(query, *counts, orbits, estimators.latest_orbit, *view)
        return scene_planning.with_what_it_tests(key, single)

    def _has_scene(self, key: SceneKey) -> bool:
        """One that failed is reported in the verdict, but is still due."""
        return bool(self._scene and self._scene.key == key and not self._scene.failed)

    def _merged(self) -> MergedResult:
        single, scene, buffer = self.target_fit, self._scene, self.estimators.stored.buffer
        if scene and not scene_planning.still_applies(scene, self.intake.request, single):
            scene = None
        if scene and buffer:
            scene = self._scene = scene_planning.followed(scene, self.intake, buffer)
        return merge(self.intake, self._catalogue, single, scene)

    def _verdict(self, options: Options) -> tuple[Verdict, MergedResult]:
        choices, merged = options.over(self.intake.request), self._merged()
        described = self._describer.describe(self.estimators.orbits, choices, merged.fits)
        if choices.method == "descriptors":
            merged = merged.by_descriptors(described, self._catalogue.names)
        frames = self.estimators.frames
        verdict = merged.verdict(self.intake, self._catalogue, described, choices.method, frames)
        return verdict, merged
