"""The scene fit of a sensor that has moved: a sketch, and a count of the objects."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from electrosense.arrays import Real
from electrosense.estimation.locate import DETECTED
from electrosense.estimation.moving.keyframe_grid import MOST, channel_stride
from electrosense.mapping.cgpt_likelihood import CgptLikelihood
from electrosense.mapping.counting import (
    ONE_MORE,
    ROUGHLY,
    STEPS,
    TRIAL_STEPS,
    count,
    freed,
    speck_beside,
)
from electrosense.mapping.keyframe_likelihood import KeyframeLikelihood, SensorKeyframes
from electrosense.mapping.non_overlap import MARGIN
from electrosense.mapping.scene_fit import SceneFit
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.targets.contour import FreeContour
from electrosense.recognition.dictionary import Catalogue
from electrosense.scan.intake import Intake
from electrosense.scan.scene_input import SceneInput, SceneResult

COUNTING = 64  # stations are enough to count by
CLEAN = 0.01  # an error of the model that is no sign of a wrong gain, or of walls
SAME_GAIN = 0.02
SLIGHT_GAIN = 1.25  # a factor that sharp corners can pass for, on clean data


@dataclass(frozen=True)
class MovingSceneInput(SceneInput):
    gaussian: tuple[CgptGaussian, float] | None  # with its clearance
    gain: float | None  # of the fast fit's leader, if that fits, and at another than expected
    doubter: FreeContour | None  # that leader as a disc, if it has another gain and does not fit
    offset: float  # the RMS of the readings' own zeros, as it found them
    keyframes: dict[
        int, tuple[Real, Real, Real, Real]
    ]  # by sensor, as a `SensorKeyframes` has them; or none

    def scene_fit(self, intake: Intake, catalogue: Catalogue) -> SceneResult:
        sketch, found = self._sketch()
        alone = replace(self.sketched(sketch), gain=found)
        if not self.keyframes:
            more = sketch is not None and self.key.query.most > 1 and _seems_two(sketch)
            return replace(alone, more=more)
        best = self._at(self._gain, intake, catalogue)
        # The fast fit's gain comes second, since it may be another object's doing.
        if self.gain and _strangeness(best) > 0.5:
            other = self._at(self.gain, intake, catalogue)
            best = other if _error(other) < max(CLEAN, _error(best)) else best
        elif found and _error(best) > CLEAN:
            best = min(best, self._at(found, intake, catalogue), key=_error)
        # A free outline takes up a wrong gain in its material, so it shows only once it is named.
        fit = best.detections[0].fit if best.detections else None
        if fit and abs(fit.leader.gain - 1) > SAME_GAIN and _strangeness(best) > 0.5:
            gain = (best.gain or self._gain) * float(fit.leader.gain)
            other = self._at(gain, intake, catalogue)
            best = other if _strangeness(other) < _strangeness(best) - 0.5 else best
        return alone if sketch and not fit else best

    @property
    def _gain(self) -> float:
        """As expected."""
        return (self.baseline and self.baseline.shown_gain) or 1.0

    def _sketch(self) -> tuple[SceneFit | None, float | None]:
        """And another gain, if that does plainly better: a slight one only hides sharp corners."""
        if self.gaussian is None:
            return None, None
        expected = count(CgptLikelihood(*self.gaussian, self.gain or self._gain), 1)
        if self.doubter is None:
            return expected, None
        likelihood = CgptLikelihood(*self.gaussian, None)
        free = freed(SceneFit.of(likelihood, [self.doubter]).improved(TRIAL_STEPS)).improved(STEPS)
        gain = likelihood.gain(free.model.added)
        slight = 1 / SLIGHT_GAIN < gain / self._gain < SLIGHT_GAIN
        if expected and (slight or expected.surprise < free.surprise + DETECTED):
            return expected, None
        return SceneFit.of(CgptLikelihood(*self.gaussian, gain), free.contours), gain

    def _at(self, gain: float, intake: Intake, catalogue: Catalogue) -> SceneResult:
        """One object within the path is the fast fit's to name."""
        fitted = count(self._likelihood(intake, gain, COUNTING), self.key.query.most)
        if fitted is None or fitted.explained < DETECTED:
            return SceneResult(self.key)
        places = np.vstack([[0, 0], *(poses[:, :2] for poses, *_ in self.keyframes.values())])
        circled = shapely.MultiPoint(places).convex_hull
        if len(fitted.contours) == 1 and circled.intersects(fitted.contours[0].polygon):
            return self.sketched(fitted)
        fitted = SceneFit.of(self._likelihood(intake, gain, MOST), fitted.contours)
        fitted = fitted.reweighed().reweighed().improved(TRIAL_STEPS, ROUGHLY)
        fitted = fitted.reweighed().settled().improved(TRIAL_STEPS, ROUGHLY)
        scene_fit = self.named(catalogue, fitted, self.wrong_gain)
        outside = tuple(
            not circled.intersects(each.contour.polygon) for each in scene_fit.detections
        )
        return replace(scene_fit, outside=outside, gain=None if gain == self._gain else gain)

    def _likelihood(self, intake: Intake, gain: float, most: int) -> KeyframeLikelihood:
        every = -(-sum(len(poses) for poses, *_ in self.keyframes.values()) // most)
        legs, some = [], slice(None, None, every)
        for key, (poses, values, frames, baseline) in self.keyframes.items():
            rig = intake.rig(key)
            legs.append(
                SensorKeyframes(
                    rig, poses[some], values[some], frames[some], baseline, channel_stride(rig)
                )
            )
        known = replace(intake.declared_noise, offset=self.offset**2)
        return KeyframeLikelihood(legs, gain, intake.request.model_error, known)


def _error(scene_fit: SceneResult) -> float:
    return scene_fit.detections[0].error if scene_fit.detections else np.inf


def _strangeness(scene_fit: SceneResult) -> float:
    """How many of its objects are expected to fit no shape, and more if much is left."""
    fits = [each.fit for each in scene_fit.detections if each.fit]
    return (
        sum(fit.stranger for fit in fits) + max(_error(scene_fit) / CLEAN - 1, 0)
        if fits
        else np.inf
    )


def _seems_two(sketch: SceneFit) -> bool:
    """Only if they stand apart: side by side, they are as often one outline with a sharp bend."""
    strained = sketch.contours[0].has_a_neck or speck_beside(sketch, ONE_MORE)
    two = count(sketch.likelihood, 2) if strained else None
    if two is None or len(two.contours) < 2 or two.surprise > sketch.surprise - ONE_MORE:
        return False
    first, second = two.contours
    return bool(first.polygon.distance(second.polygon) > 2 * MARGIN * max(first.size, second.size))
