"""The unit sources that stand for targets: multipoles about some centres, or point charges."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.physics.space import Point, Space


@dataclass(frozen=True)
class Multipoles:
    """Those up to `order` about each centre in turn. `points` has the centres of each frame."""

    space: Space
    points: Point
    order: int

    def __call__(self, at: Point) -> Real:
        """(frames, sources, points): their potentials, at points that have a row for each frame."""
        count = self.points.shape[1]
        each = [self.space.multipoles(at - self.points[:, [n]], self.order) for n in range(count)]
        if count == 1:
            return each[0]
        return np.concatenate([np.empty((len(self.points), 0, at.shape[1])), *each], axis=1)


@dataclass(frozen=True)
class PointCharges:
    """`points` has a row for each frame."""

    space: Space
    points: Point

    def __call__(self, at: Point) -> Real:
        """As `Multipoles` gives them."""
        return self.space.potentials(self.points, at)


Sources = Multipoles | PointCharges
