"""A scene fit taken up into the fast fit's appraisal, and each object as it is reported."""

from dataclasses import dataclass, field, replace

import numpy as np

from electrosense.estimation.still.errors import HOPELESS_ERROR
from electrosense.mapping.classification import Detection
from electrosense.mapping.tracking import TrackPoint
from electrosense.model.targets.contour import FreeContour
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.decision import NO_TARGET, Decision, decide, decide_by_descriptors
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hypotheses import FREE_GAIN
from electrosense.scan import advice, guidance, reporting
from electrosense.scan.descriptors import Described
from electrosense.scan.intake import Intake
from electrosense.scan.moving_scene import CLEAN
from electrosense.scan.scene_input import SceneResult
from electrosense.scan.target_fit import DOUBTS, UNSEEN_ERROR, TargetFit
from electrosense.schema.fields import Method
from electrosense.schema.reports import Calibration, Caution, Descriptors, Verdict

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
class MergedResult:
    """The first appraisal is the verdict's. Each has a figure, if it was surveyed."""

    target_fits: list[TargetFit]
    contours: list[FreeContour | None]
    track: list[TrackPoint] = field(default_factory=list)

    def by_descriptors(self, described: Described, names: tuple[str, ...]) -> "MergedResult":
        """They know one target, and give no pose."""
        first = replace(
            self.target_fits[0],
            fit=None,
            beliefs=described.beliefs,
            fused=described.fused,
            decision=decide_by_descriptors(described.best, names, self.target_fits[0].decision),
        )
        return replace(self, target_fits=[first, *self.target_fits[1:]])

    def in_phase_alone(self, names: tuple[str, ...]) -> "MergedResult":
        """With frequencies: what only the scene fit has named may be of another material."""

        def unsure(each: TargetFit) -> TargetFit:
            best = each.decision.best
            if best is None or each.decision.state != "identified":
                return each
            reason = f"The leader is {names[best]}, but its capacitance was not measured."
            fit_scene = each.fit and not each.fit.spectrum.size
            return (
                replace(each, decision=Decision("ambiguous", reason, best)) if fit_scene else each
            )

        return replace(self, target_fits=list(map(unsure, self.target_fits)))

    def verdict(
        self,
        intake: Intake,
        catalogue: Catalogue,
        described: Described,
        method: Method,
        frames: int,
    ) -> Verdict:
        names, told = tuple(shape.name for shape in catalogue.shapes), []
        for each, contour in zip(self.target_fits, self.contours, strict=True):
            best, target = each.decision.best, None
            if each.fit and best is not None:
                drift = each.calibration.position_drift or 0.0
                target = reporting.target(intake, each.fit, best, catalogue.shapes[best], drift)
            betp = dict(zip(names, each.fused.pignistic().tolist(), strict=True))
            stranger = each.fit.stranger if each.fit else None
            finding = reporting.finding(intake, each.decision, betp, target, contour, stranger)
            told.append((betp, target, finding))
        first, (betp, target, own) = self.target_fits[0], told[0]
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
    intake: Intake, catalogue: Catalogue, fast: TargetFit, scene_fit: SceneResult | None
) -> MergedResult:
    if scene_fit is None or not scene_fit.detections:
        if scene_fit and scene_fit.failed:
            fast = replace(fast, warnings=fast.warnings | guidance.SCENE_FIT_FAILED)
        elif scene_fit and fast.moves:
            fast = replace(fast, decision=Decision("collecting", NO_TARGET, None))
        return MergedResult([fast], [None])
    detections, most = scene_fit.detections, intake.request.most_targets
    if scene_fit.track:
        return _moving(catalogue, fast, scene_fit, most)
    if most == 1 and any(scene_fit.outside):
        return _with_a_bystander(catalogue, fast, scene_fit)
    warnings = guidance.crowd_warnings(len(detections) + scene_fit.more, most)
    if not _supersedes(scene_fit, fast, most):
        if warnings:
            reason = f"{fast.decision.reason} There seems to be more than one object."
            fast = replace(
                fast,
                decision=replace(fast.decision, reason=reason),
                warnings=warnings | fast.warnings,
            )
        if scene_fit.gain and "gain" not in fast.warnings and fast.decision.state != "identified":
            fast = replace(
                fast, warnings=fast.warnings | {"gain": guidance.SKETCH_GAIN.format(scene_fit.gain)}
            )
        return MergedResult([fast], [detections[0].contour])
    if any(scene_fit.outside) and detections[0].error > CLEAN:
        warnings |= {
            code: fast.warnings[code] for code in fast.warnings.keys() & {"undeclared_walls"}
        }
    each = [_appraised(catalogue, fast, scene_fit, one, warnings) for one in detections[:most]]
    inside = [
        one.decision.state
        for one, out in zip(each, scene_fit.outside or [False] * most, strict=False)
        if not out
    ]
    each[0] = replace(each[0], advice=advice.for_several(inside, fast.degrees))
    return MergedResult(list(each), [one.contour for one in detections[:most]])


