"""The Gaussian over a free CGPT. Any candidate shape's χ² follows from it, with no frames."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from electrosense.arrays import Real, dot
from electrosense.inference.gaussian import FLAT, Gaussian, Posterior
from electrosense.model.layout import ECHO, WALL_GAIN, Layout
from electrosense.model.noise import Noise
from electrosense.model.nuisances import MOVING
from electrosense.model.nuisances.base import Nuisance
from electrosense.model.nuisances.reading_gains import MESH_GAINS, gains_among
from electrosense.model.packed import size_of
from electrosense.physics.space import Point, Space

# With frequencies, each component of the readings is carried as one more column, so that any
# combination of them can become the data later. They are no unknowns, and are held at zero.
COMPONENTS = "components"
# A prior. An error of the model is taken to have this many degrees of freedom, in the residuals and
# in the CGPT. That is a choice: it makes a lasting residual count for an eighth of its χ².
MODEL_ERROR_FREEDOM = 8


@dataclass(frozen=True, kw_only=True)
class CgptGaussian(Gaussian):
    """Its blocks are the `layout`'s, about `centre`; then any nuisances'; then any components."""

    centre: Point
    layout: Layout

    @classmethod
    def of(cls, gaussian: Gaussian, centre: Point, layout: Layout) -> Self:
        """With no constant, so that χ² is measured from that of empty water."""
        blocks = gaussian.blocks
        return cls(gaussian.information, gaussian.vector, 0.0, blocks, centre=centre, layout=layout)

    @classmethod
    def of_tensor(cls, space: Space, information: Real, vector: Real, centre: Point) -> Self:
        """From H and η of the packed CGPT alone, where the data say nothing of the gain."""
        layout = Layout.of(space, space.order_of(size_of(vector)))
        vector = np.pad(vector, [(0, 0)] * (vector.ndim - 1) + [(0, 2)])
        padded = Gaussian(np.pad(information, (0, 2)), vector, blocks=layout.blocks)
        return cls.of(padded, centre, layout)

    def about(self, centre: Point) -> Self:
        """The same χ² in terms of the CGPT about another point. This loses nothing."""
        shift, entries = centre - self.centre, slice(self.layout.entries)
        if not self.layout.space.lengths(shift):
            return self
        change = np.eye(len(self))
        change[entries, entries] = self.layout.shifting(shift)
        moved = self.substituted(change)
        return replace(self, information=moved.information, vector=moved.vector, centre=centre)

    def with_data(self, combination: Real | tuple[float, ...]) -> Self:
        """With a combination of the components for its data: (components,), or several in rows."""
        components = self.where(COMPONENTS)
        vector = combination @ self.information[components]
        return replace(
            self, vector=vector, constant=dot(vector[..., components], np.array(combination))
        )

    def with_echo(self, factor: float) -> Self:
        """As if the echo's column of the Jacobian had been `factor` times larger."""
        scales = np.ones(len(self))
        scales[self.where(ECHO)] = factor
        return self._with(np.outer(scales, scales) * self.information, scales * self.vector, 0.0)

    def nuisance_sigmas(self, noise: Noise) -> dict[str, float]:
        """The σ of each nuisance that has a block here, by name."""
        return {each.name: noise[each] ** 0.5 for each in MOVING if each.name in self.blocks}

    def vague_prior(self, amplitude: float, clearance: float, noise: Noise) -> tuple[Real, Real]:
        """The mean and σ of every unknown, each (n,), as `Layout.vague_prior` and `noise` say."""
        mean, sigma = np.zeros((2, len(self)))
        of_the_target = self.where(*self.layout.blocks)
        mean[of_the_target], sigma[of_the_target] = self.layout.vague_prior(amplitude, clearance)
        for name, own in self.nuisance_sigmas(noise).items():
            sigma[self.where(name)] = own
        return mean, sigma

    def free_posterior(self, amplitude: float, clearance: float, noise: Noise) -> Posterior:
        """The posterior under `vague_prior`, which assumes nothing of the target's shape."""
        mean, sigma = self.vague_prior(amplitude, clearance, noise)
        return self.posterior(sigma, mean)

    def of_the_target(self, noise: Noise) -> Self:
        """With every nuisance marginalised, which leaves the unknowns that a shape fixes."""
        return self.marginalised(self.nuisance_sigmas(noise))

    def of_the_cgpt(self, noise: Noise) -> Self:
        """Over the packed CGPT alone: with no echo, and with the walls' gain marginalised.

        It is for rough models, to which the readings' own gains matter only through the walls.
        """
        if not self.information[self.where(WALL_GAIN)].any():
            noise = noise.having({MESH_GAINS: 0})
        return self.of_the_target(noise).marginalised({ECHO: 0, WALL_GAIN: FLAT, COMPONENTS: 0})

    def given_the_target(
        self, nuisance: Nuisance, target: Real, noise: Noise, by_pose: Real | None = None
    ) -> Posterior:
        """Of one nuisance's unknowns, with the other nuisances marginalised.

        `target`, of shape (entries + 2,), holds the unknowns of the shape that is taken as true.
        It is free to change along any rows `by_pose`, (p, entries + 2), each with a variance of 1.
        """
        others = self.nuisance_sigmas(noise)
        sigma = others.pop(nuisance.name)
        rest = self.marginalised(others).conditioned(COMPONENTS)
        given_the_shape = rest.shifted(np.pad(target, (0, len(rest) - len(target))))
        if by_pose is not None:
            given_the_shape = given_the_shape.with_latent(by_pose)
        return given_the_shape.conditioned(*self.layout.blocks).posterior(sigma)

    def gain_spread(self, target: Real, noise: Noise) -> float:
        """The RMS of the readings' own gains, beyond 2σ of chance; 0 if they have none."""
        if (own := gains_among(self.blocks)) is None or not noise[own]:
            return 0.0
        gains, sigma = self.given_the_target(own, target, noise), noise[own] ** 0.5
        # This is the covariance that noise alone would give their estimates.
        by_chance = gains.covariance - gains.covariance @ gains.covariance / sigma**2
        two_sigmas = 1 + np.sqrt(8 / len(by_chance))
        chance = (by_chance.diagonal().mean() - by_chance.mean()) * two_sigmas
        return float(np.sqrt(max(np.var(gains.mean) - chance, 0)))
