"""Insulating walls in three dimensions, whose echo of any charge is known: a box or a cylinder."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from electrosense.arrays import Indices, Real, times
from electrosense.physics.boundary import Reflector
from electrosense.physics.echoes import Echoes
from electrosense.physics.solids.faces import Face
from electrosense.physics.solids.harmonics import about_the_origin, multipoles_as_charges
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.sources import PointCharges, Sources

NEAREST = 0.1  # of the robot's radius
SMALL = 0.05  # of its clearance: the sphere whose charges stand for a target's multipoles


class Container(ABC):
    """`limits`, (3, 2), are each axis's least and greatest value in the water. Any may be infinite.

    The bottom differs from the other walls in that objects rest on it, where no expansion of its
    echo converges. That echo is the same from every pose of the sensor, so it is counted as a part
    of the object's own CGPT: it is in no multipole's R, and the bottom limits no clearance.
    """

    def __init__(self, limits: Real) -> None:
        self.limits, self.nearest = limits, NEAREST
        self.bottom: float | None = float(limits[2, 0]) if np.isfinite(limits[2, 0]) else None

    @abstractmethod
    def clearances(self, points: Real) -> Real:
        """From each point to the nearest wall but the bottom; negative beyond that wall."""

    @abstractmethod
    def about(self, centre: Real) -> "Container":
        """The same walls, with their lengths measured from this point."""

    @abstractmethod
    def raised(self, rise: float) -> "Container":
        """With its surface so much higher."""

    @abstractmethod
    def potentials(self, targets: Real, charges: Real, with_the_bottom: bool = True) -> Real:
        """What the walls add to Γ between two small clouds of points, with a row for each target.

        It may leave out the charges' first image in the bottom.
        """

    @property
    @abstractmethod
    def faces(self) -> list[Face]:
        """Of a closed container, as are the two methods below."""

    @abstractmethod
    def near_images(self, points: Real) -> Real:
        """(images, points, 3): points on one face, and then their images near the water."""

    @abstractmethod
    def distant_potentials(self, charges: Real) -> Callable[[Real], Real]:
        """The smooth rest of the potentials of charges on the faces, at any targets."""

    def distances(self, points: Real) -> Real:
        """To the nearest wall of all; negative outside the water."""
        return np.asarray(np.minimum(self.clearances(points), points[..., 2] - self.limits[2, 0]))

    depths = distances

    def gaps(self, hulls: Real) -> Real:
        return np.asarray(self.distances(hulls).min(axis=-1))

    def holds(self, hull: Real) -> bool:
        return bool(self.gaps(hull) > 0)

    def levels(self, distances: Real) -> Indices:
        """The same formulas hold at any distance."""
        return np.zeros(len(distances), int)

    def echoes(self, level: int, sensor: Reflector, poses: Real, sources: Sources) -> Echoes:
        return _Contained(self, sensor, poses, sources)


class Cloud(NamedTuple):
    """Charges that stand for some sources."""

    points: Real
    charges: Real  # (points, sources)


@dataclass(frozen=True)
class SourcesWithin:
    """One frame's sources as clouds of charges, and R between them by way of the walls alone."""

    clouds: list[Cloud]
    scattering: Real

    @classmethod
    def of_each_frame(cls, walls: Container, sources: Sources) -> list["SourcesWithin"]:
        """Frames mostly share their sources, and then share the result."""
        known: dict[bytes, SourcesWithin] = {}
        for points in sources.points:
            if points.tobytes() not in known:
                known[points.tobytes()] = cls._of(walls, points, sources)
        return [known[points.tobytes()] for points in sources.points]

    @classmethod
    def _of(cls, walls: Container, points: Real, sources: Sources) -> "SourcesWithin":
        if isinstance(sources, PointCharges):
            return cls([Cloud(points, np.eye(len(points)))], walls.potentials(points, points))
        clouds = [as_charges(walls, centre, sources.order) for centre in points]
        blocks = [
            [
                a.charges.T @ walls.potentials(a.points, b.points, a is not b) @ b.charges
                for b in clouds
            ]
            for a in clouds
        ]
        return cls(clouds, np.block(blocks) if clouds else np.empty((0, 0)))


def as_charges(walls: Container, centre: Real, order: int) -> Cloud:
    """On a small sphere, that stand for the multipoles about its centre."""
    radius = SMALL * np.clip(abs(float(walls.clearances(centre))), walls.nearest, 1)
    arms = radius * about_the_origin(order)
    return Cloud(centre + arms, multipoles_as_charges(arms, order))


class _Contained(Echoes):
    def __init__(self, walls: Container, sensor: Reflector, poses: Real, sources: Sources) -> None:
        super().__init__(VOLUME, sensor, poses, sources)
        self._attitudes = VOLUME.attitudes(poses)
        self._round_trip = np.array([walls.potentials(each, each) for each in self._points])
        within, from_walls = SourcesWithin.of_each_frame(walls, sources), np.empty_like(self.direct)
        for frame, (each, points) in enumerate(zip(within, self._points, strict=True)):
            rows = [c.charges.T @ walls.potentials(c.points, points) for c in each.clouds]
            from_walls[frame] = np.vstack([np.empty((0, len(points))), *rows])
        self._bounce(from_walls, self._round_trip, np.array([each.scattering for each in within]))

    def walls_by_pose(self, strengths: Real) -> Real:
        sensor = self._sensor
        charges = strengths @ (sensor.drives + times(self.echo, sensor.reflection))
        assert sensor.sways is not None
        # The sensor moves through the images' field, and the images move with the sensor.
        through = np.tensordot(charges @ self._round_trip, sensor.sways, (2, 2))
        shifted = np.tensordot(charges, sensor.sways, (2, 1)) @ self._round_trip[:, None]
        own = (through + shifted).reshape(*charges.shape[:2], 2, 3, -1)
        return np.asarray(-self._attitudes[:, None, None] @ own).reshape(through.shape)
