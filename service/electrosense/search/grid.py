"""The detection map: a grid of cells that each keep a matched filter's two sums."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.physics.space import Point, Space
from electrosense.search.frames import BODY_LENGTH

CELL = {2: BODY_LENGTH / 4, 3: 0.3 * BODY_LENGTH}  # by dimension; a landmark's fit refines it
FEWEST_CELLS = {2: 64, 3: 32}  # along each axis
NOWHERE = np.iinfo(np.int32).min


@dataclass
class DetectionGrid:
    """Its size is fixed, and it has two parts. A cell is named by its whole-numbered coordinates.

    Each cell of the area that is searched has a slot of its own. The other cells wrap around as a
    rolling costmap does, so they follow any path: one starts afresh when it takes over a slot.
    """

    shape: Indices  # of the part that rolls
    first: Indices  # the lowest corner of the area's box
    area_shape: Indices
    cells: Indices  # (slots, axes): which one each slot holds
    information: Real  # (slots,): H
    vector: Real  # (slots,): η, the information vector
    visited: Real  # (slots,): whether the robot has been there

    @classmethod
    def empty(cls, space: Space, width: float, of_the_area: Indices | None) -> "DetectionGrid":
        """`width` is the rolling part's least. The area's cells are from `cells_between`."""
        axes = space.dimension
        shape = np.full(axes, max(int(width / CELL[axes]) + 3, FEWEST_CELLS[axes]))
        box = np.zeros((1,) * axes + (axes,), int) if of_the_area is None else of_the_area
        first, area_shape = box[(0,) * axes], np.array(box.shape[:-1])
        slots = int(shape.prod() + area_shape.prod())
        cells, visited = np.full((slots, axes), NOWHERE, np.int32), np.zeros(slots, bool)
        return cls(shape, first, area_shape, cells, np.zeros(slots), np.zeros(slots), visited)

    def slots(self, cells: Indices) -> Indices:
        """Of these cells, (…, axes), whether or not they hold them now."""
        by_axis = np.moveaxis(cells - self.first, -1, 0)
        within = [
            (each >= 0) & (each < n) for each, n in zip(by_axis, self.area_shape, strict=True)
        ]
        own = self.shape.prod() + np.ravel_multi_index(by_axis, self.area_shape, mode="clip")
        rolling = np.ravel_multi_index(by_axis, self.shape, mode="wrap")
        return np.asarray(np.where(np.logical_and.reduce(within), own, rolling))

    def claim(self, cells: Indices) -> Indices:
        """The same, once each slot holds its cell."""
        slots = self.slots(cells)
        is_new = (self.cells[slots] != cells).any(axis=-1)
        if is_new.any():
            self.cells[slots[is_new]], self.visited[slots[is_new]] = cells[is_new], False
            self.forget(slots[is_new])
        return slots

    def add(self, slots: Indices, sums: Real) -> None:
        """Add `sums[0]` to H and `sums[1]` to η. A slot may be given more than once."""
        np.add.at(self.information, slots.ravel(), sums[0].ravel())
        np.add.at(self.vector, slots.ravel(), sums[1].ravel())

    def forget(self, slots: Indices) -> None:
        """Set their sums to 0."""
        self.information[slots] = self.vector[slots] = 0

    def scores(self, slots: Indices) -> Real:
        """The χ² that a round object in each would explain."""
        information = self.information[slots]  # taking keyframes back can round it to below 0
        return np.asarray(self.vector[slots] ** 2 / np.where(information > 0, information, np.inf))

    def read(self, cells: Indices) -> tuple[Real, Real, Real]:
        """The information, the score and `visited` of any cells. Those not held have zeros."""
        slots = self.slots(cells)
        is_held = (self.cells[slots] == cells).all(axis=-1)
        information, scores = self.information[slots], self.scores(slots)
        return is_held * information, is_held * scores, is_held & self.visited[slots]


def places_of(space: Space, cells: Indices) -> Point:
    """The middles of these cells."""
    return space.points(CELL[space.dimension] * cells)


def cell_of(space: Space, place: Point) -> Indices:
    """The one whose middle is nearest."""
    return np.asarray(np.rint(space.coordinates(place) / CELL[space.dimension]).astype(int))


def cells_around(space: Space, place: Point, radius: float) -> Indices:
    """(…, cells, axes): those within about this radius of the place, or of each of several."""
    return np.asarray(cell_of(space, place)[..., None, :] + _ball(space.dimension, radius))


def cells_between(space: Space, low: Real, high: Real) -> Indices:
    """(*shape, axes): all the cells of the box that has these two corners."""
    first, last = (cell_of(space, space.points(corner)) for corner in (low, high))
    return np.asarray(np.moveaxis(np.indices(last - first + 1), 0, -1) + first)


@cache
def _ball(axes: int, radius: float) -> Indices:
    reach = int(radius / CELL[axes])
    offsets = np.array(list(itertools.product(range(-reach, reach + 1), repeat=axes)))
    return np.asarray(offsets[CELL[axes] * np.linalg.norm(offsets, axis=1) <= radius])
