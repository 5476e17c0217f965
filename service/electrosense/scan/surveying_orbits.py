"""The survey of a sensor that has moved: a sketch from its summary, and a count from stations."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from electrosense.arrays import Real
from electrosense.estimation.locate import DETECTED
from electrosense.estimation.stations import MOST, channel_stride
from electrosense.estimation.summary import Summary
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.pose import FREE_GAIN
from electrosense.scan.intake import Intake
from electrosense.scan.surveying import Brief, Survey
from electrosense.survey.counting import ONE_MORE, ROUGHLY, TRIAL_STEPS, count
from electrosense.survey.fitting import Fitted
from electrosense.survey.path_witness import Leg, PathWitness
from electrosense.survey.room import MARGIN
from electrosense.survey.summary_witness import SummaryWitness

COUNTING = 64  # stations are enough to count by
CLEAN = 0.01  # an error of the model that is no sign of a wrong gain, or of walls
SAME_GAIN = 0.02


@dataclass(frozen=True)
class OrbitsBrief(Brief):
    summary: tuple[Summary, float] | None  # with its clearance
    gains: list[float]  # the one expected, and any other that the fast fit found
    offset: float  # the RMS of the readings' own zeros, as it found them
    stations: dict[int, tuple[Real, Real, Real, Real]]  # by sensor, as a `Leg` has them; or none

    def survey(self, intake: Intake, catalogue: Catalogue) -> Survey:
        sketch = self._sketch()
        if not self.stations:
            more = sketch is not None and self.ticket.question.most > 1 and _seems_two(sketch)
            return replace(self.sketched(sketch), more=more)
        gain, *others = self.gains
        best = self._at(gain, intake, catalogue)
        if _error(best) > CLEAN:
            best = min([best, *(self._at(each, intake, catalogue) for each in others)], key=_error)
        # A free outline takes up a wrong gain in its material, so it shows only once it is named.
        if best.sightings and (fit := best.sightings[0].fit) and fit.leader.kind & FREE_GAIN:
            gain = (best.gain or gain) * float(fit.leader.gain)
            if abs(fit.leader.gain - 1) > SAME_GAIN:
                best = min(best, self._at(gain, intake, catalogue), key=_strangeness)
        if sketch and not (best.sightings and best.sightings[0].fit):
            return self.sketched(sketch)
        return best

    def _sketch(self) -> Fitted | None:
        """The gain of a shape that does not fit is a poor guess, so it must do plainly better."""
        if self.summary is None:
            return None
        best, surprise = None, np.inf
        for n, gain in enumerate(self.gains):
            fitted = count(SummaryWitness(*self.summary, gain), 1)
            if fitted and (own := fitted.surprise + n * DETECTED) < surprise:
                best, surprise = fitted, own
        return best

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
        return replace(survey, outside=outside, gain=None if gain == self.gains[0] else gain)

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
    """How many of its objects are expected to fit no shape."""
    fits = [each.fit for each in survey.sightings if each.fit]
    return sum(fit.stranger for fit in fits) + max(_error(survey) / CLEAN, 1) if fits else np.inf


def _seems_two(sketch: Fitted) -> bool:
    """Only if they stand apart: side by side, they are as often one outline with a sharp bend."""
    two = count(sketch.witness, 2)
    if two is None or len(two.figures) < 2 or two.surprise > sketch.surprise - ONE_MORE:
        return False
    first, second = two.figures
    return bool(first.polygon.distance(second.polygon) > 2 * MARGIN * max(first.size, second.size))
