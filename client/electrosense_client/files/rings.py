"""Rings of evenly spaced electrodes, as a sensor file gives them: on an outline, or on a wall."""

import math
from typing import Any

import numpy as np
import shapely
from pydantic import Field

from electrosense import InputError
from electrosense.arrays import Complex, as_complex, as_pairs
from electrosense.physics.contour import along
from electrosense.schema.fields import Number, Points, Spec
from electrosense.schema.requests import parse
from electrosense.schema.sensors import MOST_ELECTRODES
from electrosense.schema.solids import BoxSpec
from electrosense_client.files.forms import evenly_spaced


class Ring(Spec):
    count: int = Field(ge=2, le=MOST_ELECTRODES, strict=True)
    width: Number
    first_deg: Number | None = None
    clockwise: bool = Field(False, strict=True)
    # On the wall of a box or a cylinder: the z of each ring, and for rectangles their height.
    rings: list[Number] | Number | None = None
    height: Number | None = None

    def electrodes(self, carrier: object) -> list[dict[str, Any]]:
        """On a hull's or a tank's outline, or on a tank's `BoxSpec`, as the file gives those."""
        if carrier is None:
            raise InputError("bad_request", "a ring needs an outline or a tank to lie on")
        if not isinstance(carrier, dict):
            if self.rings is not None or self.height is not None:
                raise InputError(
                    "bad_request",
                    "`rings` and `height` need a tank with a depth, such as "
                    "{ radius = 0.12, bottom = 0, surface = 0.2 }",
                )
            places = evenly_spaced(points_of(carrier), self.count, self._bearing, self.clockwise)
            return [{"at": place, "width": self.width} for place in places]
        if self.rings is None or not 0 < np.size(self.rings) * self.count <= MOST_ELECTRODES:
            wanted = f"the z of each ring, for up to {MOST_ELECTRODES} electrodes in all"
            raise InputError("bad_request", f"rings: give {wanted}")
        around = as_pairs(self._around(parse(_Walled, {"tank": carrier}).tank)).tolist()
        sides = {"width": self.width, "height": self.height}
        return [{"at": [x, y, z]} | sides for z in np.ravel(self.rings).tolist() for x, y in around]

    @property
    def _bearing(self) -> float | None:
        return None if self.first_deg is None else math.radians(self.first_deg)

    def _around(self, tank: BoxSpec) -> Complex:
        """By default a cylinder's first is on the x axis, and a box's half a step past a corner."""
        if tank.radius:
            steps = np.arange(self.count) * (-1 if self.clockwise else 1) / self.count
            return np.asarray(tank.radius * np.exp(1j * ((self._bearing or 0) + math.tau * steps)))
        if not (tank.x and tank.y):
            raise InputError("bad_request", "a ring needs a tank with a radius, or with x and y")
        corners = shapely.box(tank.x[0], tank.y[0], tank.x[1], tank.y[1]).exterior
        corners = corners.reverse() if self.clockwise else corners
        if self._bearing is None:
            return along(corners, self.count, 0.5 / self.count)
        middle = complex(sum(tank.x), sum(tank.y)) / 2
        ray = as_pairs(middle + np.array([0, corners.length * np.exp(1j * self._bearing)]))
        first = corners.intersection(shapely.LineString(ray))
        return along(corners, self.count, corners.project(first, normalized=True))


class _Drawn(Spec):
    outline: Points


class _Walled(Spec):
    tank: BoxSpec


def points_of(outline: object) -> Complex:
    """Of an outline that a file gives, once it has been checked."""
    return as_complex(parse(_Drawn, {"outline": outline}).outline)
