"""A solid's CGPT, by collocation at the middle of each face.

It solves for the potential, with K, in place of the charge, with K*: solid angles are exact, and on
a smooth surface the error falls as the square of the faces' size. Each solid is solved twice, the
second time with every face in four, and Richardson's extrapolation takes that error out.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from electrosense.arrays import Real
from electrosense.physics.cgpt import contrast
from electrosense.physics.solids.harmonics import harmonics, slopes
from electrosense.physics.solids.mesh import Mesh
from electrosense.physics.solids.panels import SPOTS, balanced, double_layer
from electrosense.physics.solids.volume import mirrored
from electrosense.physics.spectrum import Spectrum

PANELS = 840  # of the coarser solution
WEIGHTS = (-1 / 3, 4 / 3)

# Some fields at each face's middle, and their fluxes through it, in columns.
Fields = Callable[[Mesh], tuple[Real, Real]]


class Solid:
    """It holds matrices of 90 MB, so let it go once its tensors are known."""

    def __init__(self, mesh: Mesh, panels: int = PANELS, bottom: float | None = None) -> None:
        """With the z of a `bottom` below it, what it answers includes that bottom's echo."""
        coarse = mesh.panelled(panels)
        fine = coarse.split(np.ones(len(coarse.edges), bool))
        self._meshes = coarse.without_slivers(), fine.without_slivers()
        # K, less its eigenvalue ½. That is the constant's, which no flux sees.
        self._operators = [
            double_layer(each) - each.areas / (2 * each.areas.sum()) for each in self._meshes
        ]
        if bottom is not None:
            for each, operator in zip(self._meshes, self._operators, strict=True):
                operator += double_layer(each, mirrored(each.middles, bottom))

    def answers(self, conductivity: complex, fields: Fields) -> Real:
        """What each field's induced charges sum to, when weighted by each field."""
        return self._solved(conductivity, fields)[0]

    def tensor_and_change(self, conductivity: complex, order: int) -> tuple[Real, Real]:
        """The change is from the coarser solution to the finer."""
        return self._solved(conductivity, partial(_harmonics, order))

    def _solved(self, conductivity: complex, fields: Fields) -> tuple[Real, Real]:
        parts = []
        for mesh, operator in zip(self._meshes, self._operators, strict=True):
            values, fluxes = fields(mesh)
            equations = contrast(conductivity) * np.eye(len(mesh)) - operator
            part = fluxes.T @ np.linalg.solve(equations, values)
            parts.append((part + part.T) / 2)
        return np.tensordot(WEIGHTS, parts, 1), parts[1] - parts[0]

    def spectrum(self, order: int) -> Spectrum:
        """Both solutions go through the recurrence as one."""
        (coarse, fine), each = self._operators, [_harmonics(order, mesh) for mesh in self._meshes]

        def both(values: Real) -> Real:
            first, second = np.split(2 * values, [len(coarse)])
            return np.concatenate([coarse @ first, fine @ second])

        values = np.vstack([values for values, _ in each])
        fluxes = np.vstack([w * fluxes for w, (_, fluxes) in zip(WEIGHTS, each, strict=True)])
        operator = scipy.sparse.linalg.LinearOperator((len(values),) * 2, both, matmat=both)
        return Spectrum.of_operator(operator, values, fluxes)


def _harmonics(order: int, mesh: Mesh) -> tuple[Real, Real]:
    fluxes = slopes(SPOTS @ mesh.corners, mesh.facings[:, None], order).mean(axis=2).T
    return harmonics(mesh.middles, order).T, balanced(mesh, fluxes)
