"""What to do next, in words and in the user's units."""

import numpy as np

from electrosense.estimation.moving.block_update import OFF_CENTRE
from electrosense.estimation.orbit_state import OrbitState, degrees_covered, least_clearance
from electrosense.recognition.decision import too_early
from electrosense.recognition.hypotheses import step_layout
from electrosense.recognition.model_selection import Fit
from electrosense.recognition.moving_fit import MovingFit
from electrosense.recognition.still_fit import StillFit
from electrosense.scan.intake import Intake
from electrosense.schema.reports import Advice, State
from electrosense.search.circling import Ring
from electrosense.search.steering import Obstacles
from electrosense.wording import place

# Thresholds.
DEGREES_TO_STOP = 270
# From the skin to the target's middle, in the target's radii: the least, and near enough to it.
SAFE, CLOSE_BY = 2.0, 3.2
# The share of the clearance that a step closer leaves. A size seen from afar may be wrong.
LONG_STEP, SHORT_STEP = 0.5, 0.75
WORTH_A_STEP = 0.85  # of the clearance; closer by less, five lobes gain under half again
FINE_DETAIL = 1200.0  # `MovingFit.detail` at which a well-rounded pentagon shows as no disc
WORTH_AVERAGING = 0.1  # noise over model error; below it, no noise at all would gain only 1 %
KEEP_CIRCLING = Advice(action="keep_circling", message="Keep circling.")
KEEP_TRACKING = Advice(action="keep_measuring", message="Keep measuring, to follow it.")


def for_orbits(
    intake: Intake,
    found: MovingFit | None,
    state: str,
    orbits: list[OrbitState],
    current: OrbitState,
    misdescribed: bool,
) -> Advice:
    """For a robot that circles one target: to go on, to go closer, or to stop.

    `current` is the orbit that it is on. `misdescribed` says that a warning names a mistake.
    """
    if misdescribed:
        message = "More frames will not help until what the warning names is put right."
        return Advice(action="keep_circling", message=message)
    if found is None:
        return KEEP_CIRCLING
    fit = found.fit
    leader, position, space = int(fit.leader.shape), fit.centre + fit.leader.position, fit.space
    variances, steps = np.abs(fit.covariance(leader).diagonal()), step_layout(space)
    centre, note, off = None, "", float(space.lengths(position))
    error = fit.size * np.sqrt(variances[steps.shift].sum())
    if off > max(OFF_CENTRE * least_clearance(orbits), 4 * error):
        centre = intake.in_world(position)
        rounded = place(centre, intake.unit * off, figures=2)
        note = f" The target is off centre: circle about {rounded}."

    size = likely_size(fit)
    margin = found.drift / 2 + (0 if centre else off)
    nearest = SAFE * size + margin
    close_by = max(CLOSE_BY * size, nearest / WORTH_A_STEP)
    close = [orbit for orbit in orbits if least_clearance([orbit]) < close_by]
    # From afar a stranger can be the image of a shape, so only detail or nearness is enough.
    informative = orbits if found.detail > FINE_DETAIL or state == "unknown" else close
    if state in ("identified", "unknown") and degrees_covered(informative) >= DEGREES_TO_STOP:
        return Advice(action="enough", message="Enough seen.", centre=centre)

    # A shape that does not fit says little of the target's size: one short step is all it allows.
    fits = not fit.may_be_a_stranger
    # If several targets are expected, a poor fit may be of two that are far apart.
    may_try = len(orbits) == 1 and intake.request.most_targets == 1
    if any(current is o for o in orbits) and not too_early(orbits) and (fits or may_try):
        clearance = least_clearance([current])
        closer = max(nearest, (LONG_STEP if fits else SHORT_STEP) * clearance)
        promised = found.detail * 180 > FINE_DETAIL * degrees_covered([current])
        would_help = closer < WORTH_A_STEP * clearance and not (promised and state != "ambiguous")
        if would_help and (radius := _radius_for(intake, current, closer)):
            message = f"Go closer, to radius {radius:.3g}.{note}"
            return Advice(action="go_closer", message=message, radius=radius, centre=centre)
    return Advice(action="keep_circling", message=f"Keep circling.{note}", centre=centre)


