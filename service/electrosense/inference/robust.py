"""Robust weighting: what lies far beyond its expected size counts for less, or for nothing."""

import numpy as np

from electrosense.arrays import Real

# Thresholds.
OUTLIER_SIGMAS = 5.0  # chance goes beyond this less than once in a million times
ESTIMATED_NOISE = 1.5  # a margin on the limit, since the noise's variance is itself an estimate

# Of an innovation test. A false alarm costs only the time to learn the variances again, so it trips
# readily. The second is how far the learnt noise may itself be off.
INNOVATION_SIGMAS, NOISE_ERROR = 3.5, 0.15
MEDIAN_SQUARE = 0.455  # of a standard normal variable


def robust_weights(squares: Real, limit: Real | float, cutoff: float = 1.0) -> Real:
    """A weight for each sum of squares s, in an array of any shape.

        w = 1 if s ≤ limit,    limit / s if s ≤ cutoff · limit,    and 0 beyond

    Between the two the variance is inflated until s is at the limit. The default rejects at once.
    """
    weights = (limit + 1e-300) / (np.maximum(squares, limit) + 1e-300)
    return np.where(squares <= cutoff * limit, weights, 0)


def outlier_limit(freedom: Real) -> Real:
    """The χ² beyond which residuals of these degrees of freedom are an outlier."""
    return np.asarray(ESTIMATED_NOISE * freedom * chi_squared_quantile(freedom, OUTLIER_SIGMAS))


def innovation_limit(freedom: float) -> float:
    """The χ² beyond which new data no longer suit the variances that were learnt from the old."""
    return freedom * (float(chi_squared_quantile(freedom, INNOVATION_SIGMAS)) + NOISE_ERROR)


def chi_squared_quantile(freedom: Real | float, sigmas: float) -> Real:
    """The value of χ² / ν that is as rare as `sigmas` for a normal variable (Wilson and Hilferty).

    (1 + sigmas · √(2 / 9ν))³

    Their term −2 / 9ν is left out, which makes it a little too large where ν is small.
    """
    return np.asarray((1 + sigmas * np.sqrt(2 / (9 * freedom))) ** 3)


def robust_variance(squares: Real) -> float:
    """The variance of zero-mean normal variables, from the median of their squares."""
    return float(np.median(squares)) / MEDIAN_SQUARE
