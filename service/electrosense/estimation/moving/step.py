"""One Gauss-Newton step for a block of frames, with the nuisances' variances learnt."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.moving.linearisation import Linearisation, LinearisationPoint
from electrosense.estimation.moving.normal_equations import normal_equations
from electrosense.estimation.moving.unknowns import LEVEL, Unknowns
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.inference.mixed_model import MixedModel, Solution, Variances
from electrosense.inference.variance_components import selected_variances
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.measurements import WALLS
from electrosense.model.noise import Noise
from electrosense.model.nuisances.baseline_drift import BASELINE_DRIFT
from electrosense.model.nuisances.reading_gains import MESH_GAINS
from electrosense.physics.space import Point

MESHED_WALLS = 0.1  # a prior: a mesh's error in the walls' echo, over the expansion's error


@dataclass(frozen=True)
class MarginalPrior:
    """What an orbit's earlier frames hand on to later ones, with their local unknowns gone."""

    gaussian: CgptGaussian
    noise: Noise
    amplitude: float  # the largest that the first-order CGPT has seemed to have
    clearance: float  # the least from the centre to a boundary
    shift: Point  # the target's apparent displacement in the last frame
    frames: int


@dataclass(frozen=True)
class WarmStart:
    """Where a step leaves off, for later frames of the same block to go on from."""

    last: LinearisationPoint
    with_level: Gaussian | None  # the marginal prior before the level was marginalised

    def point(self, frames: int) -> LinearisationPoint:
        """For this many further frames, each with the last one's walks."""
        last, again = self.last, np.full(frames, -1)
        displacement, first_frame = last.displacement[again], last.first_frame + len(last.local)
        return LinearisationPoint(last.shared, displacement, last.local[again], first_frame)


class Step:
    """The linear mixed model about one point, solved under the `start` as its prior.

    `weights`, (F,), are the frames' inverse variances. Given the `declared` noise, each nuisance's
    variance is selected anew. `with_level` takes the place of the start's Gaussian, for frames that
    share the level with earlier ones.
    """

    def __init__(
        self,
        linearised: Linearisation,
        weights: Real,
        start: MarginalPrior,
        noise: Noise,
        declared: Noise | None = None,
        with_level: Gaussian | None = None,
    ) -> None:
        unknowns, layout, self._start = linearised.unknowns, linearised.unknowns.layout, start
        mean, sigma = layout.vague_prior(start.amplitude, start.clearance)
        model, origin = _model(linearised, weights, start, with_level or start.gaussian, mean)
        self._unknowns, self._of_the_target = unknowns, np.zeros(len(origin))
        self._of_the_target[: len(sigma)], self._of_the_target[-1] = sigma**2, FLAT**2

        signal = linearised.signal @ weights
        if unknowns.gains is MESH_GAINS:
            signal += MESHED_WALLS**2 * linearised.measurements.total(WALLS, WALLS) @ weights
        least_effect = layout.expansion_error**2 * signal  # as χ²
        self.noise = self._selected(model, noise, declared, least_effect) if declared else noise

        self._solution: Solution = model.solve(self._variances(unknowns.variances(self.noise)))
        self._least_level_variance = least_effect / (model.shared.information[-1, -1] + 1e-100)
        self.point = _point(unknowns, origin + self._solution.shared, self._solution.walk, start)
        joint = self._solution.marginal.shifted(-origin)
        marginal = joint.marginalised({LEVEL: FLAT})
        self.posterior = CgptGaussian.of(marginal, start.gaussian.centre, layout)
        self.warm_start = WarmStart(self.point, None if self.noise[BASELINE_DRIFT] else joint)

    @property
    def covariance(self) -> Real:
        """(n − 1, n − 1): of the shared unknowns but the level."""
        return self._solution.covariance[:-1, :-1]

    @property
    def levels(self) -> Real:
        """(F,): each frame's multiple of the baseline."""
        return self.point.local[:, self._unknowns.level]

    @property
    def level_error(self) -> float:
        """The level's standard error, with what the expansion's own error could pass for."""
        return float(np.sqrt(abs(self._solution.last_variance) + self._least_level_variance))

    @property
    def own_information(self) -> Real:
        """(n − 1, n − 1): what these frames added to the start's."""
        return np.asarray(self.posterior.information - self._start.gaussian.information)

    @property
    def determined(self) -> float:
        """How many unknowns these frames fix: 1 for the level, and tr(Σ · `own_information`)."""
        return 1 + float((self.covariance * self.own_information).sum())

    def _variances(self, of_nuisances: Real) -> Variances:
        unknowns = self._unknowns
        shared = self._of_the_target + of_nuisances @ unknowns.shared
        return Variances(shared, of_nuisances @ unknowns.white, of_nuisances @ unknowns.walk)

    def _selected(
        self, model: MixedModel, noise: Noise, declared: Noise, least_effect: float
    ) -> Noise:
        unknowns = self._unknowns
        is_solid = unknowns.layout.dimension == 3
        penalties = np.array([each.prior.penalty_in_3d * is_solid for each in unknowns.nuisances])
        # The model's own error lasts too, so a lasting nuisance must explain more than that could.
        penalties += least_effect * unknowns.shared.any(axis=1)

        def cost(tried: Real) -> float:
            penalty = float(penalties @ (tried > 0))
            return model.minus_2_log_evidence(self._variances(tried)) + penalty

        ranges = _ranges(unknowns, model, least_effect, self._start.clearance)
        start, least = unknowns.variances(noise), unknowns.variances(declared)
        found = selected_variances(cost, start, least, ranges)
        return noise.having(dict(zip(unknowns.nuisances, found.tolist(), strict=True)))


