"""The orbits brought together. They share the scan's nuisances, and each may be displaced."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from operator import add

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.moving.step import MarginalPrior
from electrosense.inference.mixed_model import MixedModel, Solution, Variances
from electrosense.inference.solver import Problem, SolverSettings, levenberg_marquardt
from electrosense.inference.variance_components import selected_variances
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.noise import Noise
from electrosense.model.nuisances import MOVING
from electrosense.model.nuisances.base import Scope
from electrosense.model.nuisances.orbit_drift import ORBIT_DRIFT
from electrosense.model.nuisances.position_drift import POSITION_DRIFT
from electrosense.model.nuisances.position_jitter import LARGEST_POSE_ERROR
from electrosense.physics.space import Point

SOLVER = SolverSettings(iterations=5)


@dataclass(frozen=True)
class JointOrbits:
    """Each orbit's Gaussian about one centre, with its own displacement marginalised."""

    gaussians: list[CgptGaussian]
    noise: Noise  # of the nuisances that they share
    clearance: float  # the least of any orbit
    shifts: Point  # (orbits, 2): the likeliest displacement at each one's start and end
    is_displaced: bool = False  # whether the displacements were left free
    log_determinant: float = 0.0  # what they add to −2 log evidence, beyond χ²

    @classmethod
    def of(cls, orbits: list[MarginalPrior], weights: Real) -> "JointOrbits":
        """With no displacement. Each orbit's χ² is multiplied by its weight."""
        nearest = min(orbits, key=lambda prior: prior.clearance)
        of_the_scan = [each for each in MOVING if each.scope is Scope.SCAN]
        noise = Noise().having({each: max(o.noise[each] for o in orbits) for each in of_the_scan})
        centre, space = nearest.gaussian.centre, nearest.gaussian.layout.space
        gaussians = [each.about(centre) for each in _with_common_blocks(orbits, weights, noise)]
        shifts = np.array([[space.origin] * 2] * len(orbits))
        return cls(gaussians, noise, nearest.clearance, shifts)

    @property
    def has_shared_errors(self) -> bool:
        """Whether any of the scan's nuisances is larger than its prior expects."""
        return any(self.noise[each] > each.prior.least**2 for each in MOVING)

    @cached_property
    def whole(self) -> CgptGaussian:
        """Of all the orbits."""
        return reduce(add, self.gaussians)

    def aligned(self, orbits: list[MarginalPrior], drift: float) -> "JointOrbits":
        """With each orbit's displacement left free, if the evidence says that there is any.

        `drift` is how far the position is already known to have strayed.
        """
        amplitude = max(prior.amplitude for prior in orbits)
        mean, sigma = self.whole.vague_prior(amplitude, self.clearance, self.noise)
        estimate, shifts = self.whole.posterior(sigma, mean).mean, self.shifts[:, 0]
        start = _Alignment(self, orbits, mean, sigma, drift**2, drift**2, estimate, shifts)
        return levenberg_marquardt(start, SOLVER).result()

    def parts(self, weights: Real, flaws: Real | None = None) -> list[CgptGaussian]:
        """What each orbit adds to those before it, over the target's unknowns alone.

        `flaws`, of shape (m, entries), are errors of the target's CGPT, each of variance 1.
        """
        sigmas = self.gaussians[0].nuisance_sigmas(self.noise)
        if flaws is None and not any(sigmas.values()):
            of_the_target = [each.conditioned(*sigmas) for each in self.gaussians]
            return list(map(CgptGaussian.weighted, of_the_target, weights))
        # The orbits are independent only given what they share, so this is the chain rule.
        weighted = map(CgptGaussian.weighted, self.gaussians, weights)
        totals = [total.marginalised(sigmas) for total in accumulate(weighted)]
        if flaws is not None:
            totals = [total.with_latent(flaws) for total in totals]
        return [totals[0], *(later - earlier for earlier, later in pairwise(totals))]


def _with_common_blocks(
    orbits: list[MarginalPrior], weights: Real, noise: Noise
) -> list[CgptGaussian]:
    """Weighted, and with only the orbit drift and those nuisances that all the orbits share."""
    are_alike = all(prior.gaussian.blocks == orbits[0].gaussian.blocks for prior in orbits)
    unshared = {name: own for name, own in noise.variances.items() if not (are_alike and own)}
    of_an_orbit = [each for each in MOVING if each.scope is Scope.ORBIT and each is not ORBIT_DRIFT]
    gaussians = []
    for prior, weight in zip(orbits, weights, strict=True):
        variances = unshared | {each.name: prior.noise[each] for each in of_an_orbit}
        # The weight is for the data alone. It is cheaper to apply last, so σ makes up for it.
        sigmas = {name: (weight * variance) ** 0.5 for name, variance in variances.items()}
        gaussians.append(prior.gaussian.marginalised(sigmas).weighted(weight))
    return gaussians


