"""The slow fit as a pure function of a brief, so that any process may run it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import shapely

from electrosense.arrays import Real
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
from electrosense.survey.counting import ONE_MORE, ROUGHLY, TRIAL_STEPS, count
from electrosense.survey.figure import Figure
from electrosense.survey.room import MARGIN
from electrosense.survey.fitting import Fitted
from electrosense.survey.naming import Sighting, named
from electrosense.survey.path_witness import Leg, PathWitness
from electrosense.survey.station_witness import StationWitness
from electrosense.survey.summary_witness import SummaryWitness
from electrosense.survey.tracking import Fix, Tracker

COUNTING = 64  # stations
UNSUSPICIOUS = 0.01  # an error of the model that is no sign of a wrong gain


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
    """The strongest sighting is first. One that stays still and alone has no `fit` of its own."""

    ticket: Ticket
    sightings: list[Sighting] = field(default_factory=list)
    failed: bool = False
    more: bool = False  # whether one sketch stands for what seem to be several objects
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
        return Survey(self.ticket, [Sighting(fitted.figures[0])] if fitted else [])

    def _named(self, catalogue: Catalogue, fitted: Fitted, wrong_gain: float) -> Survey:
        sightings = named(
            catalogue, fitted, len(self.ticket.orbits), wrong_gain, self.ticket.question.most
        )
        return Survey(self.ticket, sightings)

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
    """The summary serves for a sketch. Objects are counted from any `stations` given."""

    summary: tuple[Summary, float] | None  # with its clearance
    gains: list[float]  # the one expected, and any other that the fast fit found
    stations: dict[int, tuple[Real, Real, Real, Real]]  # by sensor, as a `Leg` has them

    def survey(self, intake: Intake, catalogue: Catalogue) -> Survey:
        sketch = self._from_the_summary()
        fitted = self._from_the_stations(intake) if self.stations else None
        if fitted is None:
            more = sketch is not None and self.ticket.question.most > 1 and _seems_two(sketch)
            return replace(self._sketched(sketch), more=more)
        places = np.vstack([[0, 0], *(poses[:, :2] for poses, *_ in self.stations.values())])
        circled = shapely.MultiPoint(places).convex_hull
        if len(fitted.figures) == 1 and circled.intersects(fitted.figures[0].polygon):
            return self._sketched(sketch or fitted)
        survey = self._named(catalogue, fitted, self._wrong_gain)
        outside = [not circled.intersects(each.figure.polygon) for each in survey.sightings]
        return replace(survey, outside=tuple(outside))

    def _from_the_summary(self) -> Fitted | None:
        """The gain of a shape that does not fit is a poor guess, so it must do plainly better."""
        if self.summary is None:
            return None
        best, surprise = None, np.inf
        for n, gain in enumerate(self.gains):
            fitted = count(SummaryWitness(*self.summary, gain), 1)
            if fitted and (own := fitted.surprise + n * DETECTED) < surprise:
                best, surprise = fitted, own
        return best

    def _from_the_stations(self, intake: Intake) -> Fitted | None:
        """A few are enough to count by. The other gain is tried only if the first leaves much."""
        counted: list[tuple[Fitted, float]] = []
        for gain in self.gains:
            if fitted := count(self._witness(intake, gain, COUNTING), self.ticket.question.most):
                counted.append((fitted, gain))
                if fitted.witness.error < UNSUSPICIOUS:
                    break
        if not counted:
            return None
        fitted, gain = min(counted, key=lambda each: each[0].witness.error)
        fitted = Fitted.of(self._witness(intake, gain, MOST), fitted.figures)
        fitted = fitted.reweighed().reweighed().improved(TRIAL_STEPS, ROUGHLY)
        fitted = fitted.reweighed().settled().improved(TRIAL_STEPS, ROUGHLY)
        return fitted if fitted.explained > DETECTED else None

    def _witness(self, intake: Intake, gain: float, most: int) -> PathWitness:
        every = -(-sum(len(poses) for poses, *_ in self.stations.values()) // most)
        legs = []
        for key, (poses, values, frames, baseline) in self.stations.items():
            rig, some = intake.rig(key), slice(None, None, every)
            legs.append(
                Leg(rig, poses[some], values[some], frames[some], baseline, channel_stride(rig))
            )
        position, heading = intake.request.pose_sigma or (0.0, 0.0)
        jitter = np.array([position / intake.unit, position / intake.unit, heading]) ** 2
        return PathWitness(legs, gain, intake.request.model_error, jitter)


def _seems_two(sketch: Fitted) -> bool:
    """Only if they stand apart: side by side, they are as often one outline with a sharp bend."""
    two = count(sketch.witness, 2)
    if two is None or len(two.figures) < 2 or two.surprise > sketch.surprise - ONE_MORE:
        return False
    first, second = two.figures
    return bool(first.polygon.distance(second.polygon) > 2 * MARGIN * max(first.size, second.size))
