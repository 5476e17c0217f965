"""What a rig says of a target near one point: q = G T sᵀ, where T = M (I − R M)⁻¹.

Arrays hold one frame per leading index, and then one drive per index. For G and R that second axis
has length 1 where the drives share them. G is stored transposed, as (harmonic, channel).
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from electrosense.arrays import Indices, Real, apply, times
from electrosense.physics.boundary import Reflector


@dataclass(frozen=True)
class Expansion:
    source: Real  # s
    scattering: Real  # R
    sensed: Real  # Gᵀ; or, if there is a `receiver`, the field at its points
    walls: Real  # what a tank's walls add to the readings, with no target
    walls_by_pose: Real  # how `walls` falls with each shift and turn, on axis 2, if there are any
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
