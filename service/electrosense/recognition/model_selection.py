"""From each candidate's best pose to each shape's likelihood, and to a belief for each orbit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, softmax

from electrosense.arrays import Complex, Real, outer
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.targets.shape import TOLERANCE
from electrosense.physics.space import Factor, Point, Space
from electrosense.recognition.belief import Belief
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN
from electrosense.recognition.pose_priors import ALTERED_ODDS, WRONG_GAIN, log_occam_factors
from electrosense.recognition.pose_search import PoseSearch
from electrosense.recognition.strangers import (
    RULED_OUT,
    STRANGER_ODDS,
    Departures,
    in_every_way,
    stranger_test,
)

# With weak data the priors on the pose decide, and no set of targets follows them exactly. So the
# likelihoods are tempered. This value was tuned: in simulation it brought BetP onto the share of
# right answers.
TEMPERING = 0.8

# Thresholds, on the probability of a stranger.
DOUBTFUL_STRANGER, LIKELY_STRANGER = 0.25, 0.5

# Numerical tolerances.
NEGLIGIBLE = 0.005  # a candidate of a smaller share does not widen the error bars
DEEPEST = 600.0  # a product of likelihoods below e^−745 underflows


@dataclass(frozen=True)
class Fit:
    """What the data say of each shape of the dictionary, and of a stranger."""

    beliefs: list[Belief]  # one for each orbit
    stranger: float  # the probability that the target is not in the dictionary
    log_evidence: float  # of all the shapes and strangers together, up to a constant
    wrong_gain: float  # the probability of a listed shape at another gain than expected
    tested: bool  # whether the data speak against a plainly different target
    altered: Candidates | None  # an outline of the dictionary that may fit, but not as it is listed
    poses: Candidates  # each shape's best, from `centre`
    centre: Point
    log_likelihoods: Real  # (shapes,): integrated over poses and gains
    candidates: Candidates  # each shape's best of each kind
    shares: Real  # of its shape's likelihood, for each of those
    spectrum: Complex  # (2, frequencies): the strength that is measured, and the leader's own
    space: Space

    @cached_property
    def leader(self) -> Candidates:
        """The likeliest shape at its best pose, with no axis for candidates."""
        return self.poses.take(self.log_likelihoods.argmax())

    @cached_property
    def size(self) -> float:
        """The leader's radius."""
        return float(self.space.scales(self.leader.factor))

    @property
    def is_listed(self) -> bool:
        """Whether the target is likelier to be in the dictionary than not."""
        return self.stranger <= LIKELY_STRANGER

    @property
    def may_be_a_stranger(self) -> bool:
        """Whether a stranger is too likely for any shape to be `identified`."""
        return self.stranger > DOUBTFUL_STRANGER

    def moved(self, shift: Point, factor: Factor) -> "Fit":
        """With its poses under x → shift + factor · x, for a `factor` that only turns."""
        turned, composed = partial(self.space.applied, factor), partial(self.space.composed, factor)
        poses, candidates = (
            replace(each, position=turned(each.position), factor=composed(each.factor))
            for each in (self.poses, self.candidates)
        )
        return replace(self, poses=poses, candidates=candidates, centre=shift + turned(self.centre))

    def nearness(self, catalogue: Catalogue, shape: int) -> float:
        """This shape's echo from the bottom at its best pose, over that of one that touches."""
        above = self.poses.take(np.array([shape])).above_the_bottom(catalogue, self.centre)
        return float(above.nearness[0]) if above else 0.0

    def outside_its_size(self, catalogue: Catalogue) -> bool:
        """Whether the leader is beyond the tolerance that it is listed with."""
        off = np.log(self.size / catalogue.radii[self.leader.shape])
        return bool(catalogue.size_precisions[self.leader.shape] * off**2 > TOLERANCE**2)

    def covariance(self, shape: int) -> Real:
        """(p, p): of a step from this shape's best pose, whether or not the gain is as declared.

        It is the mixture Σ w (C + d dᵀ) over the kinds of candidate, each a step d from the best.
        """
        own = (self.candidates.shape == shape) & (self.shares > NEGLIGIBLE)
        if own.sum() == 1:
            return np.asarray(self.poses.covariance[shape])
        space = self.space
        each, best = self.candidates.take(own), self.poses.take(np.array([shape]))
        shift = space.applied(space.inverse(best.factor), each.position - best.position)
        scale = np.log(space.scales(each.factor) / space.scales(best.factor))
        ratios = [(each.contrast - best.contrast) / best.contrast_unit, each.gain / best.gain - 1]
        ratios.append(np.log((each.permittivity + 1e-100) / (best.permittivity + 1e-100)))
        pose = [space.coordinates(shift), scale, np.zeros((len(scale), space.turns))]
        apart = np.column_stack([*pose, *ratios])[:, : each.descent.shape[1]]
        spread = each.covariance + outer(apart)
        weights = self.shares[own] - NEGLIGIBLE  # so that no error bar jumps
        return np.asarray((spread.T @ weights).T / weights.sum())


