"""The global planner: which part of the area to search next, and a way there round the objects."""

import itertools
from functools import cached_property

import numpy as np
import scipy

from electrosense.arrays import Indices, Mask, Real, as_complex
from electrosense.physics.rig import Rig
from electrosense.search.frames import BODY_LENGTH
from electrosense.search.grid import CELL, DetectionGrid, cell_of
from electrosense.search.region import Region
from electrosense.search.steering import MARGIN, Obstacles

# A threshold on the χ² that the smallest object would have explained in a cell, had it been there.
# It would then have passed `DETECTED` in all but one case in 200.
COVERED = 80.0

# The costs of making for a cell, each against one sensor radius of the way to it. They were chosen
# for short paths in simulated searches, and no other result depends on them.
TURN_COST = 0.5  # for each radian of the turn toward it, which keeps the robot on its course
EDGE_FIRST = 2.0  # for each sensor radius that it is nearer the middle of what is left
GAIN = 3.0  # for each sensor radius of a pass that would cover as much as is seen from there
SURE_SIGHT = 0.8  # of the range of a whole pass, which one viewpoint falls short of

LOOK_AHEAD = BODY_LENGTH  # along a route round an obstacle


def covered_cells(
    region: Region, grid: DetectionGrid, faintest: float, obstacles: Obstacles, rig: Rig
) -> Mask:
    """Those that hold no unknown object of the amplitude `faintest`, or that a known one fills."""
    information, scores, _ = grid.read(region.cells)
    expected = information * faintest**2  # the score of such an object
    # A quarter of the score is half of the amplitude, so anything less is not such an object.
    is_covered = (expected > COVERED) & (scores < expected / 4)
    return np.asarray(is_covered | _within(rig, region, obstacles, 0.0))


