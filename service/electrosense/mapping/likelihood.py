"""What a scene's contours are fitted to: some readings, and a model of their errors.

Readings have shape (keyframes, drives, channels), and a Jacobian of k unknowns has shape
(keyframes, drives, k, channels).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_pairs
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.physics.rig import Rig
from electrosense.physics.scatterer import Fields, Scatterer, interact

OPEN_WATER = 4.0  # a prior: how far from the centre an object may be, over the path's reach

# Numerical tolerances.
COARSEST = 0.01  # of the sensor's radius, to which the water's outline is simplified
PLACES_AT_A_TIME = 16
# A small disc is three charges on a circle, whose radius is this share of the clearance.
SMALL_DISC, TRIPOD = 1e-3, np.exp(2j * np.pi * np.arange(3) / 3)
# Of a disc of unit area and contrast, from the potentials on a tripod of unit radius about it.
DISC_REFLECTION = 8 / 9 * (TRIPOD[:, None] / TRIPOD).real


@dataclass(frozen=True)
class ScenePrediction:
    """What some objects add to the readings together."""

    objects: list[Scatterer]
    signal: Real
    incident: list[Fields]  # on each, from all else

    def by_rigid_motions(self, pivots: Complex) -> Real:
        """The Jacobian by all moving together: along x, along y, and about each one's pivot."""
        each = [
            one.by_motions(fields, np.stack(np.broadcast_arrays(1, 1j, 1j * one.curve.points)))
            for one, fields in zip(self.objects, self.incident, strict=True)
        ]
        total, pivots = np.sum(each, axis=0), pivots[:, None, None]
        total[:, :, 2] += pivots.imag * total[:, :, 0] - pivots.real * total[:, :, 1]
        return np.asarray(total)

    def by_departure(self) -> Real:
        """The Jacobian of each object's `ShapeDeparture`, side by side."""
        pairs = zip(self.objects, self.incident, strict=True)
        return np.concatenate([each.departures(fields) for each, fields in pairs], axis=2)


class Likelihood(ABC):
    """A subclass says where the water is, what the rig sees there, and how to weigh a residual."""

    usual_size: float = FLAT  # the σ of a half-normal prior on an object's, over the water's own
    roughness_weight: float = 2.0  # of the prior on an outline's, as so many well-measured unknowns
    starts_with_too_much_noise = False  # whether only `reweighted` can tell it from the signal
    model_error: float = 0.0  # over the signal
    suspects: tuple[int, ...] = ()  # the channels that it leaves out
    outlying: tuple[int, ...] = ()  # those that it weights less than the rest, or leaves out
    faulty_channels: tuple[int, ...] = ()  # others that stand out, and that it cannot leave out
    changed_contact: int | None = None  # an electrode whose contact it has found to have changed

    @cached_property
    @abstractmethod
    def water(self) -> shapely.Geometry:
        """Where an object may be."""

    @cached_property
    @abstractmethod
    def places(self) -> Complex:
        """Points spread over the water, at which to look for one."""

    @abstractmethod
    def fields_at(self, points: Complex) -> tuple[Fields, Real]:
        """s and G at these points, and R between them."""

    @abstractmethod
    def linearised(self, signal: Real, jacobian: Real) -> Gaussian:
        """χ² of readings − signal − jacobian · x over x, with the errors marginalised."""

    def image_peaks(self) -> list[tuple[complex, float]]:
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
        points = np.concatenate([each.curve.points for each in objects])
        return ScenePrediction(objects, *interact(objects, *self.fields_at(points)))

    def clearances(self, points: Complex) -> Real:
        """Each point's distance from the shore."""
        return np.asarray(shapely.distance(self.shore, shapely.points(as_pairs(points))))

    @cached_property
    def shore(self) -> shapely.Geometry:
        """The boundary of the water."""
        shore = self.water.boundary
        shapely.prepare([shore, self.water])
        return shore

    @cached_property
    def topological_derivative(self) -> Real:
        """The Jacobian by a small disc at each place, for a unit of area times contrast."""
        radii, columns = SMALL_DISC * self.clearances(self.places), []
        for start in range(0, len(radii), PLACES_AT_A_TIME):
            some = slice(start, start + PLACES_AT_A_TIME)
            charges = self.places[some, None] + radii[some, None] * TRIPOD
            fields, _ = self.fields_at(charges.ravel())
            columns += [
                fields.at(slice(3 * n, 3 * n + 3)).readings(DISC_REFLECTION[None] / radius**2)
                for n, radius in enumerate(radii[some])
            ]
        return np.concatenate(columns, axis=2)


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


def water_around(sensors: list[tuple[Rig, Real]]) -> shapely.Geometry:
    """What is within the walls, and clear of each sensor at each of its poses."""
    rig = sensors[0][0]
    if not rig.moves:
        return rig.contour.polygon
    hulls = np.concatenate([shapely.polygons(as_pairs(rig.hulls(poses))) for rig, poses in sensors])
    swept = shapely.union_all(shapely.simplify(hulls, COARSEST))
    reach = OPEN_WATER * np.abs(swept.bounds).max()
    water = rig.tank.polygon if rig.tank else shapely.Point(0, 0).buffer(reach)
    return shapely.simplify(water - swept, COARSEST)
