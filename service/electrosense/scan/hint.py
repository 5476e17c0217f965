"""Whether a scan's `centre` is right, so that its recogniser speaks, or the search should."""

import numpy as np

from electrosense.estimation.orbit_state import degrees_covered
from electrosense.scan.advice import DEGREES_TO_STOP
from electrosense.scan.finder import Finder
from electrosense.scan.recogniser import Recogniser
from electrosense.scan.trail import Trail
from electrosense.search.frames import BODY_LENGTH
from electrosense.search.search import Search

# Thresholds. A robot whose distance from the centre has varied by this much is not circling it.
ROAMING = 3 * BODY_LENGTH
ON_A_CIRCLE = BODY_LENGTH / 4  # if it has varied by less than this, the robot is circling it
# Landmarks that leave more of their signal than these shares may only stand in for a mistake in
# the dive's description. Poses that jitter by 1 % of a body length leave about the first.
WELL_EXPLAINED, MOSTLY_EXPLAINED = 0.05, 0.3
LIKE_A_WALL = BODY_LENGTH / 2  # a landmark of this least radius can mimic the echo of one
MISTAKES = frozenset({"pose_convention", "target_moves", "undeclared_walls"})


def can_wait(about_it: Recogniser, trail: Trail) -> bool:
    """Whether the orbit's first block has yet to be fitted, so that a test would cost a fit."""
    estimators = about_it.estimators
    if _has_roamed(trail) or not estimators.orbits:
        return False
    return not estimators.orbits[estimators.latest_orbit].settled.result.state.frames


def is_plainly_right(about_it: Recogniser, trail: Trail) -> bool:
    """Whether the robot is circling a target there. It needs no fit of the shapes, and is quick."""
    estimators = about_it.estimators
    if _has_roamed(trail) or not estimators.orbits:
        return False
    orbit = estimators.orbits[estimators.latest_orbit]
    folded = orbit.settled.result.state  # it costs nothing, where the newest frames need a fit
    state = folded if folded.has_target else orbit.state
    is_sound = state.has_target and not state.unexplained
    return is_sound and degrees_covered([state]) >= DEGREES_TO_STOP


def needs_no_search(about_it: Recogniser, trail: Trail) -> bool:
    """Whether one target near the centre explains the frames, or it is too early to doubt that."""
    if trail.extent < BODY_LENGTH:
        return True
    may_be_others = about_it.intake.request.most_targets > 1 and _has_roamed(trail)
    return about_it.target_fit.explains_the_frames and not may_be_others


def is_wrong(about_it: Recogniser, trail: Trail, finder: Finder) -> bool:
    """Whether the objects are elsewhere, or the robot has gone elsewhere to look for them."""
    search, single = finder.search, about_it.target_fit
    distances = [search.space.lengths(each.landmark.position) for each in search.state.sightings]
    is_there = min(distances, default=np.inf) < trail.nearest - search.rig.beam
    if single.warnings.keys() & MISTAKES:
        # The mistake is a rival explanation, so the search needs a good one of its own.
        may_be_walls = any(s.landmark.least_radius > LIKE_A_WALL for s in search.state.sightings)
        is_explained = _leaves_under(WELL_EXPLAINED, search) and not may_be_walls
        is_proved = is_explained or finder.has_named_one
        return is_proved and (_has_roamed(trail) or not is_there)
    return _has_roamed(trail) or (not is_there and _leaves_under(MOSTLY_EXPLAINED, search))


def only_the_search_sees(about_it: Recogniser, trail: Trail, search: Search) -> bool:
    """Whether the recogniser sees nothing yet, as with an object that is met head-on.

    Not so on a circle about the centre, where it soon will, and might then list fewer objects.
    """
    if trail.farthest - trail.nearest < ON_A_CIRCLE:
        return False
    single = about_it.target_fit
    is_blind = single.fit is None and single.early and not single.warnings.keys() & MISTAKES
    return is_blind and _leaves_under(MOSTLY_EXPLAINED, search)


def _leaves_under(share: float, search: Search) -> bool:
    """Whether it has found any object, and no fit of one left that much of its signal."""
    return max((each.unexplained for each in search.state.sightings), default=np.inf) < share


def _has_roamed(trail: Trail) -> bool:
    return trail.farthest - trail.nearest > ROAMING
