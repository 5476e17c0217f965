"""One Gauss-Newton step for a block of frames, with each error at the size that suits them."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real, as_complex
from electrosense.estimation.inference import Model
from electrosense.estimation.noise import Noise
from electrosense.estimation.residuals import Estimate, Residuals
from electrosense.estimation.summary import OFFSETS, VAST, Summary, vague_prior

LARGEST_POSE_ERROR = 0.2  # radians, and of the clearance
SLIGHTEST_ERROR = 1e-3  # of the signal: the expansion's own error could pass for a smaller one


@dataclass(frozen=True)
class Prior:
    """What an orbit's earlier blocks hand on to the next."""

    summary: Summary
    noise: Noise
    amplitude: float
    clearance: float
    shift: complex  # where the track ended
    frames: int


@dataclass(frozen=True)
class Step:
    estimate: Estimate
    covariance: Real  # of its shared unknowns
    noise: Noise
    summary: Summary  # of the block alone
    level_error: float

    @classmethod
    def take(
        cls, residuals: Residuals, weight: Real, start: Prior, noise: Noise, declared: Noise | None
    ) -> "Step":
        """Given the `declared` errors, the evidence sizes them anew."""
        model, origin = _model(residuals, weight, start)
        signal = residuals.signal @ weight
        if declared:
            noise = model.likeliest(noise, declared, _ranges(model, signal, start.clearance))
        solution = model.solve(noise)
        found, track = origin + solution.change, start.shift + as_complex(solution.walk)
        track /= np.maximum(np.abs(track) / start.clearance, 1)
        slightest = SLIGHTEST_ERROR**2 * signal / (model.normal[1, 1] + 1e-100)
        return cls(
            Estimate(found[1:], track, found[0] + solution.walk[:, 3]),
            solution.covariance[1:, 1:],
            noise,
            _summary(model.normal - solution.absorbed.T @ solution.absorbed, origin, start.summary),
            float(np.sqrt(abs(solution.covariance[0, 0]) + slightest)),
        )

    @property
    def fitted(self) -> float:
        """How many unknowns the block's frames fix, the level among them."""
        return 1 + float((self.covariance * self.summary.information).sum())


def _model(residuals: Residuals, weight: Real, start: Prior) -> tuple[Model, Real]:
    """Of the change from an origin: the estimate's level and shared unknowns, but no offsets."""
    normal, gram, lever = residuals.equations(weight, start.frames + np.arange(len(weight)))
    estimate, earlier = residuals.estimate, start.summary
    level = np.average(estimate.levels, weights=weight)
    origin = np.append(level, estimate.shared)
    origin[1:][OFFSETS] = 0
    # The walks and the offsets are found anew, so they go back into the data.
    track, offsets = estimate.track - start.shift, estimate.shared - origin[1:]
    walk = np.column_stack([track.real, track.imag, 0 * weight, estimate.levels - level])
    normal[:, 0] += np.einsum("fi,fij->j", walk, lever) + normal[:, 2:] @ offsets
    lever[..., 0] += np.einsum("fi,fij->fj", walk, gram) + lever[..., 2:] @ offsets
    normal[2:, 2:] += earlier.information
    normal[2:, 0] += earlier.gradient - earlier.information @ origin[1:]
    normal[0] = normal[:, 0]
    mean, spread = vague_prior(start.amplitude, start.clearance)
    means, spreads = np.append(0, mean) - origin[: 1 + len(mean)], np.append(VAST, spread)
    return Model(normal, gram, lever, means, spreads, len(weight) if start.frames else 1), origin


def _ranges(model: Model, signal: float, clearance: float) -> dict[str, tuple[float, float]]:
    """From the variance that would just show, to the most that first order can stand."""
    frames = len(model.gram)
    x, y, heading, level = model.gram.diagonal(axis1=1, axis2=2).sum(axis=0)
    largest = LARGEST_POSE_ERROR**2
    # The χ² that a unit of variance adds, over how many directions, and the largest variance.
    effects = {
        "level": (level * frames / 6, 2, np.inf),
        "offset": (model.normal.diagonal()[2:][OFFSETS].sum(), 32, np.inf),
        "drift": ((x + y) * frames / 6, 4, largest * clearance**2 / 10),
        "position": (x + y, 2 * frames, largest * clearance**2),
        "heading": (heading, frames, largest),
    }
    return {
        name: (max(3 * np.sqrt(ways), SLIGHTEST_ERROR**2 * signal) / effect, most)
        for name, (effect, ways, most) in effects.items()
        if effect > 1e-100
    }


def _summary(normal: Real, origin: Real, earlier: Summary) -> Summary:
    """Of the block alone, whatever its level."""
    rest = np.delete(np.arange(len(normal)), 1)
    along = normal[rest, 1] / np.sqrt(abs(normal[1, 1]) + VAST**-2)
    normal = normal[np.ix_(rest, rest)] - np.outer(along, along)
    return Summary.of_change(normal, origin[1:], earlier.centre) + earlier.weighted(-1)
