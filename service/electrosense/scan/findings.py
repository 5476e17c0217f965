"""A survey taken up into the fast fit's appraisal, and each object as it is reported."""

from dataclasses import dataclass, field, replace

import numpy as np

from electrosense.estimation.view_errors import HOPELESS_ERROR
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.guesses import FREE_GAIN
from electrosense.recognition.verdict import NO_TARGET, Decision, decide, decide_by_descriptors
from electrosense.scan import advice, guidance, reporting
from electrosense.scan.appraisal import DOUBTS, UNSEEN_ERROR, Appraisal
from electrosense.scan.descriptors import Described
from electrosense.scan.intake import Intake
from electrosense.scan.surveying import Survey
from electrosense.scan.surveying_orbits import CLEAN
from electrosense.schema.fields import Method
from electrosense.schema.reports import Calibration, Caution, Descriptors, Verdict
from electrosense.survey.figure import Figure
from electrosense.survey.naming import Sighting
from electrosense.survey.tracking import Fix

# These rest on no model of the targets. The fast fit's others may be a second object's doing.
STANDING = (
    "frozen_readings",
    "clipped_readings",
    "wild_readings",
    "scene_changed",
    "baseline_mismatch",
)
SLIGHT = 0.1  # of an object's signal: if more is left, it may only stand in for walls


@dataclass(frozen=True)
class Findings:
    """The first appraisal is the verdict's. Each has a figure, if it was surveyed."""

    appraisals: list[Appraisal]
    figures: list[Figure | None]
    track: list[Fix] = field(default_factory=list)

    def by_descriptors(self, described: Described, names: tuple[str, ...]) -> "Findings":
        """They know one target, and give no pose."""
        first = replace(
            self.appraisals[0],
            fit=None,
            beliefs=described.beliefs,
            fused=described.fused,
            decision=decide_by_descriptors(described.best, names, self.appraisals[0].decision),
        )
        return replace(self, appraisals=[first, *self.appraisals[1:]])

    def in_phase_alone(self, names: tuple[str, ...]) -> "Findings":
        """With frequencies: what only the survey has named may be of another material."""

        def unsure(each: Appraisal) -> Appraisal:
            best = each.decision.best
            if best is None or each.decision.state != "identified":
                return each
            reason = f"The leader is {names[best]}, but its capacitance was not measured."
            surveyed = each.fit and not each.fit.spectrum.size
            return replace(each, decision=Decision("ambiguous", reason, best)) if surveyed else each

        return replace(self, appraisals=list(map(unsure, self.appraisals)))

    def verdict(
        self,
        intake: Intake,
        catalogue: Catalogue,
        described: Described,
        method: Method,
        frames: int,
    ) -> Verdict:
        names, told = tuple(shape.name for shape in catalogue.shapes), []
        for each, figure in zip(self.appraisals, self.figures, strict=True):
            best, target = each.decision.best, None
            if each.fit and best is not None:
                drift = each.calibration.position_drift or 0.0
                target = reporting.target(intake, each.fit, best, catalogue.shapes[best], drift)
            betp = dict(zip(names, each.fused.pignistic().tolist(), strict=True))
            stranger = each.fit.stranger if each.fit else None
            finding = reporting.finding(intake, each.decision, betp, target, figure, stranger)
            told.append((betp, target, finding))
        first, (betp, target, own) = self.appraisals[0], told[0]
        return Verdict(
            state=first.decision.state,
            reason=first.decision.reason,
            best_match=None if first.decision.best is None else names[first.decision.best],
            betp=betp,
            bba=reporting.bba(first.fused, names),
            target=target,
            advice=first.advice,
            warnings=[Caution(code=code, message=text) for code, text in first.warnings.items()],
            calibration=first.calibration,
            sketch=own.sketch if own else None,
            sketch_position=own.sketch_position if own else None,
            sketch_conductivity=own.sketch_conductivity if own else None,
            targets=[finding for *_, finding in told if finding],
            track=reporting.track(intake, self.track, own) if own and self.track else [],
            stranger=first.fit.stranger if first.fit else None,
            spectrum=reporting.spectrum(intake, first.fit, bool(target)) if first.fit else [],
            descriptors=Descriptors(
                best_match=None if described.best is None else names[described.best],
                betp=dict(zip(names, described.fused.pignistic().tolist(), strict=True)),
                bba=reporting.bba(described.fused, names),
            ),
            method=method,
            frames=frames,
        )


