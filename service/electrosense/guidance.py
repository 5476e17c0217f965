"""What to do next, and what to look into, in words and in the user's units."""

import numpy as np

from electrosense.arrays import pair
from electrosense.estimation.evidence import OFF_CENTRE, Evidence, suspect_receptors
from electrosense.estimation.screening import FEWEST_TO_RELEARN
from electrosense.intake import Intake
from electrosense.recognition import verdict
from electrosense.recognition.fit import Fit
from electrosense.recognition.still import HOPELESS_ERROR, StillFit
from electrosense.schema.reports import Advice

NOISY_POSES, NOISY_POSES_IF_CLEAN = 3e-3, 1.2e-2  # radians, or of the clearance
CLEAN = 1e5  # signal to noise
WORTH_AVERAGING = 0.1  # noise over model error; below it, no noise at all would gain only 1 %
SAME_WATER = 1.5  # the baseline's level; 2 % a kelvin would take 20 K to change it so much


def orbit_advice(
    intake: Intake, fit: Fit | None, state: str, orbits: list[Evidence], current: Evidence | None
) -> Advice:
    if fit is None or current is None:
        return Advice(action="keep_circling", message="Keep circling.")
    leader = int(fit.log_likelihoods.argmax())
    position = complex(fit.centre + fit.poses.position[leader])
    error = abs(fit.poses.factor[leader]) * np.sqrt(np.abs(fit.covariance(leader)[:2, :2].trace()))
    centre, note = None, ""
    if abs(position) > max(OFF_CENTRE * _clearance(orbits), 4 * error):
        centre = pair(intake.centre + intake.unit * position)
        note = f" The target is off centre: circle about ({centre[0]:.10g}, {centre[1]:.10g})."
    if (
        state in ("identified", "unknown")
        and verdict.total_degrees(orbits) >= verdict.DEGREES_TO_STOP
    ):
        return Advice(action="enough", message="Enough seen.", centre=centre)
    radius = verdict.next_radius(fit, current) if state == "ambiguous" else None
    if radius is None:
        return Advice(action="keep_circling", message=f"Keep circling.{note}", centre=centre)
    if centre is None:
        radius += abs(position)
    radius *= intake.unit
    message = f"Go closer, to radius {radius:.3g}.{note}"
    return Advice(action="go_closer", message=message, radius=radius, centre=centre)


def orbit_warnings(intake: Intake, fit: Fit | None, orbits: list[Evidence]) -> dict[str, str]:
    found: dict[str, str] = {}
    if suspects := suspect_receptors(orbits):
        found["suspect_receptors"] = (
            f"Receptors that look stuck or miscalibrated: {_listed(suspects)}."
        )
    if sigma := undeclared_pose_error(intake, orbits):
        found["noisy_poses"] = (
            f"The poses look noisy: about {sigma[0]:.2g} in position and "
            f"{np.degrees(sigma[1]):.2g}° in heading. Declare that in pose_sigma."
            + (" Or the tank is not quite as it was given." if intake.request.tank else "")
        )
    if fit:
        size = abs(fit.poses.factor[fit.log_likelihoods.argmax()])
        if size > verdict.TOO_CLOSE * _clearance(orbits):
            found["too_close"] = (
                "The target is too large or too close for the expansion: its radius is "
                f"{size / _clearance(orbits):.0%} of its distance from the skin"
                f"{' or the wall' if intake.request.tank else ''}. Circle wider."
            )
    return found


def undeclared_pose_error(intake: Intake, orbits: list[Evidence]) -> tuple[float, float] | None:
    """The pose error that the data show, if it is well beyond what was declared."""
    position, heading = intake.request.pose_sigma or (0, 0)
    for orbit in reversed(orbits):
        if (prior := orbit.prior) and orbit.counted >= FEWEST_TO_RELEARN:
            found = np.sqrt(prior.noise.position / prior.clearance**2 + prior.noise.heading)
            declared = np.hypot(position / intake.unit / prior.clearance, heading)
            # On nearly clean data the expansion's own error can pass for a slight one of pose.
            clean = orbit.signal > CLEAN * orbit.readings
            if found > 1.5 * declared + (NOISY_POSES_IF_CLEAN if clean else NOISY_POSES):
                return intake.unit * prior.noise.position**0.5, prior.noise.heading**0.5
    return None


def station_advice(
    still: StillFit | None, state: str, could_move: bool, warnings: dict[str, str]
) -> Advice:
    if "scene_changed" in warnings:
        return Advice(
            action="keep_measuring", message="If the scene has changed, start a new scan."
        )
    if could_move and state != "identified":
        return Advice(action="keep_circling", message="Circle the target, to see its other sides.")
    if state in ("identified", "unknown"):
        return Advice(action="enough", message="Enough seen.")
    if still is None:
        return Advice(action="keep_measuring", message="Keep measuring.")
    if still.noise > WORTH_AVERAGING * still.model_error:
        return Advice(action="keep_measuring", message="Keep measuring, to average the noise away.")
    return Advice(
        action="enough",
        message="More frames will not help, since the model's error is the limit. Try a fresh "
        "baseline, or a new scan with the target nearer the electrodes.",
    )


def frame_warnings(spikes: list[int], current: Evidence) -> dict[str, str]:
    found: dict[str, str] = {}
    if spikes:
        found["wild_readings"] = f"Values left out, as each outweighs the rest: {_listed(spikes)}."
    if current.wild_run > 1:
        found["scene_changed"] = (
            f"The newest {current.wild_run} frames differ from those before, and are left out."
        )
    return found


def station_warnings(still: StillFit) -> dict[str, str]:
    found: dict[str, str] = {}
    if not 1 / SAME_WATER < still.level < SAME_WATER:
        found["baseline_level"] = (
            f"The readings' level is {still.level:.2g} times the baseline's. Totals need a "
            "baseline before them, in the same water; differences need none."
        )
    if still.model_error > HOPELESS_ERROR:
        found["unexplained"] = (
            f"What no one target here could cause is {still.model_error:.0%} of this one's signal. "
            "Look for a second object, a target that moved, an old baseline or a bad electrode."
        )
    if still.closeness > 1:
        found["too_close"] = "The target is too near the electrodes or the wall for the expansion."
    return found


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:20])) + (", …" if len(numbers) > 20 else "")


def _clearance(orbits: list[Evidence]) -> float:
    return min(orbit.prior.clearance for orbit in orbits if orbit.prior)
