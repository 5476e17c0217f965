"""A moving sensor's orbit state, updated with one block of frames."""

from dataclasses import replace

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.block import Block
from electrosense.estimation.locate import DETECTED, locate
from electrosense.estimation.moving.block_fit import FEWEST_TO_LEARN, BlockFit, fit_block
from electrosense.estimation.moving.components import clearest_combination
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.outliers import orthonormal_parts
from electrosense.estimation.moving.receptors import check_receptors
from electrosense.estimation.moving.step import Step
from electrosense.estimation.moving.unknowns import uneven_electrodes
from electrosense.estimation.orbit_state import BlockResult, OrbitState, corners
from electrosense.inference.gaussian import FLAT
from electrosense.inference.robust import OUTLIER_SIGMAS
from electrosense.model.baseline import Baseline
from electrosense.model.cgpt_gaussian import MODEL_ERROR_FREEDOM
from electrosense.model.measurements import READINGS, WALLS
from electrosense.model.noise import Noise
from electrosense.model.nuisances.position_drift import POSITION_DRIFT
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.model.nuisances.reading_gains import ELECTRODE_GAINS, MESH_GAINS
from electrosense.model.nuisances.reading_offsets import READING_OFFSETS
from electrosense.physics.space import Point

# Thresholds. The expansion moves to the target if that is off by this share of the clearance, and
# if a dipole there is better by 5σ.
OFF_CENTRE, CLEARLY_OFF = 0.15, OUTLIER_SIGMAS**2
POSE_BLUR = 3.0  # the model's relative error, for each squared relative error of pose

# Numerical tolerances.
MOST_ROUNDS = 7
WORTH_A_ROUND = 0.8  # the share of the noise that a round may leave, if another is to follow
BLANK = 1e-60  # a frame's energy


def update_moving(start: BlockResult, block: Block, count: int, declared: Noise) -> BlockResult:
    """Fit the block's first `count` frames, after those of the earlier blocks, which gave `start`.

    They are fitted again each time a receptor is dropped or the target proves off centre.
    """
    space, earlier = block.rig.space, start.state
    if not earlier.has_target:  # noise alone must not outvote a target that comes later
        silent = earlier.silent + earlier.counted
        earlier = replace(OrbitState.empty(space), wild=earlier.wild, silent=silent)
    if mismatch := uneven_electrodes(block.rig, Baseline.of(block.rig, block.baseline)):
        declared = declared.having({ELECTRODE_GAINS: mismatch**2})
    centre = earlier.prior.gaussian.centre if earlier.prior else space.origin
    suspects, combination = earlier.suspects, earlier.combination
    bias, has_target = 0.0, earlier.has_target
    kept, variance = np.zeros(count, bool), np.zeros(count)
    noise_left: list[float] = []
    for rounds_left in reversed(range(MOST_ROUNDS)):
        measurements = block.measurements(centre, suspects, 0, count).truncated(space.order)
        is_live = measurements.live_count > 0
        if measurements.component_count and not earlier.prior and is_live.any():
            combination = clearest_combination(measurements.select(is_live), centre)
        measurements = measurements.with_data(combination)
        usable = (measurements.total(READINGS, READINGS) > BLANK) & is_live
        if not usable.any():
            state = replace(earlier, wild=earlier.wild + count)
            return BlockResult(state, kept, variance, sample=start.sample)
        fit = fit_block(measurements.select(usable), centre, earlier.prior, declared)
        if earlier.prior and fit.kept.sum() < FEWEST_TO_LEARN:
            break
        check = check_receptors(block, np.flatnonzero(usable), fit, suspects, combination)
        shows_target, better_centre = _target(fit, centre)
        bias, has_target = check.bias, earlier.has_target or shows_target
        noise_left.append(float(fit.linearised.variance(fit.noise)[fit.kept].sum()))
        is_futile = len(noise_left) > 2 and noise_left[-1] > WORTH_A_ROUND * noise_left[-2]
        if is_futile or not rounds_left or (better_centre is centre and check.suspects == suspects):
            break
        centre, suspects = better_centre, check.suspects

    kept[usable], variance[usable] = fit.kept, fit.linearised.variance(fit.noise)
    earlier = replace(
        earlier,
        suspects=suspects,
        combination=combination,
        has_target=has_target,
        wild=earlier.wild + int((~usable).sum()),
        bias=earlier.bias + bias,
    )
    state = _with_block(earlier, fit, variance[usable])
    sample = block.sample(kept, suspects, start.sample, earlier.counted)
    return BlockResult(state, kept, variance, fit.step.warm_start if fit.step else None, sample)


def with_totals(
    earlier: OrbitState, linearised: Linearisation, kept: Mask, variance: Real
) -> OrbitState:
    """With the plain sums over the `kept` frames added. Both arrays have shape (F,)."""
    measurements, space = linearised.measurements, linearised.measurements.rig.space
    signal, live = (linearised.signal / variance)[kept], int(measurements.live_count[kept].sum())
    positions = measurements.reported_position[kept]
    bearings = earlier.bearings.copy()
    bearings[space.bearings(positions)] = True
    closeness = signal @ measurements.clearance[kept] ** (-2.0 * space.order)
    return replace(
        earlier,
        bearings=bearings,
        counted=earlier.counted + len(signal),
        freedom=earlier.freedom + live,
        signal=earlier.signal + float(signal.sum()),
        walls=earlier.walls + float((_wall_energy(linearised) / variance)[kept].sum()),
        closeness=earlier.closeness + float(closeness),
        readings=earlier.readings + live,
        closest=float(space.lengths(measurements.position[kept]).min(initial=earlier.closest)),
        radius=earlier.radius + float(space.lengths(positions).sum()),
    )


