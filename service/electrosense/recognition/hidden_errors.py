"""Errors that an orbit's free CGPT absorbs, and that show only against the dictionary's shapes.

On a circle, a path that reads too long looks like a weaker target of another outline. Such an error
makes a listed shape look like a stranger, or passes for a wrong gain, offsets or a drift. So if any
of those is found, each hidden error is tried in turn, and the one of greatest evidence is kept.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from electrosense.estimation.moving.block_update import POSE_BLUR
from electrosense.estimation.moving.step import MarginalPrior
from electrosense.estimation.orbit_state import OrbitState
from electrosense.inference.gaussian import Posterior
from electrosense.inference.robust import OUTLIER_SIGMAS
from electrosense.inference.variance_components import UNDECLARED_ERROR
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.nuisances import MOVING
from electrosense.model.nuisances.base import Nuisance, Scope
from electrosense.model.nuisances.heading_drift import HEADING_DRIFT
from electrosense.model.nuisances.path_scale import PATH_SCALE
from electrosense.model.nuisances.reading_offsets import READING_OFFSETS
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.hypotheses import ALTERED, FREE_GAIN
from electrosense.recognition.moving_fit import FitWarmStart, MovingFit

# A numerical tolerance, on the path's scale. Beyond it the second order is no longer lost in the
# expansion's own error, so the frames are fitted again at their corrected poses.
NEARLY_LINEAR = 0.015

Assumed = Mapping[Nuisance, float]
FitAssuming = Callable[[list[OrbitState], FitWarmStart | None, Assumed], MovingFit | None]
# The orbits' states if their positions were multiplied by a factor, from a sample of their frames.
Rescaled = Callable[[float], list[OrbitState]]


@dataclass(frozen=True, eq=False)
class Explanation:
    """A fit, and which hidden error it allows for."""

    found: MovingFit
    orbits: list[OrbitState]  # that it is a fit of
    assumed: Assumed = field(default_factory=dict)
    correction: float = 1.0  # the factor by which their positions were multiplied
    # Whether an error of the path does as well as a wrong gain, and lost only by its prior odds.
    path_could_be_off: bool = False

    @property
    def is_suspect(self) -> bool:
        """Whether it blames an error, or finds a stranger."""
        fit, joint = self.found.fit, self.found.combined.joint
        blames = fit.leader.kind == FREE_GAIN or joint.is_displaced or joint.noise[READING_OFFSETS]
        blames = blames or joint.noise[PATH_SCALE]
        return bool(self.assumed or blames or fit.may_be_a_stranger)

    def is_worse_than(self, other: "Explanation") -> bool:
        """Whether it is suspect and the other is not, or only the other finds a listed shape."""
        fits, other_fits = (each.found.fit.is_listed for each in (self, other))
        return (self.is_suspect and not other.is_suspect) or (other_fits and not fits)

    @property
    def path_scale(self) -> float | None:
        """The reported distances over the true ones, if they plainly differ."""
        share, is_plain = self.path_error(self.found.fit.leader)
        return 1 / (1 - share) / self.correction if is_plain or self.correction != 1 else None

    def path_error(self, candidate: Candidates) -> tuple[float, bool]:
        """`PathScale`'s unknown if this candidate is the target, and whether it is beyond 5σ."""
        joint, (target, *jacobian) = self.found.combined.joint, candidate.unknowns[:, 0]
        if not joint.noise[PATH_SCALE] or PATH_SCALE.name not in joint.whole.blocks:
            return 0.0, False
        by_pose = np.array(jacobian) / np.sqrt(candidate.precision)[:, None]
        posterior = joint.whole.given_the_target(PATH_SCALE, target, joint.noise, by_pose)
        share, error = float(posterior.mean[0]), float(posterior.covariance[0, 0]) ** 0.5
        if PATH_SCALE in self.assumed:
            # Its Jacobian z was taken about a CGPT that had absorbed it. That one's signal is
            # 1 + u zᵀs / sᵀs times the target's own, s, so u came out too small by this factor.
            with_target = joint.whole.information[:, : len(target)] @ target
            along = float(with_target[joint.whole.where(PATH_SCALE.name)][0])
            share *= 1 + share * along / float(with_target[: len(target)] @ target)
        return share, abs(share) > OUTLIER_SIGMAS * error

    @cached_property
    def cost(self) -> float:
        """−2 log of its posterior probability, up to a constant that its rivals share.

        The terms are the prior odds and the Occam factor of each error that it allows for, and the
        evidence of the shapes. That is measured from the χ² of a free CGPT for each orbit.
        """
        combined = self.found.combined
        lasting = [each for each in MOVING if each.scope in (Scope.ORBIT, Scope.SCAN)]
        raised = [each for each in lasting if combined.allows_for(each) and not each.prior.least]
        by_priors = UNDECLARED_ERROR * (len(raised) + combined.joint.is_displaced)
        by_occam = combined.joint.log_determinant
        orbits = list(zip(combined.priors, self.found.weights / combined.inflation, strict=True))
        for each in raised:
            having = [(prior, weight) for prior, weight in orbits if prior.noise[each]]
            sharing = [having] if each.scope is Scope.SCAN else [[one] for one in having]
            by_occam += sum(_log_determinant(each, some) for some in sharing)
        if combined.response:  # the errors are marginalised in each mix of components by itself
            by_occam *= len(combined.response.mixing)
        return float(by_priors + by_occam - 2 * self.found.fit.log_evidence - self._free_misfit)

    def gain_over_path(self, other: "Explanation") -> float:
        """How much less its `cost` is than that of the same frames along another path.

        The noise and the inflation differ between paths. Together they widen the Gaussian in each
        of the γ directions that the data determine, which adds γ log(inflation / signal). Without
        that, the path that fits the frames worst would win.
        """
        own, others = (e.found.combined.inflation / e.found.combined.signals for e in (self, other))
        determined = [sum(p.determined.sum() for _, p in fits) for fits in self._free_fits]
        return float(other.cost - self.cost + np.log(others / own) @ determined)

    @property
    def _free_misfit(self) -> float:
        """The χ² of `_free_fits`, measured from empty water as a candidate's is."""
        found, response = self.found, self.found.combined.response
        weights = found.weights / found.combined.inflation * (response.weight if response else 1)
        each = [sum(own.chi_squared(p.mean) for own, p in fits) for fits in self._free_fits]
        return float(weights @ each) - found.empty_water

    @cached_property
    def _free_fits(self) -> list[list[tuple[CgptGaussian, Posterior]]]:
        """A free CGPT for each orbit and each mix of components, under the variances it learnt.

        The path's scale is free too, so that they fit about as well on a corrected path.
        """
        response, fits = self.found.combined.response, []
        for prior in self.found.combined.as_learnt:
            noise = prior.noise.having({PATH_SCALE: PATH_SCALE.prior.most**2})
            whole = prior.gaussian
            sets = [whole.with_data(row) for row in response.mixing] if response else [whole]
            fits.append(
                [(g, g.free_posterior(prior.amplitude, prior.clearance, noise)) for g in sets]
            )
        return fits

    @property
    def at_expected_gain(self) -> Candidates:
        """The best candidate whose gain, material and size are all as expected."""
        each = self.found.fit.candidates
        return each.take(np.where(each.kind & (FREE_GAIN | ALTERED), np.inf, each.misfit).argmin())


