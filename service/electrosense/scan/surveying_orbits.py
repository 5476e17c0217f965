"""The survey of a sensor that has moved: a sketch from its summary, and a count from stations."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from electrosense.arrays import Real
from electrosense.estimation.locate import DETECTED
from electrosense.estimation.stations import MOST, channel_stride
from electrosense.estimation.summary import Summary
from electrosense.recognition.dictionary import Catalogue
from electrosense.scan.intake import Intake
from electrosense.scan.surveying import Brief, Survey
from electrosense.survey.counting import (
    ONE_MORE,
    ROUGHLY,
    STEPS,
    TRIAL_STEPS,
    count,
    freed,
    speck_beside,
)
from electrosense.survey.figure import Figure
from electrosense.survey.fitting import Fitted
from electrosense.survey.path_witness import Leg, PathWitness
from electrosense.survey.room import MARGIN
from electrosense.survey.summary_witness import SummaryWitness

COUNTING = 64  # stations are enough to count by
CLEAN = 0.01  # an error of the model that is no sign of a wrong gain, or of walls
SAME_GAIN = 0.02
SLIGHT_GAIN = 1.25  # a factor that sharp corners can pass for, on clean data


@dataclass(frozen=True)
class OrbitsBrief(Brief):
    summary: tuple[Summary, float] | None  # with its clearance
    gain: float | None  # of the fast fit's leader, if that fits, and at another than expected
    doubter: Figure | None  # that leader as a disc, if it has another gain and does not fit
    offset: float  # the RMS of the readings' own zeros, as it found them
    stations: dict[int, tuple[Real, Real, Real, Real]]  # by sensor, as a `Leg` has them; or none

    def survey(self, intake: Intake, catalogue: Catalogue) -> Survey:
        sketch, found = self._sketch()
        alone = replace(self.sketched(sketch), gain=found)
        if not self.stations:
            more = sketch is not None and self.ticket.question.most > 1 and _seems_two(sketch)
            return replace(alone, more=more)
        best = self._at(self._gain, intake, catalogue)
        # The fast fit's gain comes second, since it may be another object's doing.
        if self.gain and _strangeness(best) > 0.5:
            other = self._at(self.gain, intake, catalogue)
            best = other if _error(other) < max(CLEAN, _error(best)) else best
        elif found and _error(best) > CLEAN:
            best = min(best, self._at(found, intake, catalogue), key=_error)
        # A free outline takes up a wrong gain in its material, so it shows only once it is named.
        fit = best.sightings[0].fit if best.sightings else None
        if fit and abs(fit.leader.gain - 1) > SAME_GAIN and _strangeness(best) > 0.5:
            gain = (best.gain or self._gain) * float(fit.leader.gain)
            other = self._at(gain, intake, catalogue)
            best = other if _strangeness(other) < _strangeness(best) - 0.5 else best
        return alone if sketch and not fit else best

    @property
    def _gain(self) -> float:
        """As expected."""
        return (self.baseline and self.baseline.shown_gain) or 1.0

    def _sketch(self) -> tuple[Fitted | None, float | None]:
        """And another gain, if that does plainly better: a slight one only hides sharp corners."""
        if self.summary is None:
            return None, None
        expected = count(SummaryWitness(*self.summary, self.gain or self._gain), 1)
        if self.doubter is None:
            return expected, None
        witness = SummaryWitness(*self.summary, None)
        free = freed(Fitted.of(witness, [self.doubter]).improved(TRIAL_STEPS)).improved(STEPS)
        gain = witness.gain(free.model.added)
        slight = 1 / SLIGHT_GAIN < gain / self._gain < SLIGHT_GAIN
        if expected and (slight or expected.surprise < free.surprise + DETECTED):
            return expected, None
        return Fitted.of(SummaryWitness(*self.summary, gain), free.figures), gain

    def _at(self, gain: float, intake: Intake, catalogue: Catalogue) -> Survey:
        """One object within the path is the fast fit's to name."""
        fitted = count(self._witness(intake, gain, COUNTING), self.ticket.question.most)
        if fitted is None or fitted.explained < DETECTED:
            return Survey(self.ticket)
        places = np.vstack([[0, 0], *(poses[:, :2] for poses, *_ in self.stations.values())])
        circled = shapely.MultiPoint(places).convex_hull
        if len(fitted.figures) == 1 and circled.intersects(fitted.figures[0].polygon):
            return self.sketched(fitted)
        fitted = Fitted.of(self._witness(intake, gain, MOST), fitted.figures)
        fitted = fitted.reweighed().reweighed().improved(TRIAL_STEPS, ROUGHLY)
        fitted = fitted.reweighed().settled().improved(TRIAL_STEPS, ROUGHLY)
        survey = self.named(catalogue, fitted, self.wrong_gain)
        outside = tuple(not circled.intersects(each.figure.polygon) for each in survey.sightings)
        return replace(survey, outside=outside, gain=None if gain == self._gain else gain)

    def _witness(self, intake: Intake, gain: float, most: int) -> PathWitness:
        every = -(-sum(len(poses) for poses, *_ in self.stations.values()) // most)
        legs, some = [], slice(None, None, every)
        for key, (poses, values, frames, baseline) in self.stations.items():
            rig = intake.rig(key)
            legs.append(
                Leg(rig, poses[some], values[some], frames[some], baseline, channel_stride(rig))
            )
        known = replace(intake.declared_noise, offset=self.offset**2)
        return PathWitness(legs, gain, intake.request.model_error, known)


def _error(survey: Survey) -> float:
    return survey.sightings[0].error if survey.sightings else np.inf


def _strangeness(survey: Survey) -> float:
    """How many of its objects are expected to fit no shape, and more if much is left."""
    fits = [each.fit for each in survey.sightings if each.fit]
    return (
        sum(fit.stranger for fit in fits) + max(_error(survey) / CLEAN - 1, 0) if fits else np.inf
    )


def _seems_two(sketch: Fitted) -> bool:
    """Only if they stand apart: side by side, they are as often one outline with a sharp bend."""
    strained = sketch.figures[0].has_a_neck or speck_beside(sketch, ONE_MORE)
    two = count(sketch.witness, 2) if strained else None
    if two is None or len(two.figures) < 2 or two.surprise > sketch.surprise - ONE_MORE:
        return False
    first, second = two.figures
    return bool(first.polygon.distance(second.polygon) > 2 * MARGIN * max(first.size, second.size))
