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
from electrosense.search.frames import BODY_LENGTH, Frames, keyframe_stride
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
RECENT = 48  # keyframes in the sliding window, which are matched again after each fit
MOST_NEW = 3  # candidates that are tried in one stride

FARTHEST_SIGHT = 0.8  # of the map's range: the faintest object is not looked for beyond that
PLAIN_STEP = 0.05 * BODY_LENGTH  # a threshold: the steering's shortest step is longer
LONGEST_WAY = 2 * STRIDE  # that a robot swims in one stride; any more is a jump
UNDRIVEN = 0.2  # a threshold on a frame's level, which no object or wall brings near it
VISITED = 0.375 * BODY_LENGTH  # from the robot's pose, of the cells that it has been at


class Search:
    """Of one robot, within a `region` or wherever it goes."""

    def __init__(
        self,
        rig: Rig,
        declared: Noise,
        region: Region | None,
        faintest: float,
        state: SearchState | None = None,
    ) -> None:
        """`faintest` is the least amplitude that matters. It goes on from any `state`."""
        self.rig, self.space, self.signatures = rig, rig.space, Signatures(rig)
        self._declared, self._baseline = Instrument.as_declared(rig, declared), np.empty(0)
        width = 4 * self.signatures.range + 2 * STRIDE  # of all that is in range of the window
        self.state = state or SearchState(
            DetectionGrid.empty(self.space, width, region.cells if region else None), self._declared
        )
        self._faintest = faintest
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
        is_misplaced = self._objects.are_struck_at(keyframes.poses)
        keyframes = keyframes[keyframes.is_live.any(axis=(1, 2)) & ~is_misplaced]
        if not len(keyframes):
            return
        state.undriven += self._count_undriven(keyframes)
        here = space.points(keyframes.poses[-1])
        moved = self._way_through(keyframes)
        residuals = self._residuals(keyframes)
        state.variances = np.append(state.variances, self._variances(residuals))[-RECENT:]
        slots = self._add_to_the_map(residuals)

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
            is_refuted = candidate is not None and not is_new
            slots = self._match_again(is_refuted)
            if is_refuted:
                break
        for sighting in self._objects.near(here, MOST_NEAR):
            sighting.thin(space)

    def _count_undriven(self, keyframes: Frames) -> int:
        """How many frames read next to nothing of the baseline, and so look like empty water.

        A frame's level is its multiple of the baseline, which the detector takes to be unknown.
        """
        baseline = self.rig.referenced(self._baseline, self.rig.used)
        baseline = baseline[:, :: keyframe_stride(self.rig)] * keyframes.is_live
        along = (np.nan_to_num(keyframes.values) * baseline).sum(axis=(1, 2))
        levels = 1 + along / ((baseline**2).sum(axis=(1, 2)) + 1e-300)
        return int(keyframes.counts @ (np.abs(levels) < UNDRIVEN))

    def _way_through(self, keyframes: Frames) -> float:
        """How far the robot has swum since the last stride, less its poses' jitter and jumps."""
        start = (self.state.recent or keyframes[:1]).poses[-1:]
        positions = self.space.points(np.vstack([start, keyframes.poses]))
        steps = self.space.lengths(np.diff(positions, axis=0))
        least = max(PLAIN_STEP, OUTLIER_SIGMAS * self._declared.noise[POSITION_JITTER] ** 0.5)
        farthest = self.space.lengths(positions - positions[0]).max()
        return float(min(max(farthest, steps[steps > least].sum()), LONGEST_WAY))

    def _add_to_the_map(self, residuals: Residuals) -> Indices:
        """Add these keyframes to the map and the window. Return the slots of the cells in range."""
        state, space, keyframes = self.state, self.space, residuals.keyframes
        cells, positions = self._cells_in_range(keyframes), space.points(keyframes.poses)
        slots, places = state.grid.claim(cells), places_of(space, cells)
        sums = residuals.matched(self.signatures, places, state.usual_variance)
        state.grid.add(slots, sums)
        state.grid.visited[slots[space.lengths(places - positions[:, None]) < VISITED]] = True

        if state.recent and state.recent_sums is not None:
            keyframes = Frames.join([state.recent, keyframes])
            sums = np.concatenate([state.recent_sums, sums], axis=1)
        kept = np.flatnonzero(self._is_in_range(keyframes, positions[-1]))[-RECENT:]
        state.recent, state.recent_sums = keyframes[kept], sums[:, kept]
        return np.asarray(slots[-1])

    def _cells_in_range(self, keyframes: Frames) -> Indices:
        return cells_around(self.space, self.space.points(keyframes.poses), self.signatures.range)

    def _note(self, sighting: Sighting, keyframes: Frames, moved: float) -> None:
        """Keep the keyframes for the landmark's next fit, and count how much they will add."""
        sighting.take_keyframes(self.space, keyframes)
        distances = sighting.distances(self.space, keyframes.poses)
        sighting.energy += float(keyframes.counts @ distances ** (-4.0 * self.space.dimension))
        sighting.circles += moved / (math.tau * max(float(distances.min()), self.rig.reach))

    def _candidate(self, slots: Indices) -> Landmark | None:
        """A new landmark in the likeliest of these cells, if any in the water stands out."""
        grid, wall = self.state.grid, self.rig.wall
        if len(self.state.recent or ()) < 2:  # a lone keyframe may be at a wrong pose
            return None
        hot = slots[grid.scores(slots) > DETECTED]
        if wall and len(hot):
            depths = wall.depths(places_of(self.space, grid.cells[hot]))
            is_dry = depths < CELL[self.space.dimension] / 2
            grid.vector[hot[is_dry]] = 0
            hot = hot[~is_dry]
        if not len(hot):
            return None
        best = hot[log_evidence(self.space, grid.information[hot], grid.vector[hot]).argmax()]
        amplitude = grid.vector[best] / grid.information[best]
        return Landmark.at(self.space, 0, places_of(self.space, grid.cells[best]), amplitude)

    def _match_again(self, is_refuted: bool) -> Indices:
        """A fit has changed the window's residuals, so renew what it has added to the map.

        The result is the slots of all the cells within its range.
        """
        state, grid = self.state, self.state.grid
        assert state.recent
        assert state.recent_sums is not None
        residuals, cells = self._residuals(state.recent), self._cells_in_range(state.recent)
        state.variances, slots = self._variances(residuals), grid.slots(cells)
        sums = residuals.matched(
            self.signatures, places_of(self.space, cells), state.usual_variance
        )
        grid.add(slots, sums - state.recent_sums)
        state.recent_sums, each_once = sums, np.unique(slots)
        if is_refuted:  # older keyframes cannot be matched again, and would raise the alarm anew
            hot = each_once[grid.scores(each_once) > DETECTED / 2]
            grid.forget(hot)
            grid.add(slots, sums * np.isin(slots, hot))
        return each_once

    def _variances(self, residuals: Residuals) -> Real:
        """Of each keyframe's noise. Without a floor, objects beyond the map would show in it."""
        distance = FARTHEST_SIGHT * self.signatures.range
        information = self.signatures.information_at(distance, STRIDE / 2)
        return np.maximum(residuals.variances, self._faintest**2 * information / (2 * DETECTED))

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
