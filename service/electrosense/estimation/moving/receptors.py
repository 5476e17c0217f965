"""Receptors that are stuck, miscalibrated or noisy, told from their residuals over many frames."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Real, dot
from electrosense.estimation.block import Block
from electrosense.estimation.moving.block_fit import BlockFit
from electrosense.estimation.moving.linearisation import MISS, OWN
from electrosense.estimation.moving.outliers import MEDIAN_SQUARE, WILD_SIGMAS
from electrosense.model.layout import UNEVEN_GAIN
from electrosense.model.measurements import BASELINE, WALLS, sway_of

FEWEST_FRAMES = 10
SAMPLED_VALUES, FEWEST_SAMPLED = 2**14, 32
CLEAR = 40.0  # χ² of two degrees of freedom
OUTSTANDING = 8.0  # times the median receptor
SLIGHTEST_FAULT = 0.1  # of the receptor's own signal
SLIGHTEST_SHARE = 0.01  # of the mean receptor's
MOST_SUSPECT = 1 / 3


@dataclass(frozen=True)
class ReceptorCheck:
    suspects: tuple[int, ...]
    bias: float  # χ² for each receptor that slight errors of gain and offset add to this block


def check_receptors(
    block: Block,
    usable: Real,
    block_fit: BlockFit,
    known: tuple[int, ...],
    blend: tuple[float, ...],
) -> ReceptorCheck:
    """Every receptor is tested, the `known` suspects too, so one that recovers is used again."""
    kept = np.flatnonzero(block_fit.kept)
    if len(kept) < FEWEST_FRAMES:
        return ReceptorCheck(known, 0.0)
    count = block.rig.used.shape[1]
    sample = kept[:: -(-len(kept) // max(SAMPLED_VALUES // block.rig.used.size, FEWEST_SAMPLED))]
    linearised, noise = block_fit.linearised, block_fit.posterior.noise
    predicted, missed = _compared(block, usable[sample], block_fit, sample, known, blend)
    live = ~np.isnan(missed)
    level = live / np.sqrt(linearised.variance(noise)[sample])[:, None, None]
    # Each drive of each frame is one more look at every channel.
    live, level, signal, miss = (
        each.reshape(-1, count).T
        for each in (live, level, level * predicted, level * np.where(live, missed, 0))
    )

    if noise.offset:
        miss = miss - level * _common_offsets(miss, level, block.baseline)[:, None]
    systematic = _explained(miss, level, signal)
    squares, own = dot(miss, miss), dot(signal, signal)
    frames = np.maximum(live.sum(axis=1), 1)
    heard = live.any(axis=1)
    biased = systematic > max(CLEAR, OUTSTANDING * np.median(systematic[heard]))
    noisy = squares > CLEAR + frames * OUTSTANDING * max(np.median((squares / frames)[heard]), 0.5)
    matters = squares > SLIGHTEST_FAULT**2 * own + SLIGHTEST_SHARE**2 * own.mean()
    score = np.where((biased | noisy) & matters, np.where(noisy, squares, systematic), 0)

    # One fault drags the fit, and so its neighbours' residuals: take only the worst each round.
    was_suspect = np.isin(np.arange(count), known)
    worst_new = score[~was_suspect].max(initial=0)
    suspect = (score > 0) & (was_suspect | (score > worst_new / 2))
    suspects = np.flatnonzero(suspect)
    suspects = np.sort(suspects[np.argsort(-score[suspects])][: int(MOST_SUSPECT * count)])

    sound = systematic[heard & ~was_suspect]
    excess = sound.mean() - 2 - 3 * 2 / np.sqrt(len(sound)) if len(sound) else 0.0
    return ReceptorCheck(tuple(suspects.tolist()), max(excess, 0.0) * len(kept) / len(sample))


def _compared(
    block: Block,
    frames: Indices,
    block_fit: BlockFit,
    sample: Indices,
    known: tuple[int, ...],
    blend: tuple[float, ...],
) -> tuple[Real, Real]:
    """What the target should add to every reading of these frames, and what they miss it by."""
    linearised, rig, noise = block_fit.linearised, block.rig, block_fit.posterior.noise
    blends, errors = linearised.blends[sample], linearised.own_errors(noise, noise.jitter)[sample]
    miss = blends[:, :, MISS] - (errors[:, None, None] @ blends[:, :, OWN])[:, :, 0]
    measurements, space, shared = linearised.measurements, rig.space, linearised.estimate.shared
    moved = space.motion(linearised.estimate.track[sample], space.identity, space.order)
    coefficients = -miss[..., measurements.field] @ moved.mT
    beyond = space.size(block.order) - space.size(space.order)
    coefficients = np.pad(coefficients, [(0, 0), (0, 0), (0, beyond)])
    missed = block.led_by(blend, frames) + miss[..., BASELINE, None] * block.baseline
    if measurements.layout.uneven:  # a gain within its prior is no fault
        gains, usual = measurements.layout.gains, np.zeros_like(shared)
        usual[gains] = np.clip(shared[gains], -3 * UNEVEN_GAIN, 3 * UNEVEN_GAIN)
        missed -= linearised.by_readings(usual)[sample]
    predicted = np.empty_like(missed)
    for some, expansion in block.expansions(block_fit.posterior.gaussian.centre, frames):
        predicted[some] = expansion.readings(coefficients[some])
        if rig.wall:
            swayed = (miss[some, :, None, sway_of(space)] @ expansion.sway)[:, :, 0]
            missed[some] += miss[some, :, WALLS, None] * expansion.walls + swayed
    missed -= predicted
    if rig.common_mode is not None:
        missed -= rig.common(missed, ~np.isnan(missed) & ~np.isin(range(missed.shape[2]), known))
    return predicted, missed


def _common_offsets(miss: Real, level: Real, baseline: Real) -> Real:
    """Each receptor's offset, if it is no outlier among the others': the model holds those."""
    offsets = dot(miss, level) / (dot(level, level) + 1e-300)
    own = (baseline**2).mean(axis=0)
    shares = offsets**2 / (own + own.mean() + 1e-100)
    return np.where(shares < WILD_SIGMAS**2 * np.median(shares) / MEDIAN_SQUARE, offsets, 0)


def _explained(miss: Real, offset: Real, gain: Real) -> Real:
    """The sum of squares of each row of `miss` that lies along the other two."""
    offset = offset / np.sqrt(dot(offset, offset) + 1e-300)[:, None]
    size = dot(gain, gain)
    gain = gain - dot(gain, offset)[:, None] * offset
    explained: Real = dot(miss, offset) ** 2 + dot(miss, gain) ** 2 / (
        dot(gain, gain) + 1e-12 * size + 1e-300
    )
    return explained
