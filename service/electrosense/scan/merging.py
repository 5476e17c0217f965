"""The scene fit merged with the single-target fit: which of the two speaks for each object."""

from dataclasses import replace

import numpy as np

from electrosense.estimation.orbit_state import degrees_covered
from electrosense.mapping.classification import Detection
from electrosense.model.nuisances.shape_departure import HOPELESS_ERROR
from electrosense.model.targets.free import FreeTarget
from electrosense.recognition.decision import NO_TARGET, Decision, decide
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.gains import gain_differs
from electrosense.recognition.hypotheses import FREE_GAIN
from electrosense.scan import advice
from electrosense.scan.intake import Intake
from electrosense.scan.merged_result import MergedResult
from electrosense.scan.moving_scene import CLEAN
from electrosense.scan.scene_input import SceneResult
from electrosense.scan.target_fit import (
    DATA_WARNINGS,
    Beliefs,
    TargetFit,
    doubt_from,
    model_excuse,
)
from electrosense.scan.warnings import scene as scene_warnings
from electrosense.scan.warnings.calibration import contact_warnings, with_lasting_errors
from electrosense.scan.warnings.orbits import suspect_warnings
from electrosense.scan.warnings.target import alteration, size_warnings
from electrosense.schema.reports import Calibration

# The warnings of faults that a scene fit could explain away with more objects.
MISTAKES = frozenset({"pose_convention", "target_moves", "not_plane"})
# The warnings of one faulty part, for which a second object near that part can pass.
OF_ONE_PART = frozenset({"suspect_receptors", "contact_changed"})
SEVERAL = "There seems to be more than one object."
SLIGHT = 0.1  # a threshold: if more of an outside object's signal is left, it may stand for walls


def merge(
    intake: Intake, catalogue: Catalogue, single: TargetFit, scene: SceneResult | None
) -> MergedResult:
    """The objects to report, each with the fit that speaks for it."""
    most = intake.request.most_targets
    if most > 1 and single.degrees is not None:
        single = _until_counted(single, scene, len(catalogue.names))
    if scene is None or not scene.detections:
        if scene and scene.failed:
            single = replace(single, warnings=single.warnings | scene_warnings.SCENE_FIT_FAILED)
        elif scene and single.moves:
            single = replace(single, decision=Decision("collecting", NO_TARGET, None))
        return MergedResult([single], [None])
    if scene.track:
        return _of_a_moving_target(catalogue, single, scene, most)
    if most == 1 and any(scene.outside):
        return _with_an_object_outside(catalogue, single, scene)
    warnings = scene_warnings.crowd_warnings(len(scene.detections) + scene.more, most)
    if not _supersedes(scene, single, most):
        if most > 1 and single.decision.state == "unknown" and single.advice.action == "enough":
            single = _until_told_apart(intake, single, scene.detections[0].contour)
        if most > 1 and not single.circles:  # from one side, two objects can pass for a gain
            scene = replace(scene, gain=None)
        return _with_a_sketch(single, scene, warnings)
    if any(scene.outside) and scene.model_error > CLEAN and "undeclared_walls" in single.warnings:
        warnings["undeclared_walls"] = single.warnings["undeclared_walls"]
    detections = scene.detections[:most]
    fits = [_target_fit(catalogue, single, scene, each, warnings) for each in detections]
    outside = scene.outside or [False] * most
    inside = [each.decision.state for each, out in zip(fits, outside, strict=False) if not out]
    fits[0] = replace(fits[0], advice=advice.for_several(inside, single.degrees))
    return MergedResult(fits, list(detections), ids=scene.ids)


def _until_counted(single: TargetFit, scene: SceneResult | None, shapes: int) -> TargetFit:
    """For a robot among several objects, until a scene fit has found that there is only one.

    Over a short arc a second object can put the first anywhere, so none is shown until then.
    """
    if single.early and single.fit:
        reason = "It is too early to count the objects."
        beliefs = Beliefs.of({}, len(single.beliefs.by_orbit), shapes)
        decision = Decision("collecting", reason, None)
        single = replace(single, fit=None, beliefs=beliefs, decision=decision)
    if scene and scene.failed:
        return single
    confirmed = DATA_WARNINGS | (scene.key.warnings if scene else frozenset())
    warnings = {code: text for code, text in single.warnings.items() if code in confirmed}
    is_counted = scene is not None and scene.key.enough_after == single.circles
    is_premature = single.advice.action == "enough" and not is_counted
    next_step = advice.KEEP_CIRCLING if is_premature else single.advice
    return replace(single, warnings=warnings, advice=next_step)


def _until_told_apart(intake: Intake, single: TargetFit, contour: FreeTarget) -> TargetFit:
    """From afar two objects look like one stranger, so `enough` waits for a closer circle."""
    current = single.current
    if current is None or current.prior is None:
        return single
    reach = float(intake.space.lengths(contour.rim - current.prior.gaussian.centre).max())
    has_circled = degrees_covered([current]) >= advice.DEGREES_TO_STOP
    closer = advice.to_tell_apart(intake, current, reach) if has_circled else advice.KEEP_CIRCLING
    return replace(single, advice=closer or single.advice)


def _supersedes(scene: SceneResult, single: TargetFit, most: int) -> bool:
    """A lone object is the single-target fit's to classify, unless that cannot account for it."""
    if scene.detections[0].fit is None:
        return False
    if scene.model_error > CLEAN and not MISTAKES.isdisjoint(single.warnings):
        return False  # the objects only stand in for it
    if len(scene.detections) > 1 or any(scene.outside):
        return most > 1
    return "unexplained" in single.warnings and scene.model_error < HOPELESS_ERROR


