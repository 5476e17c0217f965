"""What is likeliest to be wrong with the description of a dive that fits badly."""

from dataclasses import dataclass

from electrosense.estimation.faults.conventions import MEANT
from electrosense.estimation.orbit import Orbit
from electrosense.model.nuisances.position_jitter import UNPROVEN_POSE_ERROR
from electrosense.recognition.decision import LIKELY_STRANGER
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
    intake: Intake, found: MovingFit | None, orbits: list[Orbit], known: CheckpointFits
) -> Mistake | None:
    """A wrong convention of pose or undeclared walls, if either explains a poor fit."""
    if found and not _fits_badly(intake, found, orbits):  # looking takes a while
        return None
    longest = sorted(orbits, key=lambda orbit: orbit.state.counted)[-SAMPLED_ORBITS:]
    samples = tuple((orbit.rig, sample) for orbit in longest if (sample := orbit.result.sample))
    if cause := known.wrong_convention(samples):
        meant = MEANT[intake.space.dimension]
        message = f"The frames fit far better if {cause}. A pose is {meant}."
        return Mistake("pose_convention", message, f"it seems that {cause}")
    if intake.request.tank is None and known.has_outside_source(samples):
        message = (
            "Part of the signal comes from outside the robot's path. If there are walls, give "
            "them as `tank`; else look for another object."
        )
        return Mistake("undeclared_walls", message, "there seem to be walls: give them as `tank`")
    return None


def _fits_badly(intake: Intake, found: MovingFit, orbits: list[Orbit]) -> bool:
    """Whether the model leaves fields unexplained, or may have explained them by wrong causes."""
    states = [orbit.state for orbit in orbits]
    jitter = undeclared_pose_error(intake, states)
    has_wild_headings = jitter and jitter[1] > 2 * UNPROVEN_POSE_ERROR
    if found.background or has_wild_headings or any(each.unexplained for each in states):
        return True
    return found.fit.stranger > LIKELY_STRANGER and bool(jitter or found.drift or found.offset)
