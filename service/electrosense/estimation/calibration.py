"""The noise level and the pose error, estimated from a block's residuals."""

from dataclasses import replace

import numpy as np

from electrosense.arrays import Mask, Real, apply, times
from electrosense.estimation.noise import Noise, Residuals

RELATIVE_SHARES = np.array([0, 0.5, 0.8, 0.95, 1])
SIGNIFICANT = 6.0  # standard errors; the estimate of a variance has a long tail
SLIGHTEST_POSE_ERROR, LARGEST_POSE_ERROR = 5e-4, 0.2  # radians, or of the clearance
POSE_PARTS = np.array([[1, 0], [1, 0], [0, 1]])  # x, y and heading, as position and heading


def estimate_noise(
    residuals: Residuals,
    kept: Mask,
    noise: Noise,
    declared: Noise,
    fitted: float,
    unsure: Real | None,
) -> Noise:
    """One step towards the likeliest noise.

    A fit hides some of the noise. `fitted` is how many unknowns these frames fixed, and `unsure`
    the covariance of the packed CGPT, if these frames went into it.
    """
    squares, power = residuals.white_squares(noise)[kept], residuals.power[kept]
    live = residuals.terms.live[kept]
    shapes = 1 - RELATIVE_SHARES[:, None] + RELATIVE_SHARES[:, None] * power / power.mean()
    levels = (squares / shapes).sum(axis=1) / max(live.sum() - fitted, 1) + 1e-20 * power.mean()
    # The last term breaks ties, as on a circle around a disc, the same way every time.
    surprise = live.sum() * np.log(levels) + np.log(shapes) @ live - 2 * RELATIVE_SHARES
    best = int(surprise.argmin())
    level, share = levels[best], RELATIVE_SHARES[best]
    noise = replace(noise, absolute=level * (1 - share), relative=level * share / power.mean())
    return _with_pose_error(residuals, kept, noise, declared, unsure)


def _with_pose_error(
    residuals: Residuals, kept: Mask, noise: Noise, declared: Noise, unsure: Real | None
) -> Noise:
    """The declared pose variances, unless the residuals clearly need more."""
    as_declared = replace(noise, position=declared.position, heading=declared.heading)
    excess, information = _excess(residuals, kept, as_declared, declared, unsure)
    if not excess @ information @ excess > SIGNIFICANT**2:
        return as_declared
    if noise != as_declared:
        excess, _ = _excess(residuals, kept, noise, declared, unsure)
    scales = np.array([residuals.terms.clearance.min() ** 2, 1])
    excess = np.minimum(excess, LARGEST_POSE_ERROR**2 * scales)
    if (excess / scales).max() < SLIGHTEST_POSE_ERROR**2:
        return as_declared
    return replace(
        noise, position=declared.position + excess[0], heading=declared.heading + excess[1]
    )


def _excess(
    residuals: Residuals, kept: Mask, noise: Noise, declared: Noise, unsure: Real | None
) -> tuple[Real, Real]:
    """A Fisher scoring step: the variances beyond those declared, and their precision."""
    whiten = np.eye(3) - (residuals.pose_gram @ residuals.pose_gain(noise) if noise.moves else 0)
    whiten = whiten * (kept / residuals.variance(noise))[:, None, None]
    gram, pull = whiten @ residuals.pose_gram, apply(whiten, residuals.pose_pull)
    if unsure is not None:
        lever = whiten @ residuals.pose_lever
        hidden = times(lever, unsure) @ lever.mT
        # `unsure` is of the last pass's noise, so it can claim more than there is to hide.
        shares = hidden.diagonal(axis1=1, axis2=2) / (gram.diagonal(axis1=1, axis2=2) + 1e-300)
        gram = gram - hidden / np.maximum(shares.max(axis=1) / 0.9, 1)[:, None, None]
    score = (pull**2 - gram.diagonal(axis1=1, axis2=2)).sum(axis=0) @ POSE_PARTS / 2
    information = POSE_PARTS.T @ (gram**2).sum(axis=0) @ POSE_PARTS / 2
    information += np.diag(1e-6 * information.diagonal() + 1e-30)

    floor = np.array([declared.position, declared.heading])
    excess = np.array([noise.position, noise.heading]) + np.linalg.solve(information, score) - floor
    if excess.min() < 0:
        alone = np.maximum(information @ excess / information.diagonal(), 0)
        excess = np.where(excess > 0, alone, 0)
    return excess, information