def best_explanation(first: Explanation, fit: FitAssuming, rescaled: Rescaled) -> Explanation:
    """Among the `first`, which assumes no hidden error, and its rivals."""
    # A background is in the readings for certain, and any error of pose would take up some of it.
    if first.found.background or not first.is_suspect:
        return first
    best = _of_greatest_evidence(first, fit, rescaled)
    # Only a listed shape can show such an error. With none, it would hide a second object.
    return best if best.found.fit.is_listed else first


def _of_greatest_evidence(first: Explanation, fit: FitAssuming, rescaled: Rescaled) -> Explanation:
    # The rivals take the first's weights, or one could win just by trusting the orbits less.
    rivals, start = [], replace(first.found.warm_start, agreed_at=None, weights=first.found.weights)
    for assumed in _hidden_errors(first.found):
        if found := fit(first.orbits, start, assumed):
            rivals.append(Explanation(found, first.orbits, assumed))
    of_the_path = [each for each in rivals if each.assumed.keys() & {PATH_SCALE, HEADING_DRIFT}]
    costs = [each.cost for each in of_the_path if not each.found.gain_is_wrong]
    if min(costs, default=np.inf) - UNDECLARED_ERROR < first.cost:
        first = replace(first, path_could_be_off=True)
    best = min([first, *rivals], key=lambda each: each.cost)
    if not (scaled := [each for each in (first, *rivals) if each.found.noise[PATH_SCALE]]):
        return best
    linear = min(scaled, key=lambda each: each.cost)
    share, _ = linear.path_error(linear.at_expected_gain)
    if abs(share) <= NEARLY_LINEAR:
        return best
    # The Jacobian rests on the free CGPT, and so follows its noise. So a larger step counts only if
    # the frames, at their corrected poses, bear it out.
    other = min([first, *(each for each in rivals if each not in scaled)], key=lambda e: e.cost)
    if linear is not first and not _could_win(linear, other):
        return other
    return _corrected(1 - share, first.cost - other.cost, fit, rescaled) or other


