"""The area that is to be searched, as cells of the detection map, and where a robot has room."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from electrosense.arrays import Complex, Indices, Mask, Real
from electrosense.errors import InputError
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point
from electrosense.search.frames import BODY_LENGTH
from electrosense.search.grid import CELL, cells_between, places_of
from electrosense.search.steering import wall_margin

# The robot may swim this far outside the area, to circle an object at its edge.
BORDER = BODY_LENGTH
MOST_CELLS = 2**18  # a bound on memory, and on the time that a route takes


class Region:
    """`depths` gives any points' distances within the area, which are negative outside it.

    `low` and `high` are the corners of a box around it. Masks have the shape of that box's cells,
    with the border.
    """

    def __init__(
        self, rig: Rig, low: Real, high: Real, depths: Callable[[Point], Real], outline: Complex
    ) -> None:
        self._rig, self.depths, cell = rig, depths, CELL[rig.space.dimension]
        self.outline = outline  # seen from above
        widths = high - low + 2 * BORDER
        if (count := float(np.prod(widths / cell + 1))) > MOST_CELLS:
            sides = " by ".join(f"{each:.3g}" for each in (high - low) / BODY_LENGTH)
            raise InputError(
                "bad_request",
                f"area: {sides} body lengths is {count / MOST_CELLS:.3g} times the most that one "
                "scan can search; split it up (is it in the same units as the robot?)",
            )
        self.cells = cells_between(rig.space, low - BORDER, high + BORDER)
        self.places = places_of(rig.space, self.cells)
        self._first, self._shape = (
            self.cells.min(axis=tuple(range(len(low)))),
            self.cells.shape[:-1],
        )
        self._within_area = depths(self.places)
        self._within_walls = rig.wall.depths(self.places) if rig.wall else np.inf
        # A cell whose middle is just outside may still hold a part of the area.
        self.is_wanted: Mask = (self._within_area > -cell / 2) & (self._within_walls > 0)
        if not self.is_wanted.any():
            raise InputError("bad_request", "area: none of it is in the tank's water")

    def indices(self, cells: Indices) -> tuple[Indices, ...]:
        """Into the masks, of the nearest cells that they have."""
        within = np.clip(cells - self._first, 0, np.subtract(self._shape, 1))
        return tuple(np.moveaxis(within, -1, 0))

    def share_of(self, cells: Mask) -> float:
        """How much of the area these cells are."""
        return float(cells[self.is_wanted].mean())

    @cached_property
    def is_wide_enough(self) -> Mask:
        """Where the robot may be, if it keeps one side to the wall."""
        clear_of_walls = self._within_walls > self._rig.beam + wall_margin(self._rig)
        return np.asarray((self._within_area > -BORDER) & clear_of_walls)

    @cached_property
    def has_room(self) -> Mask:
        """Where the robot may be, and can turn on the spot without coming near a wall."""
        rig, has_room = self._rig, self._within_area > -BORDER
        if rig.wall:
            margin = wall_margin(rig)
            has_room &= self._within_walls > margin
            in_doubt = has_room & (self._within_walls < rig.reach + margin)
            swept = self.places[in_doubt][:, None] + _swept_on_the_spot(rig)
            has_room[in_doubt] = rig.wall.depths(swept).min(axis=1) > margin
        return np.asarray(has_room)


def _swept_on_the_spot(rig: Rig) -> Point:
    """Points around the disc, or the upright cylinder, that a level robot sweeps as it turns."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    circle = rig.reach * np.column_stack([np.cos(angles), np.sin(angles)])
    heights = rig.space.coordinates(rig.sensor.rim)[:, 2:]
    rings = [np.hstack([circle, [z] * len(circle)]) for z in (heights.min(0), heights.max(0))]
    return rig.space.points(np.vstack(rings))