def _target(fit: BlockFit, centre: Point) -> tuple[bool, Point]:
    """Whether there may be a target, and where to expand: at `centre` itself if that will do."""
    posterior, rig = fit.posterior, fit.linearised.measurements.rig
    # On one circle a disc can hide in the readings' own errors, and show only beside another orbit.
    if fit.noise[READING_OFFSETS] or (fit.linearised.unknowns.gains is MESH_GAINS and rig.wall):
        return True, centre
    found = locate(posterior.gaussian.of_the_cgpt(fit.noise), posterior.clearance)
    is_detected = found.explained > DETECTED
    if fit.noise[POSITION_DRIFT] and fit.is_first_block:  # a target far off centre can pass for it
        found = locate(fit.rough.of_the_cgpt(Noise()), posterior.clearance)
    is_off = rig.space.lengths(found.position - centre) > OFF_CENTRE * posterior.clearance
    return is_detected, found.position if is_off and found.gained > CLEARLY_OFF else centre


def _wall_energy(linearised: Linearisation) -> Real:
    """(F,). If the readings have their own gains, those take up any error in the steady part."""
    measurements = linearised.measurements
    if linearised.unknowns.gains is not MESH_GAINS:
        return measurements.total(WALLS, WALLS)
    walls, is_live = measurements.basis[:, :, WALLS], measurements.is_live
    steady = is_live * walls.sum(axis=0) / np.maximum(is_live.sum(axis=0), 1)
    return np.asarray(((walls - steady) ** 2).sum(axis=(1, 2)))


def _with_block(earlier: OrbitState, fit: BlockFit, variance: Real) -> OrbitState:
    linearised, noise, kept = fit.linearised, fit.noise, fit.kept
    # Pose error does not quite average out: to second order it blurs the target.
    wander = noise[POSITION_DRIFT] * len(kept) / 15  # a walk's variance about its trend
    with_wander = noise.having({POSITION_JITTER: noise[POSITION_JITTER] + wander})
    blur = POSE_BLUR * linearised.blur(with_wander)
    by_blur = (linearised.signal / variance * blur**2)[kept].sum()
    unexplained, correlated = _fields_left(fit, variance)
    space = linearised.measurements.rig.space
    track = np.array([*earlier.track, *corners(space, linearised.point.displacement[kept])])
    state = with_totals(earlier, linearised, kept, variance)
    state = replace(
        state,
        prior=fit.posterior,
        wild=earlier.wild + int((~kept & ~fit.silent).sum()),
        silent=earlier.silent + int(fit.silent.sum()),
        freedom=state.freedom - fit.determined,
        bias=earlier.bias + correlated / MODEL_ERROR_FREEDOM,
        blur=earlier.blur + float(by_blur),
        unexplained=earlier.unexplained + unexplained,
        levels=level_bounds(earlier, fit.step, kept),
        track=corners(space, track),
    )
    if not earlier.combination:
        return state
    own = state.free_fit().correlated(linearised, kept / variance)
    correlated_before = 0 if earlier.correlated is None else earlier.correlated
    return replace(state, correlated=correlated_before + own)


def level_bounds(earlier: OrbitState, step: Step | None, kept: Mask) -> tuple[float, ...]:
    """`OrbitState.levels`, with those that the step found in the `kept` frames, (F,)."""
    below, above = earlier.levels or (FLAT, -FLAT)
    if step is None:
        return below, above
    levels, margin = step.levels[kept], OUTLIER_SIGMAS * step.level_error
    if earlier.combination:  # a level is the same at every frequency, and in phase
        share = sum(earlier.combination[::2]) or 1 / FLAT
        levels, margin = levels / share, margin / abs(share)
    return np.min(levels + margin, initial=below), np.max(levels - margin, initial=above)


def _fields_left(fit: BlockFit, variance: Real) -> tuple[float, float]:
    """χ² beyond chance of the residuals' fields up to order 2: all, and the correlated part.

    What is correlated from frame to frame does not average out: it is the model's own error.
    """
    linearised, kept, measurements = fit.linearised, fit.kept, fit.linearised.measurements
    low = slice(measurements.rig.space.size(2))
    residual = linearised.without_jitter(fit.noise, linearised.with_basis[..., measurements.field])
    fields = orthonormal_parts(measurements.gram[kept, :, low, low], residual[kept, :, low])
    fields /= np.sqrt(variance[kept])[:, None, None]
    chance = 4 * np.sqrt(fields.size)
    whole, lagged = np.vdot(fields, fields) - fields.size, np.vdot(fields[1:], fields[:-1])
    return max(float(whole - 2**0.5 * chance), 0.0), max(float(lagged - chance), 0.0)
