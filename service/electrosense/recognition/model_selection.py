"""From each candidate's best pose to beliefs: the priors, and the test for a stranger."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit, i0e

from electrosense.arrays import Complex, Indices, Real
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import pack, unpack
from electrosense.model.targets.shape import TOLERANCE
from electrosense.model.targets.symmetry import nearest_alike
from electrosense.physics.plane import PLANE
from electrosense.physics.space import Point, Space
from electrosense.recognition.belief import Belief
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.gains import ECHO
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN, steps_in
from electrosense.recognition.pose_search import (
    FIXED,
    Candidates,
    PoseSearch,
)

# Odds before any data.
STRANGER_ODDS = 0.05  # that the target's outline is not in the dictionary
ALTERED_ODDS = 0.003  # that it is, but in another material or size
WRONG_GAIN, WRONG_SIGN = 0.03, 0.2  # that the gain is not as declared, and then that it is negative
GAIN_SPREAD = 0.7  # of a wrong gain's log: the half width of a Cauchy law, so raw counts have room
FELT_RANGE = 10.0  # of a permittivity's log, from where it first shows to where it is a metal's
DEPARTURES = np.array([0.01, 0.03, 0.1, 0.3])  # how far a stranger may be from its nearest shape
FINE_ALONE = 0.1  # the share of strangers that differ in each run of first ways alone
PLAIN_DEPARTURE, RULED_OUT = 0.1, 0.5  # the second is a likelihood ratio
NEGLIGIBLE = 0.005  # a candidate of a smaller share does not widen the error bars
# With weak data the priors on the pose decide, and no set of targets follows them exactly. This
# value brought BetP onto the share of right answers in simulated dives.
MODESTY = 0.8
DEEPEST = 600.0  # a product of likelihoods below e^−745 underflows

# The ways in which a stranger may differ, in columns, and the counts of the first ones that it may
# differ in alone.
Departures = Callable[[Candidates], tuple[Real, Indices]]


@dataclass(frozen=True)
class Fit:
    beliefs: list[Belief]  # one for each orbit
    stranger: float  # the probability that the target is not in the dictionary
    tested: bool  # whether the data speak against a plainly different target
    altered: Candidates | None  # an outline of the dictionary that may fit, but not as it is listed
    poses: Candidates  # each shape's best, from `centre`
    centre: Point
    log_likelihoods: Real
    candidates: Candidates  # each shape's best of each kind
    shares: Real  # of its shape's likelihood, for each of those
    spectrum: Complex  # at each frequency, the strength that is measured and then the leader's own
    space: Space

    @cached_property
    def leader(self) -> Candidates:
        return self.poses.take(self.log_likelihoods.argmax())

    @cached_property
    def size(self) -> float:
        """The leader's radius."""
        return float(self.space.scales(self.leader.factor))

    def moved(self, shift: complex, factor: complex) -> "Fit":
        """With its poses under z → shift + factor · z, for a turn `factor` of the plane."""
        poses, candidates = (
            replace(each, position=factor * each.position, factor=factor * each.factor)
            for each in (self.poses, self.candidates)
        )
        return replace(
            self, poses=poses, candidates=candidates, centre=shift + factor * self.centre
        )

    def outside_its_size(self, catalogue: Catalogue) -> bool:
        """Whether the leader is beyond the tolerance that it is listed with."""
        leader = self.leader
        off = np.log(self.size / catalogue.radii[leader.shape])
        return bool(catalogue.size_precisions[leader.shape] * off**2 > TOLERANCE**2)

    def covariance(self, shape: int) -> Real:
        """Of a step's parts, the last ones relative, whether or not the gain is as declared."""
        own = (self.candidates.shape == shape) & (self.shares > NEGLIGIBLE)
        if own.sum() == 1:
            return np.asarray(self.poses.covariance[shape])
        each, best = self.candidates.take(own), self.poses.take(np.array([shape]))
        space = self.space
        shift = space.applied(space.inverse(best.factor), each.position - best.position)
        scale = np.log(space.scales(each.factor) / space.scales(best.factor))
        ratios = [(each.contrast - best.contrast) / best.contrast_unit, each.gain / best.gain - 1]
        ratios.append(np.log((each.permittivity + 1e-100) / (best.permittivity + 1e-100)))
        pose = [space.coordinates(shift), scale, np.zeros((len(scale), space.turns))]
        apart = np.column_stack([*pose, *ratios])[:, : each.gradient.shape[1]]
        spread = each.covariance + apart[:, :, None] * apart[:, None, :]
        weights = self.shares[own] - NEGLIGIBLE  # so that no error bar jumps
        return np.asarray((spread.T @ weights).T / weights.sum())


