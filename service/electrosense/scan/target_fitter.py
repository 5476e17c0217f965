"""The single-target fit of a scan's orbits: from all round the target, or from one keyframe."""

from functools import reduce

from electrosense.estimation.orbit import Orbit
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.recognition.dictionary import Catalogue
from electrosense.scan.checkpoint_fits import CheckpointFits
from electrosense.scan.estimators import Estimators
from electrosense.scan.intake import Intake
from electrosense.scan.moving_fitter import MovingFitter
from electrosense.scan.scene_planning import sees_motion
from electrosense.scan.still_fitter import StillFitter
from electrosense.scan.target_fit import TargetFit


def fit_target(
    intake: Intake, catalogue: Catalogue, estimators: Estimators, checkpoint_fits: CheckpointFits
) -> TargetFit:
    """As for a still sensor, until an orbit has seen the target from enough sides."""
    given, orbits = (intake, catalogue, estimators, checkpoint_fits), estimators.orbits
    if sees_motion(intake, estimators.stored.buffer):
        return StillFitter(*given).of_a_moving_target()
    for orbit in orbits:
        orbit.advance()
    determined = [orbit for orbit in orbits if orbit.is_determined_by(orbit.state)]
    if not determined:
        with_frames = [orbit for orbit in orbits if orbit.state.counted]
        keyframe = _shared_keyframe(with_frames)
        if keyframe or not intake.rig(estimators.latest_orbit).moves:
            return StillFitter(*given).fit(keyframe, with_frames)
    return MovingFitter(*given).fit(determined)


def _shared_keyframe(orbits: list[Orbit]) -> Keyframe | None:
    """Of all these orbits' frames, if one sensor took them at one pose."""
    keyframes = [each for orbit in orbits if (each := orbit.keyframe)]
    places = {(orbit.rig, *each.pose) for orbit, each in zip(orbits, keyframes, strict=False)}
    is_shared = len(keyframes) == len(orbits) and len(places) == 1
    return reduce(Keyframe.joined, keyframes) if is_shared else None
