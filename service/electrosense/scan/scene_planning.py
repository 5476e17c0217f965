"""When a scene fit is due, and what it is given."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np

from electrosense.estimation.still.frame_buffer import FrameBuffer, targets_share
from electrosense.estimation.stored_frames import StoredFrames
from electrosense.mapping.topological_derivative import FIRST_CONTRAST
from electrosense.mapping.tracking import MOST_MISSED, Tracker, evenly
from electrosense.model.baseline import Baseline
from electrosense.model.targets.balls import ball
from electrosense.recognition.hypotheses import FREE_GAIN
from electrosense.scan.intake import Intake
from electrosense.scan.moving_scene import MovingSceneInput
from electrosense.scan.scene_input import (
    SceneInput,
    SceneKey,
    SceneQuery,
    SceneResult,
    StillSceneInput,
    TrackInput,
)
from electrosense.scan.sketching import Sketcher
from electrosense.scan.target_fit import DATA_WARNINGS, TargetFit
from electrosense.schema.requests import ScanRequest

# Bounds on the cost, in frames.
STALE = 128  # while frames still come, a scene fit is made anew after so many, or as many again
FOLLOWED_AT_ONCE = 8  # of those since the last verdict, in which a moving target is placed
MOST_CONTOURS = 8  # a bound on the cost, in objects: more than these are not told apart at once


def sees_motion(intake: Intake, buffer: FrameBuffer | None) -> bool:
    """Whether a still sensor's target moves. Among several, one long at rest does not count."""
    if buffer is None or not buffer.frames:
        return False
    since = buffer.frames[-1].number // 2 if intake.request.most_targets > 1 else 0
    recent = replace(buffer, frames=[frame for frame in buffer.frames if frame.number > since])
    return recent.shows_motion(partial(targets_share, intake.rig(-1), tuple(buffer.pose)))


def open_query(request: ScanRequest, single: TargetFit) -> SceneQuery | None:
    """What the single-target fit leaves open. One object more is sought than may be reported."""
    fit, several = single.fit, request.most_targets > 1
    if "target_moves" in single.warnings and not several:  # and are at rest
        return None
    if single.moves:
        return SceneQuery("frame buffer", 1, decides=True)
    if single.decision.state == "identified" and request.method == "fit" and not several:
        return None
    is_unexplained = "unexplained" in single.warnings
    fits_poorly = is_unexplained or bool(fit and not fit.is_listed)
    fits_poorly &= "not_plane" not in single.warnings  # which more objects would only paper over
    one_more = min(request.most_targets, MOST_CONTOURS) + 1
    most = one_more if several or fits_poorly else 1
    if single.keyframe:
        return SceneQuery("one keyframe", most, decides=several or is_unexplained) if fit else None
    if single.early or ("pose_convention" in single.warnings and not several):
        return SceneQuery("cgpt", 1) if fit and not several else None
    # In the plane, what passes for walls may be an object outside the path.
    if several or ("undeclared_walls" in single.warnings and request.sensor.dimension == 2):
        return SceneQuery("keyframes", one_more, decides=True)
    # A solid's CGPT is too short to hold two, so they pass for one and a fault of the robot.
    is_suspect = "position_drift" in single.warnings or (
        fits_poorly and single.warnings.keys() - DATA_WARNINGS
    )
    if request.sensor.dimension == 3 and is_suspect and "undeclared_walls" not in single.warnings:
        return SceneQuery("keyframes", one_more)
    return SceneQuery("cgpt", most) if fit else None


def still_applies(scene: SceneResult, request: ScanRequest, single: TargetFit) -> bool:
    """Whether an earlier result belongs in the verdict.

    Objects that a robot has counted stay, even if the single-target fit, which they mislead, has
    since rejected so many frames that it asks for nothing.
    """
    source = scene.key.query.source
    if source == "keyframes" and request.most_targets > 1:
        return True
    return open_query(request, single) is not None and single.moves == (source == "frame buffer")