def select_model(
    search: PoseSearch,
    candidates: Candidates,
    parts: list[CgptGaussian],
    departures: Departures,
    wrong_gain: float = WRONG_GAIN,
    free_contour: float = np.inf,
) -> Fit:
    """Compare the shapes with each other, and with each kind of stranger, by their evidence.

    `candidates` are as `best_of_each` leaves them. `parts`, one for each orbit, sum to the search's
    Gaussian. `free_contour` is −2 log evidence of a free outline, if one has been fitted.
    """
    log_evidence = log_occam_factors(search, candidates, wrong_gain) - candidates.misfit / 2
    firsts = np.flatnonzero(candidates.firsts)
    by_group = np.logaddexp.reduceat(log_evidence, firsts)
    is_listed = candidates.kind[firsts] & ALTERED == 0
    listed = candidates.take(firsts[is_listed])
    by_kind = by_group[is_listed].reshape(len(search.catalogue.shapes), -1)
    by_shape = np.logaddexp.reduce(by_kind, axis=1)
    poses = listed.take(np.arange(len(by_kind)) * by_kind.shape[1] + by_kind.argmax(axis=1))

    best = candidates.take(firsts[by_group.argmax()])
    log_odds, tested = stranger_test(search.gaussian, best, departures)
    log_odds = np.logaddexp(log_odds, np.log(STRANGER_ODDS) + (best.misfit - free_contour) / 2)
    of_shapes, odds_at_expected_gain = np.logaddexp.reduce(by_shape), -np.inf
    fits_as_it_is = log_odds < 0
    if search.catalogue.space.dimension == 3:
        # Many solids come near some listed one of less contrast. So the data must be fine enough to
        # tell, and must favour that one with no help from the prior or from a wrong gain.
        needs_both = best.kind == ALTERED | FREE_GAIN
        fits_as_it_is = tested and log_odds < np.log(STRANGER_ODDS) and not needs_both
    if best.kind & ALTERED:  # the test's odds are against this candidate, and not the listed ones
        log_odds += by_group.max() - of_shapes
    # A stranger can pass for a shape of another size, at another gain or in another material.
    if best.kind:
        nearest = np.where(candidates.kind[firsts] == 0, by_group, -np.inf).argmax()
        odds, _ = stranger_test(search.gaussian, candidates.take(firsts[nearest]), departures)
        odds_at_expected_gain = odds + by_group[nearest] - of_shapes
        log_odds = np.logaddexp(log_odds, odds_at_expected_gain)
    shares = np.exp(by_kind - by_shape[:, None]).ravel()
    wrong_gains = (softmax(by_shape)[listed.shape] * shares)[listed.kind == FREE_GAIN]
    altered, altered_odds = None, -np.inf
    if not is_listed.all():
        altered_odds = np.logaddexp.reduce(by_group[~is_listed]) - of_shapes
        beats_a_stranger = fits_as_it_is and log_odds < max(altered_odds, 0)
        if beats_a_stranger and altered_odds > np.log(RULED_OUT * ALTERED_ODDS):
            altered = candidates.take(firsts[np.where(is_listed, -np.inf, by_group).argmax()])
    stranger_odds = np.logaddexp(log_odds, altered_odds)
    stranger = float(expit(stranger_odds))

    # Each orbit has its own misfits, and an equal share of the priors and of the stranger.
    by_orbit = np.array([-part.chi_squared(poses.unknowns[:, 0]).sum(axis=1) / 2 for part in parts])
    by_orbit += (by_shape - by_orbit.sum(axis=0)) / len(parts)
    conflict = 1 - max(1 - stranger, 1e-9) ** (1 / len(parts))
    beliefs = Belief.from_likelihoods(_tempered(by_orbit), conflict)
    return Fit(
        list(map(Belief, beliefs.masses, beliefs.ignorance)),
        stranger,
        float(of_shapes + np.logaddexp(0, stranger_odds)),
        float(wrong_gains.sum() * expit(-odds_at_expected_gain)),
        tested,
        altered,
        poses,
        search.gaussian.centre,
        by_shape,
        listed,
        shares=shares,
        spectrum=search.spectrum(poses, by_shape.argmax(keepdims=True)),
        space=search.catalogue.space,
    )


def select_for_all_orbits(
    search: PoseSearch, candidates: Candidates, orbits: int, length: float, **priors: float
) -> Fit:
    """As `select_model`, for one Gaussian that all the orbits share, and a target of this size."""
    parts = [search.gaussian.weighted(1 / orbits)] * orbits
    departures = partial(in_every_way, search.catalogue.space, length)
    return select_model(search, search.with_any_size(candidates), parts, departures, **priors)


def _tempered(by_orbit: Real) -> Real:
    """Flatter while no shape leads clearly, and where the orbits' product would underflow."""
    relative = by_orbit - by_orbit.max(axis=1, keepdims=True)
    total = relative.sum(axis=0)
    doubt = 1 - np.exp(total.max() - np.logaddexp.reduce(total))
    return np.asarray(relative / max(-total.max() / DEEPEST, 1 + TEMPERING * doubt**2))
