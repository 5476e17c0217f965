"""From candidates' CGPTs to a summary's unknowns, through the instrument's gain."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Complex, Mask, Real, dot
from electrosense.model.cgpt_gaussian import CgptGaussian

ECHO, WALL_GAIN = -2, -1  # a summary's last unknowns; the CGPT's are all before them


@dataclass(frozen=True)
class WithGain:
    """Candidates at their likeliest gains. The derivatives by a step now include the gain's."""

    gain: Real
    responses: Complex  # of each frequency, that gain included
    entries: Real  # (candidate, value and derivatives, row of the summary's gradient, unknown)
    prior: Real | float = 0.0  # what the responses add to the products of those


def amplified_alike(gaussian: CgptGaussian, tensors: Real, declared: float, free: Mask) -> WithGain:
    """For real readings. `tensors` are each candidate's packed CGPT and its derivatives."""
    entries = np.zeros((len(tensors), tensors.shape[1] + 1, len(gaussian.gradient)))
    entries[:, :-1, :ECHO], entries[:, 0, WALL_GAIN] = tensors, 1
    gain = np.where(free, best_gains(gaussian, entries[:, 0]), declared)
    entries *= gain[:, None, None]
    entries[:, -1] = entries[:, 0]
    entries[:, 0, ECHO], entries[:, -1, ECHO] = 1 / gain, -1 / gain
    return WithGain(gain, entries[:, 0, :0], entries[:, :, None])


def best_gains(gaussian: CgptGaussian, unit: Real) -> Real:
    """The gain multiplies these unknowns, so it needs no search. The echo goes as 1 over it."""
    weighted = unit @ gaussian.information
    size, along = dot(weighted, unit) + 1e-200, unit @ gaussian.gradient
    rough = nonzero(along / size)
    return nonzero((along - weighted[..., ECHO] / rough) / size)


def nonzero(gain: Real) -> Real:
    return np.asarray(np.copysign(np.clip(np.abs(gain), 1e-30, 1e30), gain))
