"""Whether a scan's `centre` is right, so that its recogniser speaks, or the search should."""

from electrosense.estimation.orbit_state import degrees_covered
from electrosense.scan.advice import DEGREES_TO_STOP
from electrosense.scan.recogniser import Recogniser
from electrosense.scan.trail import Trail
from electrosense.search.circling import beam
from electrosense.search.frames import BODY_LENGTH
from electrosense.search.search import Search

# Thresholds. A robot whose distance from the centre has varied by this much is not circling it.
ROAMING = 3 * BODY_LENGTH
# Landmarks that leave more than this share of their signal only stand in for a mistake in the
# dive's description, such as a wrong convention of pose.
WELL_EXPLAINED = 0.05


def is_plainly_right(about_it: Recogniser, trail: Trail) -> bool:
    """Whether the robot is circling a target there. It needs no fit of the shapes, and is quick."""
    estimators = about_it.estimators
    if _has_roamed(trail) or not estimators.orbits:
        return False
    state = estimators.orbits[estimators.latest_orbit].state
    is_sound = state.has_target and not state.unexplained
    return is_sound and degrees_covered([state]) >= DEGREES_TO_STOP


def needs_no_search(about_it: Recogniser, trail: Trail) -> bool:
    """Whether one target near the centre explains the frames, or it is too early to doubt that."""
    if trail.extent < BODY_LENGTH:
        return True
    may_be_others = about_it.intake.request.most_targets > 1 and _has_roamed(trail)
    return about_it.target_fit.explains_the_frames and not may_be_others


def is_wrong(about_it: Recogniser, trail: Trail, search: Search) -> bool:
    """Whether the objects are elsewhere, or the robot has gone elsewhere to look for them."""
    sightings, space = search.state.sightings, search.space
    if not sightings:
        return _has_roamed(trail)
    if not _explains_the_frames(search) and about_it.target_fit.warnings.keys() & MISTAKES:
        return False
    clear_of_the_path = trail.nearest - beam(search.rig)
    is_there = any(space.lengths(each.landmark.position) < clear_of_the_path for each in sightings)
    return _has_roamed(trail) or not is_there


def is_unseen(about_it: Recogniser, search: Search) -> bool:
    """Whether only the search sees anything yet, as it does of an object that is met head-on."""
    single = about_it.target_fit
    is_blind = single.fit is None and single.early and not single.warnings.keys() & MISTAKES
    return is_blind and bool(search.state.sightings) and _explains_the_frames(search)


MISTAKES = frozenset({"pose_convention", "undeclared_walls", "target_moves"})


def _explains_the_frames(search: Search) -> bool:
    return all(each.unexplained < WELL_EXPLAINED for each in search.state.sightings)


def _has_roamed(trail: Trail) -> bool:
    return trail.farthest - trail.nearest > ROAMING
