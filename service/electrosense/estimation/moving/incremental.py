"""New frames added under the variances as last learnt, while they pass innovation tests."""

from dataclasses import replace

import numpy as np

from electrosense.arrays import Real, dot
from electrosense.estimation.block import Block
from electrosense.estimation.moving.block_fit import FEWEST_TO_LEARN
from electrosense.estimation.moving.block_update import level_bounds, with_totals
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.step import Step
from electrosense.estimation.moving.unknowns import LOCAL, RESIDUAL, SIGNAL
from electrosense.estimation.orbit_state import BlockResult
from electrosense.inference.gaussian import FLAT
from electrosense.inference.robust import (
    NOISE_ERROR,
    OUTLIER_SIGMAS,
    innovation_limit,
    outlier_limit,
)
from electrosense.model.noise import Noise
from electrosense.model.nuisances.position_drift import POSITION_DRIFT

SIGMAS_OF_MANY = 4.5  # a threshold, for the largest of some hundreds of sums
# A numerical tolerance, on a frame's energy as foreseen. Weights so far off lose 1 % of precision.
MISWEIGHTED = 0.2


def can_continue(known: BlockResult) -> bool:
    """Whether its variances are known well enough, and further frames leave its own as they are."""
    state, prior = known.state, known.state.prior
    is_learnt = state.has_target and state.fitted >= FEWEST_TO_LEARN
    # Each new frame changes the whole of a drift of position.
    return bool(known.warm_start and is_learnt and prior and not prior.noise[POSITION_DRIFT])


def update_incrementally(known: BlockResult, block: Block, count: int) -> BlockResult | None:
    """With the block's further frames added, up to `count`; or None if they fail a test."""
    earlier, warm_start, prior = known.state, known.warm_start, known.state.prior
    if not (can_continue(known) and warm_start and prior):
        return None
    measurements = block.measurements(prior.gaussian.centre, earlier.suspects, known.count, count)
    if not measurements.live_count.all():
        return None
    measurements = measurements.truncated(block.rig.space.order).with_data(earlier.combination)
    start = replace(prior, clearance=min(prior.clearance, float(measurements.clearance.min())))

    def step_from(linearised: Linearisation) -> Step:
        weights = 1 / linearised.variance(prior.noise)
        return Step(linearised, weights, start, prior.noise, with_level=warm_start.with_level)

    linearised = Linearisation(measurements, warm_start.point(len(measurements)))
    step = step_from(linearised)
    if not _passes(linearised, prior.noise):  # as on a side that this orbit has not seen yet
        foreseen, linearised = linearised.signal, Linearisation(measurements, step.point)
        change, information = step.point.shared - warm_start.last.shared, prior.gaussian.information
        freedom = max(float((step.covariance * information).sum()), 1)
        suits_earlier_frames = change @ information @ change < innovation_limit(freedom)
        if not (suits_earlier_frames and _passes(linearised, prior.noise)):
            return None
        if (np.abs(foreseen / linearised.signal - 1) > MISWEIGHTED).any():
            step = step_from(linearised)
    kept, variance = np.ones(len(measurements), bool), linearised.variance(prior.noise)
    state = with_totals(earlier, linearised, kept, variance)
    state = replace(
        state,
        prior=replace(start, gaussian=step.posterior, frames=start.frames + len(kept)),
        incremental=earlier.incremental + len(kept),
        bias=earlier.bias * state.signal / earlier.signal,
        blur=earlier.blur * state.signal / earlier.signal,
        levels=level_bounds(earlier, step, kept),
    )
    kept, variance = np.append(known.kept, kept), np.append(known.variance, variance)
    return replace(known, state=state, kept=kept, variance=variance, warm_start=step.warm_start)


def _passes(linearised: Linearisation, noise: Noise) -> bool:
    """Whether the residuals are as the noise and the nuisances, as last learnt, would have them."""
    variance = linearised.variance(noise)
    tests = _has_the_expected_size, _has_no_lasting_error, _has_no_biased_reading
    return all(test(linearised, noise, variance) for test in tests)


def _has_the_expected_size(linearised: Linearisation, noise: Noise, variance: Real) -> bool:
    """In each frame, in all together, and along the directions of the local errors."""
    unknowns, live = linearised.unknowns, linearised.measurements.live_count
    squares = linearised.white_squares(variance, unknowns.local_variances(noise)) / variance
    if not (squares < outlier_limit(live)).all():
        return False
    # The variance has a floor for the model's own error, which the frames need not reach.
    white = live @ ((noise.absolute + noise.relative * linearised.power) / variance)
    freedom = live.sum()
    least = white * freedom / innovation_limit(freedom) - NOISE_ERROR / 3 * freedom
    if not least < squares.sum() < innovation_limit(freedom):
        return False
    # A local error lies along few directions, where it shows long before it does in the whole.
    is_local: Real = np.minimum((unknowns.white + unknowns.walk).sum(axis=0), 1)
    along_errors = squares - linearised.white_squares(variance, FLAT * is_local) / variance
    return bool(along_errors.sum() < innovation_limit(is_local.sum() * len(live)))


def _has_no_lasting_error(linearised: Linearisation, noise: Noise, variance: Real) -> bool:
    """A CUSUM test along the signal and each local error, from every frame to the newest."""
    unknowns, information = linearised.unknowns, linearised.products / variance[:, None, None]
    variances = unknowns.variances(noise)
    rows = [SIGNAL, *(LOCAL.start + np.flatnonzero(variances @ unknowns.walk == 0))]
    scores = information[:, rows, RESIDUAL]
    expected = information[:, rows, rows] + 1e-300
    expected += information[:, rows, LOCAL] ** 2 @ unknowns.local_variances(noise)
    if (scores**2 > OUTLIER_SIGMAS**2 * expected).any():
        return False
    sums, of_sums = scores[::-1].cumsum(axis=0), expected[::-1].cumsum(axis=0)
    return bool((sums**2 < SIGMAS_OF_MANY**2 * of_sums).all())


def _has_no_biased_reading(linearised: Linearisation, noise: Noise, variance: Real) -> bool:
    """Each reading's offset and gain over these frames, if the frames keep their readings."""
    if not (is_live := linearised.measurements.is_live).size:
        return True
    weights, rows = 1 / variance, linearised.by_channel
    columns = np.array([is_live, rows[:, :, SIGNAL]]).transpose(0, 2, 3, 1)
    residual = linearised.without_jitter(noise, rows).transpose(1, 2, 0)
    squares = dot(columns, residual * weights) ** 2 / (columns**2 @ weights + 1e-300)
    is_none_far_off = squares.max() < OUTLIER_SIGMAS**2
    return bool(
        is_none_far_off and squares.sum(axis=(1, 2)).max() < innovation_limit(squares[0].size)
    )
