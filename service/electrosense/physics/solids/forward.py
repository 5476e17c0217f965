"""The full forward problem of a hull and some solids. It makes no use of the expansion."""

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
from electrosense.physics.solids.box import Box
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.shell import Shell, on_faces
from electrosense.physics.solids.tensors import Solid
from electrosense.physics.solids.volume import VOLUME, potentials
from electrosense.physics.space import Factor

TOLERANCE, PANELS = 1e-5, 1100  # more than a dictionary's, so that the two share no faces
TOUCHING = 0.1  # of a solid's radius
SKIN_POINTS = 200  # by which its distance from the robot is measured


class Lump(Shell):
    """A solid in its own frame, with a radius of 1."""

    def __init__(self, mesh: Mesh, conductivity: complex) -> None:
        super().__init__(mesh, TOLERANCE)
        self._conductivity = conductivity
        self.definition = mesh, conductivity

    def _answer(self, fields: Cardinals, distance: float) -> Reflector:
        reflection = Solid(self.mesh, PANELS).answers(self._conductivity, partial(on_faces, fields))
        return Reflector(fields.points, reflection, reflection[:0], reflection[:0])


_lump = lru_cache(maxsize=64)(Lump)


class PlacedSolid:
    """The `mesh` under x → position + factor · x."""

    def __init__(self, mesh: Mesh, conductivity: complex, position: Real, factor: Factor) -> None:
        self._lump, self._position, self._factor = _lump(mesh, conductivity), position, factor
        self.scale = float(VOLUME.scales(factor))
        self.skin = position + self._lump.candidates[:SKIN_POINTS] @ factor.T

    def answering(self, distance: float) -> Placed:
        """Each of a solid's reflectors takes seconds, so it has only a far one and a near one."""
        own = reflector_at(self._lump, 1.01 if distance > self.scale else 0.0)
        points = self._position + own.points @ self._factor.T
        return replace(own, reflection=self.scale * own.reflection), points


class SolidsSolver:
    """As `ForwardSolver` is in the plane."""

    def __init__(self, rig: Rig, *solids: PlacedSolid) -> None:
        self._rig, self._solids = rig, solids
        self._box = rig.wall if isinstance(rig.wall, Box) else None
        self._skins = np.array([each.skin for each in solids])
        self._touching = TOUCHING * np.array([each.scale for each in solids])
        to_walls = self._box.gaps(self._skins) if self._box else np.full(len(solids), np.inf)
        if (to_walls < self._touching).any():
            raise InputError("collision", "the target is not wholly in the tank's water")
        apart = np.full((len(solids), len(solids)), np.inf)
        for i, j in itertools.combinations(range(len(solids)), 2):
            apart[i, j] = apart[j, i] = cdist(self._skins[i], self._skins[j]).min()
        if (apart.min(axis=1) < self._touching).any():
            raise InputError("collision", "the other object runs into the target")
        self._room = np.minimum(2 * to_walls, apart.min(axis=1))  # to its image, or another solid

    def readings(self, pose: Real) -> tuple[Real, Real]:
        """What the walls add to the rig's baseline at this pose, and then the solids."""
        rig, box = self._rig, self._box
        apart = rig.sensor.distances(VOLUME.seen(pose[None], self._skins)).min(axis=1)
        if (apart < self._touching).any():
            raise InputError("collision", "the robot's path runs into the target")
        if rig.grazes(pose):
            raise InputError("collision", "the robot's path runs into the tank's wall")
        gap = 2 * box.gaps(rig.hulls(pose[None]))[0] if box else np.inf  # to its image
        sensor = reflector_at(rig.sensor, *apart, gap)
        parts = [
            (sensor, VOLUME.placed(pose[None], sensor.points)[0]),
            *map(PlacedSolid.answering, self._solids, np.minimum(apart, self._room)),
        ]
        coupling, mine = coupling_of(parts, potentials), slice(len(sensor.points))
        if box:
            coupling += np.block([[box.potentials(a, b) for _, b in parts] for _, a in parts])
        alone = coupling[mine, mine]
        walls = added_by(rig, sensor, alone @ charges_on(parts[:1], alone))
        return walls, added_by(rig, sensor, coupling[mine] @ charges_on(parts, coupling)) - walls
