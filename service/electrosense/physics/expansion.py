"""What a rig says of a target near one point: q = G T sᵀ, where T = M (I − R M)⁻¹.

Arrays hold one frame per leading index, and then one drive per index. For G and R that second axis
has length 1 where the drives share them. G is stored transposed, as (harmonic, channel).
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from electrosense.arrays import Complex, Indices, Real, apply, times
from electrosense.physics.boundary import Reflector


@dataclass(frozen=True)
class Expansion:
    source: Real  # s
    scattering: Real  # R
    sensed: Real  # Gᵀ; or, if there is a `receiver`, the field at its points
    walls: Real  # what a tank's walls add to the readings, with no target
    sway: Real  # how `walls` falls with x, y and heading, on axis 2; empty in open water
    clearance: Real  # from the point to the nearest boundary
    receiver: Reflector | None = None  # kept apart where it has more channels than points

    def design(self, stride: int = 1) -> Real:
        """Gᵀ, for every `stride`th channel."""
        if self.receiver:
            return times(self.sensed, self.receiver.readout[::stride].T)
        return self.sensed[..., ::stride]

    def readings(self, coefficients: Real) -> Real:
        """G c, for one c a frame and drive."""
        values = apply(self.sensed.mT, coefficients)
        return times(values, self.receiver.readout.T) if self.receiver else values

    def take(self, frames: Indices) -> "Expansion":
        return replace(self, **{name: getattr(self, name)[frames] for name in _ARRAYS})

    @staticmethod
    def join(parts: list[tuple[Indices, "Expansion"]]) -> "Expansion":
        """Groups of frames, put back in their order."""
        order = np.concatenate([frames for frames, _ in parts]).argsort()
        whole = [replace(part, sensed=part.design()) for _, part in parts]
        return Expansion(
            **{name: np.concatenate([getattr(e, name) for e in whole])[order] for name in _ARRAYS},
            receiver=None,
        )


_ARRAYS = [field.name for field in fields(Expansion) if field.name != "receiver"]


def multipoles(points: Complex, order: int) -> Real:
    """The real and imaginary parts of g_m = −1 / (2π m x̄^m), along a new axis 1.

    They are both the target's fields at the points, and the s of a unit charge at each.
    """
    rows = np.empty((len(points), 2 * order, points.shape[1]))
    inverse = points * (1 / (points.real**2 + points.imag**2))
    power = inverse.copy()
    for degree in range(1, order + 1):
        size = -1 / (2 * np.pi * degree)
        np.multiply(power.real, size, out=rows[:, 2 * degree - 2])
        np.multiply(power.imag, size, out=rows[:, 2 * degree - 1])
        if degree < order:
            power *= inverse
    return rows