def _model(
    linearised: Linearisation, weights: Real, start: MarginalPrior, earlier: Gaussian, target: Real
) -> tuple[MixedModel, Real]:
    """The model of a change from an origin, and that origin, of shape (n,).

    `target` is the prior's mean for the target's unknowns. The nuisances' priors are centred on
    zero, so the origin keeps only the target and the level.
    """
    point, unknowns = linearised.point, linearised.unknowns
    level = point.local[:, unknowns.level] @ weights / weights.sum()
    estimate = np.append(point.shared, level)
    prior_mean, origin = np.zeros(len(estimate)), estimate.copy()
    prior_mean[: len(target)], origin[len(target) : -1] = target, 0

    walks, drift = point.local.copy(), point.displacement - start.shift
    walks[:, unknowns.position] += unknowns.layout.space.coordinates(drift)
    walks[:, unknowns.level] -= level
    model = normal_equations(linearised, weights).shifted(origin - estimate, -walks)
    shared, mean = model.shared + earlier.shifted(origin[: len(earlier)]), prior_mean - origin
    # Where a walk stood as this block began is known only loosely.
    steps_before = len(weights) if start.frames else 1
    return MixedModel(shared, model.local_information, model.coupling, mean, steps_before), origin


def _point(
    unknowns: Unknowns, shared: Real, walks: Real, start: MarginalPrior
) -> LinearisationPoint:
    """From the shared unknowns with the level, and the walks with the position's."""
    space, local = unknowns.layout.space, walks.copy()
    drift = space.points(walks[:, unknowns.position])
    displacement = space.within(start.shift + drift, start.clearance)
    local[:, unknowns.position] = 0
    local[:, unknowns.level] += shared[-1]
    return LinearisationPoint(shared[:-1], displacement, local, start.frames)


def _ranges(
    unknowns: Unknowns, model: MixedModel, least_effect: float, clearance: float
) -> dict[int, tuple[float, float]]:
    """For each variance that is learnt: from where it would just show, to its prior's most."""
    frames, of_local = len(model.coupling), np.einsum("fkk->k", model.local_information)
    # The χ² that a unit of each variance adds, and how many directions that is spread over. About
    # its mean, a walk has a variance of a sixth of its steps, mostly in its two slowest modes.
    effects = (unknowns.white + unknowns.walk * frames / 6) @ of_local
    effects += unknowns.shared @ model.shared.information.diagonal()
    directions = (frames * unknowns.white + 2 * unknowns.walk).sum(axis=1)
    directions += unknowns.shared.sum(axis=1)
    ranges = {}
    for index, each in enumerate(unknowns.nuisances):
        own = each.prior.search_range(effects[index], directions[index], least_effect, clearance)
        if own:
            ranges[index] = own
    return ranges
