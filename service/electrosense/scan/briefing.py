"""What is kept for the survey, when one is due, and what it is given."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.baseline import Baseline
from electrosense.estimation.film import Film, Shot, targets_share
from electrosense.estimation.stations import Stations, channel_stride
from electrosense.physics.plane import PLANE
from electrosense.recognition.guesses import FREE_GAIN
from electrosense.recognition.verdict import LIKELY_STRANGER
from electrosense.scan.appraisal import Appraisal
from electrosense.scan.intake import Intake
from electrosense.scan.surveying import (
    Brief,
    FilmBrief,
    Question,
    StationBrief,
    Survey,
    Ticket,
)
from electrosense.scan.surveying_orbits import OrbitsBrief
from electrosense.schema.frame import Frame
from electrosense.schema.requests import ScanRequest
from electrosense.survey.figure import Figure
from electrosense.survey.specks import FIRST_CONTRAST
from electrosense.survey.tracking import MOST_MISSED, Tracker, evenly

STALE = 128  # frames. While they still come, a survey is made anew after so many, or as many again
FOLLOWED_AT_ONCE = 8  # of the frames since the last verdict, so that none takes long


@dataclass
class Kept:
    """Frames less their baseline, unjudged: the fast fit may take a second object for a fault."""

    keys: list[int] = field(default_factory=list)  # of the sensors that move
    stations: list[Stations] = field(default_factory=list)
    baselines: list[Real] = field(default_factory=list)
    film: Film | None = None  # until the sensor moves

    def add(self, intake: Intake, frame: Frame, shot: Shot, pose: Real, baseline: Real) -> None:
        rig, key = intake.rig(frame.orbit), intake.sensor_key(frame.orbit)
        if rig.space is not PLANE:
            return
        if shot.number == 1 and rig.may_stand:
            self.film = Film(pose, baseline)
        if self.film and (key != -1 or (pose != self.film.pose).any()):
            self.film = None
        if self.film and np.isfinite(shot.values).any():
            self.film = self.film.extended(shot, baseline)
        if not rig.moves:
            return
        if key not in self.keys:
            self.keys.append(key)
            self.stations.append(Stations.empty(rig))
            self.baselines.append(baseline)
        index = self.keys.index(key)
        self.baselines[index] = baseline
        self.stations[index].add(pose, shot.values[:, :: channel_stride(rig)])


def sees_motion(intake: Intake, film: Film | None) -> bool:
    """Where there may be several objects, one that has long since come to rest is not tracked."""
    if film is None or not film.shots:
        return False
    since = film.shots[-1].number // 2 if intake.request.most_targets > 1 else 0
    recent = replace(film, shots=[shot for shot in film.shots if shot.number > since])
    return recent.shows_motion(partial(targets_share, intake.rig(-1), tuple(film.pose)))


def question(request: ScanRequest, appraisal: Appraisal) -> Question | None:
    """What the fast fit leaves open. One object more is sought than may be told."""
    fit, several = appraisal.fit, request.most_targets > 1
    if request.sensor.dimension == 3:  # the survey's figures are outlines
        return None
    if appraisal.moves:
        return Question("film", 1, decides=True)
    if appraisal.decision.state == "identified" and request.method == "fit" and not several:
        return None
    baffled = "unexplained" in appraisal.warnings
    amiss = baffled or bool(fit and fit.stranger > LIKELY_STRANGER)
    most = request.most_targets + 1 if several or amiss else 1
    if appraisal.station:
        return Question("station", most, decides=several or baffled) if fit else None
    if appraisal.early or "pose_convention" in appraisal.warnings:
        return Question("summary", 1) if fit else None
    if several or "undeclared_walls" in appraisal.warnings:
        return Question("stations", request.most_targets + 1, decides=True)
    return Question("summary", most) if fit else None


def is_stale(survey: Survey | None, now: Ticket, film: Film | None) -> bool:
    if survey is None or survey.failed or survey.ticket.question != now.question:
        return True
    then = survey.ticket
    if film and survey.track and survey.seen - survey.track[-1].number > MOST_MISSED:
        newest = film.shots[film.newest_clear()].number
        if newest > max(then.frames, survey.track[-1].number):  # something else is there now
            return True
    grown = now.frames - then.frames >= min(then.frames, STALE)
    return grown or now.baseline_frames != then.baseline_frames


def brief(ticket: Ticket, appraisal: Appraisal, kept: Kept, baseline: Baseline | None) -> Brief:
    if appraisal.moves and kept.film:
        return FilmBrief(ticket, baseline, kept.film)
    if appraisal.station:
        return StationBrief(ticket, baseline, appraisal.station)
    found, stations = appraisal.found, {}
    gain, doubter = float(found.fit.leader.gain) if found and found.gain_is_wrong else None, None
    if found and not gain and (leader := found.fit.leader).kind == FREE_GAIN:
        size = min(float(abs(leader.factor)), found.clearance) / 2
        contrast = FIRST_CONTRAST * np.sign(leader.contrast)
        doubter = Figure(
            complex(found.fit.centre + leader.position), size, float(contrast), oval=True
        )
    if ticket.question.source == "stations":
        each = zip(kept.keys, kept.stations, kept.baselines, strict=True)
        stations = {key: (*own.means(), level) for key, own, level in each}
    summary = (found.summary, found.clearance) if found else None
    return OrbitsBrief(
        ticket, baseline, summary, gain, doubter, found.offset if found else 0.0, stations
    )


def followed(survey: Survey, intake: Intake, film: Film) -> Survey:
    """With its track brought up to the newest frame, and thinned as the film is."""
    if not survey.track:
        return survey
    last, numbers = survey.track[-1], {shot.number for shot in film.shots}
    shots = evenly([shot for shot in film.shots if shot.number > survey.seen], FOLLOWED_AT_ONCE)
    if survey.seen - last.number > MOST_MISSED:
        shots = []
    newer = Tracker(intake.rig(-1), film).follow(survey.sightings[0].figure, shots, last)
    track = [fix for fix in survey.track[:-1] if fix.number in numbers]
    return replace(survey, track=[*track, last, *newer], seen=max(survey.seen, *numbers))
