"""The priors on a candidate's pose, material and gain, integrated by Laplace's method."""

import numpy as np
from scipy.special import i0e

from electrosense.arrays import Real, eigenvalues, inverse
from electrosense.model.targets.symmetry import nearest_alike
from electrosense.recognition.candidates import FIXED, Candidates
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN, step_layout
from electrosense.recognition.pose_search import PoseSearch

# Priors. They are judgements of what is usual, and docs/accuracy.md shows what they give.
ALTERED_ODDS = 0.003  # that the outline is listed, but the target has another material or size
WRONG_GAIN = 0.03  # the odds that the gain is not as declared
WRONG_GAIN_WITH_BASELINE = 1e-4  # that it is not the one that a baseline shows
WRONG_GAIN_IF_UNCALIBRATED = 1.0  # with no baseline, once the model's has proved to be off in level
WRONG_SIGN = 0.2  # the chance that a wrong gain is negative
GAIN_SPREAD = 0.7  # of a wrong gain's log: the half width of a Cauchy law, which allows raw counts
PERMITTIVITY_RANGE = 10.0  # of its log, from where it first shows to where it is a metal's


def wrong_gain_odds(shown_gain: float | None, level_is_sound: bool = True) -> float:
    """The prior odds that the gain is not as expected, given any that a baseline has shown."""
    if shown_gain:
        return WRONG_GAIN_WITH_BASELINE
    return WRONG_GAIN if level_is_sound else WRONG_GAIN_IF_UNCALIBRATED


def gain_density(ratio: Real | float) -> Real:
    """The prior density in the log of a wrong gain, at this ratio to the one that was expected."""
    of_its_size = GAIN_SPREAD / np.pi / (GAIN_SPREAD**2 + np.log(np.abs(ratio)) ** 2)
    return np.asarray(of_its_size * np.where(ratio < 0, WRONG_SIGN, 1 - WRONG_SIGN))


def log_occam_factors(search: PoseSearch, candidates: Candidates, wrong_gain: float) -> Real:
    """(candidates,): the log of the prior's density times the posterior's volume.

        log evidence = this − misfit / 2

    So a candidate gains nothing from having more free parameters, unless they fit.
    """
    catalogue, space = search.catalogue, search.catalogue.space
    steps, precision = step_layout(space), candidates.precision
    of_turns = candidates.covariance[:, steps.turns, steps.turns]
    variances = np.abs(eigenvalues(of_turns))
    # The likelihood is von Mises's in each turn. At its peak, noise has added 2 to the signal's χ².
    by_data = np.maximum(1 / variances - steps.vague[steps.turns], 0)
    by_data *= (catalogue.periods[candidates.shape, None] / (2 * np.pi)) ** 2
    turning = i0e(np.sqrt(by_data * (by_data + 2))).prod(axis=1)
    turning /= _times_found(catalogue, candidates, of_turns)
    log_determinant = np.linalg.slogdet(candidates.information).logabsdet
    of_the_rest = log_determinant + np.log(variances).sum(axis=1)
    # A shift is measured in the shape's own radii.
    log_volume = space.dimension * np.log(space.scales(candidates.factor)) - of_the_rest / 2

    # Densities in the logs of scale, contrast and gain. The contrast is even from −1 to 1.
    ratio, held = candidates.gain / search.gain, np.sqrt(FIXED / (2 * np.pi))
    of_gain = wrong_gain * gain_density(ratio)
    is_free = precision < FIXED
    of_permittivity = np.where(is_free[:, steps.permittivity :], 1 / PERMITTIVITY_RANGE, held)
    density = (
        np.sqrt(precision[:, steps.scale])
        * np.where(is_free[:, steps.contrast], np.abs(candidates.contrast_unit) / 2, held)
        * np.where(candidates.kind & FREE_GAIN, of_gain, held)
        * of_permittivity.prod(axis=1)
        * np.where(candidates.kind & ALTERED, ALTERED_ODDS, 1)
    )
    if above := candidates.above_the_bottom(catalogue, search.gaussian.centre):
        pose = slice(steps.contrast)
        density = density * above.prior_ratios(candidates.covariance[:, pose, pose])
    return np.asarray(log_volume + np.log(turning * density))


def _times_found(catalogue: Catalogue, candidates: Candidates, covariance: Real) -> Real:
    """A shape may fit at several angles, and each counts once, however many starts reached it."""
    space, twins = catalogue.space, 2 * candidates.group + (candidates.contrast > 0)
    first, second = np.nonzero(twins[:, None] == twins)
    if len(first) == len(twins):
        return np.ones(len(twins))
    between = space.composed(space.inverse(candidates.factor[first]), candidates.factor[second])
    shape = candidates.shape[first]
    turns = space.turns_of(nearest_alike(space, between, catalogue.rotations[shape]))
    apart = catalogue.observable_turns[shape] @ turns[..., None]
    distances = apart.mT @ inverse(covariance[first] + covariance[second]) @ apart
    return np.bincount(first, np.exp(-np.abs(distances.ravel())))
