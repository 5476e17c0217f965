"""The search: frames in, and out a detection map and a running list of objects.

Every choice here depends on the frames alone, and not on how they were cut into batches.
"""

import math

import numpy as np

from electrosense.arrays import Indices, Mask, Real
from electrosense.inference.robust import OUTLIER_SIGMAS
from electrosense.model.noise import Noise
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point
from electrosense.search.detector import DETECTED, Residuals, Signatures, log_evidence
from electrosense.search.frames import BODY_LENGTH, Frames
from electrosense.search.grid import CELL, DetectionGrid, cells_around, places_of
from electrosense.search.landmark import Landmark, usual_amplitude
from electrosense.search.landmark_fit import Instrument
from electrosense.search.object_list import MOST_FREE, MOST_NEAR, ObjectList
from electrosense.search.region import Region
from electrosense.search.sighting import Sighting
from electrosense.search.state import SearchState

# Bounds on the cost. The map is updated once the robot has moved so far, or after so many frames.
STRIDE, STRIDE_FRAMES = 0.375 * BODY_LENGTH, 16
# In much noise a stride is shorter, so that so many fit within the range of a faint object.
STRIDES_IN_SIGHT, SHORTEST_STRIDE = 1.5, STRIDE / 5
FIRST_STRIDE_FRAMES, STARTING = 3, 9  # frames in a stride, until there are so many keyframes
RECENT = 48  # keyframes, in which a detection is tested
MOST_NEW = 3  # candidates that are tried in one stride
RETESTED = 48  # cells whose sums are made again after a fit

PLAIN_STEP = 0.05 * BODY_LENGTH  # a threshold: the steering's shortest step is longer
VISITED = 0.375 * BODY_LENGTH  # from the robot's pose, of the cells that it has been at


