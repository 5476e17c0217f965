"""One reading of all the receptors."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, slots=True)
class Frame:
    """`pose` is (x, y, heading). In `values`, None or NaN is a dead receptor.

    A `baseline` frame is a reading in open water: its pose is ignored, and the mean of such
    frames is subtracted from those that follow. `time` is the robot's clock, in seconds.
    """

    pose: Sequence[float]
    values: ArrayLike | Sequence[float | None]
    orbit: int = 0
    time: float | None = None
    baseline: bool = False
