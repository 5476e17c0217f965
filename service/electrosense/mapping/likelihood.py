"""What a scene fit fits its figures to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_pairs
from electrosense.physics.rig import Rig
from electrosense.physics.scatterer import Fields, Scatterer, interact

PLACES_AT_A_TIME = 16
OPEN_WATER, COARSEST = 4.0, 0.01  # of the path's reach, and of the sensor's radius
TRIPOD = np.exp(2j * np.pi * np.arange(3) / 3)
SPECK = 1e-3  # of a place's room
# Of a disc of unit area and contrast, from the potentials on a tripod of unit radius about it.
SPECK_REFLECTION = 8 / 9 * (TRIPOD[:, None] / TRIPOD).real


@dataclass(frozen=True)
class ScenePrediction:
    """What some objects add to the readings, by station, drive and channel."""

    objects: list[Scatterer]
    added: Real
    incident: list[Fields]  # on each

    def by_rigid_motions(self, pivots: Complex) -> Real:
        """The patterns of all moving together: along x, along y, and about each station's pivot."""
        patterns = [
            each.by_motions(fields, np.stack(np.broadcast_arrays(1, 1j, 1j * each.curve.points)))
            for each, fields in zip(self.objects, self.incident, strict=True)
        ]
        total, pivots = np.sum(patterns, axis=0), pivots[:, None, None]
        total[:, :, 2] += pivots.imag * total[:, :, 0] - pivots.real * total[:, :, 1]
        return np.asarray(total)

    def departures(self) -> Real:
        pairs = zip(self.objects, self.incident, strict=True)
        return np.concatenate([each.departures(fields) for each, fields in pairs], axis=2)


class Likelihood(ABC):
    """Readings, and how far to trust them. Patterns run by station, drive, pattern and channel."""

    error: float = 0.0  # the model's own, over the signal

    @cached_property
    @abstractmethod
    def water(self) -> shapely.Geometry:
        """Where an object may be."""

    @cached_property
    @abstractmethod
    def places(self) -> Complex:
        """Spread over that, to look for one."""

    @abstractmethod
    def meet(self, points: Complex) -> tuple[Fields, Real]:
        """s and G at these points, and R between them."""

    @abstractmethod
    def products(self, added: Real, patterns: Real) -> Real:
        """Of what `added` leaves unexplained and then the patterns, each with each, as χ²."""

    def reweighed(self, model: ScenePrediction, leeway: Real) -> Self:
        """With its errors as large as the model shows them. `leeway` is how that could change."""
        return self

    def doubt(self, model: ScenePrediction) -> float:
        """The factor by which errors that it has not allowed for may swell a difference in χ²."""
        return 1.0

    def settled(self, model: ScenePrediction) -> Self:
        """With those allowed for, once the model will grow no more."""
        return self

    def model(self, objects: list[Scatterer]) -> ScenePrediction:
        points = np.concatenate([each.curve.points for each in objects])
        return ScenePrediction(objects, *interact(objects, *self.meet(points)))

    def room(self, points: Complex) -> Real:
        return np.asarray(shapely.distance(self.shore, shapely.points(as_pairs(points))))

    @cached_property
    def shore(self) -> shapely.Geometry:
        shore = self.water.boundary
        shapely.prepare([shore, self.water])
        return shore

    @cached_property
    def specks(self) -> Real:
        """The pattern of a small disc at each place, for each unit of its area times contrast."""
        radii, patterns = SPECK * self.room(self.places), []
        for start in range(0, len(radii), PLACES_AT_A_TIME):
            some = slice(start, start + PLACES_AT_A_TIME)
            fields, _ = self.meet((self.places[some, None] + radii[some, None] * TRIPOD).ravel())
            patterns += [
                fields.at(slice(3 * n, 3 * n + 3)).readings(SPECK_REFLECTION[None] / radius**2)
                for n, radius in enumerate(radii[some])
            ]
        return np.concatenate(patterns, axis=2)


def water_around(sensors: list[tuple[Rig, Real]]) -> shapely.Geometry:
    """Within the walls, and clear of each sensor at each of its poses."""
    rig = sensors[0][0]
    if not rig.moves:
        return rig.contour.polygon
    hulls = np.concatenate([shapely.polygons(as_pairs(rig.hulls(poses))) for rig, poses in sensors])
    swept = shapely.union_all(shapely.simplify(hulls, COARSEST))
    water = (
        rig.tank.polygon
        if rig.tank
        else shapely.Point(0, 0).buffer(OPEN_WATER * np.abs(swept.bounds).max())
    )
    return shapely.simplify(water - swept, COARSEST)