def with_what_it_tests(key: SceneKey, single: TargetFit) -> SceneKey:
    """With the single-target fit's warnings and `enough`, if this scene fit counts the objects."""
    if key.query.source != "keyframes":
        return key
    warnings = frozenset(single.warnings.keys() - DATA_WARNINGS)
    enough_after = single.circles if single.advice.action == "enough" else None
    return replace(key, warnings=warnings, enough_after=enough_after)


def is_stale(scene: SceneResult | None, now: SceneKey, buffer: FrameBuffer | None) -> bool:
    """Whether so much has changed since this result that it no longer serves a pushed verdict."""
    if scene is None or scene.failed or scene.key.query != now.query:
        return True
    has_new_advice = now.enough_after not in (None, scene.key.enough_after)
    if (has_new_advice or now.warnings - scene.key.warnings) and len(scene.detections) < 2:
        return True
    if buffer and scene.track and scene.seen - scene.track[-1].number > MOST_MISSED:
        newest = buffer.frames[buffer.newest_clear()].number
        if newest > max(scene.key.frames, scene.track[-1].number):  # something else is there now
            return True
    has_grown = now.frames - scene.key.frames >= min(scene.key.frames, STALE)
    return has_grown or now.baseline_frames != scene.key.baseline_frames


def scene_input(
    key: SceneKey,
    single: TargetFit,
    stored: StoredFrames,
    baseline: Baseline | None,
    suspects: tuple[int, ...],
) -> SceneInput:
    """All that the scene fit needs, copied, so that further frames do not change it."""
    if single.moves and stored.buffer:
        return TrackInput(key, baseline, stored.buffer)
    if single.keyframe:
        return StillSceneInput(key, baseline, single.keyframe, single.corrections)
    grids = stored.grids if key.query.source == "keyframes" else {}
    keyframes = {int(name): (grid.means(), stored.baselines[name]) for name, grid in grids.items()}
    given = MovingSceneInput(key, baseline, keyframes, suspects=suspects)
    if (found := single.moving_fit) is None:
        return given
    fit, leader = found.fit, found.fit.leader
    size, contrast = min(fit.size, found.clearance) / 2, FIRST_CONTRAST * np.sign(leader.contrast)
    as_a_ball = ball(fit.space, fit.centre + leader.position, size, float(contrast))
    sketcher = Sketcher(
        found.gaussian,
        found.clearance,
        replace(as_a_ball, is_ellipse=True),
        gain=float(leader.gain) if found.gain_is_wrong else None,
        fits_at_no_gain=bool(leader.kind == FREE_GAIN and not found.gain_is_wrong),
    )
    return replace(given, sketcher=sketcher, noise=found.noise)


def lasting_ids(earlier: SceneResult | None, scene: SceneResult, last_id: int) -> tuple[int, ...]:
    """Each detection takes the id of an earlier one that it overlaps, or else a new one."""
    if len(scene.detections) == 1 and last_id <= 1:
        return (1,)
    before = dict(zip(earlier.ids, earlier.detections, strict=True)) if earlier else {}
    ids, unused = [], itertools.count(last_id + 1)
    for detection in scene.detections:
        own = detection.contour
        gaps = {
            id: float(own.space.lengths(each.contour.middle - own.middle))
            for id, each in before.items()
        }
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        if nearest is not None and gaps[nearest] < own.size + before[nearest].contour.size:
            del before[nearest]
            ids.append(nearest)
        else:
            ids.append(next(unused))
    return tuple(ids)


def followed(scene: SceneResult, intake: Intake, buffer: FrameBuffer) -> SceneResult:
    """With its track brought up to the newest frame, and thinned as the buffer is."""
    if not scene.track:
        return scene
    last, numbers = scene.track[-1], {frame.number for frame in buffer.frames}
    unseen = [frame for frame in buffer.frames if frame.number > scene.seen]
    is_lost = scene.seen - last.number > MOST_MISSED
    frames = [] if is_lost else evenly(unseen, FOLLOWED_AT_ONCE)
    newer = Tracker(intake.rig(-1), buffer).follow(scene.detections[0].contour, frames, last)
    track = [point for point in scene.track[:-1] if point.number in numbers]
    return replace(scene, track=[*track, last, *newer], seen=max(scene.seen, *numbers))
