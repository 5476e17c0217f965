"""The `weighted` scores: each shape's likelihood, from an orbit's descriptors and their errors.

A score is Δ² = Σ (measured − predicted)² / variance over the descriptors, with the large terms
softened as Student's t has them. The likelihood is exp(−Δ² / 2), marginalised over the target's
radius. The variances hold the noise, and a prior on what the paper's model leaves out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from electrosense.arrays import Mask, Real, dot
from electrosense.estimation.g_inverse import Estimate
from electrosense.model.layout import EXPANSION_ERROR
from electrosense.recognition.belief import Belief
from electrosense.recognition.invariants import Centred, descriptor_errors
from electrosense.recognition.templates import RADII, Templates

# Truncation errs in several descriptors at once, and more for some shapes than for others, so the
# errors have heavier tails than a Gaussian's. This is the ν of Student's t. Rates barely change
# from 8 to 1,000, but verdicts that are sure and wrong become more frequent.
TAIL_FREEDOM = 8
UNLISTED_ODDS = 0.1  # a prior: of a shape that is not listed, against any one that is
# Every descriptor is a ratio to the amplitude, and its errors are linearised. That holds once the
# amplitude stands this many standard errors from zero, which chance does once in 16,000 times.
RESOLVED = 4.0


class Setting(NamedTuple):
    """What is known of an orbit's errors, beyond its own frames."""

    model_error: float  # relative
    gain: float = 1.0  # the instrument's, over the declared one
    # Orbits of one order leave out the same entries, so they err alike, and fusion would count that
    # error once for each. Its variance is therefore multiplied by their number.
    like_orbits: int = 1


def weighted_belief(estimate: Estimate | None, templates: Templates, setting: Setting) -> Belief:
    """An orbit's BBA. It is vacuous if the orbit resolves nothing, or if no listed shape fits."""
    if estimate is None:
        return Belief.vacuous(templates.shares.shape[1] - 1)
    with np.errstate(all="ignore"):  # an amplitude of zero gives NaN, and so a vacuous belief
        measured = _measure(estimate, templates, setting)
        log_likelihoods = _log_likelihoods(measured, templates)
    informed = measured.resolved & np.isfinite(log_likelihoods).all(axis=-1)
    log_likelihoods = np.where(informed[..., None], log_likelihoods, -np.inf)
    # Data that an unlisted shape explains speak against no listed one: that share is ignorance.
    unlisted = np.where(informed, log_likelihoods[..., -1] + math.log(UNLISTED_ODDS), 0)[..., None]
    plausible = np.logaddexp(log_likelihoods[..., :-1], unlisted)
    if plausible.shape[-1] == 1:  # there is no other shape to set it against
        against_unlisted = Belief.from_likelihoods(np.concatenate([plausible, unlisted], axis=-1))
        return Belief(against_unlisted.masses[..., :1], against_unlisted.ignorance)
    return Belief.from_likelihoods(plausible)


@dataclass(frozen=True)
class _Measured:
    """An orbit's descriptors, in units of its clearance. Leading axes are the estimate's."""

    descriptors: Real  # (…, descriptors)
    variance: Real  # of each
    inflation: Real  # what noise adds to the square of each
    radii: Real  # (…, rows): at which each template has the amplitude that was measured
    resolved: Mask  # (…): whether that amplitude stands out from its noise


