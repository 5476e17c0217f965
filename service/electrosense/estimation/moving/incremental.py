"""New frames added under the variances as last learnt, while they pass innovation tests."""

from dataclasses import replace

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.block import Block
from electrosense.estimation.moving.block_fit import FEWEST_TO_LEARN
from electrosense.estimation.moving.block_update import with_totals
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.step import Step
from electrosense.estimation.orbit_state import BlockResult
from electrosense.inference.gaussian import FLAT
from electrosense.inference.robust import chi_squared_quantile, outlier_limit
from electrosense.model.noise import Noise
from electrosense.model.nuisances.position_drift import POSITION_DRIFT

# Thresholds of the innovation tests. A false alarm costs only the time to fit the block again, so
# they are set to trip readily. The second is how far the learnt noise may itself be off.
SIGMAS, NOISE_ERROR = 3.5, 0.15


def update_incrementally(known: BlockResult, block: Block) -> BlockResult | None:
    """With the block's further frames added, or None if the whole block must be fitted again."""
    earlier, warm_start, done = known.state, known.warm_start, len(known.kept)
    prior, count = earlier.prior, len(block) - done
    if not (warm_start and prior and earlier.has_target) or earlier.fitted < FEWEST_TO_LEARN:
        return None
    if prior.noise[POSITION_DRIFT]:  # each new frame changes the whole of a drift of position
        return None
    measurements = block.measurements(prior.gaussian.centre, earlier.suspects, done)
    if not measurements.live_count.all():
        return None
    measurements = measurements.truncated(block.rig.space.order).with_data(earlier.combination)
    start = replace(prior, clearance=min(prior.clearance, float(measurements.clearance.min())))

    def step_from(linearised: Linearisation) -> Step:
        weights = 1 / linearised.variance(prior.noise)
        return Step(linearised, weights, start, prior.noise, with_level=warm_start.with_level)

    linearised = Linearisation(measurements, warm_start.point(count))
    if not _passes(linearised, prior.noise):  # as on a side that this orbit has not seen yet
        linearised = Linearisation(measurements, step_from(linearised).point)
        change = linearised.point.shared - warm_start.last.shared
        if not _passes(linearised, prior.noise, change @ prior.gaussian.information @ change):
            return None
    step = step_from(linearised)
    kept, variance = np.ones(count, bool), linearised.variance(prior.noise)

    state = with_totals(earlier, linearised, kept, variance)
    state = replace(
        state,
        prior=replace(start, gaussian=step.posterior, frames=start.frames + count),
        incremental=earlier.incremental + count,
        bias=earlier.bias * state.signal / earlier.signal,
    )
    kept, variance = np.append(known.kept, kept), np.append(known.variance, variance)
    return BlockResult(state, kept, variance, step.warm_start)


def _passes(linearised: Linearisation, noise: Noise, of_earlier_frames: float = 0.0) -> bool:
    """Whether the residuals are as expected. The last argument is a χ² to add to theirs."""
    unknowns, live = linearised.unknowns, linearised.measurements.live_count
    variance = linearised.variance(noise)
    squares = linearised.white_squares(variance, unknowns.local_variances(noise)) / variance
    if not (squares < outlier_limit(live)).all():
        return False
    # The variance has a floor for the model's own error, which the frames need not reach.
    white = live @ ((noise.absolute + noise.relative * linearised.power) / variance)
    total, freedom = squares.sum() + of_earlier_frames, live.sum()
    widest = _widest(freedom)
    if not white / widest - NOISE_ERROR / 3 * freedom < total < freedom * widest:
        return False
    # A local error lies along few directions, where it shows long before it does in the whole.
    is_local: Real = np.minimum((unknowns.white + unknowns.walk).sum(axis=0), 1)
    along_errors = squares - linearised.white_squares(variance, FLAT * is_local) / variance
    directions = is_local.sum() * len(live)
    return bool(along_errors.sum() < directions * _widest(directions))


def _widest(freedom: float) -> float:
    return float(chi_squared_quantile(freedom, SIGMAS)) + NOISE_ERROR
