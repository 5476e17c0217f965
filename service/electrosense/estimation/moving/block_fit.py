"""A block's frames fitted with a free CGPT: their errors, their outliers, and their summary."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.moving.initialisation import FEWEST_TO_JUDGE, Initialisation
from electrosense.estimation.moving.linearisation import OWN, Linearisation
from electrosense.estimation.moving.outliers import silent_frames, wild_frames
from electrosense.estimation.moving.step import MarginalPrior, Step, WarmStart
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.layout import VAST
from electrosense.model.measurements import Measurements
from electrosense.model.noise import Noise
from electrosense.physics.space import Point

MOST_PASSES, SIZING_PASSES = 6, 3
FEWEST_TO_RELEARN = 24
UNPROVEN_POSES = 0.025  # radians, and of the clearance
SHORT_MOVE = 1e-3**0.5 / 3  # of the clearance: its second order is a thousandth of the signal


@dataclass(frozen=True)
class BlockFit:
    posterior: MarginalPrior
    linearised: Linearisation
    kept: Mask
    silent: Mask
    fitted: float  # how many unknowns the block's frames fixed
    level_error: float
    rough: CgptGaussian  # from before any error but the level was allowed for
    warm_start: WarmStart | None


def screen(
    measurements: Measurements, centre: Point, prior: MarginalPrior | None, declared: Noise
) -> BlockFit:
    """Alternate between the outliers, the white noise and a step until none of them moves."""
    look = Initialisation.at(measurements)
    start = _start(look, centre, prior, declared)
    noise, rough = start.noise, start.gaussian if prior else look.gaussian(start.gaussian)
    vague, entries = (
        measurements.layout.vague_prior(start.amplitude, start.clearance),
        measurements.layout.entries,
    )
    shared, covariance = rough.solve(*vague, noise.offset)
    linearised = Linearisation(measurements, look.estimate(shared, start.shift))
    # Until the errors' sizes are known, a frame is not wild if a jump could explain it.
    slack = noise.jitter + noise.by_kind((2 * UNPROVEN_POSES * start.clearance) ** 2, 0, VAST**2)
    step, settled, kept = None, False, look.trusted
    for count in range(MOST_PASSES):
        squares, was_kept = linearised.white_squares(noise, slack), kept
        silent = look.faint | (~look.loud & silent_frames(linearised, squares, look.energy))
        kept, heard = ~silent, int((~silent).sum())
        relearn = prior is None or heard >= FEWEST_TO_RELEARN
        if prior or heard >= FEWEST_TO_JUDGE:
            unsure = (step.covariance if step else covariance)[:entries, :entries]
            kept = kept & ~wild_frames(linearised, noise, slack, unsure, kept & relearn)
        if not kept.any():
            step = None
            break
        fitted = step.fitted(start) if step else 0.0
        learnt = _with_white_noise(linearised, noise, slack, kept, fitted) if relearn else noise
        before, after = (linearised.variance(each) for each in (noise, learnt))
        same_noise = abs(after[kept].mean() / before[kept].mean() - 1) < 0.1
        if settled and same_noise and np.array_equal(kept, was_kept):
            break
        least = declared if prior else _wary(declared, heard, start.clearance)
        sizing = relearn and count < SIZING_PASSES
        step = Step.take(linearised, kept / after, start, learnt, least if sizing else None)
        settled = _is_short(step, linearised, noise, start)
        noise, slack = step.noise, step.noise.jitter + step.noise.steps
        linearised = Linearisation(measurements, step.estimate)

    posterior = replace(
        start,
        gaussian=step.posterior if step else start.gaussian,
        noise=noise,
        shift=linearised.estimate.track[-1],
        frames=start.frames + len(measurements),
    )
    fitted, level_error = (step.fitted(start), step.level_error) if step else (0.0, np.inf)
    warm_start = step.warm_start if step else None
    return BlockFit(posterior, linearised, kept, silent, fitted, level_error, rough, warm_start)


def _start(
    look: Initialisation, centre: Point, prior: MarginalPrior | None, declared: Noise
) -> MarginalPrior:
    """The prior about this centre, with room for a target as strong as these frames suggest."""
    measurements, clearance = look.measurements, float(look.measurements.clearance.min())
    if prior is None:
        empty, wary = (
            CgptGaussian.empty(
                measurements.layout, measurements.heard[0].size, centre, measurements.count
            ),
            _wary(declared, len(measurements), clearance),
        )
        return MarginalPrior(
            empty, wary, look.amplitude, clearance, measurements.layout.space.origin, 0
        )
    return replace(
        prior,
        gaussian=prior.gaussian.about(centre),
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
    linearised: Linearisation, noise: Noise, slack: Real, kept: Mask, fitted: float
) -> Noise:
    """A fit hides some of the noise: what the last step fixed, and what the walks follow."""
    reach = (slack - noise.jitter) * linearised.inner[:, OWN, OWN].diagonal(axis1=1, axis2=2)
    followed = np.sqrt(np.abs(reach / (reach + 4 * linearised.variance(noise)[:, None] + 1e-300)))
    live = linearised.measurements.live[kept]
    squares, power = linearised.white_squares(noise, slack)[kept], linearised.power[kept]
    freedom = live.sum() - fitted - followed[kept].sum()
    return noise.fitted_to(squares, power, live, freedom)


def _is_short(step: Step, before: Linearisation, noise: Noise, start: MarginalPrior) -> bool:
    """Whether it leaves the errors' sizes much as they were, and its own first order true."""
    sizes = [np.array([*each.jitter, *each.steps, each.offset]) for each in (noise, step.noise)]
    change = step.estimate.shared - before.estimate.shared
    moved = before.measurements.layout.space.lengths(
        step.estimate.track - before.estimate.track
    ).max()
    return bool(
        np.all(np.maximum(*sizes) <= 2 * np.minimum(*sizes))
        and change @ step.own_information(start) @ change < 0.05 * before.measurements.live.sum()
        and moved < SHORT_MOVE * start.clearance
    )
