"""The full forward problem of a rig and a target. It makes no use of the expansion."""

from collections.abc import Callable

import numpy as np
import scipy
import shapely

from electrosense.arrays import Real, as_pairs
from electrosense.errors import InputError
from electrosense.physics.boundary import Boundary, Cardinals, Reflector
from electrosense.physics.cgpt import contrast
from electrosense.physics.contour import Contour
from electrosense.physics.curve import Curve
from electrosense.physics.plane import potentials
from electrosense.physics.rig import Rig
from electrosense.physics.sensor_rigs import DipoleRig, ElectrodeRig
from electrosense.physics.space import Point
from electrosense.physics.tank import passive_reflector

TOLERANCE = 1e-10
NEAREST = 1 / 128  # of the target's perimeter
TOUCHING = 0.1  # of that

Placed = tuple[Reflector, Point]


class Inclusion(Contour):
    def __init__(self, curve: Curve, conductivity: complex) -> None:
        self._curve, self._contrast = curve, contrast(conductivity)
        super().__init__(curve.points, False, TOLERANCE, NEAREST * curve.weights.sum())

    def _answer(self, fields: Cardinals, distance: float) -> Reflector:
        return passive_reflector(self._curve, self._contrast, fields)


class ForwardSolver:
    """Readings of a rig near some targets, in the rig's units.

    Each boundary's own equation is solved once. A pose then couples them in one linear system.
    """

    def __init__(
        self, rig: Rig, target: Curve, conductivity: complex, *others: tuple[Curve, complex]
    ) -> None:
        self._rig = rig
        self._targets = [Inclusion(*each) for each in ((target, conductivity), *others)]
        self._to_wall, self._apart = np.full((2, len(self._targets)), np.inf)
        self._outlines = outlines = np.array([each.polygon for each in self._targets])
        self._touching = TOUCHING * np.array([each.nearest for each in self._targets])
        if tank := rig.tank:
            if not shapely.contains_properly(tank.polygon, outlines).all():
                raise InputError("collision", "the target is not wholly inside the tank")
            self._to_wall = shapely.distance(tank.polygon.exterior, outlines)
        if others:
            self._apart = np.sort(shapely.distance(outlines[:, None], outlines))[:, 1]

    def readings(self, pose: Real) -> tuple[Real, Real]:
        """What the walls add to the rig's baseline at (x, y, heading), and then the targets."""
        rig = self._rig
        hull, to_sensor, gap = rig.hulls(pose[None])[0], self._to_wall, np.inf
        if rig.moves:
            to_sensor = shapely.distance(self._outlines, shapely.polygons(as_pairs(hull)))
        gaps = {
            "tank's wall": self._to_wall,
            "robot's path": to_sensor,
            "other object": self._apart,
        }
        if hit := [what for what, each in gaps.items() if (each < self._touching).any()]:
            raise InputError("collision", f"the {hit[0]} runs into the target")
        if rig.wall:
            if not rig.wall.holds(hull):
                raise InputError("collision", "the robot's path runs into the tank's wall")
            if rig.grazes(pose):
                raise InputError(
                    "collision",
                    "the robot's path runs into the margin of the tank's wall, which is 1/512 of "
                    "its perimeter",
                )
            gap = rig.wall.gaps(hull[None])[0]

        sensor = reflector_at(rig.sensor, *to_sensor, gap)
        empty = [(sensor, complex(pose[0], pose[1]) + np.exp(1j * pose[2]) * sensor.points)]
        if rig.moves and rig.tank:
            wall = reflector_at(rig.tank, *self._to_wall, gap)
            empty.append((wall, wall.points))
        inclusions = list(map(reflector_at, self._targets, *gaps.values()))
        parts = [*empty, *((each, each.points) for each in inclusions)]
        coupling = coupling_of(parts, potentials)
        charges = charges_on(parts, coupling)
        mine, others = slice(len(sensor.points)), slice(sum(len(points) for _, points in empty))
        if isinstance(rig, DipoleRig) and rig.sensor.measures == "potential":
            incident = coupling[mine, others.stop :] @ charges[others.stop :]
            return np.zeros(rig.baseline.shape), (sensor.readout @ incident).T
        walls = added_by(
            rig, sensor, coupling[mine, others] @ charges_on(empty, coupling[others, others])
        )
        return walls, added_by(rig, sensor, coupling[mine] @ charges) - walls


def added_by(rig: Rig, sensor: Reflector, incident: Real) -> Real:
    """To the readings, by this potential at the sensor for each of its unit drives."""
    answers = sensor.readout @ incident
    if isinstance(rig, ElectrodeRig):
        return np.asarray(rig.wiring.close(rig.impedance + answers).readings - rig.baseline)
    return np.asarray(answers.T)


def reflector_at(boundary: Boundary, *distances: float) -> Reflector:
    return boundary.reflector(int(boundary.levels(np.array(min(distances)))))


def coupling_of(parts: list[Placed], kernel: Callable[[Point, Point], Real]) -> Real:
    """Γ between the points of different boundaries."""
    blocks = [[np.zeros((len(a), len(b))) for _, b in parts] for _, a in parts]
    for row, (_, points) in enumerate(parts):
        for column, (_, earlier) in enumerate(parts[:row]):
            blocks[row][column] = kernel(points, earlier)
            blocks[column][row] = blocks[row][column].T
    return np.block(blocks)


def charges_on(parts: list[Placed], coupling: Real) -> Real:
    """On every boundary, for each unit drive of the first."""
    drives = parts[0][0].drives.T
    given = np.pad(drives, [(0, len(coupling) - len(drives)), (0, 0)])
    if not coupling.any():
        return given
    rows = np.split(coupling, np.cumsum([len(points) for _, points in parts])[:-1])
    answered = np.vstack(
        [part.reflection @ row for (part, _), row in zip(parts, rows, strict=True)]
    )
    return np.asarray(
        scipy.linalg.lu_solve(scipy.linalg.lu_factor(np.eye(len(coupling)) - answered), given)
    )
