"""One Gauss-Newton step for a block of frames, with each error at the size that suits them."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real, apply
from electrosense.estimation.moving.linearisation import Estimate, Linearisation
from electrosense.estimation.moving.mixed_model import MixedModel, Solution
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.layout import VAST
from electrosense.model.measurements import WALLS
from electrosense.model.noise import Noise
from electrosense.physics.space import Point

LARGEST_POSE_ERROR = 0.2  # radians, and of the clearance


@dataclass(frozen=True)
class MarginalPrior:
    """What an orbit's earlier blocks hand on to the next."""

    gaussian: CgptGaussian
    noise: Noise
    amplitude: float
    clearance: float
    shift: Point  # where the track ended
    frames: int


@dataclass(frozen=True)
class WarmStart:
    """Where a step leaves off, for later frames of the same block to go on from."""

    shared: Real
    shift: Point
    level: float
    # What the summary gave up to be free of the level: χ² = (tie · [−1, level, shared])².
    tie: Real | None

    def estimate(self, frames: int) -> Estimate:
        return Estimate(self.shared, np.array([self.shift] * frames), np.full(frames, self.level))


@dataclass(frozen=True)
class Step:
    estimate: Estimate
    noise: Noise
    posterior: CgptGaussian  # with the earlier blocks
    warm_start: WarmStart
    solution: Solution
    slightest: float  # variance of the level that could be told from the expansion's error

    @classmethod
    def take(
        cls,
        linearised: Linearisation,
        weight: Real,
        start: MarginalPrior,
        noise: Noise,
        declared: Noise | None = None,
        warm_start: WarmStart | None = None,
    ) -> "Step":
        """Given the `declared` errors, the evidence sizes them anew."""
        model, origin = _model(linearised, weight, start, warm_start.tie if warm_start else None)
        layout, signal = start.gaussian.layout, linearised.signal @ weight
        if layout.uneven:  # a mesh's error in the walls' echo is a tenth of the slightest
            signal += linearised.measurements.total(WALLS, WALLS) @ weight / 100
        if declared:
            noise = model.likeliest(noise, declared, _ranges(model, signal, start))
        solution = model.solve(noise)
        found, space = origin + solution.change, layout.space
        track = space.within(start.shift + space.points(solution.walk), start.clearance)
        levels, normal = found[0] + solution.walk[:, -1], model.normal
        slightest = layout.slightest**2 * signal / (normal[1, 1] + 1e-100)
        if len(solution.absorbed):
            normal = normal - solution.absorbed.T @ solution.absorbed
        posterior, tie = _without_level(normal, origin, start.gaussian)
        ending = WarmStart(found[1:], track[-1], levels[-1], None if noise.level else tie)
        return cls(
            Estimate(found[1:], track, levels), noise, posterior, ending, solution, slightest
        )

    @property
    def covariance(self) -> Real:
        """Of the shared unknowns."""
        return self.solution.covariance[1:, 1:]

    @property
    def level_error(self) -> float:
        return float(np.sqrt(abs(self.solution.covariance[0, 0]) + self.slightest))

    def own_information(self, start: MarginalPrior) -> Real:
        return np.asarray(self.posterior.information - start.gaussian.information)

    def fitted(self, start: MarginalPrior) -> float:
        """How many unknowns the block's frames fix, the level among them."""
        return 1 + float((self.covariance * self.own_information(start)).sum())


def _model(
    linearised: Linearisation, weight: Real, start: MarginalPrior, tie: Real | None
) -> tuple[MixedModel, Real]:
    """Of the change from an origin: the estimate's level and shared unknowns, but no offsets."""
    normal, gram, lever = linearised.equations(weight, start.frames + np.arange(len(weight)))
    estimate, earlier, layout = linearised.estimate, start.gaussian, start.gaussian.layout
    level = estimate.levels @ weight / weight.sum()
    origin = np.append(level, estimate.shared)
    origin[1:][layout.offsets] = 0
    # The walks and the offsets are found anew, so they go back into the data.
    track, offsets = estimate.track - start.shift, estimate.shared - origin[1:]
    walk = np.zeros(gram.shape[:2])
    walk[:, : layout.dimension], walk[:, -1] = (
        layout.space.coordinates(track),
        estimate.levels - level,
    )
    normal[:, 0] += walk.ravel() @ lever.reshape(walk.size, -1) + normal[:, 2:] @ offsets
    lever[..., 0] += apply(gram, walk) + lever[..., 2:] @ offsets
    normal[2:, 2:] += earlier.information
    normal[2:, 0] += earlier.gradient - earlier.information @ origin[1:]
    normal[0] = normal[:, 0]
    if tie is not None:
        row = np.append(tie[0] - tie[1:] @ origin, tie[1:])
        normal += row[:, None] * row
    mean, spread = layout.vague_prior(start.amplitude, start.clearance)
    means, spreads = np.append(0, mean) - origin[: 1 + len(mean)], np.append(VAST, spread)
    lead = len(weight) if start.frames else 1
    return MixedModel(
        normal, gram, lever, means, spreads, lead, earlier.components, layout.modes
    ), origin


def _ranges(
    model: MixedModel, signal: float, start: MarginalPrior
) -> dict[str, tuple[float, float]]:
    """From the variance that would just show, to the most that first order can stand."""
    frames, clearance, layout = len(model.gram), start.clearance, start.gaussian.layout
    own, axes = model.gram.diagonal(axis1=1, axis2=2).sum(axis=0), layout.dimension
    position, heading, level = own[:axes].sum(), own[axes:-1].sum(), own[-1]
    largest = LARGEST_POSE_ERROR**2
    # The χ² that a unit of variance adds, over how many directions, and the largest variance.
    effects = {
        "level": (level * frames / 6, 2, np.inf),
        "offset": (
            model.normal.diagonal()[2 : -model.held or None][layout.offsets].sum(),
            32,
            np.inf,
        ),
        "drift": (position * frames / 6, 2 * axes, largest * clearance**2 / 10),
        "position": (position, axes * frames, largest * clearance**2),
        "heading": (heading, layout.space.turns * frames, largest),
    }
    return {
        name: (max(3 * np.sqrt(ways), layout.slightest**2 * signal) / effect, most)
        for name, (effect, ways, most) in effects.items()
        if effect > 1e-100
    }


def _without_level(normal: Real, origin: Real, like: CgptGaussian) -> tuple[CgptGaussian, Real]:
    """The summary whatever the level is, and a trail's tie."""
    tie = normal[1] / np.sqrt(abs(normal[1, 1]) + VAST**-2)
    information = normal[2:, 2:] - tie[2:, None] * tie[2:]
    gradient = normal[2:, 0] - tie[2:] * tie[0] + information @ origin[1:]
    tie[0] += tie[1:] @ origin
    return like.having(information, gradient), tie
