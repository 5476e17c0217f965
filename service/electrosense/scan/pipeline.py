"""The working state of a scan: its orbits, and the steps from them to a verdict."""

from enum import IntEnum

import numpy as np

from electrosense.arrays import Real, components, interleave, phasors
from electrosense.errors import InputError
from electrosense.estimation.baseline import Baseline, RecordedBaseline
from electrosense.estimation.driver import DriverWatch
from electrosense.estimation.evidence import silent_counts, suspect_receptors
from electrosense.estimation.film import Shot
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.screening import FEWEST_TO_RELEARN
from electrosense.recognition.belief import Belief
from electrosense.recognition.dictionary import Catalogue, Dictionary
from electrosense.scan import briefing, reporting
from electrosense.scan.appraisal import Appraisal, Appraiser
from electrosense.scan.descriptors import Describer
from electrosense.scan.findings import Findings, findings
from electrosense.scan.intake import Intake
from electrosense.scan.surveying import Brief, Question, Survey, Ticket
from electrosense.schema.frame import Frame
from electrosense.schema.reports import OrbitMatrices, Status, Verdict
from electrosense.schema.requests import Options

# Frames that came since the last exact verdict may be weighed a little otherwise by the next. That
# moves a probability by about its distance from certainty times their share of the frames.
BELIEF_TOLERANCE = 0.02
MOST_FOLLOWED = 48  # frames of an orbit: a slow error, which no one frame shows, is told by then


class Effort(IntEnum):
    """For a verdict. All but the last start from the one before, and agree to a tolerance."""

    LEAST = 0  # and puts off the fold of a full block, until the next is full
    LITTLE = 1  # and judges a block whole only for a surprise, or for another conclusion
    USUAL = 2
    EXACT = 3


