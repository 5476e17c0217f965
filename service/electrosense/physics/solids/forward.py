"""The full forward problem of a hull and a solid. It makes no use of the expansion."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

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


class SolidsSolver:
    """As `ForwardSolver` is in the plane, for the `mesh` under x → position + factor · x."""

    def __init__(
        self, rig: Rig, mesh: Mesh, conductivity: complex, position: Real, factor: Factor
    ) -> None:
        self._rig, self._lump = rig, _lump(mesh, conductivity)
        self._position, self._factor, self._scale = position, factor, float(VOLUME.scales(factor))
        self._box = rig.wall if isinstance(rig.wall, Box) else None
        self._skin = position + self._lump.candidates[:SKIN_POINTS] @ factor.T
        self._room = float(self._box.gaps(self._skin)) if self._box else np.inf
        if self._room < TOUCHING * self._scale:
            raise InputError("collision", "the target is not wholly in the tank's water")

    def readings(self, pose: Real) -> tuple[Real, Real]:
        """What the walls add to the rig's baseline at this pose, and then the solid."""
        rig, box = self._rig, self._box
        apart = float(rig.sensor.distances(VOLUME.seen(pose[None], self._skin[None])).min())
        if apart < TOUCHING * self._scale:
            raise InputError("collision", "the robot's path runs into the target")
        if rig.grazes(pose):
            raise InputError("collision", "the robot's path runs into the tank's wall")
        gap = 2 * box.gaps(rig.hulls(pose[None]))[0] if box else np.inf  # to its image
        sensor = reflector_at(rig.sensor, apart, gap)
        parts = [
            (sensor, VOLUME.placed(pose[None], sensor.points)[0]),
            self._answering(min(apart, 2 * self._room)),
        ]
        coupling, mine = coupling_of(parts, potentials), slice(len(sensor.points))
        if box:
            coupling += np.block([[box.potentials(a, b) for _, b in parts] for _, a in parts])
        alone = coupling[mine, mine]
        walls = added_by(rig, sensor, alone @ charges_on(parts[:1], alone))
        return walls, added_by(rig, sensor, coupling[mine] @ charges_on(parts, coupling)) - walls

    def _answering(self, distance: float) -> Placed:
        """Each of a solid's reflectors takes seconds, so it has only a far one and a near one."""
        own = reflector_at(self._lump, 1.01 if distance > self._scale else 0.0)
        points = self._position + own.points @ self._factor.T
        return replace(own, reflection=self._scale * own.reflection), points
