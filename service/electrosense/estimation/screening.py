"""A block's frames fitted with a free CGPT: their errors, their outliers, and their summary."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.first_look import FEWEST_TO_JUDGE, FirstLook
from electrosense.estimation.layout import VAST
from electrosense.estimation.noise import Noise
from electrosense.estimation.outliers import silent_frames, wild_frames
from electrosense.estimation.residuals import OWN, Residuals
from electrosense.estimation.step import Prior, Step, Trail
from electrosense.estimation.summary import Summary
from electrosense.estimation.terms import Terms
from electrosense.physics.space import Point

MOST_PASSES, SIZING_PASSES = 6, 3
FEWEST_TO_RELEARN = 24
UNPROVEN_POSES = 0.025  # radians, and of the clearance
SHORT_MOVE = 1e-3**0.5 / 3  # of the clearance: its second order is a thousandth of the signal


@dataclass(frozen=True)
class Screening:
    posterior: Prior
    residuals: Residuals
    kept: Mask
    silent: Mask
    fitted: float  # how many unknowns the block's frames fixed
    level_error: float
    rough: Summary  # from before any error but the level was allowed for
    trail: Trail | None


def screen(terms: Terms, centre: Point, prior: Prior | None, declared: Noise) -> Screening:
    """Alternate between the outliers, the white noise and a step until none of them moves."""
    look = FirstLook.at(terms)
    start = _start(look, centre, prior, declared)
    noise, rough = start.noise, start.summary if prior else look.summary(start.summary)
    vague, entries = (
        terms.layout.vague_prior(start.amplitude, start.clearance),
        terms.layout.entries,
    )
    shared, covariance = rough.solve(*vague, noise.offset)
    residuals = Residuals(terms, look.estimate(shared, start.shift))
    # Until the errors' sizes are known, a frame is not wild if a jump could explain it.
    slack = noise.jitter + noise.by_kind((2 * UNPROVEN_POSES * start.clearance) ** 2, 0, VAST**2)
    step, settled, kept = None, False, look.trusted
    for count in range(MOST_PASSES):
        squares, was_kept = residuals.white_squares(noise, slack), kept
        silent = look.faint | (~look.loud & silent_frames(residuals, squares, look.energy))
        kept, heard = ~silent, int((~silent).sum())
        relearn = prior is None or heard >= FEWEST_TO_RELEARN
        if prior or heard >= FEWEST_TO_JUDGE:
            unsure = (step.covariance if step else covariance)[:entries, :entries]
            kept = kept & ~wild_frames(residuals, noise, slack, unsure, kept & relearn)
        if not kept.any():
            step = None
            break
        fitted = step.fitted(start) if step else 0.0
        learnt = _with_white_noise(residuals, noise, slack, kept, fitted) if relearn else noise
        before, after = (residuals.variance(each) for each in (noise, learnt))
        same_noise = abs(after[kept].mean() / before[kept].mean() - 1) < 0.1
        if settled and same_noise and np.array_equal(kept, was_kept):
            break
        least = declared if prior else _wary(declared, heard, start.clearance)
        sizing = relearn and count < SIZING_PASSES
        step = Step.take(residuals, kept / after, start, learnt, least if sizing else None)
        settled = _is_short(step, residuals, noise, start)
        noise, slack = step.noise, step.noise.jitter + step.noise.steps
        residuals = Residuals(terms, step.estimate)

    posterior = replace(
        start,
        summary=step.posterior if step else start.summary,
        noise=noise,
        shift=residuals.estimate.track[-1],
        frames=start.frames + len(terms),
    )
    fitted, level_error = (step.fitted(start), step.level_error) if step else (0.0, np.inf)
    trail = step.trail if step else None
    return Screening(posterior, residuals, kept, silent, fitted, level_error, rough, trail)


def _start(look: FirstLook, centre: Point, prior: Prior | None, declared: Noise) -> Prior:
    """The prior about this centre, with room for a target as strong as these frames suggest."""
    terms, clearance = look.terms, float(look.terms.clearance.min())
    if prior is None:
        empty, wary = (
            Summary.empty(terms.layout, terms.heard[0].size, centre, terms.count),
            _wary(declared, len(terms), clearance),
        )
        return Prior(empty, wary, look.amplitude, clearance, terms.layout.space.origin, 0)
    return replace(
        prior,
        summary=prior.summary.about(centre),
        amplitude=max(look.amplitude, prior.amplitude),
        clearance=min(clearance, prior.clearance),
    )


def _wary(declared: Noise, frames: int, clearance: float) -> Noise:
    """A few frames can be fitted whatever their pose errors, so at first assume some."""
    doubt = (UNPROVEN_POSES * max(1 - frames / FEWEST_TO_RELEARN, 0)) ** 2
    return replace(
        declared,
        position=max(declared.position, doubt * clearance**2),
        heading=max(declared.heading, doubt),
    )


def _with_white_noise(
    residuals: Residuals, noise: Noise, slack: Real, kept: Mask, fitted: float
) -> Noise:
    """A fit hides some of the noise: what the last step fixed, and what the walks follow."""
    reach = (slack - noise.jitter) * residuals.inner[:, OWN, OWN].diagonal(axis1=1, axis2=2)
    followed = np.sqrt(np.abs(reach / (reach + 4 * residuals.variance(noise)[:, None] + 1e-300)))
    live = residuals.terms.live[kept]
    squares, power = residuals.white_squares(noise, slack)[kept], residuals.power[kept]
    freedom = live.sum() - fitted - followed[kept].sum()
    return noise.fitted_to(squares, power, live, freedom)


def _is_short(step: Step, before: Residuals, noise: Noise, start: Prior) -> bool:
    """Whether it leaves the errors' sizes much as they were, and its own first order true."""
    sizes = [np.array([*each.jitter, *each.steps, each.offset]) for each in (noise, step.noise)]
    change = step.estimate.shared - before.estimate.shared
    moved = before.terms.layout.space.lengths(step.estimate.track - before.estimate.track).max()
    return bool(
        np.all(np.maximum(*sizes) <= 2 * np.minimum(*sizes))
        and change @ step.own_information(start) @ change < 0.05 * before.terms.live.sum()
        and moved < SHORT_MOVE * start.clearance
    )
