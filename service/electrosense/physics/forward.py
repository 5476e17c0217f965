"""The full forward problem of a body and a target. It makes no use of the expansion."""

import numpy as np
import shapely

from electrosense.arrays import Real, as_pairs
from electrosense.errors import InputError
from electrosense.physics.body import Body
from electrosense.physics.cgpt import contrast
from electrosense.physics.curve import Curve
from electrosense.physics.layers import contrast_operator

TOLERANCE = 1e-9
MOST_BOUNCES = 200


class ForwardSolver:
    """Readings of a body near one target. The target is in the world frame, in the body's unit.

    Both boundaries' operators are inverted once. A pose then passes the field back and forth
    between them until it settles, which takes a few passes unless they nearly touch.
    """

    def __init__(self, body: Body, target: Curve, conductivity: float) -> None:
        self._body = body
        self._target = target
        operator = contrast_operator(target, contrast(conductivity))
        self._target_response = target.weights[:, None] * np.linalg.inv(operator)
        self._polygon = shapely.Polygon(as_pairs(target.points))
        shapely.prepare(self._polygon)
        self._interpolates = body.receptors_on_skin and len(body.receptors) > len(body.skin)

    def readings(self, pose: Real, measures: str) -> Real:
        """What the target adds at the receptors, for the pose (x, y, heading)."""
        body, skin = self._body, self._body.skin
        position, turn = complex(pose[0], pose[1]), np.exp(1j * pose[2])
        if self._polygon.intersects(shapely.polygons(as_pairs(position + turn * skin.points))):
            raise InputError("collision", "the robot's path runs into the target")
        points = (self._target.points - position) / turn
        normals = self._target.normal / turn
        gap = points[:, None] - skin.points
        distance_squared = gap.real**2 + gap.imag**2
        cauchy = gap.conj()
        cauchy *= 1 / (2 * np.pi * distance_squared)
        double = 2 * np.pi * body.impedance * cauchy**2 * skin.normal if body.impedance else None
        emission = cauchy if double is None else cauchy - double

        direct = body.organ_flux(points, normals)
        extra = np.zeros(len(skin))
        for _ in range(MOST_BOUNCES):
            incident = (
                direct + (normals * (emission @ (skin.weights * (body.open_water + extra)))).real
            )
            charges = self._target_response @ incident
            previous, extra = extra, body.response @ -(skin.normal * (charges @ cauchy)).real
            if np.abs(extra - previous).max() <= TOLERANCE * np.abs(extra).max():
                break
        else:
            raise InputError("collision", "the robot's path all but touches the target")

        if measures == "current":
            readings = body.current_at_receptors @ extra
        elif self._interpolates:
            readings = body.at_receptors @ (charges @ np.log(distance_squared)) / (4 * np.pi)
        else:
            readings = charges @ np.log(np.abs(points[:, None] - body.receptors)) / (2 * np.pi)
        return np.asarray(readings)