def weigh(
    search: PoseSearch,
    poses: Candidates,
    parts: list[CgptGaussian],
    departures: Departures,
    wrong_gain: float = WRONG_GAIN,
    sketched: float = np.inf,
) -> Fit:
    """`poses` are as `best_of_each` leaves them. `parts` sum to the search's summary.

    `sketched` is a free outline's misfit, with what its freedom costs: one more kind of stranger.
    """
    evidence = _log_priors(search, poses, wrong_gain) - poses.misfit / 2
    firsts = np.flatnonzero(poses.firsts)
    evidence, as_listed = np.logaddexp.reduceat(evidence, firsts), poses.kind[firsts] & ALTERED == 0
    listed, each = (
        poses.take(firsts[as_listed]),
        evidence[as_listed].reshape(len(search.catalogue.shapes), -1),
    )
    total = np.logaddexp.reduce(each, axis=1)
    chosen = listed.take(np.arange(len(each)) * each.shape[1] + each.argmax(axis=1))

    joint, best = search.gaussian, poses.take(firsts[evidence.argmax()])
    log_odds, tested = _departed(joint, best, *departures(best))
    log_odds = np.logaddexp(log_odds, np.log(STRANGER_ODDS) + (best.misfit - sketched) / 2)
    altered, altered_odds = None, -np.inf
    if not as_listed.all():
        altered_odds = np.logaddexp.reduce(evidence[~as_listed]) - np.logaddexp.reduce(total)
        if log_odds < 0 and altered_odds > np.log(RULED_OUT * ALTERED_ODDS):
            altered = poses.take(firsts[np.where(as_listed, -np.inf, evidence).argmax()])
    stranger = float(expit(np.logaddexp(log_odds, altered_odds)))

    by_orbit = np.array([-part.misfit(chosen.entries[:, 0]).sum(axis=1) / 2 for part in parts])
    by_orbit += (total - by_orbit.sum(axis=0)) / len(parts)
    conflict = 1 - max(1 - stranger, 1e-9) ** (1 / len(parts))
    beliefs = [Belief.from_likelihoods(row, conflict) for row in _tempered(by_orbit)]
    shares = np.exp(each - total[:, None]).ravel()
    spectrum = search.spectrum(chosen, total.argmax(keepdims=True))
    found = chosen, joint.centre, total, listed, shares, spectrum, joint.layout.space
    return Fit(beliefs, stranger, tested, altered, *found)


def in_every_way(best: Candidates, length: float) -> tuple[Real, Indices]:
    """As `Departures`, for a target of about this size."""
    modes = departure_modes(best.tensors[0], length)
    return modes, np.array([modes.shape[1]])


def departure_modes(entries: Real, length: float) -> Real:
    """Columns of the ways T may depart: √|T| Ξ √|T|, for a symmetric Ξ of unit entries.

    It is the same about any centre, and as narrow as the target is.
    """
    tensor = unpack(entries)
    growth = PLANE.growth(length, len(tensor))
    spectrum, basis = np.linalg.eigh(tensor / np.outer(growth, growth))
    strong = np.abs(spectrum) >= 1e-6 * np.abs(spectrum).max()
    roots = (growth[:, None] * basis * np.sqrt(np.abs(spectrum)))[:, strong].T
    first, second = np.triu_indices(len(roots))
    products = roots[first, :, None] * roots[second, None, :]
    return np.asarray(pack(products + products.mT).T * np.where(first == second, 0.5, 0.5**0.5))


