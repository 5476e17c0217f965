"""What is kept for the scene fit, when one is due, and what it is given."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.moving.keyframe_grid import KeyframeGrid, channel_stride
from electrosense.estimation.still.frame_buffer import BufferedFrame, FrameBuffer, targets_share
from electrosense.mapping.topological_derivative import FIRST_CONTRAST
from electrosense.mapping.tracking import MOST_MISSED, Tracker, evenly
from electrosense.model.baseline import Baseline
from electrosense.model.targets.contour import FreeContour
from electrosense.physics.plane import PLANE
from electrosense.recognition.decision import LIKELY_STRANGER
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
from electrosense.scan.target_fit import TargetFit
from electrosense.schema.frame import Frame
from electrosense.schema.requests import ScanRequest

STALE = (
    128  # frames. While they still come, a scene fit is made anew after so many, or as many again
)
FOLLOWED_AT_ONCE = 8  # of the frames since the last verdict, so that none takes long


@dataclass
class StoredFrames:
    """Frames less their baseline, unjudged: the fast fit may take a second object for a fault."""

    keys: list[int] = field(default_factory=list)  # of the sensors that move
    keyframes: list[KeyframeGrid] = field(default_factory=list)
    baselines: list[Real] = field(default_factory=list)
    frame_buffer: FrameBuffer | None = None  # until the sensor moves

    def add(
        self, intake: Intake, frame: Frame, shot: BufferedFrame, pose: Real, baseline: Real
    ) -> None:
        rig, key = intake.rig(frame.orbit), intake.sensor_key(frame.orbit)
        if rig.space is not PLANE:
            return
        if shot.number == 1 and rig.may_stand:
            self.frame_buffer = FrameBuffer(pose, baseline)
        if self.frame_buffer and (key != -1 or (pose != self.frame_buffer.pose).any()):
            self.frame_buffer = None
        if self.frame_buffer and np.isfinite(shot.values).any():
            self.frame_buffer = self.frame_buffer.extended(shot, baseline)
        if not rig.moves:
            return
        if key not in self.keys:
            self.keys.append(key)
            self.keyframes.append(KeyframeGrid.empty(rig))
            self.baselines.append(baseline)
        index = self.keys.index(key)
        self.baselines[index] = baseline
        self.keyframes[index].add(pose, shot.values[:, :: channel_stride(rig)])


def sees_motion(intake: Intake, frame_buffer: FrameBuffer | None) -> bool:
    """Where there may be several objects, one that has long since come to rest is not tracked."""
    if frame_buffer is None or not frame_buffer.shots:
        return False
    since = frame_buffer.shots[-1].number // 2 if intake.request.most_targets > 1 else 0
    recent = replace(
        frame_buffer, shots=[shot for shot in frame_buffer.shots if shot.number > since]
    )
    return recent.shows_motion(partial(targets_share, intake.rig(-1), tuple(frame_buffer.pose)))


def query(request: ScanRequest, target_fit: TargetFit) -> SceneQuery | None:
    """What the fast fit leaves open. One object more is sought than may be told."""
    fit, several = target_fit.fit, request.most_targets > 1
    if request.sensor.dimension == 3:  # the scene fit's figures are outlines
        return None
    if target_fit.moves:
        return SceneQuery("film", 1, decides=True)
    if target_fit.decision.state == "identified" and request.method == "fit" and not several:
        return None
    baffled = "unexplained" in target_fit.warnings
    amiss = baffled or bool(fit and fit.stranger > LIKELY_STRANGER)
    most = request.most_targets + 1 if several or amiss else 1
    if target_fit.keyframe:
        return SceneQuery("station", most, decides=several or baffled) if fit else None
    if target_fit.early or "pose_convention" in target_fit.warnings:
        return SceneQuery("summary", 1) if fit else None
    if several or "undeclared_walls" in target_fit.warnings:
        return SceneQuery("stations", request.most_targets + 1, decides=True)
    return SceneQuery("summary", most) if fit else None


def is_stale(
    scene_fit: SceneResult | None, now: SceneKey, frame_buffer: FrameBuffer | None
) -> bool:
    if scene_fit is None or scene_fit.failed or scene_fit.key.query != now.query:
        return True
    then = scene_fit.key
    if (
        frame_buffer
        and scene_fit.track
        and scene_fit.seen - scene_fit.track[-1].number > MOST_MISSED
    ):
        newest = frame_buffer.shots[frame_buffer.newest_clear()].number
        if newest > max(then.frames, scene_fit.track[-1].number):  # something else is there now
            return True
    grown = now.frames - then.frames >= min(then.frames, STALE)
    return grown or now.baseline_frames != then.baseline_frames


def scene_input(
    key: SceneKey, target_fit: TargetFit, kept: StoredFrames, baseline: Baseline | None
) -> SceneInput:
    if target_fit.moves and kept.frame_buffer:
        return TrackInput(key, baseline, kept.frame_buffer)
    if target_fit.keyframe:
        return StillSceneInput(key, baseline, target_fit.keyframe)
    found, keyframes = target_fit.found, {}
    gain, doubter = float(found.fit.leader.gain) if found and found.gain_is_wrong else None, None
    if found and not gain and (leader := found.fit.leader).kind == FREE_GAIN:
        size = min(float(abs(leader.factor)), found.clearance) / 2
        contrast = FIRST_CONTRAST * np.sign(leader.contrast)
        doubter = FreeContour(
            complex(found.fit.centre + leader.position), size, float(contrast), oval=True
        )
    if key.query.source == "stations":
        each = zip(kept.keys, kept.keyframes, kept.baselines, strict=True)
        keyframes = {key: (*own.means(), level) for key, own, level in each}
    gaussian = (found.gaussian, found.clearance) if found else None
    return MovingSceneInput(
        key, baseline, gaussian, gain, doubter, found.offset if found else 0.0, keyframes
    )


def followed(scene_fit: SceneResult, intake: Intake, frame_buffer: FrameBuffer) -> SceneResult:
    """With its track brought up to the newest frame, and thinned as the film is."""
    if not scene_fit.track:
        return scene_fit
    last, numbers = scene_fit.track[-1], {shot.number for shot in frame_buffer.shots}
    shots = evenly(
        [shot for shot in frame_buffer.shots if shot.number > scene_fit.seen], FOLLOWED_AT_ONCE
    )
    if scene_fit.seen - last.number > MOST_MISSED:
        shots = []
    newer = Tracker(intake.rig(-1), frame_buffer).follow(
        scene_fit.detections[0].contour, shots, last
    )
    track = [fix for fix in scene_fit.track[:-1] if fix.number in numbers]
    return replace(scene_fit, track=[*track, last, *newer], seen=max(scene_fit.seen, *numbers))
