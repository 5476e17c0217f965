"""New frames taken on an earlier judgement's word, for as long as they hold no surprise."""

from dataclasses import replace

import numpy as np

from electrosense.estimation.block import Block
from electrosense.estimation.moving.block_fit import FEWEST_TO_RELEARN
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.outliers import chi_squared_quantile, chi_squared_tail
from electrosense.estimation.moving.step import Step
from electrosense.estimation.orbit_state import BlockResult, tallied
from electrosense.model.layout import VAST
from electrosense.model.noise import Noise

# A false alarm costs only the time to judge the block, so these are set to trip readily.
SIGMAS, NOISE_DOUBT = 3.5, 0.15


def follow(known: BlockResult, block: Block) -> BlockResult | None:
    """With the block's further frames in it too, or None if they call for judging it anew."""
    earlier, warm_start, done = known.evidence, known.warm_start, len(known.kept)
    prior, count = earlier.prior, len(block) - done
    judged = earlier.counted - earlier.followed
    if warm_start is None or prior is None or not earlier.heard or judged < FEWEST_TO_RELEARN:
        return None
    if prior.noise.drift:  # a track that wanders is redrawn whole by each new frame
        return None
    measurements = block.measurements(prior.gaussian.centre, earlier.suspects, done)
    if not measurements.live.all():
        return None
    measurements, noise = (
        measurements.truncated(measurements.layout.order).led_by(earlier.blend),
        prior.noise,
    )
    start = replace(prior, clearance=min(prior.clearance, float(measurements.clearance.min())))

    linearised = Linearisation(measurements, warm_start.estimate(count))
    if not _is_calm(linearised, noise):  # as on a side that this orbit has not seen yet
        rough = Step.take(
            linearised, 1 / linearised.variance(noise), start, noise, warm_start=warm_start
        )
        change = rough.estimate.shared - warm_start.shared
        linearised = Linearisation(measurements, rough.estimate)
        if not _is_calm(linearised, noise, change @ prior.gaussian.information @ change):
            return None
    variance = linearised.variance(noise)
    step = Step.take(linearised, 1 / variance, start, noise, warm_start=warm_start)

    kept = np.ones(count, bool)
    evidence = tallied(earlier, linearised, kept, variance)
    evidence = replace(
        evidence,
        prior=replace(start, gaussian=step.posterior, frames=start.frames + count),
        followed=earlier.followed + count,
        bias=earlier.bias * evidence.signal / earlier.signal,
    )
    return BlockResult(
        evidence, np.append(known.kept, kept), np.append(known.variance, variance), step.warm_start
    )


def _is_calm(linearised: Linearisation, noise: Noise, strain: float = 0.0) -> bool:
    """`strain` is the χ² that the estimate costs the earlier frames."""
    variance, live = linearised.variance(noise), linearised.measurements.live
    squares = linearised.white_squares(noise, noise.jitter + noise.steps) / variance
    if not (squares < chi_squared_tail(live) * live).all():
        return False
    # The variance has a floor for the model's own error, which the frames need not reach.
    white = live @ ((noise.absolute + noise.relative * linearised.power) / variance)
    total, freedom = squares.sum() + strain, live.sum()
    widest = _widest(freedom)
    if not white / widest - NOISE_DOUBT / 3 * freedom < total < freedom * widest:
        return False
    # An error of pose or level lies along few directions, where it shows long before the whole.
    free = noise.by_kind(VAST, VAST, VAST)
    along_errors, ways = (
        squares - linearised.white_squares(noise, free) / variance,
        len(free) * len(live),
    )
    return bool(along_errors.sum() < ways * _widest(ways))


def _widest(freedom: float) -> float:
    return float(chi_squared_quantile(freedom, SIGMAS)) + NOISE_DOUBT
