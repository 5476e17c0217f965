"""Each frequency's in-phase and quadrature readings: its two components.

All K components have one s and one G. So one combination of them is fitted as a real scan's
readings are, and each component goes through the same sums beside it, as one more column.
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real, eigh, leading_eigenvector, positive_part, times
from electrosense.estimation.moving.initialisation import Initialisation
from electrosense.estimation.moving.linearisation import Linearisation
from electrosense.estimation.moving.normal_equations import normal_equations
from electrosense.estimation.moving.outliers import orthonormal_parts
from electrosense.estimation.moving.unknowns import BY_ECHO, BY_WALL_GAIN, LEVEL
from electrosense.inference.gaussian import FLAT
from electrosense.inference.mixed_model import Elimination
from electrosense.model.cgpt_gaussian import COMPONENTS, MODEL_ERROR_FREEDOM, CgptGaussian
from electrosense.model.layout import Layout
from electrosense.model.measurements import BASELINE, Measurements
from electrosense.model.noise import Noise
from electrosense.model.packed import dipole_strength, unpack
from electrosense.physics.space import Point

# A threshold. Errors of pose spoil all combinations about alike, but by chance one less. So the
# further the strongest one's signal-to-error ratio is above this, the more another must beat it by.
# Undeclared walls left that ratio below 450 in simulated dives.
SPOILT = 100.0

ROUNDING = 1e-12  # a numerical tolerance, on a variance over the largest


@dataclass(frozen=True)
class FreeFit:
    """A free CGPT fitted to each component by itself. The (K, K) matrices are in χ²."""

    unknowns: Real  # (K, n)
    explained: Real  # (K, K): by the target
    residual: Real  # (K, K)
    noise: Real  # (K, K): the residual's covariance in one reading
    layout: Layout

    @classmethod
    def of(
        cls,
        gaussian: CgptGaussian,
        freedom: float,
        amplitude: float,
        clearance: float,
        noise: Noise,
    ) -> "FreeFit":
        """Under the vague prior, with its mean at zero. `freedom` is that of the residuals."""
        components, cgpt = gaussian.where(COMPONENTS), slice(gaussian.layout.entries)
        vectors = gaussian.information[components]
        unknowns = gaussian.free_posterior(amplitude, clearance, noise).solve(vectors.T).T
        explained = unknowns[:, cgpt] @ gaussian.information[cgpt, cgpt] @ unknowns[:, cgpt].T
        residual = positive_part(vectors[:, components] - unknowns @ vectors.T)
        return cls(unknowns, explained, residual, residual / max(freedom, 1), gaussian.layout)

    @property
    def tensors(self) -> Real:
        """(K, entries): the packed CGPTs."""
        return self.unknowns[:, : self.layout.entries]

    @property
    def strengths(self) -> Real:
        """(K,): the mean of each one's first-order diagonal."""
        return dipole_strength(self.tensors, self.layout.dimension)

    def correlated(self, linearised: Linearisation, weights: Real) -> Real:
        """(K, K): the χ² of the residual fields that carries from frame to frame, beyond chance."""
        measurements, field = linearised.measurements, linearised.measurements.field
        of_the_gain = self.unknowns[:, self.layout.entries :][:, :2]
        fitted = of_the_gain @ linearised.rows[:, :, [BY_ECHO, BY_WALL_GAIN]]
        direct = times(measurements.source, np.hstack(list(unpack(self.tensors))))
        fitted[..., field] += direct.reshape(fitted[..., field].shape)
        errors = np.stack([linearised.reading_errors(each) for each in self.unknowns], axis=2)
        residual = measurements.component_products - fitted @ measurements.products
        residual -= errors @ measurements.basis.mT
        residual -= residual[..., BASELINE, None] * _levels(measurements, measurements.products)
        gram = measurements.without_level()[:, :, None, field, field]
        fields = orthonormal_parts(gram, residual[..., field])
        fields = (fields * np.sqrt(weights)[:, None, None, None])[weights > 0]
        lagged = np.einsum("fdik,fdjk->ij", fields[1:], fields[:-1])
        chance = (4 + len(self.unknowns) ** 0.5) * np.sqrt(fields[:, :, 0].size)
        return np.asarray((lagged + lagged.T) / 2 - chance * self.noise)


