"""A frame's covariance, V = σ² I + J Σ Jᵀ, and the residuals that it weighs.

σ² has a fixed part and a part that follows the signal. J holds the frame's derivatives by its
pose, so the second term is what an error of navigation does to all receptors at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, apply, dot
from electrosense.estimation.terms import Terms
from electrosense.physics.cgpt import derivatives

QUIETEST = 1e-4  # of a frame's RMS: the expansion itself is no better than this


@dataclass(frozen=True)
class Noise:
    absolute: float  # variance
    relative: float  # variance over the signal's mean square
    position: float  # variance on each axis
    heading: float  # variance

    @property
    def pose_variances(self) -> Real:
        return np.array([self.position, self.position, self.heading])

    @property
    def moves(self) -> bool:
        return self.position + self.heading > 0


class Residuals:
    """How a block's frames differ from what one CGPT predicts."""

    def __init__(self, terms: Terms, tensor: Real) -> None:
        self.terms = terms
        self._tensor = tensor
        self.source = terms.scattered_source(tensor)
        self.coefficients = self.source @ tensor
        self._predicted = apply(terms.gram, self.coefficients)
        self.signal = np.maximum(dot(self.coefficients, self._predicted), 0)
        self.pull = terms.projection - self._predicted  # Gᵀ r
        self.along_signal = dot(self.coefficients, self.pull)
        self.squares: Real = np.maximum(terms.energy - self.signal - 2 * self.along_signal, 0)
        # Measured power would tie the weights to the noise; it only bounds a wayward prediction.
        self.power = np.clip(self.signal, 1e-3 * terms.energy, 4 * terms.energy) / terms.live

    @cached_property
    def by_pose(self) -> Real:
        """Cᵀ with J = G C. Moving the body is moving the target the other way."""
        x, y, _, turn = self.source @ derivatives(self._tensor)
        position = self.terms.position[:, None]
        return np.stack([x, y, turn + position.imag * x - position.real * y], axis=1)

    @cached_property
    def pose_design(self) -> Real:
        """Jᵀ G."""
        design: Real = self.by_pose @ self.terms.gram
        return design

    @cached_property
    def pose_gram(self) -> Real:
        """Jᵀ J."""
        gram: Real = self.pose_design @ self.by_pose.mT
        return gram

    @cached_property
    def pose_pull(self) -> Real:
        """Jᵀ r."""
        return apply(self.by_pose, self.pull)

    def variance(self, noise: Noise) -> Real:
        # What J leaves out lies along few directions, so each receptor is charged all of it.
        floor = QUIETEST**2 + (self.terms.live * self.blur(noise) ** 2 if noise.moves else 0)
        variance: Real = noise.absolute + (noise.relative + floor) * self.power
        return variance

    def blur(self, noise: Noise) -> Real:
        """The squared pose error over the clearance: the size of what J leaves out."""
        shift = noise.position + noise.heading * np.abs(self.terms.position) ** 2
        relative: Real = shift / self.terms.clearance**2
        return relative

    def pose_gain(self, noise: Noise) -> Real:
        """K = (σ² Σ⁻¹ + Jᵀ J)⁻¹, so that σ² V⁻¹ = I − J K Jᵀ."""
        spread = np.sqrt(np.outer(noise.pose_variances, noise.pose_variances))
        inner = spread * self.pose_gram
        diagonal = self.variance(noise) + 1e-12 * inner.trace(axis1=1, axis2=2)  # against rounding
        inner += diagonal[:, None, None] * np.eye(3)
        gain: Real = spread * np.linalg.inv(inner)
        return gain

    def pose_errors(self, noise: Noise) -> Real:
        """The likeliest error in each frame's pose, up to sign."""
        if not noise.moves:
            return np.zeros((len(self.terms), 3))
        return apply(self.pose_gain(noise), self.pose_pull)

    def white_squares(self, noise: Noise) -> Real:
        """σ² rᵀ V⁻¹ r: the sum of squares that pose error does not account for."""
        if not noise.moves:
            return self.squares
        squares: Real = np.maximum(self.squares - dot(self.pose_pull, self.pose_errors(noise)), 0)
        return squares

    def whitened(self, noise: Noise) -> tuple[Real, Real]:
        """Gᵀ V⁻¹ G and Gᵀ V⁻¹ q."""
        gram, projection = self.terms.gram, self.terms.projection
        if noise.moves:
            lever = self.pose_design.mT @ self.pose_gain(noise)
            gram = gram - lever @ self.pose_design
            projection = projection - apply(lever, apply(self.by_pose, projection))
        weight = 1 / self.variance(noise)
        return gram * weight[:, None, None], projection * weight[:, None]
