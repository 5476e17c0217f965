"""A rig: all that the estimators know of a sensor and the walls around it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from electrosense.arrays import Indices, Mask, Real, dot
from electrosense.physics.boundary import KEEP_OUT, Boundary, Reflector
from electrosense.physics.contour import Contour
from electrosense.physics.echoes import Echoes, Walls, too_near
from electrosense.physics.expansion import Expansion
from electrosense.physics.solids.box import Box
from electrosense.physics.solids.container import SMALL, Container
from electrosense.physics.solids.harmonics import about_the_origin, multipoles_as_charges
from electrosense.physics.solids.single_ring import SingleRing
from electrosense.physics.solids.volume import mirrored
from electrosense.physics.solids.volume import potentials as solid_potentials
from electrosense.physics.sources import Multipoles, PointCharges, Sources
from electrosense.physics.space import Point

CHUNK, WALLED_CHUNK = 64, 16  # frames expanded at a time, to stay in the processor's cache
TARGET_ROOM = 0.7  # of the clearance: how near a source must be resolved for the harmonics to be
PLACES = 400
CONTACT_WAYS = 4  # in which `by_contacts` lets one electrode's contact change
MEASURED_EVERY = 3  # of an outline's points, for its clearance; `TARGET_ROOM` covers the rest


class Setting(Enum):
    """A calibration parameter. It has one value for each electrode, channel or drive."""

    CONTACTS = auto()  # an impedance in series
    PLACES = auto()  # a shift along the outline
    ELECTRODE_GAINS = auto()  # the log of its amplifier's gain
    CHANNEL_GAINS = auto()  # the log of its gain
    DRIVE_GAINS = auto()  # the log of its strength, over the declared one
    SURFACE = auto()  # the rise of deep water's surface, which is one value for the whole tank


Changes = dict[Setting, Real]


class Rig(ABC):
    """Gives s, G, R and the readings with no target, at any pose and about any point.

    Lengths are in the scan's unit and from its centre. Readings are in `reading_unit`, with a row
    for each drive and a column for each channel.
    """

    reading_unit: float
    potential_unit: float  # of s
    used: Mask  # the readings that the model answers for
    common_mode: Real | None = None  # what an unknown zero of voltage, or its leak, adds to a drive
    gain_groups: Indices | None = None  # drives that share a gain, if the baseline is to set it
    reads_driven_electrodes = False
    approximate = False  # whether its boundary is solved only to a per cent or so

    def __init__(self, sensor: Boundary, wall: Walls | None) -> None:
        self.sensor = sensor
        self.wall = wall
        self.moves = not sensor.holds_water
        self.space = sensor.space

    @property
    def contour(self) -> Contour:
        """The sensor, for what is done in the plane alone."""
        assert isinstance(self.sensor, Contour)
        return self.sensor

    @property
    def tank(self) -> Contour | None:
        """In the plane."""
        tank = self.wall if self.moves else self.sensor
        return tank if isinstance(tank, Contour) else None

    @property
    def container(self) -> Container | None:
        """The walls in three dimensions."""
        return self.wall if isinstance(self.wall, Container) else None

    @cached_property
    def single_ring(self) -> SingleRing | None:
        """If a still sensor's electrodes all lie in one plane through deep water."""
        return None

    @property
    def bottom(self) -> float | None:
        """Its z, if there is one. The R of an expansion leaves out its echo of the target."""
        return self.container.bottom if self.container else None

    @cached_property
    @abstractmethod
    def baseline(self) -> Real:
        """The readings with no target, and for a robot no walls."""

    @cached_property
    def uses_all(self) -> bool:
        return bool(self.used.all())

    @cached_property
    def reach(self) -> float:
        """From a robot's pose to the farthest point of its hull."""
        return float(self.space.lengths(self.sensor.rim).max())

    @cached_property
    def beam(self) -> float:
        """From a robot's pose to the farther of its two sides."""
        return float(np.abs(self.space.coordinates(self.sensor.rim)[:, 1]).max())

    @cached_property
    def may_stand(self) -> bool:
        """Whether a target can be named from one pose."""
        return not self.moves or (len(self.used) > 1 and self.space.dimension == 2)

    def prepare(self) -> None:
        """Work out ahead of the first frame what does not depend on any pose."""
        if not self.moves:
            self.sensor.reflector(0)
        _ = self.baseline

    def about(self, centre: Point) -> Self:
        """The same robot, with its lengths measured from another centre. Nothing is solved anew."""
        return self.between(self.wall and self.wall.about(centre))

    def between(self, wall: Walls | None) -> Self:
        """The same robot between other walls, or in open water."""
        moved = copy.copy(self)
        moved.wall = wall
        return moved

    def roughly(self) -> Self:
        """The same robot, with no wall of a box or cylinder but its bottom: the rest are slow."""
        if not isinstance(self.wall, Container):
            return self
        limits = np.array([[-np.inf, np.inf]] * 2 + [[self.wall.limits[2, 0], np.inf]])
        return self.between(None if self.bottom is None else Box(limits))

    def hulls(self, poses: Real) -> Point:
        return self.space.placed(poses, self.sensor.rim)

    def clearances(self, poses: Real, points: Point) -> Real:
        """From each point to the nearest boundary but a bottom, with the sensor at its pose."""
        to_sensor = self._sensor_distances(poses, points[:, None])[:, 0]
        return np.minimum(to_sensor, self.wall.clearances(points)) if self.wall else to_sensor

    def grazes(self, pose: Real) -> bool:
        """Whether the robot is too near a wall for its echo to be modelled."""
        return self.wall is not None and too_near(self.wall, self.hulls(pose[None])[0])

    def is_clear_at(self, poses: Real) -> bool:
        """Whether the robot is clear of the centre and of any wall, at all these poses."""
        return not self.covers(poses, self.space.origin).any() and self.is_clear_of_walls(poses)

    def covers(self, poses: Real, point: Point) -> Mask:
        """Whether the robot's body, with its margin, is over the point at each pose."""
        seen = self.space.seen(poses, point)[:, 0]
        is_covered = self.space.lengths(seen) < self.reach + 2 * KEEP_OUT * self.sensor.radius
        is_covered[is_covered] = list(map(self.sensor.keep_out.covers, seen[is_covered]))
        return np.asarray(is_covered)

    def is_clear_of_walls(self, poses: Real) -> bool:
        """Whether the robot is within any walls, and grazes none, at all these poses."""
        if self.wall is None:
            return True
        return all(map(self.wall.holds, self.hulls(poses))) and not any(map(self.grazes, poses))

    def expand(self, poses: Real, centre: Point, order: int) -> Iterator[tuple[Indices, Expansion]]:
        """Groups of frames in no particular order, each frame on as few samples as it needs."""
        space = self.space
        centres = np.broadcast_to(centre, (len(poses), *np.shape(space.origin)))[:, None]
        # In a tank with electrodes a target may reach all the way to them.
        share = TARGET_ROOM * self.moves
        return self._meet(poses, Multipoles(space, centres, order), share)

    def expansion_about_each(self, poses: Real, centres: Point, order: int) -> Expansion:
        """With the harmonics of each of a robot's targets in turn. There may be no target.

        R holds what passes between two targets by way of the robot and the walls, and not what
        passes straight through the water.
        """
        for_each_pose = np.broadcast_to(centres, (len(poses), *centres.shape))
        sources = Multipoles(self.space, for_each_pose, order)
        return Expansion.join(list(self._meet(poses, sources, TARGET_ROOM)))

    def at_charges(self, poses: Real, points: Point) -> Iterator[tuple[Indices, Expansion]]:
        """The same with unit charges for harmonics, at points that may differ between frames.

        s and G are then potentials there, which holds however near the boundaries they are.
        """
        one_row = points.shape[-1 - np.ndim(self.space.origin) :]
        sources = PointCharges(self.space, np.broadcast_to(points, (len(poses), *one_row)))
        return self._meet(poses, sources, TARGET_ROOM, MEASURED_EVERY)

    def expansion(self, poses: Real, centre: Point, order: int) -> Expansion:
        return Expansion.join(list(self.expand(poses, centre, order)))

    def walls(self, pose: Real) -> Real:
        """What the walls add to the baseline at a pose, which may be over the scan's centre."""
        if self.wall is None:
            return np.zeros(self.baseline.shape)
        expansion = self.expansion(pose[None], self.within(pose[None]), 1)
        return np.broadcast_to(expansion.walls[0], self.baseline.shape)

    def bottom_echo(self, centre: Point, order: int) -> Real | float:
        """What the R of an expansion leaves out, for a target that is clear of the bottom."""
        if self.container is None or self.bottom is None:
            return 0.0
        arms = SMALL * (centre[2] - self.bottom) * about_the_origin(order)
        charges, points = multipoles_as_charges(arms, order), centre + arms
        return np.asarray(
            charges.T @ solid_potentials(points, mirrored(points, self.bottom)) @ charges
        )

    def image_echo(self, poses: Real, normal: Real, distance: float) -> Real:
        """(frames, drives, channels): the first echo of a flat wall at x · `normal` = `distance`.

        It is for three dimensions. It is rough, since the sensor is resolved only as a target at
        the centre needs, and so costs no new solution.
        """
        space, to_centre = self.space, self.clearances(poses, np.zeros((len(poses), 3)))
        sensor = self.sensor.reflector(int(self.sensor.levels(TARGET_ROOM * to_centre).max()))
        points = space.placed(poses, sensor.points)
        images = points + 2 * (distance - points @ normal)[..., None] * normal
        charges = self._drive_strengths @ sensor.drives

        def of_the_images(at: Point) -> Real:
            return np.array(
                [charges @ solid_potentials(*pair) for pair in zip(images, at, strict=True)]
            )

        design = self._expansion(
            sensor, Echoes(space, sensor, poses, of_the_images), to_centre
        ).design()
        by_drive = np.broadcast_to(design, (len(poses), len(charges), *design.shape[2:]))
        return np.asarray(by_drive.diagonal(axis1=1, axis2=2).mT)

    def within(self, poses: Real) -> Point:
        """A point inside the robot at each pose: one to expand about that is on no boundary."""
        return self.space.placed(poses, np.array([self.sensor.inside]))[:, 0]

    def common(self, readings: Real, live: Mask) -> Real:
        """The common mode that the live channels (the last axis) show, on every channel."""
        if self.common_mode is None:
            return np.zeros(1)
        weights = self.common_mode * live
        share = dot(np.where(live, readings, 0), weights) / (dot(weights, weights) + 1e-300)
        return np.asarray(share[..., None] * self.common_mode)

    def referenced(self, readings: Real, live: Mask) -> Real:
        """The live channels less their common mode, and 0 for the rest."""
        return np.where(live, readings - self.common(readings, live), 0)

    def count(self, live: Mask) -> Indices:
        """How many independent readings `referenced` leaves."""
        lost = 0 if self.common_mode is None else (live & (self.common_mode != 0)).any(axis=-1)
        return np.asarray(live.sum(axis=-1) - lost)

    def places(self, pose: Real) -> Point:
        """A grid of where a target may be: in the tank, or nearer the centre than the robot is."""
        water = self.contour.polygon
        if self.moves:
            water = shapely.Point(0, 0).buffer(self.clearances(pose[None], np.zeros(1))[0])
        step = np.sqrt(water.area / PLACES)
        left, bottom, right, top = np.array(water.bounds) / step
        x, y = np.meshgrid(np.arange(left // 1, right), np.arange(bottom // 1, top))
        inside = shapely.contains_xy(water.buffer(-step / 2), step * x, step * y)
        return np.asarray(step * (x + 1j * y)[inside])

    def about_the_places(self, pose: Real) -> Expansion:
        """To order 1, with a frame for each of the `places`. Its R is not to be used."""
        places = self.places(pose)
        return self.expansion(np.tile(pose, (len(places), 1)), places, 1)

    def in_deep_water(self) -> Real | None:
        """The baseline if small electrodes spread their current in depth, up to a factor."""
        return None

    def by_contacts(self) -> Real:
        """(ways, electrodes, drives, channels): how each contact can alter the baseline."""
        return np.zeros((CONTACT_WAYS, 1, *self.baseline.shape))

    def by_setting(self, setting: Setting) -> Real:
        """(k, drives, channels): the baseline's Jacobian, where k is 0 if the rig has no such."""
        return np.empty((0, *self.baseline.shape))

    def adjusted(self, changes: Changes) -> tuple["Rig", Changes]:
        """The rig with those settings changed, as far as they can be, and how far that is."""
        return self, changes

    @property
    def common_voltages(self) -> Real:
        """(drives,): the water's voltage over each drive's lowest, if channels read differences.

        An amplifier lets a little of it through, unless its common-mode rejection is perfect.
        """
        return np.zeros(len(self.baseline))

    def leaking(self, common_mode: Real | None) -> Self:
        """The same rig, with an unknown multiple of this, (channels,), in each drive's readings."""
        leaking = copy.copy(self)
        leaking.common_mode = common_mode
        return leaking

    @property
    def _drive_strengths(self) -> Real:
        """(drives, k): how much of each of the boundary's k own drives there is in each."""
        return np.ones((1, 1))

    def _meet(
        self,
        poses: Real,
        sources: Sources,
        share: float,
        measured_every: int = 1,
    ) -> Iterator[tuple[Indices, Expansion]]:
        """The sensor resolves sources as near as that `share` of their clearance."""
        wall = self.wall
        chunk = WALLED_CHUNK if wall else CHUNK
        for start in range(0, len(poses), chunk):
            some, about = poses[start : start + chunk], sources.points[start : start + chunk]
            spread = about[:, ::measured_every]
            clearance = self._sensor_distances(some, spread).min(axis=1, initial=np.inf)
            room, wall_levels = share * clearance, np.zeros(len(some), int)
            if wall:
                gaps = wall.gaps(self.hulls(some))
                to_wall = wall.clearances(spread).min(axis=1, initial=np.inf)
                room, clearance = np.minimum(room, gaps), np.minimum(clearance, to_wall)
                wall_levels = wall.levels(np.minimum(TARGET_ROOM * to_wall, gaps))
            levels = self.sensor.levels(room)
            for level, wall_level in set(zip(levels.tolist(), wall_levels.tolist(), strict=True)):
                group = np.flatnonzero((levels == level) & (wall_levels == wall_level))
                sensor = self.sensor.reflector(level)
                met = sensor, some[group], replace(sources, points=about[group])
                echoes = wall.echoes(wall_level, *met) if wall else self._echoes_of_the_sensor(*met)
                yield start + group, self._expansion(sensor, echoes, clearance[group])

    def _echoes_of_the_sensor(self, sensor: Reflector, poses: Real, sources: Sources) -> Echoes:
        return Echoes(self.space, sensor, poses, sources)

    @abstractmethod
    def _expansion(self, sensor: Reflector, echoes: Echoes, clearance: Real) -> Expansion: ...

    def _sensor_distances(self, poses: Real, points: Point) -> Real:
        """`points` has a row for each pose."""
        return self.sensor.distances(self.space.seen(poses, points))
