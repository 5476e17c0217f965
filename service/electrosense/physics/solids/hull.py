"""The complete electrode model on a hull in three dimensions, solved once.

With q the potential's slope into the water, (½ + K) u − S q is the incident potential. Where the
hull insulates q is 0, and on an electrode u = U + z q. So each face has one unknown.

The current crowds to an electrode's rim, and the error goes as the width of the faces there. So the
hull is solved again with those narrowed, and the two are extrapolated to no width.
"""

from functools import cached_property, lru_cache

import numpy as np
import scipy

from electrosense.arrays import Real
from electrosense.physics.boundary import Cardinals, Reflector
from electrosense.physics.solids.mesh import STRIP, Mesh
from electrosense.physics.solids.panels import double_layer, single_layer
from electrosense.physics.solids.shell import Shell, on_faces
from electrosense.physics.solids.sliding import check_shifts, slid
from electrosense.physics.solids.volume import speeds

PANELS, MOST_PANELS = 4000, 7000  # with the narrow ones; a solution takes 8 bytes times its square


class Equations:
    """On one mesh."""

    def __init__(self, mesh: Mesh, contact_impedance: Real) -> None:
        """`contact_impedance` has one for each electrode."""
        self.mesh = mesh = mesh.without_slivers()
        count, wet = len(mesh), np.flatnonzero(mesh.labels >= 0)
        self._contact = contact_impedance[mesh.labels]  # by face; only the wet ones' are used
        owned = mesh.labels == np.arange(mesh.labels.max() + 1)[:, None]
        matrix = np.pad(double_layer(mesh), (0, len(owned)))
        matrix[range(count), range(count)] = 0.5
        matrix[:count, count:] = matrix[:count, :count] @ owned.T
        matrix[:count, wet] *= self._contact[wet]
        matrix[:count, wet] -= single_layer(mesh.take(wet), mesh.middles)
        matrix[count:, :count] = owned * mesh.areas
        self._factors = scipy.linalg.lu_factor(matrix.T, True, False)  # which needs no copy
        self._electrodes = len(owned)

    def driven(self) -> tuple[Real, Real, Real]:
        """As `_solved`, for a unit current into the water through each electrode."""
        return self._solved(np.pad(-np.eye(self._electrodes), [(len(self.mesh), 0), (0, 0)]))

    def answers(self, fields: Cardinals) -> Real:
        """With every electrode floating: the reflection, and below it the voltages."""
        values, fluxes = on_faces(fields, self.mesh)
        potential, slope, voltages = self._solved(np.pad(values, [(0, self._electrodes), (0, 0)]))
        reflection = values.T @ (self.mesh.areas[:, None] * slope) - fluxes.T @ potential
        return np.vstack([(reflection + reflection.T) / 2, voltages])

    def _solved(self, given: Real) -> tuple[Real, Real, Real]:
        """u and q on each face, and each electrode's U.

        `given` is the incident potential on each face, and then each electrode's charge.
        """
        labels = self.mesh.labels
        solved = scipy.linalg.lu_solve(self._factors, given, trans=1, check_finite=False)
        own, voltages = np.split(solved, [len(labels)])
        wet = labels[:, None] >= 0
        on_electrodes = voltages[labels] + self._contact[:, None] * own
        return np.where(wet, on_electrodes, own), wet * own, voltages


# They take 150 MB or more, and are needed only to solve a new reflector. Two sets serve a simulator
# and a recogniser side by side; a scan with more hulls than that factors them again as it must.
@lru_cache(maxsize=2)
def _equations(hull: "Hull") -> list[tuple[float, Equations]]:
    plain = hull.mesh.panelled(hull.panels)
    meshes = [(1.0, plain)]
    if len(graded := plain.graded()) <= MOST_PANELS:
        meshes = [(STRIP / (STRIP - 1), plain), (1 / (1 - STRIP), graded)]
    return [
        (weight, Equations(slid(each, hull.shifts), hull.contact_impedance))
        for weight, each in meshes
    ]


class Hull(Shell):
    """As `Electrodes` is in the plane. Nothing is solved until it is needed."""

    def __init__(
        self,
        mesh: Mesh,
        contact_impedance: Real | float,
        tolerance: float,
        panels: int = PANELS,
        shifts: Real | float = 0.0,
    ) -> None:
        """The `mesh` is labelled by electrode, and each is slid along it by its row of `shifts`."""
        super().__init__(mesh, tolerance)
        self.widths = np.bincount(mesh.labels + 1, mesh.areas)[1:]  # areas, here
        self.contact_impedance = contact_impedance + np.zeros(len(self.widths))
        self.panels, self.shifts = panels, shifts + np.zeros((len(self.widths), 3))
        check_shifts(mesh, self.shifts)
        self.definition = mesh, self.contact_impedance, tolerance, panels, self.shifts

    @property
    def equations(self) -> list[tuple[float, Equations]]:
        """Each with its weight."""
        return _equations(self)

    @cached_property
    def impedance(self) -> Real:
        """From currents into the water to voltages."""
        return self._solved(np.ndarray, "impedance", self._impedance)

    def _impedance(self) -> Real:
        found = np.sum([weight * each.driven()[2] for weight, each in self.equations], axis=0)
        return np.asarray((found + found.T) / 2)

    def _answer(self, fields: Cardinals, distance: float) -> Reflector:
        points = fields.points
        both = np.sum([weight * each.answers(fields) for weight, each in self.equations], axis=0)
        reflection, voltages = np.split(both, [len(points)])
        sways = np.array([fields.slopes(points, speed) for speed in speeds(points)])
        return Reflector(points, reflection, -voltages, voltages, sways)