def _with_a_sketch(
    single: TargetFit, scene: SceneResult, of_crowding: dict[str, str]
) -> MergedResult:
    decision, warnings = single.decision, of_crowding | single.warnings
    if not MISTAKES.isdisjoint(single.warnings):
        return MergedResult([single], [scene.detections[0]])
    if of_crowding and scene.errors:  # they were counted with the robot's own errors allowed for
        decision = Decision("unknown", f"No one shape explains the data. {SEVERAL}", None)
        warnings = of_crowding | {c: text for c, text in warnings.items() if c in DATA_WARNINGS}
    elif of_crowding:
        reason = f"{decision.reason} {SEVERAL}"
        decision = replace(decision, reason=reason)
        warnings = {code: text for code, text in warnings.items() if code not in OF_ONE_PART}
    # A wall's echo makes a solid seem stronger than its detail says, as a wrong gain does.
    is_echo = "undeclared_walls" in warnings and scene.detections[0].contour.space.dimension == 3
    if scene.gain and decision.state != "identified" and not is_echo:
        warnings.setdefault("gain", scene_warnings.SKETCH_GAIN.format(scene.gain))
    single = replace(single, decision=decision, warnings=warnings)
    return MergedResult([single], [scene.detections[0]])


def _with_an_object_outside(
    catalogue: Catalogue, single: TargetFit, scene: SceneResult
) -> MergedResult:
    """One target was asked for, and something outside the path is no rival to it."""
    inside = [each for each, out in zip(scene.detections, scene.outside, strict=True) if not out]
    strengths = np.array([each.strength for each in scene.detections])
    unexplained = scene.model_error * strengths.sum()
    is_explained = unexplained < SLIGHT * strengths[list(scene.outside)].sum()
    if not inside or not is_explained:
        return MergedResult([single], [inside[0] if inside else None])
    own = _target_fit(catalogue, single, scene, inside[0], scene_warnings.OBJECT_OUTSIDE)
    own = replace(own, advice=advice.for_several([own.decision.state], single.degrees))
    return MergedResult([own], [inside[0]])


def _of_a_moving_target(
    catalogue: Catalogue, single: TargetFit, scene: SceneResult, most: int
) -> MergedResult:
    (detection,), last = scene.detections, scene.track[-1]
    assert detection.fit
    motion = last.motion(detection.contour)
    contour, fit = detection.contour.moved(*motion), detection.fit.moved(*motion)
    now = replace(detection, contour=contour, fit=fit)
    warnings = scene_warnings.track_warnings(scene.seen - last.number, most)
    own = _target_fit(catalogue, single, scene, now, warnings)
    if own.decision.state != "identified" and scene.model_error > CLEAN:
        own = replace(own, warnings=scene_warnings.track_in_doubt(scene.model_error) | own.warnings)
    return MergedResult([own], [now], scene.track)


def _target_fit(
    catalogue: Catalogue,
    single: TargetFit,
    scene: SceneResult,
    detection: Detection,
    warnings: dict[str, str],
) -> TargetFit:
    """Of one object of the scene, with what still holds of the single-target fit."""
    fit, error = detection.fit, detection.model_error
    assert fit
    standing = DATA_WARNINGS | ({"baseline_level"} if single.keyframe else set())
    warnings = warnings | {code: text for code, text in single.warnings.items() if code in standing}
    warnings |= suspect_warnings(scene.suspects) | contact_warnings(
        scene.changed_contact, scene.contacts_drifted
    )
    if error > HOPELESS_ERROR and "not_plane" not in warnings:
        warnings["unexplained"] = scene_warnings.UNEXPLAINED.format(error)
    known = dict(zip(scene.key.orbits, fit.beliefs, strict=True))
    beliefs = Beliefs.of(known, len(single.beliefs.by_orbit), len(catalogue.names))
    excuse = model_excuse(detection.departure, error)
    names, doubt, altered = catalogue.names, doubt_from(warnings), alteration(catalogue, fit)
    decision = decide(fit, beliefs.betp, names, doubt=doubt, excuse=excuse, altered=altered)
    before = single.calibration  # of which only what the baseline shows still holds
    gain = before.gain if before.gain_error is None else None
    if scene.gain or (fit.leader.kind & FREE_GAIN and decision.state == "identified"):
        expected, gain = gain or 1, (scene.gain or gain or 1) * float(fit.leader.gain)
        if gain_differs(gain, expected):
            warnings["gain"] = scene_warnings.ROUGH_GAIN.format(gain)
    warnings |= size_warnings(catalogue, fit)
    shown = (scene.errors.calibration if scene.errors else Calibration()).model_copy()
    shown.gain, shown.baseline_mismatch, shown.model_error = gain, before.baseline_mismatch, error
    if errors := scene.errors:
        fits = any(each.fit and each.fit.is_listed for each in scene.detections)
        is_uneven = shown.channel_gain is not None
        warnings = with_lasting_errors(
            warnings, shown, fits, errors.heading, is_uneven, errors.clearance
        )
    single = replace(single, corrections=replace(single.corrections, suspects=scene.suspects))
    return replace(
        single, fit=fit, beliefs=beliefs, decision=decision, warnings=warnings, calibration=shown
    )