def _measure(estimate: Estimate, templates: Templates, setting: Setting) -> _Measured:
    parts, space = templates.parts, templates.parts.space
    estimated, size = estimate.tensor.shape[-1], parts.basis.shape[-1]
    noise = estimate.covariance[:size, :size, :size, :size].reshape(size**2, -1)
    response = estimate.response[:size, :size].reshape(size**2, -1)

    # Reciprocity makes a CGPT symmetric, so each entry is measured twice, and often far better
    # the one way than the other. The two are averaged with weights inverse to their variances.
    entry_variances = noise.diagonal().reshape(size, size) + 1e-300
    weights = entry_variances.T / (entry_variances + entry_variances.T)
    weighted = weights * estimate.tensor[..., :size, :size]
    centred = Centred.of(parts, weighted + weighted.mT, templates.extended_order)
    jacobian = centred.jacobian() * (2 * weights.ravel())

    amplitude = np.abs(centred.amplitude / setting.gain)
    radii = (amplitude[..., None] / templates.amplitudes) ** (1 / space.dimension)
    echo = amplitude * (estimate.echo / space.dimension)
    squared_error = echo**2 + (setting.model_error**2 + EXPANSION_ERROR[space.dimension] ** 2)
    # The entries beyond the orbit's order are left out whole, and the others are off by a share.
    unmodelled = _entry_variances(centred, templates, np.minimum(radii, estimate.clearance))
    unmodelled[..., :estimated, :estimated] *= np.minimum(squared_error, 1)[..., None, None]

    by_entry = (jacobian @ response).reshape(*jacobian.shape[:-1], *unmodelled.shape[-2:])
    sigmas = np.sqrt(unmodelled * (setting.like_orbits / 2))
    by_pair = (by_entry + by_entry.mT) * sigmas[..., None, :, :]
    by_pair = by_pair.reshape(*jacobian.shape[:-1], -1)
    covariance = jacobian @ noise @ jacobian.mT + by_pair @ by_pair.mT
    variance, inflation = descriptor_errors(parts, covariance)

    amplitude_row, units = parts.basis[0].ravel(), estimate.clearance**parts.powers
    return _Measured(
        centred.descriptors / units,
        variance / units**2,
        inflation / units**2,
        radii / estimate.clearance,
        resolved=centred.amplitude**2 > RESOLVED**2 * (amplitude_row @ noise @ amplitude_row),
    )


def _entry_variances(centred: Centred, templates: Templates, radii: Real) -> Real:
    """(…, n⁺, n⁺): a prior on the true CGPT about the scan's centre, to the extended order.

    Each entry may be as large as any listed shape's, at this amplitude and this far off centre.
    """
    growth = radii[..., :-1, None] ** (2 * np.arange(2 * templates.extended_order - 1))
    about_its_centre = (templates.mean_squares * growth[..., templates.entry_powers]).max(axis=-3)
    shifting = centred.shifting**2  # the shift back differs from it only in signs
    relative = shifting @ about_its_centre @ shifting.mT
    return np.asarray(centred.amplitude[..., None, None] ** 2 * relative)


def _log_likelihoods(measured: _Measured, templates: Templates) -> Real:
    """(…, shapes + 1): of each listed shape and then of an unlisted one, up to a constant."""
    each = np.s_[..., None, :, None]  # the last axes are the rows, the descriptors and the radii
    miss = measured.descriptors[each] - np.sqrt(templates.squares + measured.inflation[each])
    variances = measured.variance[each] + templates.variances
    tails = TAIL_FREEDOM + miss**2 / variances
    # −2 log of Student's density, up to a constant. One logarithm of a product is cheaper than a
    # sum of many, and relative widths keep that product within the range of a float.
    widths = variances / measured.variance[each]
    scores = (TAIL_FREEDOM + 1) * np.log(tails.prod(axis=-2)) + np.log(widths.prod(axis=-2))

    # Half of the prior on log radius lies about what the amplitude implies. The other half is
    # even over all the radii, in case the gain or the material is not as declared.
    errors = templates.radius_errors[:, None]
    off_radius = np.log(RADII / measured.radii[..., None]) / errors
    as_declared = np.exp(-(off_radius**2) / 2) / (math.sqrt(2 * math.pi) * errors)
    prior = as_declared + 1 / math.log(RADII[-1] / RADII[0])
    least = scores.min(axis=(-2, -1), keepdims=True)
    by_row = dot(np.exp((least - scores) / 2), prior)
    return np.asarray(np.log(by_row @ templates.shares + 1e-300))
