"""A rough CGPT for a block of frames, the noise on them, and which of them are wild."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Mask, Real, dot
from electrosense.estimation.calibration import estimate_noise
from electrosense.estimation.noise import Noise, Residuals
from electrosense.estimation.summary import (
    SIZE,
    Summary,
    field_covariance,
    pack_weights,
    typical_entries,
    unpack,
)
from electrosense.estimation.terms import Terms

MOST_PASSES = 10
FIRST_NOISE = 0.3  # of a frame's RMS: so high that the first pass can only draw a rough picture
WILD_SIGMAS = 5.0
SLIGHTEST_WILD = 0.03  # of a frame's norm
FEWEST_TO_JUDGE = 4
FEWEST_TO_RELEARN = 24
UNPROVEN_POSES = 0.025  # radians, and of the clearance


@dataclass(frozen=True)
class Prior:
    """What an orbit's earlier blocks hand on to the next."""

    summary: Summary
    noise: Noise
    amplitude: float
    clearance: float


@dataclass(frozen=True)
class Screening:
    posterior: Prior
    residuals: Residuals
    kept: Mask
    fitted: float  # how many unknowns the block's frames fixed

    def for_locating(self, prior: Prior | None) -> Summary:
        """With pose error as plain noise: a target far off centre can otherwise pass for it."""
        summary, noise, residuals = self.posterior.summary, self.posterior.noise, self.residuals
        if not noise.moves:
            return summary
        terms = residuals.terms
        weight = self.kept / (residuals.variance(noise) + _sway(residuals, noise))
        own = terms.summary(terms.source, weight, summary.centre)
        return own + prior.summary if prior else own


def screen(terms: Terms, centre: complex, prior: Prior | None, declared: Noise) -> Screening:
    """Alternate between the CGPT, the noise and the wild frames until none of them moves."""
    first_order = terms.truncated(1)
    heard = first_order.gram.trace(axis1=2, axis2=3)
    by_unit_target = dot(dot(first_order.source, first_order.source), heard)
    amplitude = float(np.sqrt(np.median(2 * terms.energy / (by_unit_target + 1e-300))))
    clearance = float(terms.clearance.min())
    if prior:
        amplitude, clearance = max(amplitude, prior.amplitude), min(clearance, prior.clearance)
    sizes = typical_entries(amplitude, clearance / 2)
    earlier = (prior.summary if prior else Summary.empty()).about(centre)
    relearn = prior is None or len(terms) >= FEWEST_TO_RELEARN

    if prior:
        noise = prior.noise
        entries, covariance = earlier.solve(sizes)
    else:
        noise = declared = _wary(declared, len(terms), clearance)
        entries, covariance = _first_pass(terms, centre, sizes)
    kept = np.ones(len(terms), bool)
    summary, fitted = earlier, 0.0
    for count in range(MOST_PASSES):
        residuals = Residuals(terms, unpack(entries))
        before, was_kept = residuals.variance(noise).mean() + _sway(residuals, noise), kept
        if prior or len(terms) >= FEWEST_TO_JUDGE:
            kept = ~_wild(residuals, noise, covariance, relearn)
        if relearn:
            noise = estimate_noise(
                residuals, kept, noise, declared, fitted, covariance if count else None
            )
        own = residuals.summary(noise, kept, centre)
        summary = own + earlier
        previous = entries
        entries, covariance = summary.solve(sizes)
        fitted = float((covariance * own.information).sum())
        after = residuals.variance(noise).mean() + _sway(residuals, noise)
        step = entries - previous
        # Settled: the same frames, about the same noise, and a step that is lost in it.
        still = step @ own.information @ step < 0.05 * terms.live.sum()
        same_frames = np.array_equal(kept, was_kept) or (prior is not None and count == 0)
        if still and same_frames and abs(after / before - 1) < 0.1:
            break
    residuals = Residuals(terms, unpack(entries))
    return Screening(Prior(summary, noise, amplitude, clearance), residuals, kept, fitted)


def chi_squared_tail(freedom: Real) -> Real:
    """Wilson and Hilferty's quantile of χ² / ν, widened for a level that is only estimated."""
    tail: Real = 1.5 * (1 + WILD_SIGMAS * np.sqrt(2 / (9 * freedom))) ** 3
    return tail


def _wary(declared: Noise, frames: int, clearance: float) -> Noise:
    """A few frames can be fitted whatever their pose errors, so at first assume some."""
    doubt = (UNPROVEN_POSES * max(1 - frames / FEWEST_TO_RELEARN, 0)) ** 2
    return replace(
        declared,
        position=max(declared.position, doubt * clearance**2),
        heading=max(declared.heading, doubt),
    )


def _first_pass(terms: Terms, centre: complex, sizes: Real) -> tuple[Real, Real]:
    """Weights by each frame's own size, so that no frame, however large, can dominate."""
    power = terms.energy / terms.live
    weight = 1 / (FIRST_NOISE**2 * np.maximum(power, np.median(power)) * terms.live / SIZE)
    return terms.summary(terms.source, weight, centre).solve(sizes)


def _sway(residuals: Residuals, noise: Noise) -> float:
    """The mean variance that pose error adds to a reading."""
    if not noise.moves:
        return 0.0
    added = residuals.pose_gram.diagonal(axis1=1, axis2=2) @ noise.pose_variances
    return float((added / residuals.terms.live).mean())


def _wild(residuals: Residuals, noise: Noise, covariance: Real, by_majority: bool) -> Mask:
    """Frames whose misfit, or whose gain, is far beyond what noise and ignorance explain.

    With `by_majority` the yardstick is the median frame, so it holds before the noise is known.
    """
    terms = residuals.terms
    variance = residuals.variance(noise)
    squares = residuals.white_squares(noise)
    if by_majority:
        variance = variance * max(float(np.median(squares / (variance * terms.live))), 1e-2)
    slightest = SLIGHTEST_WILD**2 * np.minimum(residuals.signal, terms.energy)

    ignorance = (field_covariance(covariance, residuals.source) * terms.gram).sum(axis=(1, 2, 3))
    by_noise = chi_squared_tail(terms.live) * variance * terms.live
    misfits = squares > by_noise + WILD_SIGMAS**2 * ignorance + slightest

    along_signal = pack_weights(residuals.source.mT @ residuals.predicted)
    spread = variance * residuals.signal + dot(along_signal @ covariance, along_signal)
    if noise.moves:
        spread += residuals.pose_signal**2 @ noise.pose_variances
    gain = residuals.along_signal**2 / (spread + 1e-300)
    if by_majority:
        gain /= max(float(np.median(gain)) / 0.455, 1)  # the median of χ² with one degree
    noticeable = np.abs(residuals.along_signal) > SLIGHTEST_WILD * residuals.signal
    wild: Mask = misfits | ((gain > WILD_SIGMAS**2) & noticeable)
    return wild & (not by_majority or not wild.all())
