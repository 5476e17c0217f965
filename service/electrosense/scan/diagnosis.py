"""What is likeliest to be wrong with the description of a dive that fits badly."""

from dataclasses import dataclass

from electrosense.estimation.faults.conventions import MEANT
from electrosense.estimation.faults.misdescription import Sample, hears_outside, wrong_convention
from electrosense.estimation.moving.block_fit import UNPROVEN_POSES
from electrosense.estimation.orbit import Orbit
from electrosense.recognition.decision import LIKELY_STRANGER
from electrosense.recognition.moving_fit import MovingFit
from electrosense.scan.guidance import undeclared_pose_error
from electrosense.scan.intake import Intake

SAMPLED_ORBITS = 3


@dataclass(frozen=True)
class Mistake:
    code: str
    message: str
    clause: str  # for the verdict's reason


def mistake(intake: Intake, found: MovingFit | None, orbits: list[Orbit]) -> Mistake | None:
    if found and not _is_strained(intake, found, orbits):  # looking takes a while
        return None
    longest = sorted(orbits, key=lambda orbit: orbit.evidence.counted)[-SAMPLED_ORBITS:]
    samples = [Sample(orbit.rig, *orbit.sample) for orbit in longest]
    if cause := wrong_convention(samples):
        message = (
            f"The frames fit far better if {cause}. A pose is {MEANT[intake.space.dimension]}."
        )
        return Mistake("pose_convention", message, f"it seems that {cause}")
    if intake.request.tank is None and hears_outside(samples):
        message = (
            "Part of the signal comes from outside the robot's path. If there are walls, give "
            "them as `tank`; else look for another object."
        )
        return Mistake("undeclared_walls", message, "there seem to be walls: give them as `tank`")
    return None


def _is_strained(intake: Intake, found: MovingFit, orbits: list[Orbit]) -> bool:
    """Whether the model leaves fields unexplained, or may have explained them by wrong causes."""
    evidence = [orbit.evidence for orbit in orbits]
    jitter = undeclared_pose_error(intake, evidence)
    if (
        found.background
        or any(each.unexplained for each in evidence)
        or (jitter and jitter[1] > 2 * UNPROVEN_POSES)
    ):
        return True
    return found.fit.stranger > LIKELY_STRANGER and bool(jitter or found.drift or found.offset)
