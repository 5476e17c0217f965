"""What is likeliest to be wrong with the description of a dive that fits badly."""

from dataclasses import dataclass

import numpy as np

from electrosense.estimation.faults.conventions import MEANT
from electrosense.estimation.faults.misdescription import Cause, Kind
from electrosense.estimation.orbit import Orbit
from electrosense.model.nuisances.heading_drift import HEADING_DRIFT
from electrosense.model.nuisances.position_jitter import UNPROVEN_POSE_ERROR
from electrosense.recognition.moving_fit import MovingFit
from electrosense.scan.checkpoint_fits import CheckpointFits
from electrosense.scan.intake import Intake
from electrosense.scan.warnings.orbits import undeclared_pose_error

SAMPLED_ORBITS = 3


@dataclass(frozen=True)
class Mistake:
    """A warning's code and message, and a clause for the verdict's reason."""

    code: str
    message: str
    clause: str


def mistake(
    intake: Intake,
    found: MovingFit | None,
    orbits: list[Orbit],
    blames: bool,
    checkpoint_fits: CheckpointFits,
) -> Mistake | None:
    """A wrong convention of pose, undeclared walls or a turning target, if one explains the fit.

    `blames` is whether the fit has found faults, which any of those could pass for.
    """
    if not (kinds := _worth_trying(intake, found, orbits, blames)):  # trying takes a while
        return None
    longest = sorted(orbits, key=lambda orbit: orbit.state.counted)[-SAMPLED_ORBITS:]
    samples = tuple((orbit.rig, sample) for orbit in longest if (sample := orbit.result.sample))
    centre = intake.space.coordinates(found.fit.centre if found else intake.space.origin)
    cause = checkpoint_fits.likeliest_cause(samples, frozenset(kinds), tuple(centre.tolist()))
    return _in_words(cause, intake.space.dimension) if cause else None


def _worth_trying(
    intake: Intake, found: MovingFit | None, orbits: list[Orbit], blames: bool
) -> set[Kind]:
    kinds: set[Kind] = set()
    if found is None or fits_badly(intake, found, orbits):
        kinds |= {"convention", "outside"} if intake.request.tank is None else {"convention"}
    elif found.combined.allows_for(HEADING_DRIFT):
        kinds.add("convention")
    is_doubtful = found is None or found.fit.may_be_a_stranger
    if intake.space.dimension == 3 and (kinds or blames or is_doubtful):
        kinds.add("wall")
    if found and is_doubtful:
        kinds.add("turning")
    return kinds


def fits_badly(intake: Intake, found: MovingFit, orbits: list[Orbit]) -> bool:
    """Whether the model leaves fields unexplained, or may have explained them by wrong causes."""
    states = [orbit.state for orbit in orbits]
    jitter = undeclared_pose_error(intake, states)
    has_wild_headings = jitter and jitter[1] > 2 * UNPROVEN_POSE_ERROR
    if found.background or has_wild_headings or any(each.unexplained for each in states):
        return True
    # Frames that pass near another object look wild, and their neighbours look misplaced.
    if any(each.wild for each in states) and (jitter or found.drift):
        return True
    return not found.fit.is_listed and bool(jitter or found.drift or found.offset)


def _in_words(cause: Cause, dimension: int) -> Mistake:
    if cause.kind == "convention":
        message = f"The frames fit far better if {cause.convention}. A pose is {MEANT[dimension]}."
        return Mistake("pose_convention", message, f"it seems that {cause.convention}")
    if cause.kind == "turning":
        degrees = abs(np.degrees(cause.turn))
        message = (
            f"The target seems to turn, by about {degrees:.0f}° so far, "
            "and only one at rest can be named. If it is at rest, the robot's heading drifts."
        )
        return Mistake("target_moves", message, "the target seems to turn")
    message = (
        "Part of the signal comes from outside the robot's path. If there are walls, give them as "
        "`tank`; else look for another object."
    )
    if cause.kind == "wall":
        message = (
            "Part of the signal is the echo of a surface, a bottom or a wall. Give those as `tank`."
        )
    return Mistake("undeclared_walls", message, "there seem to be walls: give them as `tank`")
