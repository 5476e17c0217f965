"""One reading of all the receptors."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, slots=True)
class Frame:
    """`pose` is (x, y, heading). In `values`, None or NaN is a dead receptor.

    `values` run by drive, and then by channel. A `baseline` frame is a reading with no target, and
    the mean of such frames is subtracted from those that follow; its pose counts only for a robot
    in a tank. `time` is the robot's clock, in seconds.
    """

    pose: Sequence[float]
    values: ArrayLike | Sequence[float | None]
    orbit: int = 0
    time: float | None = None
    baseline: bool = False
