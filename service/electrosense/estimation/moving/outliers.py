"""Frames that the model does not answer for: wild ones, and ones with no signal in them."""

import numpy as np
from scipy.special import fdtrc

from electrosense.arrays import Mask, Real, dot
from electrosense.estimation.moving.linearisation import MISS, OWN, SIGNAL, Linearisation
from electrosense.model.measurements import BASELINE, READ, Measurements
from electrosense.model.noise import Noise
from electrosense.model.packed import field_covariance

WILD_SIGMAS = 5.0
SLIGHTEST_WILD = 0.03  # of a frame's norm
MEDIAN_SQUARE = 0.455  # of a normal variable
LOUD = 1e-6  # the chance that noise alone looks so like a field


def chi_squared_quantile(freedom: Real | float, sigmas: float) -> Real:
    """Of χ² / ν, whose cube root is near to normal (Wilson and Hilferty)."""
    return np.asarray((1 + sigmas * np.sqrt(2 / (9 * freedom))) ** 3)


def chi_squared_tail(freedom: Real) -> Real:
    """Where a frame is wild: widened, for a level that is only estimated."""
    return 1.5 * chi_squared_quantile(freedom, WILD_SIGMAS)


def levelled(measurements: Measurements) -> Real:
    """The products, with nearly all of each drive's share of the baseline taken out."""
    along = measurements.products[..., BASELINE, None]
    size = (1 + 1e-10) * along[..., BASELINE, None, :] + 1e-300
    return np.asarray(measurements.products - along * (along / size).mT)


def whitened(gram: Real, gradient: Real) -> Real:
    """`gradient` along orthonormal columns that span those of `gram`, found one after another."""
    gram, gradient = gram.copy(), gradient.copy()
    floor = 1e-9 * np.abs(gram.diagonal(axis1=-2, axis2=-1)) + 1e-200
    for n in range(gradient.shape[-1]):
        size = np.sqrt(np.where(gram[..., n, n] > floor[..., n], gram[..., n, n], np.inf))
        column = gram[..., n + 1 :, n] / size[..., None]
        gradient[..., n] /= size
        gradient[..., n + 1 :] -= column * gradient[..., n, None]
        gram[..., n + 1 :, n + 1 :] -= column[..., None] * column[..., None, :]
    return gradient


def loudness(measurements: Measurements) -> tuple[Real, Real, Mask]:
    """By each frame alone, level apart: its energy, its noise, and whether it holds a field."""
    products = levelled(measurements.truncated(2))
    energy = np.abs(products[..., READ, READ].sum(axis=1)) + 1e-100
    field = whitened(
        products[..., measurements.field, measurements.field],
        products[..., READ, measurements.field],
    )
    explained, used = (field**2).sum(axis=(1, 2)), field[0].size
    freedom = np.maximum(measurements.live - used - field.shape[1], 0)
    noise = np.where(freedom, np.maximum(energy - explained, 1e-12 * energy), energy)
    noise /= np.maximum(freedom, 1)
    return energy, noise, fdtrc(used, np.maximum(freedom, 1), explained / used / noise) < LOUD


def silent_frames(linearised: Linearisation, squares: Real, energy: Real) -> Mask:
    """Those that no signal at all fits far better than the target does."""
    return np.asarray(squares - energy > WILD_SIGMAS**2 * energy / linearised.measurements.live)


def wild_frames(
    linearised: Linearisation, noise: Noise, slack: Real, covariance: Real, voters: Mask
) -> Mask:
    """Frames whose misfit, or whose gain, is far beyond what noise and ignorance explain.

    The median of any `voters` is the yardstick, so it holds before the noise is known.
    """
    measurements, inner, signal = linearised.measurements, linearised.inner, linearised.signal
    variance, squares = linearised.variance(noise), linearised.white_squares(noise, slack)
    if voters.any():
        variance = variance * max(
            float(np.median((squares / variance / measurements.live)[voters])), 1e-2
        )
    slightest = SLIGHTEST_WILD**2 * np.minimum(signal, linearised.power * measurements.live)

    ignorance = (field_covariance(covariance, measurements.source) * measurements.gram).sum(
        axis=(1, 2, 3)
    )
    by_noise = chi_squared_tail(measurements.live) * variance * measurements.live
    misfits = squares > by_noise + WILD_SIGMAS**2 * ignorance + slightest

    lever, along = linearised.lever(slice(SIGNAL, SIGNAL + 1))[:, 0], inner[:, SIGNAL, MISS]
    spread = variance * signal + dot(lever @ covariance, lever) + inner[:, SIGNAL, OWN] ** 2 @ slack
    gain = along**2 / (spread + 1e-300)
    if voters.any():
        gain /= max(float(np.median(gain[voters])) / MEDIAN_SQUARE, 1)
    wild: Mask = misfits | ((gain > WILD_SIGMAS**2) & (np.abs(along) > SLIGHTEST_WILD * signal))
    return wild & (not wild[voters].all() or not voters.any())