def _hidden_errors(found: MovingFit) -> Iterator[Assumed]:
    """Each hidden error; and if the orbits blame offsets, each again with those switched off."""
    combined = found.combined
    for each in MOVING:
        is_there = each.name in combined.priors[0].gaussian.blocks
        if each.prior.if_present and is_there and not combined.allows_for(each):
            yield (assumed := {each: each.prior.if_present**2})
            if combined.allows_for(READING_OFFSETS):
                yield assumed | {READING_OFFSETS: 0.0}


def _could_win(scaled: Explanation, other: Explanation) -> bool:
    """Whether `scaled` could beat `other` at the expected gain, but for its second order."""
    share, is_plain = scaled.path_error(scaled.at_expected_gain)
    found, weights = scaled.found, scaled.found.weights / scaled.found.combined.inflation
    signal = found.combined.signals @ weights
    of_second_order = (POSE_BLUR * share**2) ** 2 * signal
    behind = scaled.at_expected_gain.misfit - found.fit.candidates.misfit.min()
    is_possible = is_plain and abs(share) < PATH_SCALE.prior.most
    return bool(is_possible and scaled.cost + behind - of_second_order < other.cost)


def _corrected(
    factor: float, margin: float, fit: FitAssuming, rescaled: Rescaled
) -> Explanation | None:
    """The fit of the path corrected by about this factor, after one more Gauss-Newton step.

    None unless it beats the path as given by its prior odds, and by the `margin` too.
    """

    def of(orbits: list[OrbitState], factor: float, sigma: float = 0.0) -> Explanation | None:
        assumed: Assumed = {PATH_SCALE: sigma**2}
        found = fit(orbits, None, assumed) if orbits else None
        return Explanation(found, orbits, assumed, factor) if found else None

    if (rough := of(rescaled(factor), factor, PATH_SCALE.prior.if_present)) is None:
        return None
    factor *= 1 - rough.path_error(rough.at_expected_gain)[0]
    if abs(factor - 1) > 2 * PATH_SCALE.prior.most:  # the step has diverged, as for a stranger
        return None
    corrected = of(rescaled(factor), factor)
    if corrected is None or not (rough.found.fit.is_listed or corrected.found.fit.is_listed):
        return None
    # The samples may hold fewer frames than the orbits, so the path as given is fitted to them too.
    if (as_given := of(rescaled(1.0), 1.0)) is None:
        return None
    if corrected.gain_over_path(as_given) > UNDECLARED_ERROR + margin:
        return of(corrected.orbits, factor, NEARLY_LINEAR)
    return None


def _log_determinant(nuisance: Nuisance, orbits: list[tuple[MarginalPrior, float]]) -> float:
    """log det(I + σ² H) of a nuisance's unknowns, which these weighted orbits share."""
    blocks = [(p.gaussian.information, p.gaussian.where(nuisance.name), w) for p, w in orbits]
    each = [weight * whole[own][:, own] for whole, own, weight in blocks]
    information = sum(own for own in each if own.shape == each[0].shape)
    variance = max(prior.noise[nuisance] for prior, _ in orbits)
    return float(np.linalg.slogdet(np.eye(len(each[0])) + variance * information).logabsdet)
