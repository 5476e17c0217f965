"""The scene fit of a sensor that has moved: a sketch from the CGPT, and a count from keyframes."""

from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from electrosense.arrays import Real
from electrosense.estimation.locate import DETECTED
from electrosense.estimation.moving.keyframe_grid import MOST_KEYFRAMES, Keyframes, channel_stride
from electrosense.mapping.counting import ONE_MORE, count_objects, disc_beside
from electrosense.mapping.keyframe_likelihood import KeyframeLikelihood
from electrosense.mapping.lasting_errors import lasting_nuisances
from electrosense.mapping.non_overlap import MARGIN
from electrosense.mapping.scene_fit import SceneFit
from electrosense.mapping.sensor_keyframes import SensorKeyframes
from electrosense.model.noise import Noise
from electrosense.model.nuisances.heading_drift import HEADING_DRIFT
from electrosense.model.nuisances.path_offset import PATH_OFFSET
from electrosense.model.nuisances.path_scale import PATH_SCALE
from electrosense.model.nuisances.reading_gains import ELECTRODE_GAINS
from electrosense.model.nuisances.reading_offsets import READING_OFFSETS
from electrosense.physics.plane import PLANE
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hypotheses import FREE_GAIN
from electrosense.recognition.pose_priors import wrong_gain_odds
from electrosense.scan.intake import Intake
from electrosense.scan.scene_input import RobotErrors, SceneInput, SceneResult
from electrosense.scan.sketching import Sketch, Sketcher
from electrosense.schema.reports import Calibration

# Thresholds.
CLEAN = 0.01  # an error of the model that is no sign of a wrong gain, or of walls

COUNTING = 64  # a bound on the cost: this many keyframes are enough to count the objects by