def _supersedes(scene_fit: SceneResult, fast: TargetFit, most: int) -> bool:
    """A lone object is the fast fit's to name, unless that cannot account for it."""
    first = scene_fit.detections[0]
    if first.fit is None:
        return False
    if len(scene_fit.detections) > 1 or any(scene_fit.outside):
        return most > 1
    return "unexplained" in fast.warnings and first.error < HOPELESS_ERROR


def _with_a_bystander(
    catalogue: Catalogue, fast: TargetFit, scene_fit: SceneResult
) -> MergedResult:
    """One target was asked for, and something outside the path is no rival to it."""
    inside = [
        one for one, out in zip(scene_fit.detections, scene_fit.outside, strict=True) if not out
    ]
    if not inside or not _accounts_for_the_outside(scene_fit):
        return MergedResult([fast], [inside[0].contour if inside else None])
    own = _appraised(catalogue, fast, scene_fit, inside[0], guidance.BYSTANDER)
    told = advice.for_several([own.decision.state], fast.degrees)
    return MergedResult([replace(own, advice=told)], [inside[0].contour])


def _moving(
    catalogue: Catalogue, fast: TargetFit, scene_fit: SceneResult, most: int
) -> MergedResult:
    (detection,), last = scene_fit.detections, scene_fit.track[-1]
    assert detection.fit
    motion = last.motion(detection.contour)
    now = replace(
        detection, contour=detection.contour.moved(*motion), fit=detection.fit.moved(*motion)
    )
    own = _appraised(
        catalogue, fast, scene_fit, now, guidance.track_warnings(scene_fit.seen - last.number, most)
    )
    if own.decision.state != "identified" and detection.error > CLEAN:
        own = replace(own, warnings=guidance.track_in_doubt(detection.error) | own.warnings)
    return MergedResult([own], [now.contour], scene_fit.track)


def _accounts_for_the_outside(scene_fit: SceneResult) -> bool:
    strengths = np.array([detection.strength for detection in scene_fit.detections])
    return bool(
        scene_fit.detections[0].error * strengths.sum()
        < SLIGHT * strengths[list(scene_fit.outside)].sum()
    )


def _appraised(
    catalogue: Catalogue,
    fast: TargetFit,
    scene_fit: SceneResult,
    detection: Detection,
    warnings: dict[str, str],
) -> TargetFit:
    fit, names = detection.fit, tuple(shape.name for shape in catalogue.shapes)
    assert fit
    standing = (*STANDING, "baseline_level") if fast.keyframe else STANDING
    warnings = warnings | {code: text for code, text in fast.warnings.items() if code in standing}
    if detection.error > HOPELESS_ERROR:
        warnings["unexplained"] = guidance.UNEXPLAINED.format(detection.error)
    own = dict(zip(scene_fit.key.orbits, fit.beliefs, strict=True))
    beliefs = [own.get(n, Belief.vacuous(len(names))) for n in range(len(fast.beliefs))]
    fused = fuse(beliefs, len(names))
    excuse = "the model's error" if detection.departure < UNSEEN_ERROR * detection.error else None
    if len(catalogue.frequencies):  # the scene fit has only the in-phase part of each echo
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
    if scene_fit.gain or (fit.leader.kind & FREE_GAIN and decision.state == "identified"):
        gain = (scene_fit.gain or gain or 1) * float(fit.leader.gain)
        warnings["gain"] = guidance.ROUGH_GAIN.format(gain)
    return replace(
        fast,
        fit=fit,
        beliefs=beliefs,
        fused=fused,
        decision=decision,
        warnings=warnings | guidance.size_warnings(catalogue, fit),
        calibration=Calibration(
            gain=gain, baseline_mismatch=known.baseline_mismatch, model_error=detection.error
        ),
    )
