"""A block's frames fitted with a free CGPT: their errors, their outliers, and their summary."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Mask, Real, as_complex, dot, times
from electrosense.estimation import outliers
from electrosense.estimation.inference import Model
from electrosense.estimation.noise import Noise
from electrosense.estimation.residuals import OWN, Estimate, Residuals
from electrosense.estimation.summary import (
    ENTRIES,
    OFFSETS,
    VAST,
    WALLS,
    Summary,
    information,
    pack_weights,
    unpack,
    vague_prior,
)
from electrosense.estimation.terms import BASELINE, FIELD, READ, Terms
from electrosense.estimation.terms import WALLS as WALL_PATTERN

MOST_PASSES, SIZING_PASSES = 6, 3
FIRST_NOISE = 0.7  # of a frame's norm, over the frames' number: few can draw only a rough picture
FEWEST_TO_JUDGE = 4
FEWEST_TO_RELEARN = 24
UNPROVEN_POSES, LARGEST_POSE_ERROR = 0.025, 0.2  # radians, and of the clearance
SLIGHTEST_ERROR = 1e-3  # of the signal: the expansion's own error could pass for a smaller one


@dataclass(frozen=True)
class Prior:
    """What an orbit's earlier blocks hand on to the next."""

    summary: Summary
    noise: Noise
    amplitude: float
    clearance: float
    shift: complex  # where the track ended
    frames: int


@dataclass(frozen=True)
class Screening:
    posterior: Prior
    residuals: Residuals
    kept: Mask
    silent: Mask
    fitted: float  # how many unknowns the block's frames fixed
    level_error: float
    rough: Summary  # from before any error but the level was allowed for


def screen(terms: Terms, centre: complex, prior: Prior | None, declared: Noise) -> Screening:
    """Alternate between the estimate, the errors' sizes and the outliers until none moves."""
    energy, own_noise, loud = outliers.loudness(terms)
    kept = loud if loud.sum() >= FEWEST_TO_JUDGE else np.ones(len(terms), bool)
    by_unit_target = _unit_energy(terms)
    amplitude = float(np.sqrt(np.median((energy / by_unit_target)[kept])))
    start = _start(terms, amplitude, centre, prior)
    # Few frames cannot predict the rest, but they do show how strong a signal there should be.
    faint = ~loud & (outliers.FAINT * amplitude**2 * by_unit_target > energy)
    faint &= loud.sum() >= FEWEST_TO_JUDGE
    earlier, clearance = start.summary, min(start.clearance, float(terms.clearance.min()))
    mean, spread = vague_prior(start.amplitude, clearance)
    if prior:
        noise, rough = prior.noise, earlier
    else:
        noise = _wary(declared, len(terms), clearance)
        rough = _first_pass(terms, energy, own_noise, kept, earlier)
    shared, covariance = rough.solve(mean, spread, noise.offset)
    residuals = Residuals(terms, _levelled(terms, shared, start.shift))

    # Until the errors' sizes are known, a frame is not wild if a jump could explain it.
    slack = noise.jitter + np.array([*[(2 * UNPROVEN_POSES * clearance) ** 2] * 2, 0, VAST**2])
    own, fitted, settled, level_error = earlier.weighted(0), 0.0, False, np.inf
    for count in range(MOST_PASSES):
        was_kept = kept
        squares = residuals.white_squares(noise, slack)
        silent = faint | (~loud & outliers.silent_frames(residuals, squares, energy))
        relearn = prior is None or (~silent).sum() >= FEWEST_TO_RELEARN
        kept = ~silent
        if prior or kept.sum() >= FEWEST_TO_JUDGE:
            unsure = covariance[:ENTRIES, :ENTRIES]
            kept = kept & ~outliers.wild_frames(residuals, noise, slack, unsure, kept & relearn)
        if not kept.any():
            own, fitted = earlier.weighted(0), 0.0
            break
        before = residuals.variance(noise)[kept].mean()
        learnt = _with_white_noise(residuals, noise, slack, kept, fitted) if relearn else noise
        same_noise = abs(residuals.variance(learnt)[kept].mean() / before - 1) < 0.1
        if settled and same_noise and np.array_equal(kept, was_kept):
            break

        weight = kept / residuals.variance(learnt)
        model, origin = _model(residuals, weight, start, mean, spread)
        if relearn and count < SIZING_PASSES:
            ranges = _ranges(model, residuals.signal @ weight, clearance)
            least = declared if prior else _wary(declared, int((~silent).sum()), clearance)
            learnt = model.likeliest(learnt, least, ranges)
        solution = model.solve(learnt)
        own = _summary(model.normal - solution.absorbed.T @ solution.absorbed, origin, earlier)
        found, covariance = origin + solution.change, solution.covariance[1:, 1:]
        track, levels = start.shift + as_complex(solution.walk), found[0] + solution.walk[:, 3]
        track /= np.maximum(np.abs(track) / clearance, 1)
        previous, residuals = residuals, Residuals(terms, Estimate(found[1:], track, levels))
        fitted = 1 + float((covariance * own.information).sum())
        slightest = SLIGHTEST_ERROR**2 * (residuals.signal @ weight) / (model.normal[1, 1] + 1e-100)
        level_error = float(np.sqrt(abs(solution.covariance[0, 0]) + slightest))
        settled = _same_errors(noise, learnt) and _near(previous, residuals, own, clearance)
        noise, slack = learnt, learnt.jitter + learnt.steps
    shift = complex(residuals.estimate.track[-1])
    posterior = Prior(
        own + earlier, noise, start.amplitude, clearance, shift, start.frames + len(terms)
    )
    return Screening(posterior, residuals, kept, silent, fitted, level_error, rough)