def findings(
    intake: Intake, catalogue: Catalogue, fast: Appraisal, survey: Survey | None
) -> Findings:
    if survey is None or not survey.sightings:
        if survey and survey.failed:
            fast = replace(fast, warnings=fast.warnings | guidance.SURVEY_FAILED)
        elif survey and fast.moves:
            fast = replace(fast, decision=Decision("collecting", NO_TARGET, None))
        return Findings([fast], [None])
    sightings, most = survey.sightings, intake.request.most_targets
    if survey.track:
        return _moving(catalogue, fast, survey, most)
    if most == 1 and any(survey.outside):
        return _with_a_bystander(catalogue, fast, survey)
    warnings = guidance.crowd_warnings(len(sightings) + survey.more, most)
    if not _supersedes(survey, fast, most):
        if warnings:
            reason = f"{fast.decision.reason} There seems to be more than one object."
            fast = replace(
                fast,
                decision=replace(fast.decision, reason=reason),
                warnings=warnings | fast.warnings,
            )
        if survey.gain and "gain" not in fast.warnings and fast.decision.state != "identified":
            fast = replace(
                fast, warnings=fast.warnings | {"gain": guidance.SKETCH_GAIN.format(survey.gain)}
            )
        return Findings([fast], [sightings[0].figure])
    if any(survey.outside) and sightings[0].error > CLEAN:
        warnings |= {
            code: fast.warnings[code] for code in fast.warnings.keys() & {"undeclared_walls"}
        }
    each = [_appraised(catalogue, fast, survey, one, warnings) for one in sightings[:most]]
    inside = [
        one.decision.state
        for one, out in zip(each, survey.outside or [False] * most, strict=False)
        if not out
    ]
    each[0] = replace(each[0], advice=advice.for_several(inside, fast.degrees))
    return Findings(list(each), [one.figure for one in sightings[:most]])


def _supersedes(survey: Survey, fast: Appraisal, most: int) -> bool:
    """A lone object is the fast fit's to name, unless that cannot account for it."""
    first = survey.sightings[0]
    if first.fit is None:
        return False
    if len(survey.sightings) > 1 or any(survey.outside):
        return most > 1
    return "unexplained" in fast.warnings and first.error < HOPELESS_ERROR


def _with_a_bystander(catalogue: Catalogue, fast: Appraisal, survey: Survey) -> Findings:
    """One target was asked for, and something outside the path is no rival to it."""
    inside = [one for one, out in zip(survey.sightings, survey.outside, strict=True) if not out]
    if not inside or not _accounts_for_the_outside(survey):
        return Findings([fast], [inside[0].figure if inside else None])
    own = _appraised(catalogue, fast, survey, inside[0], guidance.BYSTANDER)
    told = advice.for_several([own.decision.state], fast.degrees)
    return Findings([replace(own, advice=told)], [inside[0].figure])


def _moving(catalogue: Catalogue, fast: Appraisal, survey: Survey, most: int) -> Findings:
    (sighting,), last = survey.sightings, survey.track[-1]
    assert sighting.fit
    motion = last.motion(sighting.figure)
    now = replace(sighting, figure=sighting.figure.moved(*motion), fit=sighting.fit.moved(*motion))
    own = _appraised(
        catalogue, fast, survey, now, guidance.track_warnings(survey.seen - last.number, most)
    )
    if own.decision.state != "identified" and sighting.error > CLEAN:
        own = replace(own, warnings=guidance.track_in_doubt(sighting.error) | own.warnings)
    return Findings([own], [now.figure], survey.track)


def _accounts_for_the_outside(survey: Survey) -> bool:
    strengths = np.array([sighting.strength for sighting in survey.sightings])
    return bool(
        survey.sightings[0].error * strengths.sum() < SLIGHT * strengths[list(survey.outside)].sum()
    )


def _appraised(
    catalogue: Catalogue,
    fast: Appraisal,
    survey: Survey,
    sighting: Sighting,
    warnings: dict[str, str],
) -> Appraisal:
    fit, names = sighting.fit, tuple(shape.name for shape in catalogue.shapes)
    assert fit
    standing = (*STANDING, "baseline_level") if fast.station else STANDING
    warnings = warnings | {code: text for code, text in fast.warnings.items() if code in standing}
    if sighting.error > HOPELESS_ERROR:
        warnings["unexplained"] = guidance.UNEXPLAINED.format(sighting.error)
    own = dict(zip(survey.ticket.orbits, fit.beliefs, strict=True))
    beliefs = [own.get(n, Belief.vacuous(len(names))) for n in range(len(fast.beliefs))]
    fused = fuse(beliefs, len(names))
    excuse = "the model's error" if sighting.departure < UNSEEN_ERROR * sighting.error else None
    if len(catalogue.frequencies):  # the survey has only the in-phase part of each echo
        excuse = excuse or "its capacitance"
    decision = decide(
        fit,
        fused.pignistic(),
        names,
        doubt=next((DOUBTS[code] for code in warnings if code in DOUBTS), None),
        excuse=excuse,
        altered=guidance.alteration(catalogue, fit),
    )
    known = fast.calibration  # of which only what the baseline shows still holds
    gain = known.gain if known.gain_error is None else None
    if survey.gain or (fit.leader.kind & FREE_GAIN and decision.state == "identified"):
        gain = (survey.gain or gain or 1) * float(fit.leader.gain)
        warnings["gain"] = guidance.ROUGH_GAIN.format(gain)
    return replace(
        fast,
        fit=fit,
        beliefs=beliefs,
        fused=fused,
        decision=decision,
        warnings=warnings | guidance.size_warnings(catalogue, fit),
        calibration=Calibration(
            gain=gain, baseline_mismatch=known.baseline_mismatch, model_error=sighting.error
        ),
    )
