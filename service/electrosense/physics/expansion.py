"""The multipole expansion of a frame, q = G Mᵀ sᵀ, for a body at any pose.

Poses are rows (x, y, heading), measured from the point the expansion is about. Arrays hold one
frame per leading index, and G is stored transposed: (frame, column, receptor).
"""

import numpy as np

from electrosense.arrays import Complex, Real, as_complex, interleave
from electrosense.physics.body import Body
from electrosense.physics.cgpt import degrees_of


class Expansion:
    """S, G and the scattering matrix R of one body, at the poses given."""

    def __init__(self, body: Body, poses: Real, order: int) -> None:
        self._body = body
        self._order = order
        self._position = as_complex(poses)[:, None]
        self._turn = np.exp(1j * poses[:, 2:])
        skin = body.skin
        inverse = self._kelvin(skin.points)
        self.clearance: Real = 1 / np.abs(inverse).max(axis=1)
        potential = _powers(inverse, inverse, order)
        potential *= -1 / (2 * np.pi * degrees_of(order))[:, None]
        slope = inverse**2 * (self._turn * skin.normal).conj() / (2 * np.pi)
        self._flux = _powers(slope, inverse, order)
        # What a unit of current at each node of the skin adds to s.
        self._emission = potential - body.impedance * self._flux if body.impedance else potential

    def sources(self) -> Real:
        """The rows of S, with the skin carrying its open-water current."""
        body = self._body
        inverse = self._kelvin(np.array([body.organ]))
        organ = -(self._turn * body.moment).conj() * inverse ** np.arange(2, self._order + 2)
        rows: Real = self._emission @ (body.skin.weights * body.open_water)
        return rows + interleave(organ) / (2 * np.pi)

    def receptors(self, measures: str) -> Real:
        """Gᵀ for `potential` or `current`."""
        if measures == "current":
            readout = self._body.current_at_receptors @ self._body.response
            return self._times(self._flux, readout.T)
        inverse = self._kelvin(self._body.receptors)
        rows = _powers(inverse, inverse, self._order)
        rows *= -1 / (2 * np.pi * degrees_of(self._order))[:, None]
        return rows

    def readings(self, coefficients: Real, measures: str) -> Real:
        """G c, one c a frame."""
        values: Real = (coefficients[:, None, :] @ self.receptors(measures))[:, 0]
        return values

    def scattering(self) -> Real:
        """R: the target's field moves the skin current, and so adds R Mᵀ sᵀ to s."""
        charges = self._times(self._flux, self._body.response.T * self._body.skin.weights)
        matrices: Real = self._emission @ charges.mT
        return matrices

    def _kelvin(self, body_points: Complex) -> Complex:
        """1 / x̄ at each point's place in the world."""
        world = self._turn * body_points
        world += self._position
        world *= 1 / (world.real**2 + world.imag**2)
        return world

    @staticmethod
    def _times(stack: Real, matrix: Real) -> Real:
        """stack @ matrix as one product, which BLAS does far faster than one for each frame."""
        flat: Real = stack.reshape(-1, stack.shape[-1]) @ matrix
        return flat.reshape(*stack.shape[:-1], -1)


def _powers(first: Complex, ratio: Complex, order: int) -> Real:
    """Real and imaginary parts of first, first · ratio, first · ratio², … along axis 1."""
    rows = np.empty((len(first), 2 * order, first.shape[1]))
    power = first.copy()
    for degree in range(order):
        if degree:
            power *= ratio
        rows[:, 2 * degree] = power.real
        rows[:, 2 * degree + 1] = power.imag
    return rows
