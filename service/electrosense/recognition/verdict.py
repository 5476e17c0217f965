"""The state an operator acts on, the reason for it, and what to do next."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.evidence import Evidence, degrees_covered
from electrosense.recognition.fit import Fit
from electrosense.schema.reports import State

SURE = 0.995  # BetP; above 0.99 because an operator looks many times and stops at the first yes
DOUBTFUL_STRANGER, LIKELY_STRANGER = 0.25, 0.5
DEGREES_TO_DECIDE, DEGREES_TO_STOP, FULL_CIRCLE = 60, 180, 345
FRAMES_TO_DECIDE = 20
TOO_CLOSE = 0.7  # the target's radius over its distance from the skin
SAFE = 0.5
CLOSER = 0.75
NO_TARGET = "No target stands out from the noise."


@dataclass(frozen=True)
class Decision:
    state: State
    reason: str
    best: int | None


def total_degrees(orbits: list[Evidence]) -> float:
    return degrees_covered(np.any([orbit.bearings for orbit in orbits], axis=0)) if orbits else 0.0


def too_early(orbits: list[Evidence]) -> str | None:
    """Over a short arc, a wild frame or a receptor's fault can still pass for a feature."""
    degrees, frames = total_degrees(orbits), sum(orbit.counted for orbit in orbits)
    if degrees < DEGREES_TO_DECIDE or frames < FRAMES_TO_DECIDE:
        return f"only {frames} frames over {degrees:.0f}° are in"
    return None


def decide(
    fit: Fit,
    betp: Real,
    names: tuple[str, ...],
    *,
    early: str | None = None,
    doubt: str | None = None,
    excuse: str | None = None,
) -> Decision:
    """The last three say why no verdict is due, why no shape is sure, and what may spoil a fit."""
    best, *others = np.argsort(-betp, kind="stable")[:2].tolist()
    if fit.stranger > LIKELY_STRANGER:
        if early:
            return Decision("collecting", f"Nothing fits yet, but {early}.", None)
        if excuse:
            reason = f"Nothing fits well, but {excuse} may be why; the nearest is {names[best]}."
            return Decision("ambiguous", reason, best)
        reason = f"No shape explains the data; the nearest is {names[best]}."
        return Decision("unknown", reason, None)
    if betp[best] < SURE:
        reason = f"The data cannot yet separate {names[best]} from {names[others[0]]}."
    elif fit.stranger > DOUBTFUL_STRANGER:
        reason = f"The leader, {names[best]}, fits less well than the noise would explain."
    elif early or doubt:
        reason = f"The leader is {names[best]}, but {early or doubt}."
    elif not fit.tested:
        reason = f"The leader is {names[best]}, but a shape outside the dictionary could fit too."
    else:
        reason = f"Only {names[best]} explains the data to within the noise."
        return Decision("identified", reason, best)
    return Decision("ambiguous", reason, best)


def decide_by_descriptors(
    betp: Real, informed: bool, names: tuple[str, ...], by_fit: Decision
) -> Decision:
    """Descriptors always name a shape and know no noise level, so `fit` must bear them out."""
    if not informed:
        return Decision("collecting", "No orbit's CGPTs are determined yet.", None)
    best = int(betp.argmax())
    if by_fit.state == "identified" and by_fit.best == best:
        reason = f"The descriptors are nearest to {names[best]}, and the fit agrees."
        return Decision("identified", reason, best)
    reason = f"The descriptors are nearest to {names[best]}, but the fit says: {by_fit.reason}"
    return Decision("ambiguous", reason, best)


def next_radius(fit: Fit, current: Evidence) -> float | None:
    """A closer orbit that stays clear of the target, if this one has little more to give."""
    if current.prior is None or not current.counted:
        return None
    degrees = degrees_covered(current.bearings)
    leaders = np.sort(fit.log_likelihoods)[-2:]
    lead_when_round = (leaders[-1] - leaders[0]) * 360 / max(degrees, 1)
    hopeless = degrees >= DEGREES_TO_STOP and lead_when_round < np.log(SURE / (1 - SURE))
    if degrees < FULL_CIRCLE and not hopeless:
        return None
    # The runner-up may be the larger shape, and it may be the true one.
    likely = fit.log_likelihoods > leaders[-1] - 5
    size = float(np.abs(fit.poses.factor[likely]).max())
    radius = current.radius / current.counted
    closer = max(CLOSER * radius, radius - current.prior.clearance + size / SAFE)
    return closer if closer < 0.95 * radius else None
