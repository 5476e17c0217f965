"""The search: frames in, and out a detection map and a running list of objects.

Every choice here depends on the frames alone, and not on how they were cut into batches.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from electrosense.arrays import Indices, Mask, Real
from electrosense.inference.robust import OUTLIER_SIGMAS
from electrosense.model.noise import Noise
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point
from electrosense.schema.requests import MOST_TARGETS
from electrosense.search.anchor import Anchor
from electrosense.search.detector import Residuals, Signatures, log_evidence
from electrosense.search.frames import BODY_LENGTH, Frames
from electrosense.search.grid import CELL, DetectionGrid, cells_around, places_of
from electrosense.search.landmark import Landmark, positions_of, usual_amplitude
from electrosense.search.landmark_fit import Instrument, LandmarkFit
from electrosense.search.region import Region
from electrosense.search.relocalisation import relocalised
from electrosense.search.sighting import Sighting

# Thresholds on the χ² that an object explains. In empty water a cell's score passes the first with
# a chance of 3 in 10¹⁰, and it then has to pass again in a fit. The second is where a landmark is
# dropped, which is lower so that a faint one does not come and go.
DETECTED, DROPPED = 40.0, 20.0

# Bounds on the cost. The map is updated once the robot has moved so far, or after so many frames.
STRIDE, STRIDE_FRAMES = 0.375 * BODY_LENGTH, 16
SHORTEST_STRIDE = STRIDE / 5
FIRST_STRIDE_FRAMES, STARTING = 3, 9  # the same, until there are so many keyframes
RECENT = 48  # keyframes, in which a detection is tested
MOST_FREE, MOST_NEAR = 3, 8  # landmarks that are fitted together, and that are subtracted
MAY_BE_OFF = 2.0  # errors of a landmark's place, by which it may be nearer than it seems
MOST_NEW = 3  # candidates that are tried in one stride
MOST_LANDMARKS = 2 * MOST_TARGETS  # those beyond `most_targets` are still kept clear of
RETESTED = 48  # cells whose sums are made again after a fit

PLAIN_STEP = 0.05 * BODY_LENGTH  # a threshold: the steering's shortest step is longer
VISITED = 0.375 * BODY_LENGTH  # from the robot's pose, of the cells that it has been at


@dataclass
class SearchState:
    """All that the search keeps. Its size depends on the area and the objects, not on the path."""

    grid: DetectionGrid
    instrument: Instrument
    pending: Frames | None = None  # since the last stride
    recent: Frames | None = None  # keyframes
    variances: Real = field(default_factory=lambda: np.empty(0))  # of the recent keyframes' noise
    sightings: list[Sighting] = field(default_factory=list)  # in the order of their ids
    last_id: int = 0


class Search:
    """Of one robot, within a `region` or wherever it goes."""

    def __init__(self, rig: Rig, declared: Noise, region: Region | None) -> None:
        self.rig, self.space, self._region = rig, rig.space, region
        self._declared, self.signatures = Instrument.as_declared(rig, declared), Signatures(rig)
        self.state = self.empty_state()
        self._baseline = np.empty(0)

    def empty_state(self) -> SearchState:
        """Before any frame."""
        widths = self._region.widths + 2 * self.signatures.range if self._region else 0.0
        return SearchState(DetectionGrid.empty(self.space, widths), self._declared)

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

        for sighting in self._near(here, MOST_NEAR):
            sighting.take(space, frames)
            self._note(sighting, keyframes, moved)
        for attempt in range(MOST_NEW):
            # A candidate is tried before the others are fitted without it, or they would absorb it.
            candidate = self._candidate(slots)
            has_grown = any(each.has_grown for each in self._near(here, MOST_FREE))
            if candidate is None and (attempt or not has_grown):
                break
            is_new = self._refit(here, candidate, frames)
            self._retest(slots)
            if not is_new:
                break
        for sighting in self._near(here, MOST_NEAR):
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
        information, vector = residuals.matched(self.signatures, places, self.usual_variance)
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

    def _refit(self, here: Point, candidate: Landmark | None, frames: Frames) -> bool:
        """Fit the nearest landmarks, and any candidate. The result is whether that is a new object.

        Landmarks that the fit does not need are dropped, the weakest first.
        """
        state = self.state
        assert state.recent
        if candidate and self._is_taken(candidate):
            here, candidate = candidate.position, None
        foci = np.array([here, candidate.position] if candidate else [here])
        near = self._near(foci, MOST_FREE - bool(candidate))
        in_range = self._near(foci, MOST_FREE, self.signatures.range)
        near = [each for each in near if each.has_grown or any(each is own for own in in_range)]
        keyframes = Frames.union([state.recent, *(each.keyframes for each in near)])
        free = [each.landmark for each in near]
        fixed = [each for each in self._felt_in(keyframes) if all(each is not own for own in free)]
        had, instrument = {each.id for each in free}, state.instrument
        free, unexplained = [*free, candidate] if candidate else free, 0.0
        while free:
            fit = LandmarkFit(self.rig, keyframes, self._baseline, free, fixed, instrument)
            if not fit.is_possible:  # the weakest landmark is likeliest to be the misplaced one
                free = sorted(free, key=lambda each: each.explained)[1:]
                continue
            fit = fit.fitted(self._declared, with_lasting_errors=bool(candidate))
            fit, free = relocalised(fit, self.signatures, self.usual_variance)
            instrument, unexplained = fit.instrument, fit.unexplained
            if (needless := self._needless(free, fixed)) is None:
                break
            free = [each for each in free if each is not needless]
        state.instrument = instrument.bounded_by(self._declared)
        self._take(free, had, unexplained, frames)
        return len(free) > len(had)

    def _is_taken(self, candidate: Landmark) -> bool:
        """Whether it is so near a known landmark that it only shows that one's own error."""
        known = (each.landmark for each in self.state.sightings)
        return any(self._apart(each, candidate) < each.territory for each in known)

    def _needless(self, free: list[Landmark], fixed: list[Landmark]) -> Landmark | None:
        """The weakest that explains too little, or that is part of a stronger one."""
        is_full = len(self.state.sightings) >= MOST_LANDMARKS
        # A candidate may take over an object, and leave its old landmark with only a little.
        least = DROPPED if all(each.id for each in free) else DETECTED
        by_strength = sorted(free, key=lambda each: each.explained)
        for rank, each in enumerate(by_strength):
            if each.explained < least or (is_full and not each.id):
                return each
            for other in by_strength[rank + 1 :] + fixed:
                if self._apart(each, other) < other.territory:
                    return each
        return None

    def _take(
        self, fitted: list[Landmark], had: set[int], unexplained: float, frames: Frames
    ) -> None:
        """Put a fit's landmarks in place of those with the ids that it `had`."""
        state, space, by_id = self.state, self.space, {each.id: each for each in fitted}
        assert state.recent
        dropped = [each for each in state.sightings if each.landmark.id in had - by_id.keys()]
        if new := by_id.pop(0, None):
            if dropped:  # it is the same object, which was first put in the wrong place
                heir = dropped[np.argmin([self._apart(each.landmark, new) for each in dropped])]
                heir.energy = 0.0
            else:
                state.last_id += 1
                new = replace(new, id=state.last_id)
                heir = Sighting(new, state.recent, frames, Anchor(new, [], np.inf))
                state.sightings.append(heir)
            by_id[heir.landmark.id] = replace(new, id=heir.landmark.id)
        changed = positions_of(space, [*by_id.values(), *(each.landmark for each in dropped)])
        state.sightings = [s for s in state.sightings if s.landmark.id not in had - by_id.keys()]
        for sighting in state.sightings:
            if landmark := by_id.get(sighting.landmark.id):
                sighting.take_keyframes(space, state.recent)
                distances = sighting.distances(space, sighting.keyframes.poses)
                of_keyframes = sighting.keyframes.counts @ distances ** (-4.0 * space.dimension)
                sighting.energy = max(sighting.energy, float(of_keyframes))
                sighting.refitted(space, landmark, unexplained)
        for sighting in state.sightings:
            place = sighting.landmark.position
            if space.lengths(changed - place).min(initial=np.inf) < self._reach:
                others = [each for each in self._near(place, MOST_NEAR) if each is not sighting]
                sighting.among(space, [each.landmark for each in others])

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
        sums = residuals.matched(self.signatures, places, self.usual_variance)
        grid.information[again], grid.vector[again] = sums

    def _residuals(self, keyframes: Frames) -> Residuals:
        landmarks = self._felt_in(keyframes)
        return Residuals.of(self.rig, keyframes, self._baseline, landmarks, self.state.instrument)

    def _is_in_range(self, keyframes: Frames, place: Point) -> Mask:
        distances = self.space.lengths(self.space.points(keyframes.poses) - place)
        return np.asarray(distances < self.signatures.range + STRIDE)

    def _felt_in(self, keyframes: Frames) -> list[Landmark]:
        """The landmarks whose signal may be in any of these keyframes."""
        nearest = self._near(self.space.points(keyframes.poses), MOST_NEAR)
        return [each.landmark for each in nearest]

    def _near(self, where: Point, most: int, within: float | None = None) -> list[Sighting]:
        """Those whose signal may be felt at a place, or at any of several; the nearest first."""
        sightings = self.state.sightings
        if not sightings:
            return []
        places = positions_of(self.space, [each.landmark for each in sightings])
        distances = self.space.lengths(places[:, None] - where).min(axis=1)
        distances -= [MAY_BE_OFF * each.landmark.error for each in sightings]
        nearest = np.argsort(distances, kind="stable")[:most]
        return [sightings[n] for n in nearest if distances[n] < (within or self._reach)]

    def _apart(self, first: Landmark, second: Landmark) -> float:
        return float(self.space.lengths(first.position - second.position))

    @property
    def _reach(self) -> float:
        """From there a landmark adds a sixteenth of what it does at the edge of the map's range."""
        return 2 * self.signatures.range

    @property
    def is_starting(self) -> bool:
        """Whether it has too few keyframes yet to tell an object from the noise."""
        return len(self.state.variances) < STARTING

    @property
    def stride(self) -> float:
        """How far the robot may move between two updates. It is less where it can see less far."""
        faint = usual_amplitude(self.space) / 4
        sight = self.signatures.sideways_range(
            2 * DETECTED * self.usual_variance / faint**2, STRIDE / 2
        )
        beyond_the_hull = sight - self.rig.reach
        return (
            STRIDE if self.is_starting else min(max(beyond_the_hull / 1.5, SHORTEST_STRIDE), STRIDE)
        )

    @property
    def usual_variance(self) -> float:
        """Of one reading's noise, lately. It is infinite until the first stride."""
        return float(np.median(self.state.variances)) if len(self.state.variances) else np.inf
