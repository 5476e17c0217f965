"""A target that no dictionary holds: what a contour and a free solid have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import shapely
from scipy.special import expit, ndtr

from electrosense.arrays import Real, outer
from electrosense.inference.variance_components import reestimated_variance
from electrosense.physics.scatterer import Fields, Scatterer
from electrosense.physics.space import Factor, Point, Space

CONTRAST = -1  # the last part of a step

# Priors, as precisions.
EVEN, PINNED = 3.0, 2500.0  # of the contrast: even from −1 to 1, and held at either
VAGUE_PLACE, VAGUE_SIZE = 0.25, 1.0  # of a step in place and in log size, with no data
HELD = 1e12  # of what may not change

FAINTEST = 0.02  # a threshold on the contrast
# Numerical tolerances.
LONGEST_STEP, LONGEST_WAVES = 0.5, 0.15


@dataclass(frozen=True)
class FreeTarget(ABC):
    """A disc or ball of radius `size`, deformed by `waves`. The contrast is (k − 1) / (k + 1).

    A step is a shift in its own sizes, its log size, the waves as real numbers, and the contrast.
    The prior σ of most waves is in proportion to `roughness`, which is learnt.
    """

    space: ClassVar[Space]
    order: ClassVar[int]  # of the CGPT by which it is classified
    usual_roughness: ClassVar[float]

    middle: Point
    size: float
    contrast: float
    waves: Real
    roughness: float
    is_ellipse: bool = False  # whether it is held to an ellipse or an ellipsoid
    perfect: bool = False  # whether it is taken for an insulator or a metal

    @cached_property
    @abstractmethod
    def scatterer(self) -> Scatterer:
        """How it answers a field."""

    @abstractmethod
    def jacobian(self, incident: Fields) -> Real:
        """(keyframes, drives, unknowns, channels): of the readings by a step."""

    @property
    @abstractmethod
    def velocities(self) -> Point:
        """How its scatterer's points move, with a row for each part of a step but the contrast."""

    @property
    @abstractmethod
    def rim(self) -> Point:
        """Points all over its outline or its surface."""

    @property
    @abstractmethod
    def centroid(self) -> Point:
        """Of what is within the `rim`."""

    @cached_property
    @abstractmethod
    def polygon(self) -> shapely.Polygon:
        """As it is seen from above."""

    @property
    @abstractmethod
    def content(self) -> float:
        """Its area or its volume."""

    @property
    @abstractmethod
    def by_content(self) -> Real:
        """(unknowns,): how that grows with a step."""

    @property
    @abstractmethod
    def is_sound(self) -> bool:
        """Whether its scatterer can be solved."""

    @abstractmethod
    def distances(self, points: Point) -> Real:
        """Of each point from it; 0 within it."""

    @abstractmethod
    def gap_to(self, other: Self) -> float:
        """The least distance between the two; 0 if they meet."""

    @abstractmethod
    def moved(self, shift: Point, factor: Factor) -> Self:
        """Under x → shift + factor · x, for a `factor` that only turns."""

    @abstractmethod
    def as_an_ellipse(self) -> Self:
        """Without its other waves, and a little smaller."""

    @abstractmethod
    def halves(self) -> list[Self]:
        """Two discs or balls, towards its two ends."""

    @abstractmethod
    def merged(self, other: Self) -> Self:
        """An ellipse or an ellipsoid over both."""

    @property
    @abstractmethod
    def _wave_precision(self) -> Real:
        """Of each wave's real numbers, before any data."""

    @property
    @abstractmethod
    def _fall(self) -> Real:
        """The σ of each of those over the roughness; infinite if it does not depend on that."""

    @cached_property
    def has_a_neck(self) -> bool:
        """Whether it is two lumps and a thread, which no field tells from two objects."""
        return False

    @cached_property
    def cusp_penalties(self) -> Real:
        """(1 + unknowns, k): residuals that keep it smooth, and how a step lowers them."""
        return np.zeros((1 + len(self.precision), 0))

    def meets(self, other: Self) -> bool:
        """Whether the two are too near for their interaction to be solved."""
        return self.gap_to(other) <= 0

    @property
    def reach(self) -> float:
        """From its centroid to its farthest point."""
        return float(self.space.lengths(self.rim - self.centroid).max())

    @property
    def precision(self) -> Real:
        """(unknowns,): of a step, before any data."""
        of_the_pose = np.append(np.full(self.space.dimension, VAGUE_PLACE), VAGUE_SIZE)
        return np.concatenate(
            [of_the_pose, self._wave_precision, [PINNED if self.perfect else EVEN]]
        )

    @property
    def deviation(self) -> Real:
        """(unknowns,): how far it is from its prior's mean."""
        imperfection = self.perfect * (self.contrast - np.sign(self.contrast))
        return np.concatenate([np.zeros(self._wavy.start), self.waves.view(float), [imperfection]])

    @property
    def step_limits(self) -> Real:
        """(unknowns,): the longest step over which its readings are about linear."""
        limits = np.full(len(self.precision), LONGEST_STEP)
        limits[self._wavy] = LONGEST_WAVES
        return limits

    def stepped(self, step: Real) -> Self:
        """After a step of shape (unknowns,)."""
        # By a factor, since what the data fix best is the content times the contrast.
        strength = abs(self.contrast) * np.exp(np.clip(step[CONTRAST] / self.contrast, -1, 1))
        return replace(
            self,
            middle=self.middle + self.size * self.space.points(step),
            size=self.size * float(np.exp(step[self.space.dimension])),
            contrast=float(np.sign(self.contrast) * np.clip(strength, FAINTEST, 1)),
            waves=self.waves + step[self._wavy].copy().view(self.waves.dtype),
        )

    def step_to(self, other: Self) -> Real:
        """(unknowns,): to first order, the step that would make this the other."""
        shift = self.space.coordinates(other.middle - self.middle) / self.size
        growth, waves = np.log(other.size / self.size), (other.waves - self.waves).view(float)
        return np.concatenate([shift, [growth], waves, [other.contrast - self.contrast]])

    def with_priors_learnt(self, step: Real, variances: Real, weight: float) -> Self:
        """With its roughness and its material chosen by the evidence.

        `step` and `variances`, each (unknowns,), are the posterior's mean and diagonal. The usual
        roughness counts for `weight` well-measured unknowns.
        """
        is_rough = np.isfinite(self._fall)
        determined = np.sum(1 - (variances * self.precision)[self._wavy][is_rough])
        squares = np.asarray(np.sum((self.deviation[self._wavy] / self._fall) ** 2))
        variance = reestimated_variance(squares, determined, self.usual_roughness**2, weight)
        _, _, log_odds = self._shortfall(step, variances)
        return replace(self, roughness=float(variance**0.5), perfect=bool(log_odds > 0))

    def spread(self, step: Real, covariance: Real) -> Real:
        """The mean square of a step to the truth, from the posterior's mean and covariance.

        That posterior takes it to be `perfect`, or not. This allows for its being either, and for
        no contrast being beyond ±1.
        """
        by_contrast = covariance[CONTRAST] / covariance[CONTRAST, CONTRAST]
        given_the_contrast = covariance - covariance[CONTRAST, CONTRAST] * outer(by_contrast)
        short, precision, log_odds = self._shortfall(step, covariance.diagonal())
        tried = np.linspace(max(short - 4 * precision**-0.5, 0), short + 4 * precision**-0.5, 65)
        weights = np.exp(-precision * (tried - short) ** 2 / 2) * (tried <= max(short, 1))
        own = 1 - abs(self.contrast)
        if_imperfect = np.average((tried - own) ** 2, weights=weights)
        square = expit(log_odds) * own**2 + expit(-log_odds) * if_imperfect
        return np.asarray(given_the_contrast + square * outer(by_contrast))

    @property
    def _wavy(self) -> slice:
        return slice(self.space.dimension + 1, CONTRAST)

    def _shortfall(self, step: Real, variances: Real) -> tuple[float, float, float]:
        """What the data alone say of 1 − |contrast|, its precision, and the log odds that it is 0.

        Half of all things are taken to be insulators or metals.
        """
        prior = self.precision[CONTRAST]
        by_data = max(1 / variances[CONTRAST] - prior, 0) + EVEN
        shift = (step[CONTRAST] / variances[CONTRAST] + prior * self.deviation[CONTRAST]) / by_data
        short = max(1 - np.sign(self.contrast) * (self.contrast + shift), 0)
        occam_factor = np.log(by_data / (2 * np.pi)) - 2 * np.log(ndtr(short * by_data**0.5))
        return short, by_data, (occam_factor - by_data * short**2) / 2
