"""The slow fit as a pure function of a brief, so that any process may run it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal

from electrosense.estimation.still.contacts import ContactFit
from electrosense.estimation.still.frame_buffer import FrameBuffer
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.estimation.still.view import StillView
from electrosense.mapping.classification import Detection, named
from electrosense.mapping.counting import count
from electrosense.mapping.scene_fit import SceneFit
from electrosense.mapping.still_likelihood import StillLikelihood
from electrosense.mapping.tracking import Tracker, TrackPoint
from electrosense.model.baseline import Baseline
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.model_selection import WRONG_GAIN
from electrosense.recognition.moving_fit import BELIED_BASELINE
from electrosense.scan.intake import Intake


@dataclass(frozen=True)
class SceneQuery:
    source: Literal["summary", "stations", "station", "film"]
    most: int  # objects to look for
    decides: bool = False  # whether the answer may change the verdict's state


@dataclass(frozen=True)
class SceneKey:
    """Which scene fit it is."""

    query: SceneQuery
    frames: int
    baseline_frames: int
    exact: bool  # whether the fast fit that it starts from depends on the frames alone
    orbits: tuple[int, ...]  # that share the evidence
    current: int  # the orbit whose sensor and baseline are in force


@dataclass(frozen=True)
class SceneResult:
    """The strongest sighting is first."""

    key: SceneKey
    detections: list[Detection] = field(default_factory=list)
    gain: float | None = None  # over the declared one, if it is not as expected
    failed: bool = False
    more: bool = False  # whether there seem to be objects beyond a lone sketch
    outside: tuple[bool, ...] = ()  # of a robot's path
    track: list[TrackPoint] = field(default_factory=list)
    seen: int = 0  # the newest frame in which that was sought


@dataclass(frozen=True)
class SceneInput(ABC):
    key: SceneKey
    baseline: Baseline | None

    @abstractmethod
    def scene_fit(self, intake: Intake, catalogue: Catalogue) -> SceneResult: ...

    def sketched(self, fitted: SceneFit | None) -> SceneResult:
        if fitted is None:
            return SceneResult(self.key)
        largest = max(fitted.contours, key=lambda each: abs(each.contrast) * each.polygon.area)
        detection = Detection(largest, error=fitted.likelihood.error)
        return SceneResult(self.key, [detection], more=len(fitted.contours) > 1)

    def named(self, catalogue: Catalogue, fitted: SceneFit, wrong_gain: float) -> SceneResult:
        detections = named(catalogue, fitted, len(self.key.orbits), wrong_gain, self.key.query.most)
        return SceneResult(self.key, detections)

    def _contact_fit(self, intake: Intake) -> tuple[ContactFit, float]:
        """And the least error of the model that it leaves."""
        contact_fit = ContactFit.of(intake.rig(self.key.current), self.baseline)
        return contact_fit, contact_fit.least_error(intake.request.model_error)

    @property
    def wrong_gain(self) -> float:
        """Its odds."""
        return BELIED_BASELINE if self.baseline and self.baseline.shown_gain else WRONG_GAIN


@dataclass(frozen=True)
class StillSceneInput(SceneInput):
    keyframe: Keyframe

    def scene_fit(self, intake: Intake, catalogue: Catalogue) -> SceneResult:
        contact_fit, least = self._contact_fit(intake)
        fitted = count(
            StillLikelihood(StillView.adjusted(contact_fit, self.keyframe), least),
            self.key.query.most,
        )
        if fitted is None or not self.key.query.decides:
            return self.sketched(fitted)
        return self.named(catalogue, fitted, 0)


@dataclass(frozen=True)
class TrackInput(SceneInput):
    frame_buffer: FrameBuffer

    def scene_fit(self, intake: Intake, catalogue: Catalogue) -> SceneResult:
        contact_fit, least = self._contact_fit(intake)
        course = Tracker(contact_fit.rig, self.frame_buffer, contact_fit.gain).course(least)
        if course is None:
            return SceneResult(self.key)
        fitted, track = course
        return replace(
            self.named(catalogue, fitted, self.wrong_gain), track=track, seen=self.key.frames
        )
