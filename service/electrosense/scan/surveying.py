"""The slow fit as a pure function of a brief, so that any process may run it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal

from electrosense.estimation.adjustment import Adjustment
from electrosense.estimation.baseline import Baseline
from electrosense.estimation.film import Film
from electrosense.estimation.station import Station
from electrosense.estimation.view import View
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.fit import BELIED_BASELINE
from electrosense.recognition.weighing import WRONG_GAIN
from electrosense.scan.intake import Intake
from electrosense.survey.counting import count
from electrosense.survey.fitting import Fitted
from electrosense.survey.naming import Sighting, named
from electrosense.survey.station_witness import StationWitness
from electrosense.survey.tracking import Fix, Tracker


@dataclass(frozen=True)
class Question:
    source: Literal["summary", "stations", "station", "film"]
    most: int  # objects to look for
    decides: bool = False  # whether the answer may change the verdict's state


@dataclass(frozen=True)
class Ticket:
    """Which survey it is."""

    question: Question
    frames: int
    baseline_frames: int
    exact: bool  # whether the fast fit that it starts from depends on the frames alone
    orbits: tuple[int, ...]  # that share the evidence
    current: int  # the orbit whose sensor and baseline are in force


@dataclass(frozen=True)
class Survey:
    """The strongest sighting is first."""

    ticket: Ticket
    sightings: list[Sighting] = field(default_factory=list)
    gain: float | None = None  # over the declared one, if it is not as expected
    failed: bool = False
    more: bool = False  # whether there seem to be objects beyond a lone sketch
    outside: tuple[bool, ...] = ()  # of a robot's path
    track: list[Fix] = field(default_factory=list)
    seen: int = 0  # the newest frame in which that was sought


@dataclass(frozen=True)
class Brief(ABC):
    ticket: Ticket
    baseline: Baseline | None

    @abstractmethod
    def survey(self, intake: Intake, catalogue: Catalogue) -> Survey: ...

    def sketched(self, fitted: Fitted | None) -> Survey:
        if fitted is None:
            return Survey(self.ticket)
        largest = max(fitted.figures, key=lambda each: abs(each.contrast) * each.polygon.area)
        sighting = Sighting(largest, error=fitted.witness.error)
        return Survey(self.ticket, [sighting], more=len(fitted.figures) > 1)

    def named(self, catalogue: Catalogue, fitted: Fitted, wrong_gain: float) -> Survey:
        sightings = named(
            catalogue, fitted, len(self.ticket.orbits), wrong_gain, self.ticket.question.most
        )
        return Survey(self.ticket, sightings)

    def _adjustment(self, intake: Intake) -> tuple[Adjustment, float]:
        """And the least error of the model that it leaves."""
        adjustment = Adjustment.of(intake.rig(self.ticket.current), self.baseline)
        return adjustment, adjustment.least_error(intake.request.model_error)

    @property
    def wrong_gain(self) -> float:
        """Its odds."""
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
        if fitted is None or not self.ticket.question.decides:
            return self.sketched(fitted)
        return self.named(catalogue, fitted, 0)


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
            self.named(catalogue, fitted, self.wrong_gain), track=track, seen=self.ticket.frames
        )