def _unit_energy(terms: Terms) -> Real:
    """Of each frame, level apart, for a round target of amplitude 1 at the centre."""
    first_order = terms.truncated(1)
    heard = outliers.levelled(first_order)[..., FIELD, FIELD].trace(axis1=2, axis2=3)
    return dot(dot(first_order.source, first_order.source), np.abs(heard)) / 2 + 1e-200


def _start(terms: Terms, amplitude: float, centre: complex, prior: Prior | None) -> Prior:
    """The prior about this centre, with room for a target as strong as these frames suggest."""
    if prior is None:
        return Prior(Summary.empty(terms.heard[0].size, centre), Noise(), amplitude, np.inf, 0j, 0)
    amplitude = max(amplitude, prior.amplitude)
    return replace(prior, summary=prior.summary.about(centre), amplitude=amplitude)


def _wary(declared: Noise, frames: int, clearance: float) -> Noise:
    """A few frames can be fitted whatever their pose errors, so at first assume some."""
    doubt = (UNPROVEN_POSES * max(1 - frames / FEWEST_TO_RELEARN, 0)) ** 2
    return replace(
        declared,
        position=max(declared.position, doubt * clearance**2),
        heading=max(declared.heading, doubt),
    )


def _first_pass(terms: Terms, energy: Real, noise: Real, kept: Mask, empty: Summary) -> Summary:
    """Weights by each frame's own size, so that no frame, however large, can dominate."""
    share = np.median((noise / energy)[kept]) + (FIRST_NOISE / kept.sum()) ** 2
    weight = kept / (share * np.maximum(energy, np.median(energy[kept])))
    products = outliers.levelled(terms) * weight[:, None, None, None]
    normal, pull = empty.information.copy(), empty.gradient.copy()
    normal[:ENTRIES, :ENTRIES] = information(terms.source, products[..., FIELD, FIELD])
    for row, pattern in ((pull, READ), (normal[WALLS], WALL_PATTERN)):
        row[:ENTRIES] = pack_weights((terms.source.mT @ products[..., pattern, FIELD]).sum(axis=0))
        row[WALLS] = products[..., pattern, WALL_PATTERN].sum()
    normal[:, WALLS] = normal[WALLS]
    return Summary(normal, pull, empty.centre)


def _levelled(terms: Terms, shared: Real, shift: complex) -> Estimate:
    """With each frame at the level that suits it best."""
    along = terms.products[:, :, BASELINE]
    by_target = dot(times(terms.source, unpack(shared[:ENTRIES])), along[..., FIELD])
    by_offsets = dot(terms.patterns[:, :, BASELINE], shared[OFFSETS].reshape(terms.heard.shape[1:]))
    left = along[..., READ] - shared[WALLS] * along[..., WALL_PATTERN] - by_target - by_offsets
    levels = left.sum(axis=1) / (terms.total(BASELINE, BASELINE) + 1e-300)
    return Estimate(shared, np.full(len(terms), shift), levels)


