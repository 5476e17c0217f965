"""From candidates' CGPTs to a Gaussian's unknowns, through the instrument's gain g.

unknowns = (g · packed CGPT, 1 / g, g)
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Complex, Mask, Real, dot
from electrosense.inference.gaussian import Gaussian

ECHO, WALL_GAIN = -2, -1  # a target's last unknowns; the CGPT's are all before them
# A threshold. A smaller error of gain changes a size by under 0.5 %, and is not warned of.
SAME_GAIN = 0.01


@dataclass(frozen=True)
class WithGain:
    """Candidates at their likeliest gains. The Jacobian by a step now has the gain's row too."""

    gain: Real  # (candidates,)
    responses: Complex  # (candidates, frequencies): that gain included
    unknowns: Real  # (candidates, 1 + p, sets of data, n)
    prior: Real | float = 0.0  # (candidates, 1 + p, 1 + p): what the responses add to the products


def with_common_gain(gaussian: Gaussian, tensors: Real, declared: float, is_free: Mask) -> WithGain:
    """For real readings. `tensors`, (candidates, p, entries), hold each CGPT and its Jacobian."""
    unknowns = np.zeros((len(tensors), tensors.shape[1] + 1, len(gaussian)))
    unknowns[:, :-1, :ECHO], unknowns[:, 0, WALL_GAIN] = tensors, 1
    gain = np.where(is_free, best_gains(gaussian, unknowns[:, 0]), declared)
    unknowns *= gain[:, None, None]
    unknowns[:, -1] = unknowns[:, 0]
    unknowns[:, 0, ECHO], unknowns[:, -1, ECHO] = 1 / gain, -1 / gain
    return WithGain(gain, unknowns[:, 0, :0], unknowns[:, :, None])


def best_gains(gaussian: Gaussian, at_unit_gain: Real) -> Real:
    """g ≈ xᵀ η / xᵀ H x for x of shape (…, n), corrected once for the echo, which goes as 1 / g."""
    weighted = at_unit_gain @ gaussian.information
    size, with_data = dot(weighted, at_unit_gain) + 1e-200, at_unit_gain @ gaussian.vector
    rough = nonzero(with_data / size)
    return nonzero((with_data - weighted[..., ECHO] / rough) / size)


def gain_differs(found: Real | float, expected: float) -> bool:
    """Whether one gain is far enough from what was expected to be worth a warning."""
    return abs(float(found) / expected - 1) > SAME_GAIN


def nonzero(gain: Real) -> Real:
    """Bounded, so that it and its inverse can be squared."""
    return np.asarray(np.copysign(np.clip(np.abs(gain), 1e-30, 1e30), gain))
