"""The full forward problem of a sensor and some solids. It makes no use of the expansion."""

import itertools
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.spatial.distance import cdist

from electrosense.arrays import Real
from electrosense.errors import InputError
from electrosense.physics.boundary import Cardinals, Reflector
from electrosense.physics.forward import Placed, added_by, charges_on, coupling_of, reflector_at
from electrosense.physics.rig import Rig
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.shell import Shell, on_faces
from electrosense.physics.solids.tensors import Solid
from electrosense.physics.solids.volume import VOLUME, potentials
from electrosense.physics.solids.wall_electrodes import WallElectrodes
from electrosense.physics.space import Factor

TOLERANCE, PANELS = 1e-5, 1100  # more than a dictionary's, so that the two share no faces
TOUCHING = 0.1  # of a solid's radius
# In its radii. Nearer the bottom than the first a solid is solved together with its image, and one
# that touches is lifted by the second, since the two could not be solved with no gap.
RESTING, LEAST_GAP = 0.15, 0.01
SKIN_POINTS = 200  # by which its distance from the robot is measured


class Lump(Shell):
    """A solid with a radius of 1. Its answers include the echo of a `bottom` at that z."""

    def __init__(self, mesh: Mesh, conductivity: complex, bottom: float | None = None) -> None:
        super().__init__(mesh, TOLERANCE)
        self._conductivity, self._bottom = conductivity, bottom
        self.definition = (mesh, conductivity) if bottom is None else None

    def _answer(self, fields: Cardinals, distance: float) -> Reflector:
        solid = Solid(self.mesh, PANELS, self._bottom)
        reflection = solid.answers(self._conductivity, partial(on_faces, fields))
        return Reflector(fields.points, reflection, reflection[:0], reflection[:0])


_lump = lru_cache(maxsize=64)(Lump)


class PlacedSolid:
    """The `mesh` under x → position + factor · x, in water that may have a `bottom` at that z."""

    def __init__(
        self,
        mesh: Mesh,
        conductivity: complex,
        position: Real,
        factor: Factor,
        bottom: float | None = None,
    ) -> None:
        self.scale = scale = float(VOLUME.scales(factor))
        turned = replace(mesh, vertices=mesh.vertices @ factor.T / scale)
        lowest = turned.vertices[:, 2].min()
        gap = np.inf if bottom is None else (position[2] - bottom) / scale + lowest
        if gap < -LEAST_GAP:
            raise InputError("collision", "the target is not wholly in the tank's water")
        self.rests = gap < RESTING
        if self.rests:
            self._lump = Lump(turned, conductivity, lowest - max(gap, LEAST_GAP))
            position = position + np.array([0, 0, scale * max(LEAST_GAP - gap, 0)])
            factor = scale * VOLUME.identity
        else:
            self._lump = _lump(mesh, conductivity)
        self._position, self._factor = position, factor
        self.skin = position + self._lump.candidates[:SKIN_POINTS] @ factor.T

    def answering(self, distance: float) -> Placed:
        """Each of a solid's reflectors takes seconds, so it has only a far one and a near one."""
        is_far = distance > self.scale and not self.rests
        own = reflector_at(self._lump, 1.01 if is_far else 0.0)
        points = self._position + own.points @ self._factor.T
        return replace(own, reflection=self.scale * own.reflection), points


class SolidsSolver:
    """As `ForwardSolver` is in the plane."""

    def __init__(self, rig: Rig, *solids: PlacedSolid) -> None:
        self._rig, self._solids, walls = rig, solids, rig.container
        self._skins = np.array([each.skin for each in solids])
        self._touching = TOUCHING * np.array([each.scale for each in solids])
        to_walls = np.full(len(solids), np.inf)
        if walls:
            if (walls.clearances(self._skins).min(axis=1) < self._touching).any():
                raise InputError("collision", "the target is not wholly in the tank's water")
            to_walls = walls.gaps(self._skins)
        apart = np.full((len(solids), len(solids)), np.inf)
        for i, j in itertools.combinations(range(len(solids)), 2):
            apart[i, j] = apart[j, i] = cdist(self._skins[i], self._skins[j]).min()
        if (apart.min(axis=1) < self._touching).any():
            raise InputError("collision", "the other object runs into the target")
        self._room = np.minimum(2 * to_walls, apart.min(axis=1))  # to its image, or another solid
        self._own_echoes: dict[tuple[int, int, int, int], Real] = {}

    def readings(self, pose: Real) -> tuple[Real, Real]:
        """What the walls add to the rig's baseline at this pose, and then the solids."""
        rig = self._rig
        apart = rig.sensor.distances(VOLUME.seen(pose[None], self._skins)).min(axis=1)
        if (apart < self._touching).any():
            what = "the robot's path" if rig.moves else "an electrode"
            raise InputError("collision", f"{what} runs into the target")
        if rig.grazes(pose):
            raise InputError("collision", "the robot's path runs into the tank's wall")
        gap = 2 * rig.wall.gaps(rig.hulls(pose[None]))[0] if rig.wall else np.inf  # to its image
        sensor = reflector_at(rig.sensor, *apart, gap)
        parts = [
            (sensor, VOLUME.placed(pose[None], sensor.points)[0]),
            *map(PlacedSolid.answering, self._solids, np.minimum(apart, self._room)),
        ]
        coupling, mine = self._coupling(parts), slice(len(sensor.points))
        alone = coupling[mine, mine]
        walls = added_by(rig, sensor, alone @ charges_on(parts[:1], alone))
        return walls, added_by(rig, sensor, coupling[mine] @ charges_on(parts, coupling)) - walls

    def _coupling(self, parts: list[Placed]) -> Real:
        """Between the points of the sensor, and of each solid in turn, with the walls' echo."""
        sensor, walls = self._rig.sensor, self._rig.container
        coupling = coupling_of(parts, potentials)
        if walls is None:
            return coupling
        (_, own), *solids = parts
        mine, others = slice(len(own)), slice(len(own), None)
        if isinstance(sensor, WallElectrodes):  # whose own echo is in its reflector
            coupling[others, mine] = np.vstack([sensor.potentials(each) for _, each in solids])
        else:
            coupling[mine, mine] += walls.potentials(own, own)
            coupling[others, mine] += np.vstack([walls.potentials(each, own) for _, each in solids])
        coupling[mine, others] = coupling[others, mine].T
        for (i, (_, a)), (j, (_, b)) in itertools.product(enumerate(solids), repeat=2):
            if (key := (i, j, len(a), len(b))) not in self._own_echoes:
                self._own_echoes[key] = walls.potentials(a, b, i != j or not self._solids[i].rests)
        sizes = list(enumerate(len(each) for _, each in solids))
        echoes = [[self._own_echoes[i, j, a, b] for j, b in sizes] for i, a in sizes]
        coupling[others, others] += np.block(echoes)
        return coupling
