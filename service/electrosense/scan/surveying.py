"""The slow fit as a pure function of a brief, so that any process may run it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import shapely

from electrosense.arrays import Real, pair
from electrosense.estimation.adjustment import Adjustment
from electrosense.estimation.baseline import Baseline
from electrosense.estimation.film import Film
from electrosense.estimation.locate import DETECTED
from electrosense.estimation.station import Station
from electrosense.estimation.stations import MOST, channel_stride
from electrosense.estimation.summary import Summary
from electrosense.estimation.view import View
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.fit import BELIED_BASELINE
from electrosense.recognition.weighing import WRONG_GAIN
from electrosense.scan.intake import Intake
from electrosense.survey.counting import count
from electrosense.survey.fitting import Fitted
from electrosense.survey.naming import Sighting, named
from electrosense.survey.path_witness import Leg, PathWitness
from electrosense.survey.station_witness import StationWitness
from electrosense.survey.summary_witness import SummaryWitness
from electrosense.survey.tracking import Fix, Tracker


@dataclass(frozen=True)
class Question:
    source: Literal["summary", "stations", "station", "film"]
    most: int  # objects to look for


@dataclass(frozen=True)
class Ticket:
    """Which survey it is."""

    question: Question
    frames: int
    baseline_frames: int
    orbits: tuple[int, ...]  # that share the evidence
    current: int  # the orbit whose sensor and baseline are in force


@dataclass(frozen=True)
class Survey:
    """The strongest sighting is first. One that stays still and alone has no `fit` of its own."""

    ticket: Ticket
    sightings: list[Sighting] = field(default_factory=list)
    error: float = 0.0  # the model's, over the signal
    outside: tuple[bool, ...] = ()  # of a robot's path
    track: list[Fix] = field(default_factory=list)
    seen: int = 0  # the newest frame in which that was sought


@dataclass(frozen=True)
class Brief(ABC):
    ticket: Ticket
    baseline: Baseline | None

    @abstractmethod
    def survey(self, intake: Intake, catalogue: Catalogue) -> Survey: ...

    def _sketched(self, fitted: Fitted | None) -> Survey:
        figures = fitted.figures if fitted else []
        strongest = sorted(figures, key=lambda figure: -abs(figure.contrast) * figure.polygon.area)
        return Survey(self.ticket, list(map(Sighting, strongest)))

    def _named(self, catalogue: Catalogue, fitted: Fitted, wrong_gain: float) -> Survey:
        sightings = named(catalogue, fitted, len(self.ticket.orbits), wrong_gain)
        return Survey(self.ticket, sightings, fitted.witness.error)

    def _adjustment(self, intake: Intake) -> tuple[Adjustment, float]:
        """And the least error of the model that it leaves."""
        adjustment = Adjustment.of(intake.rig(self.ticket.current), self.baseline)
        return adjustment, float(np.hypot(intake.request.model_error, adjustment.error))

    @property
    def _wrong_gain(self) -> float:
        return BELIED_BASELINE if self.baseline and self.baseline.shown_gain else WRONG_GAIN


@dataclass(frozen=True)
class StationBrief(Brief):
    station: Station

    def survey(self, intake: Intake, catalogue: Catalogue) -> Survey:
        adjustment, least = self._adjustment(intake)
        fitted = count(
            StationWitness(View.adjusted(adjustment, self.station), least),
            self.ticket.question.most,
        )
        if fitted is None or len(fitted.figures) == 1:
            return self._sketched(fitted)
        return self._named(catalogue, fitted, 0)


@dataclass(frozen=True)
class FilmBrief(Brief):
    film: Film

    def survey(self, intake: Intake, catalogue: Catalogue) -> Survey:
        adjustment, least = self._adjustment(intake)
        course = Tracker(adjustment.rig, self.film, adjustment.gain).course(least)
        if course is None:
            return Survey(self.ticket)
        fitted, track = course
        return replace(
            self._named(catalogue, fitted, self._wrong_gain), track=track, seen=self.ticket.frames
        )


@dataclass(frozen=True)
class OrbitsBrief(Brief):
    """The summary serves for a sketch. Objects are counted from the `stations`, if any are given."""

    summary: tuple[Summary, float] | None  # with its clearance
    gains: list[float]  # the one expected, and any other that the fast fit found
    stations: dict[int, tuple[Real, Real, Real, Real]]  # by sensor, as a `Leg` has them

    def survey(self, intake: Intake, catalogue: Catalogue) -> Survey:
        sketch, gain = self._from_the_summary()
        if not self.stations:
            return self._sketched(sketch)
        every = -(-sum(len(poses) for poses, *_ in self.stations.values()) // MOST)
        legs = [
            Leg(
                intake.rig(key),
                *(a[::every] for a in each),
                baseline,
                channel_stride(intake.rig(key)),
            )
            for key, (*each, baseline) in self.stations.items()
        ]
        position, heading = intake.request.pose_sigma or (0.0, 0.0)
        jitter = np.array([position / intake.unit, position / intake.unit, heading]) ** 2
        fitted = count(
            PathWitness(legs, gain, intake.request.model_error, jitter), self.ticket.question.most
        )
        if fitted is None or fitted.explained < DETECTED:
            return self._sketched(sketch)
        circled = shapely.MultiPoint(
            np.vstack([[0, 0], *(leg.poses[:, :2] for leg in legs)])
        ).convex_hull
        inside = {f.middle: shapely.intersects_xy(circled, *pair(f.middle)) for f in fitted.figures}
        if list(inside.values()) == [True]:
            return self._sketched(sketch or fitted)
        survey = self._named(catalogue, fitted, self._wrong_gain)
        return replace(survey, outside=tuple(not inside[s.figure.middle] for s in survey.sightings))

    def _from_the_summary(self) -> tuple[Fitted | None, float]:
        best, gain, surprise = None, self.gains[0], np.inf
        for n, each in enumerate(self.gains if self.summary else ()):
            assert self.summary
            witness = SummaryWitness(*self.summary, each)
            fitted = count(witness, 1 if self.stations else self.ticket.question.most)
            if fitted and (own := fitted.surprise - 2 * n * np.log(self._wrong_gain)) < surprise:
                best, gain, surprise = fitted, each, own
        return best, gain