@dataclass(frozen=True)
class _Alignment(Problem):
    """A mixed model whose steps are the orbits. The local unknowns are a shift and the orbit drift.

    All of those follow from one variance, as the modes of a random walk do.
    """

    joint: JointOrbits
    orbits: list[MarginalPrior]
    mean: Real  # (n,): of the shared unknowns' prior
    sigma: Real  # (n,)
    least_variance: float
    last_variance: float
    estimate: Real  # (n,)
    shifts: Point  # (orbits,): which are applied exactly

    def stepped(self, trust: float, settings: SolverSettings) -> "_Alignment | None":
        if not self._variance and not self.shifts.any():
            return None
        layout, clearance = self.joint.whole.layout, self.joint.clearance
        shifts = layout.space.within(layout.space.points(self._solution.white), clearance)
        if layout.space.lengths(shifts - self.shifts).max() < layout.expansion_error * clearance:
            return None
        estimate = self._origin + self._solution.shared
        return replace(self, last_variance=self._variance, estimate=estimate, shifts=shifts)

    def result(self) -> JointOrbits:
        """With the local unknowns marginalised."""
        if not self._variance and not self.shifts.any():
            return self.joint
        space, sigma = self.joint.whole.layout.space, np.sqrt(self._variances(self._variance).white)
        each = zip(self._gaussians, self._directions, strict=True)
        drifts = space.points(self._solution.white[:, space.dimension :])
        return replace(
            self.joint,
            gaussians=[gaussian.with_latent(directions, sigma) for gaussian, directions in each],
            shifts=np.stack([self.shifts - drifts / 2, self.shifts + drifts / 2], axis=1),
            is_displaced=bool(self._variance),
            log_determinant=self._solution.log_determinant,
        )

    @cached_property
    def _origin(self) -> Real:
        """The estimate with the nuisances at zero, where their priors are centred."""
        origin = self.estimate.copy()
        origin[self.joint.whole.layout.entries + 2 :] = 0
        return origin

    @cached_property
    def _directions(self) -> Real:
        """(orbits, k, n): the change in the shared unknowns that each local one amounts to."""
        whole, layout = self.joint.whole, self.joint.whole.layout
        by_shift = np.zeros((layout.dimension, len(whole)))
        by_shift[:, : layout.entries] = self._origin[: layout.entries] @ layout.by_shift
        by_modes = np.eye(len(whole))[whole.where(ORBIT_DRIFT.name)]
        directions = np.tile(np.vstack([by_shift, by_modes]), (len(self.orbits), 1, 1))
        for own, prior in zip(directions, self.orbits, strict=True):
            # The steady drift is measured from the orbit's start to its end, and about its middle.
            steady = own[layout.dimension : 2 * layout.dimension]
            steady[:] = steady / prior.frames - by_shift / 2
            if prior.noise[POSITION_DRIFT]:  # its own walk has already taken up the modes
                own[layout.dimension :] = 0
        return directions

    @cached_property
    def _gaussians(self) -> list[CgptGaussian]:
        """Linearised about each orbit's shift, but in terms of the whole of that shift."""
        centre, space = self.joint.whole.centre, self.joint.whole.layout.space
        by_shift = self._directions[0, : space.dimension]
        gaussians = []
        for each, shift in zip(self.joint.gaussians, self.shifts, strict=True):
            displaced = replace(each.about(centre + shift), centre=centre)
            gaussians.append(displaced.shifted(-space.coordinates(shift) @ by_shift))
        return gaussians

    @cached_property
    def _model(self) -> MixedModel:
        changes = [each.shifted(self._origin) for each in self._gaussians]
        columns = np.array([np.column_stack([each.vector, each.information]) for each in changes])
        coupling = self._directions @ columns
        local_information = coupling[..., 1:] @ self._directions.mT
        shared = replace(reduce(add, changes), constant=0.0)
        return MixedModel(shared, local_information, coupling, self.mean - self._origin)

    def _variances(self, variance: float) -> Variances:
        space = self.joint.whole.layout.space
        by_mode = variance * np.append(1, ORBIT_DRIFT.relative_variances(space))
        white = by_mode.repeat(space.dimension)
        return Variances(self.sigma**2, white, 0 * white)

    @cached_property
    def _variance(self) -> float:
        model, clearance = self._model, self.joint.clearance
        visible = 1 / (model.local_information[:, 0, 0].max() + 1e-100)
        least = max(visible, (self.joint.whole.layout.expansion_error * clearance) ** 2 / 4)
        (variance,) = selected_variances(
            lambda tried: model.minus_2_log_evidence(self._variances(tried[0])),
            np.array([self.last_variance]),
            np.array([self.least_variance]),
            {0: (least, (LARGEST_POSE_ERROR * clearance) ** 2)},
        )
        return float(variance)

    @cached_property
    def _solution(self) -> Solution:
        return self._model.solve(self._variances(self._variance))
