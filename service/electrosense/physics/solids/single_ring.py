"""Electrodes that lie in one plane through the water, as a single ring does.

Mirror images in that plane read alike. And an object off the plane reads much as a smaller one in
it, nearer the ring's middle: at a third of the ring's radius, their patterns differ by only 2 %.
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real, dot

# A prior, in radii of the ring: the σ of an object's distance from the plane.
OFF_THE_PLANE = 0.3
# A threshold on how far electrodes stray from one plane, over their extent. A ring that was put up
# by hand is within it, and two rings are not.
FLAT = 0.05
# An object at a height h over the plane, in the ring's radii, reads as one in the plane does if its
# distance from the axis is 1 + OUTWARD · h² times that one's, and its size 1 + LARGER · h² times.
OUTWARD, LARGER = 1.4, 1.0


@dataclass(frozen=True)
class SingleRing:
    middle: Real
    normal: Real
    radius: float  # of a thin ring; taller electrodes see as far off their plane as a wider one

    @classmethod
    def through(cls, electrodes: Real, nodes: Real) -> "SingleRing | None":
        """None unless these middles, (electrodes, 3), lie in one plane. `nodes` cover them all."""
        middle = electrodes.mean(axis=0)
        _, spreads, axes = np.linalg.svd(electrodes - middle)
        if len(spreads) == 3 and spreads[-1] > FLAT * spreads[0]:
            return None
        radius = np.linalg.norm(spreads) / len(electrodes) ** 0.5
        height = np.std((nodes - middle) @ axes[-1])
        return cls(middle, axes[-1], float(np.hypot(radius, height / OFF_THE_PLANE)))

    def prior(self, positions: Real, by_step: Real) -> Real:
        """(objects, 1 + k): each one's distance from the plane over its σ, and that by a step.

        `by_step`, (objects, 3, k), is how a step moves each.
        """
        rows = np.column_stack([(positions - self.middle) @ self.normal, self.normal @ by_step])
        return np.asarray(rows / (OFF_THE_PLANE * self.radius))

    def errors(self, position: Real, variances: Real) -> tuple[Real, float]:
        """The variances of a place along each axis with all it cannot tell, and the error of size.

        `variances` are those of a fit, which knows only of its own side and of small changes.
        """
        height = float((position - self.middle) @ self.normal)
        variance = float(dot(variances, self.normal**2))
        of_the_square = np.sqrt(2 * variance**2 + 4 * height**2 * variance) / self.radius**2
        outward = OUTWARD * of_the_square * (position - self.middle - height * self.normal)
        to_the_mirror_image = 2 * height * self.normal
        return variances + outward**2 + to_the_mirror_image**2 / 2, LARGER * of_the_square