class Pipeline:
    def __init__(self, intake: Intake, dictionary: Dictionary, keep_sources: bool = False) -> None:
        intake.request.check_dictionary(dictionary.name, dictionary.spec.dimension)
        self.intake = intake
        self.request = intake.request
        self.dictionary = dictionary
        self._catalogue = Catalogue.of(dictionary, intake.unit, intake.frequencies)
        self._describer = Describer(self._catalogue, self.request.model_error)
        self._components = 2 * len(intake.frequencies)
        self._keep_sources = keep_sources
        self.orbits: list[Orbit] = []
        self.recorded: dict[int, RecordedBaseline] = {}  # by sensor
        self.frames = self.baseline_frames = 0
        self.latest_orbit = 0
        self.driver = DriverWatch()
        self.kept = briefing.Kept()
        self._survey: Survey | None = None
        self._baselines: dict[int, Baseline | None] = {}  # by orbit
        self._last: Appraisal | None = None
        self._appraised = self._reviewed = 0  # the frames then, and at the last exact appraisal

    def add(self, frame: Frame) -> None:
        """The frame must have passed `Intake.check`."""
        rig = self.intake.rig(frame.orbit)
        pose, values = self.intake.pose_of(frame), self._in_rig_units(frame.orbit, frame.values)
        if frame.baseline:
            key = self.intake.sensor_key(frame.orbit)
            recorded = self.recorded.get(key) or RecordedBaseline.empty(rig)
            self.recorded[key] = recorded.updated(rig, pose, values)
            self.baseline_frames += 1
            self._baselines.clear()
            self._last = None
            return
        if rig.grazes(pose):
            values[:] = np.nan
        elif not rig.uses_all:
            values[..., ~rig.used] = np.nan
        repeat = rig.moves and self.driver.repeats(pose, values)
        if rig.moves:
            self.driver.blank_clipped(values)
        if baseline := self._baseline(frame.orbit):
            values = baseline.taken_off(values)
        first = values[0] if self._components else values
        if repeat:
            self.driver.blank_if_hung(rig, pose, first)
        if self._components:  # they share one G
            values[:, np.isnan(values).any(axis=0)] = np.nan
        if rig.common_mode is not None:  # or it would pass for a change from frame to frame
            values -= rig.common(values, ~np.isnan(values))
        self.latest_orbit = frame.orbit
        pattern = baseline.pattern if baseline else None
        level = rig.baseline if pattern is None else pattern
        self.orbit(frame.orbit).add(pose, values, level)
        self.frames += 1
        self.kept.add(self.intake, frame, Shot(self.frames, frame.time, first), pose, level)

    def less_baseline(self, frame: Frame) -> Real:
        """In the user's units."""
        values, baseline = np.asarray(frame.values), self._baseline(frame.orbit)
        unit = self.intake.rig(frame.orbit).reading_unit
        if baseline is None:
            return values
        given = interleave(phasors(baseline.as_given)) if self._components else baseline.as_given
        return np.asarray(values - unit * given.ravel())

    def orbit(self, number: int) -> Orbit:
        while len(self.orbits) <= number:
            opened = len(self.orbits)
            self.orbits.append(
                Orbit(
                    self.intake.rig(opened),
                    self.request.order_of(opened),
                    self.intake.declared_noise,
                    self._keep_sources,
                    self._components,
                )
            )
        return self.orbits[number]

    def verdict(self, options: Options, effort: Effort = Effort.USUAL) -> Verdict:
        return self._judge(options, effort)[0]

    def brief(self, effort: Effort) -> Brief | None:
        """For a survey, if one is due. Short of `EXACT`, a recent one will do."""
        appraisal = self._appraisal(effort)
        ticket = self._ticket(appraisal)
        if ticket is None or self._has_survey(ticket):
            return None
        if effort != Effort.EXACT and not briefing.is_stale(self._survey, ticket, self.kept.film):
            return None
        return briefing.brief(ticket, appraisal, self.kept, self._baseline(self.latest_orbit))

    @property
    def open_question(self) -> Question | None:
        """What the last verdict still lacked a survey of just these frames for."""
        ticket = self._ticket(self._last) if self._last else None
        if ticket is None or (ticket.exact and self._has_survey(ticket)):
            return None
        return ticket.question

    def surveyed(self, brief: Brief) -> Survey:
        """It takes seconds, and depends on nothing but the brief and the request."""
        return brief.survey(self.intake, self._catalogue.in_phase)

    def take_up(self, survey: Survey) -> None:
        self._survey = survey

    def survey(self, effort: Effort) -> None:
        """All three steps, in this process."""
        if brief := self.brief(effort):
            self.take_up(self.surveyed(brief))

    def status(self, options: Options) -> Status:
        method, inverse, ignorance, scores = options.over(self.request)
        verdict, beliefs = self._judge(options, Effort.EXACT)
        names = self.dictionary.names
        silent = silent_counts([orbit.evidence for orbit in self.orbits])
        orbits = [
            reporting.orbit_status(self.intake, orbit, inverse, reporting.bba(belief, names), count)
            for orbit, belief, count in zip(self.orbits, beliefs, silent, strict=True)
        ]
        return Status(
            frames=self.frames,
            wild_frames=sum(orbit.wild_frames for orbit in orbits),
            frozen_frames=self.driver.frozen,
            silent_frames=sum(silent),
            baseline_frames=self.baseline_frames,
            suspect_receptors=suspect_receptors([o.evidence for o in self.orbits]),
            method=method,
            inverse=inverse,
            ignorance=ignorance,
            scores=scores,
            verdict=verdict,
            orbits=orbits,
        )

    def matrices(self, orbit: int, options: Options) -> OrbitMatrices:
        if not 0 <= orbit < len(self.orbits):
            raise InputError("not_found", f"orbit: there is no orbit {orbit} yet")
        estimator = self.orbits[orbit]
        estimator.review()
        sources = estimator.sources()
        if sources is None:
            raise InputError("bad_request", "S was not kept: build the Scan with keep_sources=True")
        unit, inverses = self.intake.unit, estimator.inverses
        space = self.intake.space
        growth = space.growth(unit, sources.shape[1])
        to_user = estimator.rig.potential_unit / unit ** space.degrees(estimator.order).astype(
            float
        )
        sources = sources * to_user
        covariance = inverses.covariance(options.inverse or self.request.inverse)
        entry_units = np.outer(growth, growth).ravel()
        if covariance is not None:
            covariance = covariance * np.outer(entry_units, entry_units)
        return OrbitMatrices(
            sources=sources.tolist(),
            pseudoinverse=inverses.greville.pseudoinverse(sources, to_user).tolist(),
            covariance=None if covariance is None else covariance.tolist(),
        )

    def _in_rig_units(self, orbit: int, values: object) -> Real:
        rig = self.intake.rig(orbit)
        scaled: Real = np.asarray(values) * (1 / rig.reading_unit)
        if self._components:
            return components(scaled.view(complex).reshape(-1, *rig.used.shape))
        return scaled.reshape(rig.used.shape)

    def _baseline(self, orbit: int) -> Baseline | None:
        """As recorded so far, or else as given."""
        if orbit not in self._baselines:
            rig, given, baseline = self.intake.rig(orbit), self.intake.given_baseline(orbit), None
            if recorded := self.recorded.get(self.intake.sensor_key(orbit)):
                baseline = recorded.baseline(rig)
            elif given is not None:
                baseline = Baseline.of(rig, self._in_rig_units(orbit, given))
            self._baselines[orbit] = baseline
        return self._baselines[orbit]

    def _appraisal(self, effort: Effort) -> Appraisal:
        last, frames, exact = self._last, self.frames, effort == Effort.EXACT
        if last and frames == (self._reviewed if exact else self._appraised):
            return last
        now = None
        if briefing.sees_motion(self.intake, self.kept.film):
            now, self._reviewed = self._appraiser().of_a_moving_target(), frames
        elif last and last.found and not exact:
            now = self._followed(last, effort)
        if now is None:
            for orbit in self.orbits:
                orbit.review()
            now, self._reviewed = self._appraise(None), frames
        self._last, self._appraised = now, frames
        return now

    def _followed(self, last: Appraisal, effort: Effort) -> Appraisal | None:
        """None if it could not be trusted. News is never taken from it, but worked out in full."""
        most_doubt = BELIEF_TOLERANCE / (1 - self._reviewed / self.frames)
        if last.doubt > most_doubt or self._reviewed < FEWEST_TO_RELEARN:
            return None
        self._catch_up(effort)
        surprising = [orbit for orbit in self.orbits if not orbit.follow()]
        if surprising:  # a block judged anew may weigh all its frames otherwise
            most_doubt = BELIEF_TOLERANCE
        if last.doubt > most_doubt:
            return None
        now = self._appraise(last)
        advises_anew = effort == Effort.USUAL and now.advice.action != last.advice.action
        return None if now.gist != last.gist or advises_anew or now.doubt > most_doubt else now

    def _catch_up(self, effort: Effort) -> None:
        """One piece of the work that following puts off."""
        for orbit in self.orbits:
            if effort == Effort.USUAL and orbit.followed > MOST_FOLLOWED:
                return orbit.review()
            if effort >= Effort.LITTLE and orbit.fold():
                return None
        return None

    def _appraise(self, last: Appraisal | None) -> Appraisal:
        for orbit in self.orbits:
            orbit.advance()
        return self._appraiser().appraise(last)

    def _appraiser(self) -> Appraiser:
        latest = self.latest_orbit
        return Appraiser(
            self.intake, self._catalogue, self.orbits, latest, self._baseline(latest), self.driver
        )

    def _ticket(self, appraisal: Appraisal) -> Ticket | None:
        if (question := briefing.question(self.request, appraisal)) is None:
            return None
        orbits = tuple(number for number, orbit in enumerate(self.orbits) if orbit.frames)
        exact = self.frames == self._reviewed
        return Ticket(question, self.frames, self.baseline_frames, exact, orbits, self.latest_orbit)

    def _has_survey(self, ticket: Ticket) -> bool:
        """One that failed is told of in the verdict, but is still due."""
        return bool(self._survey and self._survey.ticket == ticket and not self._survey.failed)

    def _findings(self, effort: Effort) -> Findings:
        fast, survey = self._appraisal(effort), self._survey
        if survey and (
            not briefing.question(self.request, fast)
            or fast.moves != (survey.ticket.question.source == "film")
        ):
            survey = None
        if survey and self.kept.film:
            survey = self._survey = briefing.followed(survey, self.intake, self.kept.film)
        found = findings(self.intake, self._catalogue, fast, survey)
        return found.in_phase_alone(self.dictionary.names) if self._components else found

    def _judge(self, options: Options, effort: Effort) -> tuple[Verdict, list[Belief]]:
        choices, found = options.over(self.request), self._findings(effort)
        described = self._describer.describe(self.orbits, choices, found.appraisals)
        if choices.method == "descriptors":
            found = found.by_descriptors(described, self.dictionary.names)
        verdict = found.verdict(
            self.intake, self._catalogue, described, choices.method, self.frames
        )
        return verdict, found.appraisals[0].beliefs