@dataclass(frozen=True)
class MovingSceneInput(SceneInput):
    """All but the keyframes come from the single-target fit, if that found a target."""

    keyframes: dict[int, tuple[Keyframes, Real]]  # by sensor, each with its baseline
    sketcher: Sketcher | None = None
    noise: Noise = field(default_factory=Noise)  # of the nuisances that the orbits share
    suspects: tuple[int, ...] = ()  # the channels that the orbits have left out

    def fit(self, intake: Intake, catalogue: Catalogue) -> SceneResult:
        """Sketch the target. Given keyframes, count the objects too, at each likely gain."""
        sketch, gain = self._sketch(intake), self.sketcher and self.sketcher.gain
        alone, sketch_gain = SceneResult(self.key), sketch and sketch.gain
        if sketch:
            alone = replace(self._sketched(sketch.scene, sketch.spread), gain=sketch.gain)
        if not self.keyframes:
            more = sketch is not None and self.key.query.most > 1 and _seems_two(sketch.scene)
            return replace(alone, more=more)
        best = self._at_gain(self._expected_gain, intake, catalogue)
        # The single target's gain comes second, since it may be another object's doing.
        if gain and _strangers(best) > 0.5:
            other = self._at_gain(gain, intake, catalogue)
            best = other if other.model_error < max(CLEAN, best.model_error) else best
        elif sketch_gain and best.model_error > CLEAN:
            other = self._at_gain(sketch_gain, intake, catalogue)
            best = other if other.model_error < best.model_error else best
        # A contour takes up a wrong gain in its material, so that shows only once it is classified.
        fit = best.detections[0].fit if best.detections else None
        if fit and fit.leader.kind & FREE_GAIN and _strangers(best) > 0.5:
            gain = (best.gain or self._expected_gain) * float(fit.leader.gain)
            other = self._at_gain(gain, intake, catalogue)
            best = other if _strangers(other) < _strangers(best) - 0.5 else best
        return alone if sketch and not fit else best

    @property
    def _expected_gain(self) -> float:
        return self._gain_from_baseline or 1.0

    def _sketch(self, intake: Intake) -> Sketch | None:
        if self.sketcher is None:
            return None
        if intake.space is PLANE:
            return self.sketcher.outline(self._expected_gain)
        odds = wrong_gain_odds(self._gain_from_baseline)
        return self.sketcher.solid(self._expected_gain, odds, intake.rig(-1).bottom)

    def _at_gain(self, gain: float, intake: Intake, catalogue: Catalogue) -> SceneResult:
        """A lone object within the path is left to the single-target fit to classify."""
        of_some = self._likelihood(intake, gain, COUNTING)
        # If one outline was asked for, this is a test for undeclared walls. Lasting errors would
        # take up a part of those.
        is_for_walls = intake.request.most_targets == 1 and intake.space is PLANE
        wider = None if is_for_walls else of_some.with_lasting_errors()
        scene = count_objects(of_some, self.key.query.most, wider)
        if scene is None or scene.explained < DETECTED:
            return SceneResult(self.key)
        places = np.vstack([[0, 0], *(each.poses[:, :2] for each, _ in self.keyframes.values())])
        circled = shapely.MultiPoint(places).convex_hull
        if len(scene.contours) == 1 and circled.intersects(scene.contours[0].polygon):
            return self._sketched(scene)
        of_all = self._likelihood(intake, gain, MOST_KEYFRAMES)
        scene = SceneFit.of(of_all.with_lasting_errors() if wider else of_all, scene.contours)
        scene = scene.with_errors_learnt().with_errors_learnt().improved()
        scene = scene.with_errors_learnt().inflated().improved()
        result = self._classified(catalogue, scene)
        # The orbits may blame a channel for another object. Not so if it is outlying here too.
        confirmed = set(self.suspects) & set(scene.likelihood.outlying)
        result = replace(result, suspects=tuple(sorted(confirmed.union(result.suspects))))
        result = replace(result, errors=self._errors(intake, scene, gain) if wider else None)
        outside = tuple(not circled.intersects(each.contour.polygon) for each in result.detections)
        return replace(result, outside=outside, gain=None if gain == self._expected_gain else gain)

    def _errors(self, intake: Intake, scene: SceneFit, gain: float) -> RobotErrors:
        likelihood, rig = scene.likelihood, intake.rig(self.key.current)
        assert isinstance(likelihood, KeyframeLikelihood)
        lasting, shortfall = likelihood.lasting, float(likelihood.lasting.mean(PATH_SCALE)[0])
        taken_out = float(self.baseline.gain[0, 0]) if self.baseline else 1.0
        offset = lasting.variances.get(READING_OFFSETS, 0) ** 0.5
        calibration = Calibration(
            path_scale=1 / (1 - shortfall) if shortfall else None,
            path_offset=intake.unit * float(np.linalg.norm(lasting.mean(PATH_OFFSET))) or None,
            position_drift=intake.unit * likelihood.drift,
            channel_offset=offset * abs(gain * taken_out) * rig.reading_unit,
            channel_gain=float(lasting.mean(ELECTRODE_GAINS).std()) or None,
        )
        middles = np.array([each.middle for each in scene.contours])
        clearance = intake.unit * float(likelihood.water.clearances(middles).min())
        return RobotErrors(calibration, lasting.variances.get(HEADING_DRIFT, 0) ** 0.5, clearance)

    def _likelihood(self, intake: Intake, gain: float, most: int) -> KeyframeLikelihood:
        every = -(-sum(len(each.poses) for each, _ in self.keyframes.values()) // most)
        sensors = []
        for key, (keyframes, baseline) in self.keyframes.items():
            some, rig = keyframes.every(every), intake.rig(key)
            sensors.append(SensorKeyframes(rig, some, baseline, channel_stride(rig)))
        known = Noise(variances=intake.declared_noise.variances | self.noise.variances)
        readings = max(each.repeated(each.baseline)[0].size for each in sensors)
        lasting = lasting_nuisances(intake.rig(self.key.current), readings)
        return KeyframeLikelihood(sensors, gain, intake.request.model_error, known, lasting)


def _strangers(result: SceneResult) -> float:
    """How many of its objects are expected to fit no shape, and more if much is left."""
    fits = [each.fit for each in result.detections if each.fit]
    for_what_is_left = max(result.model_error / CLEAN - 1, 0)
    return sum(fit.stranger for fit in fits) + for_what_is_left if fits else np.inf


def _seems_two(sketch: SceneFit) -> bool:
    """Only if they stand apart: side by side, they are as often one outline with a sharp bend."""
    is_doubtful = sketch.contours[0].has_a_neck or disc_beside(sketch, ONE_MORE)
    two = count_objects(sketch.likelihood, 2) if is_doubtful else None
    if two is None or len(two.contours) != 2:
        return False
    first, second = two.contours
    are_apart = first.gap_to(second) > 2 * MARGIN * max(first.size, second.size)
    return bool(are_apart and two.minus_2_log_evidence <= sketch.minus_2_log_evidence - ONE_MORE)