def _log_priors(search: PoseSearch, poses: Candidates, wrong_gain: float) -> Real:
    """The prior's share that fits, so that a candidate gains nothing from being pliable."""
    catalogue, space, steps = (
        search.catalogue,
        search.catalogue.space,
        steps_in(search.catalogue.space),
    )
    of_turns, periods = (
        poses.covariance[:, steps.turns, steps.turns],
        catalogue.periods[poses.shape],
    )
    variances = np.abs(np.linalg.eigvalsh(of_turns))
    # The likelihood is von Mises's in each turn. At its peak, noise has added 2 to the signal's χ².
    by_data = np.maximum(1 / variances - steps.vague[steps.turns], 0)
    by_data *= (periods[:, None] / (2 * np.pi)) ** 2
    turning = i0e(np.sqrt(by_data * (by_data + 2))).prod(axis=1)
    turning /= _times_found(catalogue, poses, of_turns)
    others = np.linalg.slogdet(poses.information).logabsdet + np.log(variances).sum(axis=1)
    placing = space.dimension * np.log(space.scales(poses.factor)) + np.log(turning) - others / 2

    # Densities in the logs of scale, contrast and gain. The contrast is even from −1 to 1.
    ratio, fixed = poses.gain / search.gain, np.sqrt(FIXED / (2 * np.pi))
    of_gain = GAIN_SPREAD / np.pi / (GAIN_SPREAD**2 + np.log(np.abs(ratio)) ** 2)
    of_gain *= wrong_gain * np.where(ratio < 0, WRONG_SIGN, 1 - WRONG_SIGN)
    density = (
        np.sqrt(poses.precision[:, steps.scale])
        * np.where(
            poses.precision[:, steps.contrast] < FIXED, np.abs(poses.contrast_unit) / 2, fixed
        )
        * np.where(poses.kind & FREE_GAIN, of_gain, fixed)
        * np.where(poses.precision[:, steps.permittivity :] < FIXED, 1 / FELT_RANGE, fixed).prod(
            axis=1
        )
        * np.where(poses.kind & ALTERED, ALTERED_ODDS, 1)
    )
    return np.asarray(placing + np.log(density))


def _times_found(catalogue: Catalogue, poses: Candidates, covariance: Real) -> Real:
    """A shape may fit at several angles, and each counts once, however many starts reached it."""
    space, twins = catalogue.space, 2 * poses.group + (poses.contrast > 0)
    first, second = np.nonzero(twins[:, None] == twins)
    if len(first) == len(twins):
        return np.ones(len(twins))
    between = space.composed(space.inverse(poses.factor[first]), poses.factor[second])
    shape = poses.shape[first]
    turns = space.turns_of(nearest_alike(space, between, catalogue.rotations[shape]))
    apart = catalogue.telling[shape] @ turns[..., None]
    distances = apart.mT @ np.linalg.solve(covariance[first] + covariance[second], apart)
    return np.bincount(first, np.exp(-np.abs(distances.ravel())))


def _departed(
    joint: CgptGaussian, best: Candidates, columns: Real, cuts: Indices
) -> tuple[float, bool]:
    """The log odds of the best candidate with its CGPT let go a little, against it as it is."""
    unknowns, by_pose = best.entries[0, 0], best.entries[1:, 0]
    gradient = np.atleast_2d(joint.gradient)[0]
    projected = columns.T @ joint.information[:ECHO]
    lever, own = projected @ by_pose.T, projected[:, :ECHO] @ columns
    absorbed = lever @ best.covariance
    information = own - absorbed @ lever.T
    gradient = gradient[:ECHO] @ columns - projected @ unknowns - absorbed @ best.gradient
    ridge = 1 + 1e-10 * np.abs(own.diagonal())  # rounding can leave it a little short of definite
    measurements = np.empty((2, len(DEPARTURES), len(gradient)))
    for whitened, diagonal, size in zip(*measurements, DEPARTURES, strict=True):
        # A triangular factor's first columns are those of the first departures alone.
        precision = size**2 * information
        precision.flat[:: len(gradient) + 1] += ridge
        root, failed = lapack.dpotrf(precision.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            return np.log(STRANGER_ODDS), False
        whitened[:], diagonal[:] = (
            lapack.dtrtrs(root, size * gradient, lower=True)[0],
            root.diagonal(),
        )
    log_ratios = (measurements[0] ** 2 / 2 - np.log(measurements[1])).cumsum(axis=1)[:, cuts - 1]
    weights = np.where(cuts < len(gradient), FINE_ALONE, 1 - FINE_ALONE * (len(cuts) - 1))
    odds = STRANGER_ODDS * weights / len(DEPARTURES)
    log_odds = np.logaddexp.reduce((log_ratios + np.log(odds)).ravel())
    plain = log_ratios[DEPARTURES >= PLAIN_DEPARTURE, -1]
    return float(log_odds), bool(plain.max() < np.log(RULED_OUT))


def _tempered(by_orbit: Real) -> Real:
    """Flatter while no shape leads clearly, and where the orbits' product would underflow."""
    relative = by_orbit - by_orbit.max(axis=1, keepdims=True)
    total = relative.sum(axis=0)
    doubt = 1 - np.exp(total.max() - np.logaddexp.reduce(total))
    return np.asarray(relative / max(-total.max() / DEEPEST, 1 + MODESTY * doubt**2))