def likely_size(fit: Fit) -> float:
    """The target's radius, erring on the large side. The runner-up may be the larger shape."""
    leader, steps = int(fit.leader.shape), step_layout(fit.space)
    likely = fit.log_likelihoods > fit.log_likelihoods[leader] - 5
    error = abs(fit.covariance(leader)[steps.scale, steps.scale]) ** 0.5
    return float(fit.space.scales(fit.poses.factor[likely]).max() * (1 + error))


def _radius_for(intake: Intake, current: OrbitState, clearance: float) -> float | None:
    """In the user's units, of a circle that leaves this clearance. None if it would meet a wall.

    It is measured from the orbit's nearest pose, so that less clearance is never a larger radius.
    """
    assert current.prior
    rig, radius = intake.rig(-1), current.closest - least_clearance([current]) + clearance
    if rig.wall:
        ring = Ring(rig.space.coordinates(current.prior.gaussian.centre), radius)
        if ring.open_degrees(rig, Obstacles.none_in(rig.space)) < 360:
            return None
    return intake.unit * radius


def for_a_still_sensor(
    still: StillFit | None, state: str, could_move: bool, warnings: dict[str, str]
) -> Advice:
    """To go on for as long as more frames can help. `could_move` is whether it is a robot."""
    if "scene_changed" in warnings:
        message = "If the scene has changed, start a new scan."
        return Advice(action="keep_measuring", message=message)
    if "not_plane" in warnings:
        return Advice(
            action="enough", message="More frames will not help, as the field is not plane."
        )
    if could_move and state != "identified":
        return Advice(action="keep_circling", message="Circle the target, to see its other sides.")
    if state in ("identified", "unknown"):
        return Advice(action="enough", message="Enough seen.")
    if still is None:
        return Advice(action="keep_measuring", message="Keep measuring.")
    if still.errors.noise > WORTH_AVERAGING * still.errors.model_error:
        return Advice(action="keep_measuring", message="Keep measuring, to average the noise away.")
    return Advice(
        action="enough",
        message="More frames will not help, since the model's error is the limit. Try a fresh "
        "baseline, or a new scan with the target nearer the electrodes.",
    )


def for_several(states: list[State], degrees: float | None) -> Advice:
    """For the `states` of the objects within the path. No robot is sent closer among several."""
    decided = states and all(state in ("identified", "unknown") for state in states)
    if decided and (degrees is None or degrees >= DEGREES_TO_STOP):
        return Advice(action="enough", message="Enough seen.")
    if degrees is None:
        return Advice(action="keep_measuring", message="More frames may settle what is in doubt.")
    return KEEP_CIRCLING


def to_tell_apart(intake: Intake, current: OrbitState, reach: float) -> Advice | None:
    """For one outline that fits no shape, where several objects are expected: it may be two.

    `reach` is how far the outline extends from the orbit's centre. None if no step is safe.
    """
    clearance = least_clearance([current])
    closer = max(SAFE * reach, LONG_STEP * clearance)
    if closer > WORTH_A_STEP * clearance or not (radius := _radius_for(intake, current, closer)):
        return None
    message = f"Go closer, to radius {radius:.3g}, in case this is more than one object."
    return Advice(action="go_closer", message=message, radius=radius)


def once_finished(advice: Advice) -> Advice:
    """A finished scan takes no more frames, so what would have helped is for the next one."""
    message = "The scan is finished."
    if advice.action == "enough":
        message += f" {advice.message}"
    elif advice.action == "go_closer":
        message += f" A new one could tell more from a radius of {advice.radius:.3g}."
    return Advice(action="enough", message=message, centre=advice.centre)
