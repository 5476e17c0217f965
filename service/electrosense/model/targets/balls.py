"""The free target that a fit starts from, in either dimension."""

import numpy as np

from electrosense.model.targets.contour import FreeContour
from electrosense.model.targets.free import FreeTarget
from electrosense.model.targets.solid import FreeSolid
from electrosense.physics.plane import PLANE
from electrosense.physics.space import Point, Space


def ball(space: Space, middle: Point, size: float, contrast: float) -> FreeTarget:
    """In the plane it is a disc. A ball of the same amplitude starts as an insulator or a metal.

    A solid's size and contrast are told apart only by its higher orders, which errors can mimic. So
    it leaves the likeliest materials only once the data rule them out.
    """
    if space is PLANE:
        return FreeContour(complex(middle), size, contrast)
    return FreeSolid(
        middle, size * abs(contrast) ** (1 / 3), float(np.sign(contrast)), perfect=True
    )
