"""The state an operator acts on, and the reason for it."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.orbit_state import OrbitState, degrees_covered
from electrosense.recognition.belief import Belief
from electrosense.recognition.model_selection import Fit
from electrosense.schema.reports import State

# Thresholds.
SURE = 0.995  # BetP; above 0.99 because an operator looks many times and stops at the first yes
DEGREES_TO_DECIDE = 60
FRAMES_TO_DECIDE = 20
TOO_CLOSE = 0.7  # the target's radius over its distance from the skin
NO_TARGET = "No target stands out from the noise."


@dataclass(frozen=True)
class Decision:
    """A state, the reason for it, and the index of the best match if there is one."""

    state: State
    reason: str
    best: int | None


def too_early(orbits: list[OrbitState]) -> str | None:
    """Why no verdict is due yet, if none is.

    Over a short arc, a wild frame or a receptor's fault can still pass for a feature.
    """
    degrees, frames = degrees_covered(orbits), sum(orbit.counted for orbit in orbits)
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
    altered: str | None = None,
    material_open: bool = False,
) -> Decision:
    """The state that a fit and its fused BetP, of shape (shapes,), justify.

    The keywords are clauses for the reason. `early` says why no verdict is due, `doubt` why no
    shape can be sure, `excuse` what may spoil a fit, and `altered` what `fit.altered` is.
    """
    best, *others = np.argsort(-betp, kind="stable")[:2].tolist()
    if not fit.is_listed:
        if early:
            return Decision("collecting", f"Nothing fits yet, but {early}.", None)
        if doubt:
            return Decision("ambiguous", f"Nothing fits well, and {doubt}.", best)
        if altered:
            return Decision("unknown", f"No shape fits as it is listed. It has {altered}.", None)
        if excuse:
            reason = f"Nothing fits well, but {excuse} may be why; the nearest is {names[best]}."
            return Decision("ambiguous", reason, best)
        reason = f"No shape explains the data; the nearest is {names[best]}."
        return Decision("unknown", reason, None)
    if doubt:
        reason = f"The leader is {names[best]}, but {doubt}."
    elif betp[best] < SURE:
        reason = f"The data cannot yet separate {names[best]} from {names[others[0]]}."
    elif altered and fit.may_be_a_stranger:
        reason = f"The leader is {names[best]}, but it may have {altered}."
    elif fit.may_be_a_stranger:
        reason = f"The leader, {names[best]}, fits less well than the noise would explain."
    elif early:
        reason = f"The leader is {names[best]}, but {early}."
    elif not fit.tested:
        reason = f"The leader is {names[best]}, but a shape outside the dictionary could fit too."
    elif material_open:
        reason = f"The leader is {names[best]}, but its outline in another material could fit too."
    else:
        reason = f"Only {names[best]} explains the data to within the noise."
        reason += f" Less likely, it has {altered}." if altered else ""
        return Decision("identified", reason, best)
    return Decision("ambiguous", reason, best)


def names_a_shape(fused: Belief, scores: str) -> Mask:
    """Whether the descriptors give a best match: if the shapes have more mass than ignorance has.

    Algorithm 1 names one whenever it has a CGPT, however much ignorance that leaves.
    """
    if scores == "plain":
        return np.asarray(fused.ignorance < 1)
    return np.asarray(fused.masses.sum(axis=-1) > fused.ignorance)


def decide_by_descriptors(best: int | None, names: tuple[str, ...], by_fit: Decision) -> Decision:
    """Descriptors know nothing of the instrument's faults, so `fit` must bear them out."""
    if best is None:
        reason = f"The descriptors cannot tell, and the fit says: {by_fit.reason}"
        return Decision("unknown" if by_fit.state == "unknown" else "collecting", reason, None)
    if by_fit.state == "identified" and by_fit.best == best:
        reason = f"The descriptors are nearest to {names[best]}, and the fit agrees."
        return Decision("identified", reason, best)
    reason = f"The descriptors are nearest to {names[best]}, but the fit says: {by_fit.reason}"
    if by_fit.state == "unknown" or by_fit.best not in (None, best):
        reason += " The two disagree."
    return Decision("ambiguous", reason, best)
