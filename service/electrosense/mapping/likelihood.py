"""What a scene's contours are fitted to: some readings, and a model of their errors.

Readings have shape (keyframes, drives, channels), and a Jacobian of k unknowns has shape
(keyframes, drives, k, channels).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from electrosense.arrays import Real
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.mapping.water import Water
from electrosense.physics.scatterer import Fields, Scatterer, interact
from electrosense.physics.solids.harmonics import about_the_origin
from electrosense.physics.solids.single_ring import SingleRing
from electrosense.physics.space import Point, Space

# Numerical tolerances.
PLACES_AT_A_TIME = 16
# A small disc or ball is a few charges around its middle, at this share of the clearance from it.
SMALL_DISC = 1e-3
ARMS = {2: np.exp(2j * np.pi * np.arange(3) / 3), 3: about_the_origin(1)}


@dataclass(frozen=True)
class ScenePrediction:
    """What some objects add to the readings together."""

    objects: list[Scatterer]
    signal: Real
    incident: list[Fields]  # on each, from all else

    def by_rigid_motions(self, pivots: Point) -> Real:
        """The Jacobian by all moving together: along each axis, and about each keyframe's pivot."""
        pairs, space = zip(self.objects, self.incident, strict=True), self.objects[0].space
        total = np.sum([each.by_rigid_motions(fields) for each, fields in pairs], axis=0)
        by_shift, by_turn = np.split(total, [space.dimension], axis=2)
        by_turn -= space.swings(pivots)[:, None] @ by_shift
        return np.asarray(total)

    def by_departure(self) -> Real:
        """The Jacobian of each object's `ShapeDeparture`, side by side."""
        pairs = zip(self.objects, self.incident, strict=True)
        return np.concatenate([each.departures(fields) for each, fields in pairs], axis=2)


class Likelihood(ABC):
    """A subclass says where the water is, what the rig sees there, and how to weigh a residual."""

    space: Space
    single_ring: SingleRing | None = None  # whose plane an object is likely to be near
    usual_size: float = FLAT  # the σ of a half-normal prior on an object's, over the water's own
    roughness_weight: float = 2.0  # of the prior on an outline's, as so many well-measured unknowns
    starts_with_too_much_noise = False  # whether only `reweighted` can tell it from the signal
    model_error: float = 0.0  # over the signal
    suspects: tuple[int, ...] = ()  # the channels that it leaves out
    outlying: tuple[int, ...] = ()  # those that it weights less than the rest, or leaves out
    faulty_channels: tuple[int, ...] = ()  # others that stand out, and that it cannot leave out
    changed_contact: int | None = None  # an electrode whose contact it has found to have changed
    contacts_drifted = False  # whether it has found that many have

    @cached_property
    @abstractmethod
    def water(self) -> Water:
        """Where an object may be."""

    @cached_property
    @abstractmethod
    def places(self) -> Point:
        """Points spread over the water, at which to look for one."""

    @abstractmethod
    def fields_at(self, points: Point) -> tuple[Fields, Real]:
        """s and G at these points, and R between them."""

    @abstractmethod
    def linearised(self, signal: Real, jacobian: Real) -> Gaussian:
        """χ² of readings − signal − jacobian · x over x, with the errors marginalised."""

    def image_peaks(self) -> list[tuple[Point, float]]:
        """Where an image of the water shows objects, with their contrasts' signs, if it has one."""
        return []

    def reweighted(self, predicted: ScenePrediction, jacobian: Real) -> Self:
        """With its variances learnt from the residual. `jacobian` is how the scene may change."""
        return self

    def has_the_fields_of(self, other: "Likelihood") -> bool:
        """Whether what the `other` has predicted still holds, after `reweighted`."""
        return True

    def inflation(self, predicted: ScenePrediction) -> float:
        """The factor by which errors that it has not allowed for may swell a difference in χ²."""
        return 1.0

    def inflated(self, predicted: ScenePrediction) -> Self:
        """With those allowed for, once no more objects will be added."""
        return self

    def predict(self, objects: list[Scatterer]) -> ScenePrediction:
        """The objects' signal, with their interaction solved exactly."""
        points = np.concatenate([each.points for each in objects])
        return ScenePrediction(objects, *interact(objects, *self.fields_at(points)))

    @cached_property
    def topological_derivative(self) -> Real:
        """The Jacobian by a small disc or ball at each place, per unit of content times contrast.

        Its first-order CGPT is then 2: exactly for a disc, and within a half for a ball.
        """
        space, arms, columns = self.space, ARMS[self.space.dimension], []
        dipoles = np.linalg.pinv(space.coordinates(arms))
        reflection, radii = 2 * dipoles.T @ dipoles, SMALL_DISC * self.water.clearances(self.places)
        for start in range(0, len(radii), PLACES_AT_A_TIME):
            some = slice(start, start + PLACES_AT_A_TIME)
            charges = self.places[some, None] + space.stretched(arms, radii[some, None])
            fields = self._rough_fields_at(np.concatenate(charges))
            for n, radius in enumerate(radii[some]):
                own = fields.at(slice(len(arms) * n, len(arms) * (n + 1)))
                columns.append(own.readings(reflection[None] / radius**2))
        return np.concatenate(columns, axis=2)

    def _rough_fields_at(self, points: Point) -> Fields:
        """Near enough to say where a fit should start."""
        return self.fields_at(points)[0]


class ReadingsLikelihood(Likelihood):
    """One that keeps the readings themselves, as classifying its objects needs."""

    components: int  # two for each frequency, or one for real readings. It fits only the first.

    @abstractmethod
    def residuals(self, signals: Real) -> Real:
        """Each component's readings less its signal, with a first axis for those."""

    @property
    @abstractmethod
    def freedom(self) -> int:
        """How many independent readings each component has."""
