"""New frames taken on an earlier judgement's word, for as long as they hold no surprise."""

from dataclasses import replace

import numpy as np

from electrosense.estimation.block import Block
from electrosense.estimation.evidence import Judgement, tallied
from electrosense.estimation.layout import VAST
from electrosense.estimation.noise import Noise
from electrosense.estimation.outliers import chi_squared_quantile, chi_squared_tail
from electrosense.estimation.residuals import Residuals
from electrosense.estimation.screening import FEWEST_TO_RELEARN
from electrosense.estimation.step import Step

# A false alarm costs only the time to judge the block, so these are set to trip readily.
SIGMAS, NOISE_DOUBT = 3.5, 0.15


def follow(known: Judgement, block: Block) -> Judgement | None:
    """With the block's further frames in it too, or None if they call for judging it anew."""
    earlier, trail, done = known.evidence, known.trail, len(known.kept)
    prior, count = earlier.prior, len(block) - done
    judged = earlier.counted - earlier.followed
    if trail is None or prior is None or not earlier.heard or judged < FEWEST_TO_RELEARN:
        return None
    if prior.noise.drift:  # a track that wanders is redrawn whole by each new frame
        return None
    terms = block.terms(prior.summary.centre, earlier.suspects, done)
    if not terms.live.all():
        return None
    terms, noise = terms.truncated(terms.layout.order).led_by(earlier.blend), prior.noise
    start = replace(prior, clearance=min(prior.clearance, float(terms.clearance.min())))

    residuals = Residuals(terms, trail.estimate(count))
    if not _is_calm(residuals, noise):  # as on a side that this orbit has not seen yet
        rough = Step.take(residuals, 1 / residuals.variance(noise), start, noise, trail=trail)
        change = rough.estimate.shared - trail.shared
        residuals = Residuals(terms, rough.estimate)
        if not _is_calm(residuals, noise, change @ prior.summary.information @ change):
            return None
    variance = residuals.variance(noise)
    step = Step.take(residuals, 1 / variance, start, noise, trail=trail)

    kept = np.ones(count, bool)
    evidence = tallied(earlier, residuals, kept, variance)
    evidence = replace(
        evidence,
        prior=replace(start, summary=step.posterior, frames=start.frames + count),
        followed=earlier.followed + count,
        bias=earlier.bias * evidence.signal / earlier.signal,
    )
    return Judgement(
        evidence, np.append(known.kept, kept), np.append(known.variance, variance), step.trail
    )


def _is_calm(residuals: Residuals, noise: Noise, strain: float = 0.0) -> bool:
    """`strain` is the χ² that the estimate costs the earlier frames."""
    variance, live = residuals.variance(noise), residuals.terms.live
    squares = residuals.white_squares(noise, noise.jitter + noise.steps) / variance
    if not (squares < chi_squared_tail(live) * live).all():
        return False
    # The variance has a floor for the model's own error, which the frames need not reach.
    white = live @ ((noise.absolute + noise.relative * residuals.power) / variance)
    total, freedom = squares.sum() + strain, live.sum()
    widest = _widest(freedom)
    if not white / widest - NOISE_DOUBT / 3 * freedom < total < freedom * widest:
        return False
    # An error of pose or level lies along few directions, where it shows long before the whole.
    free = noise.by_kind(VAST, VAST, VAST)
    along_errors, ways = (
        squares - residuals.white_squares(noise, free) / variance,
        len(free) * len(live),
    )
    return bool(along_errors.sum() < ways * _widest(ways))


def _widest(freedom: float) -> float:
    return float(chi_squared_quantile(freedom, SIGMAS)) + NOISE_DOUBT
