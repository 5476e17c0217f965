"""The `weighted` scores: each shape's likelihood, from an orbit's descriptors and their errors.

A score is Δ² = Σ (measured − predicted)² / variance over the descriptors, with the large terms
softened as Student's t has them. The likelihood is exp(−Δ² / 2), marginalised over the target's
radius. The variances hold the noise, and a prior on what the paper's model leaves out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Mask, Real, dot
from electrosense.estimation.g_inverse import Estimate
from electrosense.estimation.layout import SLIGHTEST_ERROR
from electrosense.physics.space import Space
from electrosense.recognition.belief import Belief
from electrosense.recognition.invariants import Centred, descriptor_errors

# Of the descriptors, by dimension. Higher ones are seldom resolved, and cost as the sixth power.
HIGHEST_ORDER = {2: 4, 3: 3}
# The radii tried, as shares of the clearance, and the variance of log radius about the nearest.
RADII = np.geomspace(1 / 256, 1, 64)
RADIUS_VARIANCE = math.log(RADII[1] / RADII[0]) ** 2 / 12
# Half of the prior on log radius is even over that range, in case the gain is wrong. The other
# half lies about the radius that the amplitude implies, with this standard error: about what an
# amplitude that is just resolved leaves.
RADIUS_ERROR = 0.1
# Truncation errs in several descriptors at once, and more for some shapes than for others, so the
# errors have heavier tails than a Gaussian's. This is the ν of Student's t. Rates barely change
# from 8 to 1,000, but verdicts that are sure and wrong become more frequent.
TAIL_FREEDOM = 8
UNLISTED_ODDS = 0.1  # a prior: of a shape that is not listed, against any one that is
# Every descriptor is a ratio to the amplitude, and its errors are linearised. That holds once the
# amplitude stands this many standard errors from zero, which chance does once in 16,000 times.
RESOLVED = 4.0


@dataclass(frozen=True)
class Templates:
    """What a dictionary predicts of the descriptors up to one order, for targets of radius 1.

    A shape has one row, or one for each range of materials if it may be of any. The last row is
    for a shape that is not listed: its descriptors are as large and as varied as the listed ones'.
    """

    space: Space
    order: int
    means: Real  # (rows, descriptors)
    variances: Real  # (rows, descriptors), over a row's range
    shares: Real  # (rows, shapes + 1): the prior of each row, given the shape
    amplitudes: Real  # (rows): the geometric mean
    radius_errors: Real  # (rows): of the log radius that an amplitude implies
    mean_squares: Real  # (rows − 1, n⁺, n⁺): of the centred tensor's entries, over all its turns
    entry_powers: Indices  # (n⁺, n⁺): of the radius, in each of those entries

    @classmethod
    def of(cls, space: Space, order: int, shapes: Sequence[Real]) -> "Templates":
        """Each shape is an array of its CGPTs: (rows, samples of a row's range, size, size)."""
        size, extended = space.size(min(order, HIGHEST_ORDER[space.dimension])), order + 1
        means, variances, log_amplitudes, mean_squares = [], [], [], []
        for tensors in shapes:
            centred = Centred.of(space, tensors[..., :size, :size])
            means.append(centred.descriptors.mean(axis=1))
            variances.append(centred.descriptors.var(axis=1))
            log_amplitudes += list(np.log(np.abs(centred.amplitude)))
            relative = tensors / centred.amplitude[..., None, None]
            mean_squares.append(_block_means(space, (relative**2).mean(axis=1), extended))
        listed = np.concatenate(means)
        unlisted_mean, unlisted_variance = listed.mean(axis=0), (listed**2).mean(axis=0)
        log_amplitudes.append(np.concatenate(log_amplitudes))
        radius_spreads = np.array([row.std() for row in log_amplitudes]) / space.dimension
        counts = [*map(len, means), 1]
        degrees = space.degrees(extended)
        return cls(
            space,
            order,
            np.vstack([listed, unlisted_mean]),
            np.vstack([*variances, unlisted_variance]),
            np.repeat(np.eye(len(counts)) / counts, counts, axis=0),
            np.exp([row.mean() for row in log_amplitudes]),
            np.hypot(radius_spreads, RADIUS_ERROR),
            np.concatenate(mean_squares),
            degrees[:, None] + degrees - 2,
        )


def weighted_belief(
    estimate: Estimate | None, templates: Templates, model_error: float, gain: float = 1.0
) -> Belief:
    """An orbit's BBA. It is vacuous if the orbit resolves nothing, or if no listed shape fits.

    `model_error` is relative. `gain` is the instrument's, over the declared one, as far as known.
    """
    if estimate is None:
        return Belief.vacuous(templates.shares.shape[1] - 1)
    with np.errstate(all="ignore"):  # an amplitude of zero gives NaN, and so a vacuous belief
        measured = _measure(estimate, templates, model_error, gain)
        log_likelihoods = _log_likelihoods(measured, templates, estimate.clearance * RADII)
    informed = measured.resolved & np.isfinite(log_likelihoods).all(axis=-1)
    log_likelihoods = np.where(informed[..., None], log_likelihoods, 0)
    # Data that an unlisted shape explains speak against no listed one: that share is ignorance.
    listed, unlisted = log_likelihoods[..., :-1], log_likelihoods[..., -1:]
    return Belief.from_likelihoods(np.logaddexp(listed, unlisted + math.log(UNLISTED_ODDS)))


@dataclass(frozen=True)
class _Measured:
    """An orbit's descriptors. Leading axes are those of the estimate."""

    descriptors: Real  # (…, descriptors)
    variance: Real  # of each
    inflation: Real  # what noise adds to the square of each
    powers: Indices  # of the radius, in each
    radii: Real  # (…, rows): at which each template has the amplitude that was measured
    resolved: Mask  # (…): whether that amplitude stands out from its noise


def _measure(
    estimate: Estimate, templates: Templates, model_error: float, gain: float
) -> _Measured:
    space, full_size = templates.space, estimate.tensor.shape[-1]
    size = min(full_size, space.size(HIGHEST_ORDER[space.dimension]))
    noise, response = estimate.covariance, estimate.response
    if size < full_size:
        used = np.arange(full_size**2).reshape(full_size, full_size)[:size, :size].ravel()
        noise, response = noise[np.ix_(used, used)], response[used]

    # Reciprocity makes a CGPT symmetric, so each entry is measured twice, and often far better
    # the one way than the other. The two are averaged with weights inverse to their variances.
    entry_variances = noise.diagonal().reshape(size, size) + 1e-300
    weights = entry_variances.T / (entry_variances + entry_variances.T)
    weighted = weights * estimate.tensor[..., :size, :size]
    centred = Centred.of(space, weighted + weighted.mT)
    jacobian = centred.jacobian() * (2 * weights.ravel())

    amplitude = np.abs(centred.amplitude)
    radii = (amplitude[..., None] / abs(gain) / templates.amplitudes) ** (1 / space.dimension)
    echo = amplitude / abs(gain) * estimate.echo / space.dimension
    squared_error = echo**2 + model_error**2 + SLIGHTEST_ERROR[space.dimension] ** 2
    # The entries beyond the orbit's order are left out whole, and the others are off by a share.
    unmodelled = _entry_variances(centred, templates, np.minimum(radii, estimate.clearance))
    unmodelled[..., :full_size, :full_size] *= np.minimum(squared_error, 1)[..., None, None]

    by_entry = (jacobian @ response).reshape(*jacobian.shape[:-1], *unmodelled.shape[-2:])
    by_pair = (by_entry + by_entry.mT) * np.sqrt(unmodelled / 2)[..., None, :, :]
    by_pair = by_pair.reshape(*jacobian.shape[:-1], -1)
    covariance = jacobian @ noise @ jacobian.mT + by_pair @ by_pair.mT
    variance, inflation = descriptor_errors(centred.parts, covariance)

    amplitude_row = centred.parts.basis[0].ravel()
    resolved = amplitude**2 > RESOLVED**2 * (amplitude_row @ noise @ amplitude_row)
    return _Measured(
        centred.descriptors, variance, inflation, centred.parts.powers, radii, resolved
    )


def _entry_variances(centred: Centred, templates: Templates, radii: Real) -> Real:
    """(…, n⁺, n⁺): a prior on the true CGPT about the scan's centre, to one order more.

    Each entry may be as large as any listed shape's, at this amplitude and this far off centre.
    """
    growth = radii[..., :-1, None] ** (2 * np.arange(2 * templates.order + 1))
    about_its_centre = (templates.mean_squares * growth[..., templates.entry_powers]).max(axis=-3)
    space = templates.space
    shifting = space.motion(centred.centre, space.identity, templates.order + 1) ** 2
    relative = shifting @ about_its_centre @ shifting.mT
    return np.asarray(centred.amplitude[..., None, None] ** 2 * relative)


def _log_likelihoods(measured: _Measured, templates: Templates, radii: Real) -> Real:
    """(…, shapes + 1): of each listed shape and then of an unlisted one, up to a constant."""
    # The last three axes are the templates' rows, the descriptors and the radii.
    powers, each = measured.powers[:, None], np.s_[..., None, :, None]
    growth = radii ** (2 * powers)
    squares = templates.means[..., None] ** 2 * growth
    spread = templates.variances[..., None] * growth + RADIUS_VARIANCE * powers**2 * squares
    miss = measured.descriptors[each] - np.sqrt(squares + measured.inflation[each])
    variance = measured.variance[each] + spread
    # Student's density, squared and inverted. One logarithm of the product is cheaper than many.
    tails = (1 + miss**2 / (TAIL_FREEDOM * variance)).prod(axis=-2)
    widths = (variance / measured.variance[each]).prod(axis=-2)
    scores = (TAIL_FREEDOM + 1) * np.log(tails) + np.log(widths)

    off_radius = np.log(radii / measured.radii[..., None]) / templates.radius_errors[:, None]
    as_declared = np.exp(-(off_radius**2) / 2) / math.sqrt(2 * math.pi)
    prior = as_declared / templates.radius_errors[:, None] + 1 / math.log(RADII[-1] / RADII[0])
    least = scores.min(axis=(-2, -1), keepdims=True)
    by_row = dot(np.exp((least - scores) / 2), prior)
    return np.asarray(np.log(by_row @ templates.shares + 1e-300))


def _block_means(space: Space, squares: Real, order: int) -> Real:
    """Each entry replaced by the mean of its block, up to `order`.

    Degrees beyond those given take the highest that is: for a radius of 1, none is much larger.
    """
    given = space.degrees(space.order_of(squares.shape[-1]))
    same = np.minimum(space.degrees(order), given[-1])[:, None] == given
    averaging = same / same.sum(axis=1, keepdims=True)
    return np.asarray(averaging @ squares @ averaging.T)
