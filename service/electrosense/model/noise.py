"""The size of each kind of error that a moving sensor's frames may hold."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Real
from electrosense.model.layout import SPACES

RELATIVE_SHARES = np.array([0, 0.5, 0.8, 0.95, 1])


@dataclass(frozen=True)
class Noise:
    """All are variances."""

    absolute: float = 0.0  # of a reading
    relative: float = 0.0  # the same, over the signal's mean square
    position: float = 0.0  # on each axis, anew in each frame
    heading: float = 0.0  # the same, about each axis
    drift: float = 0.0  # of the position on each axis, from one frame to the next
    level: float = 0.0  # of the baseline's level, from one frame to the next
    offset: float = 0.0  # of each reading's own zero
    dimension: int = 2

    @property
    def jitter(self) -> Real:
        """Of each shift, each turn and the level, anew in each frame."""
        return self.by_kind(self.position, self.heading, 0)

    @property
    def steps(self) -> Real:
        """Of the same, from one frame to the next."""
        return self.by_kind(self.drift, 0, self.level)

    def by_kind(self, shift: float, turn: float, level: float) -> Real:
        space = SPACES[self.dimension]
        return np.array([shift] * space.dimension + [turn] * space.turns + [level])

    def fitted_to(self, squares: Real, power: Real, live: Real, freedom: float) -> "Noise":
        """With the likeliest white noise, for frames of these misfits and this much signal."""
        shapes = 1 - RELATIVE_SHARES[:, None] + RELATIVE_SHARES[:, None] * power / power.mean()
        levels = (squares / shapes).sum(axis=1) / max(freedom, 1) + 1e-20 * power.mean()
        # The last term breaks ties, as on a circle around a disc, the same way every time.
        surprise = live.sum() * np.log(levels) + np.log(shapes) @ live - 2 * RELATIVE_SHARES
        best = int(surprise.argmin())
        level, share = levels[best], RELATIVE_SHARES[best]
        return replace(self, absolute=level * (1 - share), relative=level * share / power.mean())
