"""Frames that the model does not answer for: wild ones, and silent ones that hold no signal."""

import numpy as np

from electrosense.arrays import Mask, Real, dot
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.unknowns import LOCAL, RESIDUAL, SIGNAL
from electrosense.inference.robust import (
    OUTLIER_SIGMAS,
    outlier_limit,
    robust_variance,
    robust_weights,
)
from electrosense.model.noise import LEAST_WILD_ERROR
from electrosense.model.packed import field_covariance


def orthonormal_parts(gram: Real, vector: Real) -> Real:
    """Qᵀ y, from Aᵀ A and Aᵀ y, where A = Q R: (…, n, n) and (…, n) → (…, n).

    This is Gram-Schmidt. A column that depends on those before it gives 0.
    """
    gram, vector = gram.copy(), vector.copy()
    floor = 1e-9 * np.abs(gram.diagonal(axis1=-2, axis2=-1)) + 1e-200
    for n in range(vector.shape[-1]):
        size = np.sqrt(np.where(gram[..., n, n] > floor[..., n], gram[..., n, n], np.inf))
        column = gram[..., n + 1 :, n] / size[..., None]
        vector[..., n] /= size
        vector[..., n + 1 :] -= column * vector[..., n, None]
        gram[..., n + 1 :, n + 1 :] -= column[..., None] * column[..., None, :]
    return vector


def silent_frames(linearised: Linearisation, squares: Real, energy: Real) -> Mask:
    """(F,): the frames whose own `energy` is far less than their residuals' sum of `squares`."""
    variance = energy / linearised.measurements.live_count
    return np.asarray(robust_weights(squares - energy, OUTLIER_SIGMAS**2 * variance) == 0)


def wild_frames(
    linearised: Linearisation, variance: Real, local_variances: Real, covariance: Real, voters: Mask
) -> Mask:
    """(F,): the frames whose residual, or whose gain, is far beyond what is expected.

    The expectation holds a reading's `variance`, (F,), the local unknowns', (k,), and the CGPT's
    `covariance`, (entries, entries). It is scaled to the median of any `voters`, (F,), so that it
    holds before the noise is known.
    """
    measurements, products, signal = linearised.measurements, linearised.products, linearised.signal
    live, squares = measurements.live_count, linearised.white_squares(variance, local_variances)
    if voters.any():
        variance = variance * max(float(np.median((squares / variance / live)[voters])), 1e-2)

    of_fields = field_covariance(covariance, measurements.source)
    by_the_cgpt = (of_fields * measurements.gram).sum(axis=(1, 2, 3))
    least = LEAST_WILD_ERROR**2 * np.minimum(signal, linearised.power * live)
    limit = outlier_limit(live) * variance + OUTLIER_SIGMAS**2 * by_the_cgpt + least
    weights = robust_weights(squares, limit)

    # A wrong gain lies along one direction, the signal, where it shows long before it does in all.
    along_signal = products[:, SIGNAL, RESIDUAL] ** 2
    with_cgpt = linearised.with_cgpt(slice(SIGNAL, SIGNAL + 1))[:, 0]
    expected = variance * signal + dot(with_cgpt @ covariance, with_cgpt)
    expected += products[:, SIGNAL, LOCAL] ** 2 @ local_variances + 1e-300
    if voters.any():
        expected *= max(robust_variance((along_signal / expected)[voters]), 1)
    limit = np.maximum(OUTLIER_SIGMAS**2 * expected, (LEAST_WILD_ERROR * signal) ** 2)
    return np.asarray(weights * robust_weights(along_signal, limit) == 0)