def _with_white_noise(
    residuals: Residuals, noise: Noise, slack: Real, kept: Mask, fitted: float
) -> Noise:
    """A fit hides some of the noise: `fitted` readings' worth, and what the walks follow."""
    reach = (slack - noise.jitter) * residuals.inner[:, OWN, OWN].diagonal(axis1=1, axis2=2)
    followed = np.sqrt(np.abs(reach / (reach + 4 * residuals.variance(noise)[:, None] + 1e-300)))
    live = residuals.terms.live[kept]
    squares, power = residuals.white_squares(noise, slack)[kept], residuals.power[kept]
    return noise.fitted_to(squares, power, live, live.sum() - fitted - followed[kept].sum())


def _model(
    residuals: Residuals, weight: Real, start: Prior, mean: Real, spread: Real
) -> tuple[Model, Real]:
    """Of the change from an origin: the estimate's level and shared unknowns, but no offsets."""
    normal, gram, lever = residuals.equations(weight, start.frames + np.arange(len(weight)))
    estimate, earlier = residuals.estimate, start.summary
    level = np.average(estimate.levels, weights=weight)
    origin = np.append(level, estimate.shared)
    origin[1:][OFFSETS] = 0
    # The walks and the offsets are found anew, so they go back into the data.
    track, offsets = estimate.track - start.shift, estimate.shared - origin[1:]
    walk = np.column_stack([track.real, track.imag, 0 * weight, estimate.levels - level])
    normal[:, 0] += np.einsum("fi,fij->j", walk, lever) + normal[:, 2:] @ offsets
    lever[..., 0] += np.einsum("fi,fij->fj", walk, gram) + lever[..., 2:] @ offsets
    normal[2:, 2:] += earlier.information
    normal[2:, 0] += earlier.gradient - earlier.information @ origin[1:]
    normal[0] = normal[:, 0]
    means, spreads = np.append(0, mean) - origin[: 1 + len(mean)], np.append(VAST, spread)
    return Model(normal, gram, lever, means, spreads, len(weight) if start.frames else 1), origin


def _ranges(model: Model, signal: float, clearance: float) -> dict[str, tuple[float, float]]:
    """From the variance that would just show, to the most that first order can stand."""
    frames = len(model.gram)
    x, y, heading, level = model.gram.diagonal(axis1=1, axis2=2).sum(axis=0)
    largest = LARGEST_POSE_ERROR**2
    # The χ² that a unit of variance adds, over how many directions, and the largest variance.
    effects = {
        "level": (level * frames / 6, 2, np.inf),
        "offset": (model.normal.diagonal()[2:][OFFSETS].sum(), 32, np.inf),
        "drift": ((x + y) * frames / 6, 4, largest * clearance**2 / 10),
        "position": (x + y, 2 * frames, largest * clearance**2),
        "heading": (heading, frames, largest),
    }
    return {
        name: (max(3 * np.sqrt(ways), SLIGHTEST_ERROR**2 * signal) / effect, most)
        for name, (effect, ways, most) in effects.items()
        if effect > 1e-100
    }


def _summary(normal: Real, origin: Real, earlier: Summary) -> Summary:
    """Of the block alone, whatever its level."""
    rest = np.delete(np.arange(len(normal)), 1)
    along = normal[rest, 1] / np.sqrt(abs(normal[1, 1]) + VAST**-2)
    normal = normal[np.ix_(rest, rest)] - np.outer(along, along)
    return Summary.of_change(normal, origin[1:], earlier.centre) + earlier.weighted(-1)


def _same_errors(before: Noise, after: Noise) -> bool:
    sizes = [np.array([*n.jitter, *n.steps, n.offset]) for n in (before, after)]
    return bool(np.all(np.maximum(*sizes) <= 2 * np.minimum(*sizes)))


def _near(before: Residuals, after: Residuals, own: Summary, clearance: float) -> bool:
    """Whether the step between two estimates is too short to spoil their first order."""
    step = after.estimate.shared - before.estimate.shared
    moved = np.abs(after.estimate.track - before.estimate.track).max()
    lost_in_noise = step @ own.information @ step < 0.05 * after.terms.live.sum()
    return bool(lost_in_noise and moved < SLIGHTEST_ERROR**0.5 * clearance / 3)