def clearest_combination(measurements: Measurements, centre: Point) -> tuple[float, ...]:
    """The K weights with most signal, unless others are free of what spoils those, as walls can."""
    with_basis = measurements.component_products
    of_the_level = with_basis[..., BASELINE, None] * _levels(measurements, with_basis.mT)
    scatter = (measurements.component_gram - of_the_level).sum(axis=1)
    energy = np.abs(scatter.trace(axis1=1, axis2=2)) + 1e-100
    weights = 1 / np.maximum(energy, np.median(energy))  # so that no wild frame dominates
    measurements = measurements.with_data(leading_eigenvector(np.tensordot(weights, scatter, 1)))

    first, live = Initialisation.of(measurements), measurements.live_count
    prior = first.amplitude, float(measurements.clearance.min()), Noise()
    shared = first.gaussian(centre).free_posterior(*prior).mean
    linearised = Linearisation(measurements, first.point(shared, measurements.rig.space.origin, 0))
    weights = weights * live / max(np.median(first.noise * weights * live), 1e-10)
    white, walk = np.zeros((2, linearised.unknowns.local_count))
    white[linearised.unknowns.level] = FLAT**2  # each frame has a level of its own
    marginal = Elimination(normal_equations(linearised, weights), white, walk).marginal
    gaussian = CgptGaussian.of(marginal.conditioned(LEVEL), centre, measurements.layout)
    free = FreeFit.of(gaussian, live.sum(), *prior)

    combination, _ = best_combination(free, free.noise, free.correlated(linearised, weights))
    return tuple((combination * np.copysign(1, combination @ free.strengths)).tolist())


def best_combination(free: FreeFit, noise: Real, correlated: Real) -> tuple[Real, bool]:
    """The unit combination, (K,), with most signal, and whether a spoilt one was set aside.

    If it is far clearer, the result is the strongest that is free of the largest error. `noise` and
    `correlated` are the two kinds of error, each (K, K).
    """
    # An error that follows the signal has one phase, so a frequency's own noise is in the other.
    by_frequency = np.einsum("fifj->fij", noise.reshape(len(noise) // 2, 2, -1, 2))
    own_noise = np.linalg.eigvalsh(by_frequency)[:, 0].repeat(2)
    scales = (own_noise + 1e-3 * noise.trace() + 1e-100) ** -0.5
    errors = noise + positive_part(correlated) / MODEL_ERROR_FREEDOM
    explained, errors = (np.outer(scales, scales) * each for each in (free.explained, errors))

    unspoilt = eigh(errors)[1][:, :-1]
    rival = unspoilt @ leading_eigenvector(unspoilt.T @ explained @ unspoilt)
    both = np.array([leading_eigenvector(explained), rival])
    signals, variances = (np.vecdot(both @ each, both) for each in (explained, errors))
    variances += free.layout.expansion_error**2 * signals + ROUNDING * signals[0] + 1e-100
    of_the_strongest, of_the_rival = signals / variances
    of_the_rival -= 2 * free.layout.entries  # as noise alone could give
    is_spoilt = bool(of_the_rival > of_the_strongest * max(of_the_strongest / SPOILT, 1))
    combination = scales * both[int(is_spoilt)]
    return combination / np.linalg.norm(combination), is_spoilt


def _levels(measurements: Measurements, products: Real) -> Real:
    """(F, D, 1, m): m vectors' multiples of the baseline, from their products with the basis."""
    size = measurements.products[..., BASELINE, BASELINE, None, None]
    return np.asarray(products[..., BASELINE, None, :] / (size + 1e-300))
