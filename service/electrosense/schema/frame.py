"""One reading of all the receptors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from electrosense.arrays import Real, interleave


@dataclass(frozen=True, slots=True)
class Frame:
    """`pose` is (x, y, heading), or in three dimensions (x, y, z, qx, qy, qz, qw).

    `values` run by drive, and then by channel; None or NaN is a dead receptor. In a scan with
    `frequencies` they run by frequency first, and each is a complex number, or its real and then
    its imaginary part.

    A `baseline` frame is a reading with no target, and the mean of such frames is subtracted from
    those that follow; its pose counts only for a robot in a tank. `time` is the robot's clock, in
    seconds.
    """

    pose: Sequence[float]
    values: ArrayLike | Sequence[complex | None]
    orbit: int = 0
    time: float | None = None
    baseline: bool = False


def as_floats(values: ArrayLike | Sequence[complex | None]) -> Real:
    """Complex ones become their two parts. What is no number raises TypeError or ValueError."""
    given = np.asarray(values)
    if given.dtype.char == "d":
        return given
    if given.dtype == object and any(map(np.iscomplexobj, given.flat)):
        given = given.astype(complex)
    if given.dtype.kind != "c":
        return given.astype(float)
    return interleave(np.where(np.isnan(given), complex(np.nan, np.nan), given))