class Routes:
    """From the robot's `position`, to the **free** cells, where it can turn on the spot.

    Circling an object in a corner can leave it in a pocket of those. It then goes back through the
    narrow places that it has `visited`.
    """

    def __init__(
        self, rig: Rig, region: Region, obstacles: Obstacles, position: Real, visited: Mask
    ) -> None:
        self._space, self._region, self._position = rig.space, region, position
        self._coordinates, self._visited = rig.space.coordinates(region.places), visited
        is_free = region.has_room & ~_within(rig, region, obstacles, rig.reach + MARGIN)
        self._is_passable = self._joined_to_the_robot(is_free)
        if 2 * self._is_passable.sum() < is_free.sum():
            is_narrow = _within(rig, region, obstacles, rig.beam + MARGIN) | ~region.is_wide_enough
            self._is_passable = self._joined_to_the_robot(is_free | (visited & ~is_narrow))
        self._is_free = is_free & self._is_passable
        self._start = self._nearest_of(self._is_passable, position)

    def _joined_to_the_robot(self, cells: Mask) -> Mask:
        parts = scipy.ndimage.label(cells)[0]
        return np.asarray(cells & (parts == parts[self._nearest_of(cells, self._position)]))

    def next_to_cover(self, is_covered: Mask, heading: float, sight: float) -> Real | None:
        """Where to go to look at a cell that is not yet covered. None if there is none left.

        `sight` is how far to the side a pass covers. A cell is given up once the robot has been as
        near to it as it can come.
        """
        if not self._is_free.any():
            return None
        is_left = self._region.is_wanted & ~is_covered & ~self._visited[self._nearest_free]
        if not is_left.any():
            return None
        offsets = self._coordinates - self._position
        turns = np.abs(np.angle(as_complex(offsets) * np.exp(-1j * heading)))
        ways = np.linalg.norm(offsets, axis=-1) + TURN_COST * turns
        # The outermost cells come first, or they would be left in scraps to come back for.
        left = self._coordinates[is_left]
        from_the_middle = np.linalg.norm(left - left.mean(axis=0), axis=1)
        cell = tuple(np.argwhere(is_left)[(ways[is_left] - EDGE_FIRST * from_the_middle).argmin()])
        # Of the viewpoints from which that cell is in sight, take one that sees much else too.
        is_in_sight = (
            np.linalg.norm(self._coordinates - self._coordinates[cell], axis=-1)
            < SURE_SIGHT * sight
        )
        if not (viewpoints := self._is_free & ~self._visited & is_in_sight).any():
            return np.asarray(self._coordinates[tuple(each[cell] for each in self._nearest_free)])
        width = 2 * int(sight / CELL[len(cell)]) + 1
        unseen_share = scipy.ndimage.uniform_filter(1.0 * is_left, width, mode="constant")
        costs = ways - GAIN * 2 * sight * unseen_share
        return np.asarray(self._coordinates[viewpoints][costs[viewpoints].argmin()])

    def toward(self, goal: Real) -> Real:
        """The point to steer for now, on a short way to the free cell that is nearest the goal."""
        end = self._nearest_of(self._is_free, goal)
        if not self._is_free.any() or self._is_in_sight(self._coordinates[end]):
            return np.asarray(self._coordinates[end])
        route = self._coordinates.reshape(-1, len(goal))[self._route(end)]
        ahead = route[: 1 + int(LOOK_AHEAD / CELL[len(goal)])]
        return np.asarray(next((p for p in ahead[::-1] if self._is_in_sight(p)), ahead[:2][-1]))

    def _is_in_sight(self, goal: Real) -> bool:
        """Whether the straight way there keeps to passable cells, beyond the robot's own."""
        cell, offset = CELL[len(goal)], goal - self._position
        length = float(np.linalg.norm(offset))
        along = np.arange(cell, length, cell / 2)[:, None] / max(length, 1e-9)
        cells = cell_of(self._space, self._space.points(self._position + along * offset))
        return bool(self._is_passable[self._region.indices(cells)].all())

    def _route(self, end: tuple[int, ...]) -> Indices:
        """The flat indices of the cells from the start to the `end`, by Dijkstra's algorithm."""
        shape, passable = self._is_passable.shape, np.pad(self._is_passable, 1)
        cells, sources, targets, lengths = np.argwhere(self._is_passable), [], [], []
        for offset in itertools.product((-1, 0, 1), repeat=len(shape)):
            if offset > (0,) * len(shape):  # each edge once
                linked = cells[passable[tuple((cells + offset + 1).T)]]
                sources.append(np.ravel_multi_index(linked.T, shape))
                targets.append(np.ravel_multi_index((linked + offset).T, shape))
                lengths.append(np.full(len(linked), np.linalg.norm(offset)))
        edges = np.concatenate(lengths), (np.concatenate(sources), np.concatenate(targets))
        graph = scipy.sparse.csr_matrix(edges, shape=(self._is_free.size,) * 2)
        first, last = (int(np.ravel_multi_index(each, shape)) for each in (self._start, end))
        _, following = scipy.sparse.csgraph.dijkstra(graph, False, last, return_predecessors=True)
        route = [first]
        while route[-1] != last:
            route.append(following[route[-1]])
        return np.array(route)

    @cached_property
    def _nearest_free(self) -> tuple[Indices, ...]:
        """For every cell, the indices of the nearest one that the robot can reach."""
        transform = scipy.ndimage.distance_transform_edt
        return tuple(transform(~self._is_free, return_distances=False, return_indices=True))

    def _nearest_of(self, cells: Mask, point: Real) -> tuple[int, ...]:
        distances = np.where(cells, np.linalg.norm(self._coordinates - point, axis=-1), np.inf)
        return tuple(map(int, np.unravel_index(distances.argmin(), cells.shape)))


def _within(rig: Rig, region: Region, obstacles: Obstacles, distance: float) -> Mask:
    """The cells whose middles are within that distance of an obstacle."""
    space, found = rig.space, np.zeros(region.is_wanted.shape, bool)
    for centre, radius in zip(obstacles.centres, obstacles.radii + distance, strict=True):
        reach = int(radius / CELL[space.dimension]) + 1
        first, last = (region.indices(cell_of(space, centre) + way * reach) for way in (-1, 1))
        box = tuple(slice(low, high + 1) for low, high in zip(first, last, strict=True))
        found[box] |= space.lengths(region.places[box] - centre) < radius
    return found