class Search:
    """Of one robot, within a `region` or wherever it goes."""

    def __init__(
        self, rig: Rig, declared: Noise, region: Region | None, state: SearchState | None = None
    ) -> None:
        """It goes on from any `state` that is given."""
        self.rig, self.space, self.signatures = rig, rig.space, Signatures(rig)
        self._declared, self._baseline = Instrument.as_declared(rig, declared), np.empty(0)
        widths = region.widths + 2 * self.signatures.range if region else 0.0
        self.state = state or SearchState(DetectionGrid.empty(self.space, widths), self._declared)
        self._objects = ObjectList(rig, self.signatures, self._declared, self.state)

    def extend(self, frames: Frames, baseline: Real, gain: float) -> None:
        """Take frames from which this baseline has been subtracted, and that have this gain."""
        state, self._baseline = self.state, baseline / gain
        while len(frames):
            earlier = state.pending or frames[:0]
            count, ends_a_stride = self._rest_of_the_stride(earlier, frames)
            taken, frames = frames[:count], frames[count:]
            state.pending = Frames.join([earlier, taken]) if len(earlier) else taken
            if ends_a_stride:
                self._update(state.pending, state.pending.as_keyframes(self.rig, gain))
                state.pending = None

    def _rest_of_the_stride(self, earlier: Frames, frames: Frames) -> tuple[int, bool]:
        """How many of the frames belong with the `earlier` ones, and whether they end a stride."""
        room = (FIRST_STRIDE_FRAMES if self.is_starting else STRIDE_FRAMES) - len(earlier)
        start = (earlier or frames).poses[0]
        last = self.state.recent.poses[-1] if self.state.recent else start
        moved = self.space.lengths(self.space.points(frames.poses[:room] - last))
        if (is_far := moved >= self.stride).any():
            return int(is_far.argmax()) + 1, True
        return len(moved), len(moved) == room

    def _update(self, frames: Frames, keyframes: Frames) -> None:
        state, space = self.state, self.space
        keyframes = keyframes[np.flatnonzero(keyframes.is_live.any(axis=(1, 2)))]
        if not len(keyframes):
            return
        here = space.points(keyframes.poses[-1])
        moved = self._way_through(keyframes)
        state.recent = Frames.join([state.recent or keyframes[:0], keyframes])[-RECENT:]
        state.recent = state.recent[self._is_in_range(state.recent, here)]
        residuals = self._residuals(keyframes)
        state.variances = np.append(state.variances, residuals.variances)[-RECENT:]
        slots = self._add_to_the_map(residuals, here)

        for sighting in self._objects.near(here, MOST_NEAR):
            sighting.take(space, frames)
            self._note(sighting, keyframes, moved)
        for attempt in range(MOST_NEW):
            # A candidate is tried before the others are fitted without it, or they would absorb it.
            candidate = self._candidate(slots)
            has_grown = any(each.has_grown for each in self._objects.near(here, MOST_FREE))
            if candidate is None and (attempt or not has_grown):
                break
            is_new = self._objects.refit(here, candidate, frames, self._baseline)
            self._retest(slots)
            if not is_new:
                break
        for sighting in self._objects.near(here, MOST_NEAR):
            sighting.thin(space)

    def _way_through(self, keyframes: Frames) -> float:
        """How far the robot has swum since the last stride. The poses' jitter does not count."""
        start = (self.state.recent or keyframes[:1]).poses[-1:]
        positions = self.space.points(np.vstack([start, keyframes.poses]))
        steps = self.space.lengths(np.diff(positions, axis=0))
        least = max(PLAIN_STEP, OUTLIER_SIGMAS * self._declared.noise[POSITION_JITTER] ** 0.5)
        return float(
            max(self.space.lengths(positions - positions[0]).max(), steps[steps > least].sum())
        )

    def _add_to_the_map(self, residuals: Residuals, here: Point) -> Indices:
        """The result is the slots of the cells within range."""
        grid, space = self.state.grid, self.space
        cells = cells_around(space, here, self.signatures.range)
        slots, places = grid.claim(cells), places_of(space, cells)
        information, vector = residuals.matched(self.signatures, places, self.state.usual_variance)
        grid.information[slots] += information
        grid.vector[slots] += vector
        from_the_path = places[:, None] - space.points(residuals.keyframes.poses)
        grid.visited[slots] |= space.lengths(from_the_path).min(axis=1) < VISITED
        return slots

    def _note(self, sighting: Sighting, keyframes: Frames, moved: float) -> None:
        """Keep the keyframes for the landmark's next fit, and count how much they will add."""
        sighting.take_keyframes(self.space, keyframes)
        distances = sighting.distances(self.space, keyframes.poses)
        sighting.energy += float(keyframes.counts @ distances ** (-4.0 * self.space.dimension))
        sighting.circles += moved / (math.tau * max(float(distances.min()), self.rig.reach))

    def _candidate(self, slots: Indices) -> Landmark | None:
        """A new landmark in the likeliest of these cells, if any in the water stands out."""
        grid, wall = self.state.grid, self.rig.wall
        hot = slots[grid.scores(slots) > DETECTED]
        if wall and len(hot):
            depths = wall.depths(places_of(self.space, grid.cells[hot]))
            is_dry = depths < CELL[self.space.dimension] / 2
            grid.forget(hot[is_dry])
            hot = hot[~is_dry]
        if not len(hot):
            return None
        best = hot[log_evidence(self.space, grid.information[hot], grid.vector[hot]).argmax()]
        amplitude = grid.vector[best] / grid.information[best]
        return Landmark.at(self.space, 0, places_of(self.space, grid.cells[best]), amplitude)

    def _retest(self, slots: Indices) -> None:
        """A fit has changed the residuals, so the cells that stood out start again.

        The likeliest of them get the sums of the recent keyframes back.
        """
        state, grid = self.state, self.state.grid
        assert state.recent
        scores = grid.scores(slots)
        hot = slots[np.argsort(-scores, kind="stable")][: (scores > DETECTED / 4).sum()]
        if not len(hot):
            return
        grid.forget(hot)
        residuals = self._residuals(state.recent)
        state.variances = residuals.variances
        again = hot[:: -(-len(hot) // RETESTED)]
        places = places_of(self.space, grid.cells[again])
        sums = residuals.matched(self.signatures, places, self.state.usual_variance)
        grid.information[again], grid.vector[again] = sums

    def _residuals(self, keyframes: Frames) -> Residuals:
        landmarks = self._objects.felt_in(keyframes)
        return Residuals.of(self.rig, keyframes, self._baseline, landmarks, self.state.instrument)

    def _is_in_range(self, keyframes: Frames, place: Point) -> Mask:
        distances = self.space.lengths(self.space.points(keyframes.poses) - place)
        return np.asarray(distances < self.signatures.range + STRIDE)

    @property
    def is_starting(self) -> bool:
        """Whether it has too few keyframes yet to tell an object from the noise."""
        return len(self.state.variances) < STARTING

    @property
    def stride(self) -> float:
        """How far the robot may move between two updates. It is less where it can see less far."""
        if self.is_starting:
            return STRIDE
        needed = 2 * DETECTED * self.state.usual_variance / (usual_amplitude(self.space) / 4) ** 2
        beyond_the_hull = self.signatures.sideways_range(needed, STRIDE / 2) - self.rig.reach
        return min(max(beyond_the_hull / STRIDES_IN_SIGHT, SHORTEST_STRIDE), STRIDE)
