"""Receptors that are stuck, miscalibrated or noisy, told from their residuals over many frames."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Real, dot, projected_out
from electrosense.estimation.block import Block
from electrosense.estimation.moving.block_fit import BlockFit
from electrosense.inference.robust import OUTLIER_SIGMAS, robust_variance, robust_weights
from electrosense.model.measurements import BASELINE, WALLS, wall_rows
from electrosense.model.nuisances.reading_gains import ELECTRODE_GAINS, ReadingGains
from electrosense.model.nuisances.reading_offsets import READING_OFFSETS

# Thresholds. A receptor is suspect only if its error passes all of the first four.
CLEAR = 40.0  # χ² of two degrees of freedom, which chance gives once in 500 million times
OUTSTANDING = 8.0  # times the median receptor's
LEAST_FAULT = 0.1  # of the receptor's own signal
LEAST_SHARE = 0.01  # of the mean receptor's signal
FEWEST_FRAMES = 10  # with fewer, one wild frame can pass for a faulty receptor

SAMPLED_VALUES, FEWEST_SAMPLED = 2**14, 32  # bounds on the cost; the second is of frames


@dataclass(frozen=True)
class ReceptorCheck:
    """The receptors to leave out, and how sound the rest are."""

    suspects: tuple[int, ...]
    bias: float  # χ² for each receptor that slight errors of gain and offset add to this block


def check_receptors(
    block: Block,
    usable: Indices,
    fit: BlockFit,
    known: tuple[int, ...],
    combination: tuple[float, ...],
) -> ReceptorCheck:
    """Test each receptor's residuals for an offset, a gain and excess noise.

    `usable` are the block's frames that were fitted. The `known` suspects are tested too, so that
    one which recovers is used again.
    """
    kept, count = np.flatnonzero(fit.kept), block.rig.used.shape[1]
    if len(kept) < FEWEST_FRAMES:
        return ReceptorCheck(known, 0.0)
    sample = kept[:: -(-len(kept) // max(SAMPLED_VALUES // block.rig.used.size, FEWEST_SAMPLED))]
    signal, residual = _by_channel(block, usable[sample], fit, sample, known, combination)
    is_live = ~np.isnan(residual)
    unit = is_live / np.sqrt(fit.linearised.variance(fit.noise)[sample])[:, None, None]
    # Whitened, and by receptor: each drive of each frame is one more look at every channel.
    is_live, unit, signal, residual = (
        each.reshape(-1, count).T
        for each in (is_live, unit, unit * signal, unit * np.where(is_live, residual, 0))
    )

    if fit.noise[READING_OFFSETS]:
        residual = residual - unit * _ordinary_offsets(residual, unit, block.baseline)[:, None]
    systematic = _explained(residual, unit, signal)
    squares, own = dot(residual, residual), dot(signal, signal)
    looks, has_readings = np.maximum(is_live.sum(axis=1), 1), is_live.any(axis=1)
    is_biased = systematic > max(CLEAR, OUTSTANDING * np.median(systematic[has_readings]))
    usual_noise = max(np.median((squares / looks)[has_readings]), 0.5)
    is_noisy = squares > CLEAR + looks * OUTSTANDING * usual_noise
    # Among uneven electrodes, a fault must stand out from the others' own errors.
    least_fault = max(LEAST_FAULT, OUTLIER_SIGMAS * _gain_spread(fit, ELECTRODE_GAINS))
    matters = squares > least_fault**2 * own + LEAST_SHARE**2 * own.mean()
    score = np.where((is_biased | is_noisy) & matters, np.where(is_noisy, squares, systematic), 0)

    # One fault drags the fit, and so its neighbours' residuals: take only the worst each round.
    was_suspect = np.isin(np.arange(count), known)
    worst_new = score[~was_suspect].max(initial=0)
    suspects = np.flatnonzero((score > 0) & (was_suspect | (score > worst_new / 2)))

    # By chance `systematic` has a mean of 2 and a standard deviation of 2.
    sound = systematic[has_readings & ~was_suspect]
    excess = sound.mean() - 2 - 3 * 2 / np.sqrt(len(sound)) if len(sound) else 0.0
    return ReceptorCheck(tuple(suspects.tolist()), max(excess, 0.0) * len(kept) / len(sample))


def _by_channel(
    block: Block,
    frames: Indices,
    fit: BlockFit,
    sample: Indices,
    known: tuple[int, ...],
    combination: tuple[float, ...],
) -> tuple[Real, Real]:
    """The signal and the residual of every reading, each (frames, D, channels).

    The fit has left the suspects out, so these are written out anew from its coefficients.
    """
    linearised, rig, space = fit.linearised, block.rig, block.rig.space
    measurements, point, unknowns = linearised.measurements, linearised.point, linearised.unknowns
    in_basis = linearised.without_jitter(fit.noise, linearised.rows)[sample]
    displacement, turn = linearised.motion
    turn = space.identity if turn is None else turn[sample]
    moved = space.motion(displacement[sample], turn, space.order)
    beyond = space.size(block.order) - space.size(space.order)
    of_fields = np.pad(-in_basis[..., measurements.field] @ moved.mT, [(0, 0), (0, 0), (0, beyond)])
    residual = block.combined(combination, frames) + in_basis[..., BASELINE, None] * block.baseline
    if (added := slice(measurements.field.stop, None)).start < in_basis.shape[-1]:
        residual += (in_basis[:, :, None, added] @ measurements.basis[sample, :, added])[:, :, 0]
    if unknowns.gains:  # a gain that is no outlier among the others' is no fault
        gains, usual = unknowns.where(unknowns.gains.name), np.zeros_like(point.shared)
        most = 3 * unknowns.gains.prior.least or OUTLIER_SIGMAS * _gain_spread(fit, unknowns.gains)
        usual[gains] = np.clip(point.shared[gains], -most, most)
        residual -= linearised.reading_errors(usual)[sample]
    signal = np.empty_like(residual)
    for some, expansion in block.expansions(fit.start.gaussian.centre, frames):
        signal[some] = expansion.readings(of_fields[some])
        if rig.wall:
            by_pose = (in_basis[some, :, None, wall_rows(space)] @ expansion.walls_by_pose)[:, :, 0]
            residual[some] += in_basis[some, :, WALLS, None] * expansion.walls + by_pose
    residual -= signal
    if rig.common_mode is not None:
        is_sound = ~np.isin(range(residual.shape[2]), known)
        residual -= rig.common(residual, ~np.isnan(residual) & is_sound)
    return signal, residual


def _gain_spread(fit: BlockFit, gains: ReadingGains) -> float:
    """The RMS of these gains as fitted, which no single faulty one can raise; 0 if none are."""
    fitted = fit.linearised.point.shared[fit.linearised.unknowns.where(gains.name)]
    return float(robust_variance(fitted**2) ** 0.5) if len(fitted) else 0.0


def _ordinary_offsets(residual: Real, unit: Real, baseline: Real) -> Real:
    """Each receptor's offset, if it is no outlier among the others': the model holds those."""
    offsets = dot(residual, unit) / (dot(unit, unit) + 1e-300)
    own = (baseline**2).mean(axis=0)
    shares = offsets**2 / (own + own.mean() + 1e-100)
    return np.asarray(offsets * robust_weights(shares, OUTLIER_SIGMAS**2 * robust_variance(shares)))


def _explained(residual: Real, offset: Real, gain: Real) -> Real:
    """The sum of squares of each row of `residual` that lies in the span of the other two."""
    beyond_offset = projected_out(gain, offset)
    size = dot(beyond_offset, beyond_offset) + 1e-12 * dot(gain, gain) + 1e-300
    by_offset = dot(residual, offset) ** 2 / (dot(offset, offset) + 1e-300)
    return np.asarray(by_offset + dot(residual, beyond_offset) ** 2 / size)
