"""The scene fit as a pure function of its input, so that any process may run it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.still.calibrated_rig import CalibratedRig, Corrections
from electrosense.estimation.still.errors import MENDED
from electrosense.estimation.still.frame_buffer import FrameBuffer
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.estimation.still.view import StillView
from electrosense.mapping.classification import Detection, classify
from electrosense.mapping.counting import count_objects
from electrosense.mapping.scene_fit import SceneFit
from electrosense.mapping.still_likelihood import StillLikelihood
from electrosense.mapping.tracking import Tracker, TrackPoint
from electrosense.model.baseline import Baseline
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.pose_priors import wrong_gain_odds
from electrosense.scan.intake import Intake
from electrosense.schema.reports import Calibration


@dataclass(frozen=True)
class SceneQuery:
    """What a scene fit is to find out, and from which data."""

    source: Literal["cgpt", "keyframes", "one keyframe", "frame buffer"]
    most: int  # objects to look for
    decides: bool = False  # whether the answer may change the verdict's state


@dataclass(frozen=True)
class SceneKey:
    """Which scene fit it is. Two with equal keys have the same result."""

    query: SceneQuery
    frames: int
    baseline_frames: int
    orbits: tuple[int, ...]  # that share the evidence
    current: int  # the orbit whose sensor and baseline are in force
    centre: tuple[float, ...] = ()  # of a found object's recogniser, as `Intake.offset` has it
    stray: tuple[int, ...] = ()  # the frequencies that are left out, as `Intake.stray` has them
    # A second object would overrule the single-target fit's warnings and its advice to stop. So a
    # count of the objects records which of those it has put to the test.
    warnings: frozenset[str] = frozenset()
    enough_after: int | None = None  # circles; each further one needs a new count


@dataclass(frozen=True)
class RobotErrors:
    """The lasting errors that a robot's keyframes show. Lengths are in the user's units."""

    calibration: Calibration
    heading: float  # the σ of its error, in radians
    clearance: float  # from the path or a wall to the middle of the nearest object


@dataclass(frozen=True)
class SceneResult:
    """The objects that a scene fit found, the strongest first."""

    key: SceneKey
    detections: list[Detection] = field(default_factory=list)
    gain: float | None = None  # over the declared one, if it is not as expected
    failed: bool = False
    more: bool = False  # whether there seem to be objects beyond a lone sketch
    suspects: tuple[int, ...] = ()  # the channels that it has left out
    changed_contact: int | None = None
    contacts_drifted: bool = False
    errors: RobotErrors | None = None
    outside: tuple[bool, ...] = ()  # whether each is outside a robot's path
    ids: tuple[int, ...] = ()  # of the detections, once a scan has taken the result up
    track: list[TrackPoint] = field(default_factory=list)
    seen: int = 0  # the newest frame in which the tracked object was sought

    @property
    def model_error(self) -> float:
        """Over the signal of all the objects; infinite if there are none."""
        return self.detections[0].model_error if self.detections else np.inf


@dataclass(frozen=True)
class SceneInput(ABC):
    """There is a subclass for each kind of scan."""

    key: SceneKey
    baseline: Baseline | None

    @abstractmethod
    def fit(self, intake: Intake, catalogue: Catalogue) -> SceneResult:
        """It takes seconds."""

    @property
    def _gain_from_baseline(self) -> float | None:
        return self.baseline.shown_gain if self.baseline else None

    def _sketched(self, scene: SceneFit | None, spread: Real | None = None) -> SceneResult:
        """With only the largest contour, which is not classified."""
        if scene is None:
            return SceneResult(self.key)
        largest = int(np.argmax([abs(each.contrast) * each.content for each in scene.contours]))
        detection = Detection(
            scene.contours[largest],
            model_error=scene.likelihood.model_error,
            spread=scene.spreads()[largest] if spread is None else spread,
        )
        return SceneResult(self.key, [detection], more=len(scene.contours) > 1)

    def _classified(
        self, catalogue: Catalogue, scene: SceneFit, gain_may_be_wrong: bool = True
    ) -> SceneResult:
        odds = wrong_gain_odds(self._gain_from_baseline) * gain_may_be_wrong
        detections = classify(
            catalogue,
            scene,
            len(self.key.orbits),
            odds,
            self.key.query.most,
            bool(self._gain_from_baseline),
        )
        return SceneResult(
            self.key,
            detections,
            suspects=scene.likelihood.suspects,
            changed_contact=scene.likelihood.changed_contact,
            contacts_drifted=scene.likelihood.contacts_drifted,
        )

    def _calibrated(self, intake: Intake) -> tuple[CalibratedRig, float]:
        """Their fit, and the least error of the model that it leaves."""
        calibrated = CalibratedRig.of(intake.rig(self.key.current), self.baseline)
        return calibrated, calibrated.least_error(intake.request.model_error)


@dataclass(frozen=True)
class StillSceneInput(SceneInput):
    """A still sensor, and objects that do not move."""

    keyframe: Keyframe
    corrections: Corrections

    def fit(self, intake: Intake, catalogue: Catalogue) -> SceneResult:
        """Count the objects, and classify them if that may change the verdict."""
        calibrated, least = self._calibrated(intake)

        def counted(corrections: Corrections) -> SceneFit | None:
            corrected = replace(calibrated, corrections=corrections)
            view = StillView(corrected, self.keyframe, 2 * len(intake.frequencies))
            return count_objects(StillLikelihood(view, least), self.key.query.most)

        # The single-target fit may have blamed a channel for another object, so a count that
        # decides the verdict tests that again.
        taken = () if self.key.query.decides else self.corrections.suspects
        scene = counted(replace(self.corrections, suspects=taken))
        faulty = scene.likelihood.faulty_channels if scene else ()
        if scene and (suspects := tuple(sorted({*self.corrections.suspects, *faulty}))) != taken:
            without = counted(replace(self.corrections, suspects=suspects))
            if without and without.likelihood.model_error < MENDED * scene.likelihood.model_error:
                scene = without
        if scene is None or not self.key.query.decides:
            return self._sketched(scene)
        result = self._classified(catalogue, scene.of_any_size(), gain_may_be_wrong=False)
        if len(result.detections) != len(scene.contours):  # classifying has found another
            return result
        return replace(result, detections=[_drawn_as(scene, each) for each in result.detections])


def _drawn_as(scene: SceneFit, detection: Detection) -> Detection:
    """With the scene's own contour for it."""
    middles = np.array([each.middle for each in scene.contours])
    nearest = scene.likelihood.space.lengths(middles - detection.contour.middle).argmin()
    return replace(detection, contour=scene.contours[nearest], spread=scene.spreads()[nearest])


@dataclass(frozen=True)
class TrackInput(SceneInput):
    """A still sensor, and one object that moves."""

    buffer: FrameBuffer

    def fit(self, intake: Intake, catalogue: Catalogue) -> SceneResult:
        """Track the object, and classify it from all along its way."""
        calibrated, least = self._calibrated(intake)
        if (found := Tracker(calibrated.rig, self.buffer, calibrated.gain).track(least)) is None:
            return SceneResult(self.key)
        scene, track = found
        return replace(
            self._classified(catalogue, scene), track=track, seen=self.buffer.frames[-1].number
        )
