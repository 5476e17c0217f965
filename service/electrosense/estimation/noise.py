"""A frame's covariance, V = σ² I + J Σ Jᵀ, and the residuals that it weighs.

σ² has a fixed part and a part that follows the signal. J holds the frame's derivatives by its
pose, so the second term is what an error of navigation does to all receptors at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Mask, Real, apply, dot, times
from electrosense.estimation.summary import Summary, pack_weights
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
        self.coefficients = times(self.source, tensor)
        self.predicted = apply(terms.gram, self.coefficients)  # Gᵀ G c
        self.signal = np.maximum(dot(self.coefficients, self.predicted).sum(axis=1), 0)
        self.along_signal = dot(self.coefficients, terms.projection - self.predicted).sum(axis=1)
        self.squares: Real = np.maximum(terms.energy - self.signal - 2 * self.along_signal, 0)
        # Measured power would tie the weights to the noise; it only bounds a wayward prediction.
        self.power = np.clip(self.signal, 1e-3 * terms.energy, 4 * terms.energy) / terms.live

    @cached_property
    def by_pose(self) -> Real:
        """Cᵀ with J = G C + B. Moving the body is moving the target the other way."""
        x, y, _, turn = (times(self.source, change) for change in derivatives(self._tensor))
        position = self.terms.position[:, None, None]
        return np.stack([x, y, turn + position.imag * x - position.real * y], axis=2)

    @cached_property
    def pose_design(self) -> Real:
        """Jᵀ G, for each drive."""
        design: Real = self.by_pose @ self.terms.gram + self.terms.sway_design
        return design

    @cached_property
    def pose_lever(self) -> Real:
        """Jᵀ times what each entry of the packed CGPT adds to the frame."""
        return pack_weights(self.source.mT[:, None] @ self.pose_design.transpose(0, 2, 1, 3))

    @cached_property
    def pose_gram(self) -> Real:
        """Jᵀ J."""
        terms = self.terms
        each = self.pose_design @ self.by_pose.mT + self.by_pose @ terms.sway_design.mT
        gram: Real = each.sum(axis=1) + terms.sway_gram
        return gram

    @cached_property
    def pose_projection(self) -> Real:
        """Jᵀ q."""
        terms = self.terms
        return np.asarray(apply(self.by_pose, terms.projection).sum(axis=1) + terms.sway_projection)

    @cached_property
    def pose_signal(self) -> Real:
        """Jᵀ G c."""
        return np.asarray(apply(self.pose_design, self.coefficients).sum(axis=1))

    @property
    def pose_pull(self) -> Real:
        """Jᵀ r."""
        return np.asarray(self.pose_projection - self.pose_signal)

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

    def summary(self, noise: Noise, kept: Mask, centre: complex) -> Summary:
        """Of the kept frames, each weighed by V⁻¹."""
        weight = kept / self.variance(noise)
        white = self.terms.summary(self.source, weight, centre)
        if not noise.moves:
            return white
        lever = self.pose_lever
        gained = (weight[:, None, None] * self.pose_gain(noise) @ lever).reshape(3 * len(kept), -1)
        return Summary(
            white.information - gained.T @ lever.reshape(gained.shape),
            white.gradient - self.pose_projection.ravel() @ gained,
            centre,
        )
