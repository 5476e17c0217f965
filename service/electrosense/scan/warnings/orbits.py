"""Warnings of a moving sensor's receptors, poses and path."""

from collections.abc import Sequence

import numpy as np

from electrosense.estimation.moving.block_fit import FEWEST_TO_LEARN
from electrosense.estimation.orbit_state import OrbitState, least_clearance, suspect_receptors
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.recognition.decision import TOO_CLOSE
from electrosense.recognition.model_selection import Fit
from electrosense.scan.intake import Intake
from electrosense.wording import listed_numbers

# Thresholds. Pose errors are in radians, or are shares of the clearance. On clean data, whose ratio
# of signal to noise is above `CLEAN`, the expansion's own error can pass for a slight one of pose.
NOISY_POSES, NOISY_POSES_IF_CLEAN, CLEAN = 3e-3, 1.2e-2, 1e5


def suspect_warnings(suspects: Sequence[int]) -> dict[str, str]:
    """Of these receptors or channels, if there are any."""
    if not suspects:
        return {}
    numbers = listed_numbers(list(suspects))
    return {"suspect_receptors": f"Receptors that look stuck or miscalibrated: {numbers}."}


def orbit_warnings(intake: Intake, fit: Fit | None, orbits: list[OrbitState]) -> dict[str, str]:
    """Of suspect receptors, noisy poses, and a path that is too close to the target."""
    found = suspect_warnings(suspect_receptors(orbits))
    if sigma := undeclared_pose_error(intake, orbits):
        found["noisy_poses"] = (
            f"The poses look noisy: about {sigma[0]:.2g} in position and "
            f"{np.degrees(sigma[1]):.2g}° in heading. Declare that in pose_sigma."
            + (" Or the tank is not quite as it was given." if intake.request.tank else "")
        )
    if fit and (closeness := fit.size / least_clearance(orbits)) > TOO_CLOSE:
        found["too_close"] = (
            "The target is too large or too close for the expansion: its radius is "
            f"{closeness:.0%} of its distance from the skin"
            f"{' or the wall' if intake.request.tank else ''}. Circle wider."
        )
    return found


def undeclared_pose_error(intake: Intake, orbits: list[OrbitState]) -> tuple[float, float] | None:
    """The σ of position and of heading that the data show, if well beyond those declared."""
    position, heading = intake.request.pose_sigma or (0, 0)
    for orbit in reversed(orbits):
        if (prior := orbit.prior) and orbit.counted >= FEWEST_TO_LEARN:
            shift, turn = prior.noise[POSITION_JITTER], prior.noise[HEADING_JITTER]
            found = np.sqrt(shift / prior.clearance**2 + turn)
            declared = np.hypot(position / intake.unit / prior.clearance, heading)
            clean = orbit.signal > CLEAN * orbit.readings
            if found > 1.5 * declared + (NOISY_POSES_IF_CLEAN if clean else NOISY_POSES):
                return intake.unit * shift**0.5, turn**0.5
    return None
