"""From a scan's internal state to its reports, in the user's units."""

import numpy as np

from electrosense.arrays import Real, pair
from electrosense.estimation.evidence import OFF_CENTRE, Evidence, degrees_covered
from electrosense.estimation.inverses import resolving_order
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.screening import FEWEST_TO_RELEARN
from electrosense.intake import Intake
from electrosense.physics.cgpt import in_units
from electrosense.recognition import verdict
from electrosense.recognition.belief import Belief
from electrosense.recognition.dictionary import Shape
from electrosense.recognition.fit import Fit
from electrosense.schema.reports import Advice, Bba, Caution, Conditioning, OrbitStatus, Target

NOISY_POSES, NOISY_POSES_IF_CLEAN = 3e-3, 1.2e-2  # radians, or of the clearance
CLEAN = 1e5  # signal to noise


def bba(belief: Belief, names: tuple[str, ...]) -> Bba:
    return Bba(
        masses=dict(zip(names, belief.masses.tolist(), strict=True)),
        ignorance=float(belief.ignorance),
        conflict=float(belief.conflict),
    )


def target(intake: Intake, fit: Fit, index: int, shape: Shape) -> Target:
    factor, covariance = complex(fit.poses.factor[index]) * intake.unit, fit.covariance(index)
    to_world = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    x_error, y_error = np.sqrt(np.abs((to_world @ covariance[:2, :2] @ to_world.T).diagonal()))
    _, _, log_scale_error, angle_error = np.sqrt(np.abs(covariance.diagonal()))
    scale = abs(factor) / shape.radius
    return Target(
        position=pair(intake.centre + intake.unit * (fit.centre + fit.poses.position[index])),
        scale=scale,
        radius=abs(factor),
        angle=float(np.angle(factor) % shape.period) if shape.folds else 0.0,
        angle_period=shape.period,
        position_error=(x_error, y_error),
        scale_error=scale * log_scale_error,
        angle_error=angle_error if shape.folds else None,
    )


def advice(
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


def cautions(intake: Intake, fit: Fit | None, orbits: list[Evidence]) -> list[Caution]:
    found: dict[str, str] = {}
    if wild := sum(orbit.wild for orbit in orbits):
        found["wild_frames"] = f"Wild or blank frames left out of the estimates: {wild}."
    if suspects := suspect_receptors(orbits):
        listed = ", ".join(map(str, suspects[:20])) + (", …" if len(suspects) > 20 else "")
        found["suspect_receptors"] = f"Receptors that look stuck or miscalibrated: {listed}."
    if sigma := undeclared_pose_error(intake, orbits):
        found["noisy_poses"] = (
            f"The poses look noisy: about {sigma[0]:.2g} in position and "
            f"{np.degrees(sigma[1]):.2g}° in heading. Declare that in pose_sigma."
        )
    if fit:
        size = abs(fit.poses.factor[fit.log_likelihoods.argmax()])
        if size > verdict.TOO_CLOSE * _clearance(orbits):
            found["too_close"] = (
                "The target is too large or too close for the expansion: its radius is "
                f"{size / _clearance(orbits):.0%} of its distance from the skin. Circle wider."
            )
    return [Caution(code=code, message=message) for code, message in found.items()]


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


def suspect_receptors(orbits: list[Evidence]) -> list[int]:
    return sorted({receptor for orbit in orbits for receptor in orbit.suspects})


def orbit_status(intake: Intake, orbit: Orbit, inverse: str, belief: Bba) -> OrbitStatus:
    evidence, inverses, unit = orbit.evidence, orbit.inverses, intake.unit
    tensor, errors = inverses.estimate(inverse), inverses.standard_errors(inverse)
    noise = evidence.prior.noise if evidence.prior else None

    def listed(matrix: Real | None) -> list[list[float]] | None:
        return None if matrix is None else in_units(matrix, unit).tolist()

    def conditioning(rank: int, condition: float) -> Conditioning:
        finite = condition if np.isfinite(condition) else None
        return Conditioning(rank=rank, columns=2 * orbit.order, condition=finite)

    return OrbitStatus(
        frames=orbit.frames,
        order=orbit.order,
        cgpt=listed(tensor),
        cgpt_error=listed(errors),
        bba=belief,
        wild_frames=evidence.wild,
        suspect_receptors=list(evidence.suspects),
        radius=unit * evidence.radius / evidence.counted if evidence.counted else None,
        angle_covered=np.radians(degrees_covered(evidence.bearings)),
        snr=evidence.signal / evidence.readings if orbit.determined else None,
        resolving_order=0 if tensor is None or errors is None else resolving_order(tensor, errors),
        sources=conditioning(inverses.greville.rank, inverses.greville.condition),
        receptors=conditioning(*inverses.receptor_rank()),
        pose_sigma=(unit * noise.position**0.5, noise.heading**0.5)
        if noise and noise.moves
        else None,
    )


def _clearance(orbits: list[Evidence]) -> float:
    return min(orbit.prior.clearance for orbit in orbits if orbit.prior)
