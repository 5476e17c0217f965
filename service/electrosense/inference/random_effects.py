"""A linear model with dense Jacobians, whose unknowns come in groups of one variance each.

data = Σⱼ Zⱼ uⱼ + noise,    uⱼ ~ N(0, σⱼ² I),    noise ~ N(0, σ² I)
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from electrosense.arrays import Real, eigh
from electrosense.inference.gaussian import Gaussian
from electrosense.inference.variance_components import reestimated_variances

Key = TypeVar("Key")  # of a group

# Numerical tolerances.
LEAST_NOISE = 1e-10  # σ², over the largest energy in play: less would be lost to rounding
NEGLIGIBLE = 0.01  # a column's variance over the noise's, below which it is not worth its time


def principal_columns(columns: Real, share: float = 1e-6) -> Real:
    """Fewer columns Z' with Z' Z'ᵀ ≈ Z Zᵀ, the weakest first: (rows, k) → (rows, k').

    Directions with less than `share` of the strongest one's energy are dropped.
    """
    spectrum, basis = eigh(columns.T @ columns)
    return np.asarray(columns @ basis[:, spectrum > share * spectrum[-1]])


@dataclass(frozen=True)
class Learnt(Generic[Key]):
    """The variances of greatest evidence, and the posterior under them."""

    noise: float  # σ²
    variances: dict[Key, float]  # σⱼ²
    effects: dict[Key, Real]  # Zⱼ uⱼ at the posterior mean: (rows,)


@dataclass(frozen=True)
class InverseCovariance:
    """The inverse of the data's covariance, by Woodbury's identity: (I − Z Wᵀ W Zᵀ) / σ²."""

    jacobian: Real  # Z: (rows, k)
    root: Real  # W: (k, k)
    noise: float  # σ²

    def explained(self, columns: Real) -> Real:
        """W Zᵀ `columns`, whose squares the unknowns account for: (rows, …) → (k, …)."""
        return np.tensordot(self.root, np.tensordot(self.jacobian.T, columns, 1), 1)

    def times(self, columns: Real) -> Real:
        """Cov⁻¹ A for A = `columns`, of shape (rows, m)."""
        fitted = self.jacobian @ (self.root.T @ self.explained(columns))
        return np.asarray((columns - fitted) / self.noise)

    def products(self, columns: Real) -> Real:
        """Aᵀ Cov⁻¹ A for A = `columns`: (rows, m) → (m, m)."""
        explained = self.explained(columns)
        return np.asarray((columns.T @ columns - explained.T @ explained) / self.noise)


class RandomEffects(Generic[Key]):
    """Each Jacobian has shape (rows, kⱼ). `freedom` is how many of the rows are independent."""

    def __init__(self, jacobians: dict[Key, Real], freedom: int) -> None:
        jacobians = {key: each for key, each in jacobians.items() if np.vdot(each, each) > 1e-200}
        self._keys, self._freedom = list(jacobians), freedom
        sizes = [each.shape[1] for each in jacobians.values()]
        self._groups = np.repeat(np.arange(len(sizes)), sizes)
        self._jacobian = np.hstack(list(jacobians.values()))
        self._gram = self._jacobian.T @ self._jacobian
        self._energies = np.bincount(self._groups, self._gram.diagonal())

    def learn(self, data: Real, least_noise: float, iterations: int) -> Learnt[Key]:
        """The variances that suit `data`, of shape (rows,). σ² is at least `least_noise`.

        The iterations start with the data's energy shared evenly among the groups.
        """
        energy, likelihood = float(data @ data), Gaussian(self._gram, self._jacobian.T @ data)
        least_noise = max(least_noise, LEAST_NOISE * energy / self._freedom, 1e-100)
        variances = energy / len(self._keys) / self._energies
        noise = max(energy / self._freedom / len(self._keys), least_noise)
        for _ in range(iterations):
            # Dividing both the information and the prior by the noise leaves the mean as it is.
            posterior = likelihood.posterior(np.sqrt(variances[self._groups] / noise))
            unknowns, determined = posterior.mean, posterior.determined
            variances = reestimated_variances(self._groups, unknowns**2, determined)
            residual = data - self._jacobian @ unknowns
            freedom = max(self._freedom - determined.sum(), 1)
            noise = max(float(residual @ residual) / freedom, least_noise)
            variances = np.minimum(variances, noise / LEAST_NOISE / self._energies)
        effects = {
            key: self._jacobian @ (unknowns * (self._groups == group))
            for group, key in enumerate(self._keys)
        }
        return Learnt(noise, dict(zip(self._keys, variances.tolist(), strict=True)), effects)

    def marginalised(self, noise: float, variances: dict[Key, float]) -> InverseCovariance:
        """The data's inverse covariance, σ² I + Σⱼ σⱼ² Zⱼ Zⱼᵀ, with the unknowns integrated out."""
        of_groups = np.array([variances.get(key, 0.0) for key in self._keys])
        noise = max(noise, LEAST_NOISE * float((of_groups * self._energies).max()))
        relative = of_groups[self._groups] / noise
        kept = np.flatnonzero(relative * self._gram.diagonal() > NEGLIGIBLE)
        likelihood = Gaussian(self._gram[kept].take(kept, axis=1), np.zeros(len(kept)))
        root = likelihood.posterior(np.sqrt(relative[kept])).root
        return InverseCovariance(self._jacobian.take(kept, axis=1), root, noise)
