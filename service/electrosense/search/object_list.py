"""The running list of objects: landmarks are added, fitted again and dropped."""

from dataclasses import replace
from itertools import compress

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point
from electrosense.schema.requests import MOST_TARGETS
from electrosense.search.anchor import Anchor
from electrosense.search.detector import DETECTED, Signatures
from electrosense.search.frames import Frames
from electrosense.search.landmark import Landmark, positions_of
from electrosense.search.landmark_fit import Instrument, LandmarkFit
from electrosense.search.relocalisation import relocalised
from electrosense.search.sighting import Sighting
from electrosense.search.state import SearchState

# A threshold on the χ² that a landmark explains. It is below `DETECTED`, so that a faint one does
# not come and go.
DROPPED = DETECTED / 2
MAY_BE_OFF = 2.0  # errors of a landmark's place, by which it may be nearer than it seems

# Bounds on the cost.
MOST_FREE, MOST_NEAR = 6, 16  # landmarks that are fitted together, and that are subtracted
MOST_LANDMARKS = 2 * MOST_TARGETS  # those beyond `most_targets` are still kept clear of


class ObjectList:
    """It works on the `state`'s sightings. A candidate has the id 0 until it is listed."""

    def __init__(
        self, rig: Rig, signatures: Signatures, declared: Instrument, state: SearchState
    ) -> None:
        self._rig, self._space, self._signatures = rig, rig.space, signatures
        self._declared, self._state = declared, state

    def refit(
        self, here: Point, candidate: Landmark | None, frames: Frames, baseline: Real
    ) -> bool:
        """Fit the nearest landmarks, and any candidate. The result is whether that is a new object.

        Landmarks that the fit does not need are dropped, the weakest first. A new object keeps the
        stride's `frames`.
        """
        state = self._state
        assert state.recent
        if candidate and self._is_taken(candidate):
            here, candidate = candidate.position, None
        foci = np.array([here, candidate.position] if candidate else [here])
        near = self.near(foci, MOST_FREE - bool(candidate))
        in_range = self.near(foci, MOST_FREE, self._signatures.range)
        near = [each for each in near if each.has_grown or any(each is own for own in in_range)]
        keyframes = Frames.union([state.recent, *(each.keyframes for each in near)])
        free = [each.landmark for each in near]
        fixed = [each for each in self.felt_in(keyframes) if all(each is not own for own in free)]
        had, instrument = {each.id for each in free}, state.instrument
        free, unexplained = [*free, candidate] if candidate else free, 0.0
        while free:
            fit = LandmarkFit(self._rig, keyframes, baseline, free, fixed, instrument)
            if not fit.is_possible:
                weakest = min(compress(free, fit.misplaced), key=lambda each: each.explained)
                free = [each for each in free if each is not weakest]
                continue
            fit = fit.fitted(self._declared, with_lasting_errors=bool(candidate))
            fit, free = relocalised(fit, self._signatures, state.usual_variance)
            instrument, unexplained = fit.instrument, fit.unexplained
            if (needless := self._needless(free, fixed)) is None:
                break
            free = [each for each in free if each is not needless]
        state.instrument = instrument.bounded_by(self._declared)
        self._take(free, had, unexplained, frames)
        return len(free) > len(had)

    def _is_taken(self, candidate: Landmark) -> bool:
        """Whether it is so near a known landmark that it only shows that one's own error."""
        known = (each.landmark for each in self._state.sightings)
        return any(self._apart(each, candidate) < each.territory for each in known)

    def _needless(self, free: list[Landmark], fixed: list[Landmark]) -> Landmark | None:
        """The weakest that explains too little, or is part of a larger one or of a fixed one."""
        is_full = len(self._state.sightings) >= MOST_LANDMARKS
        # A candidate may take over an object, and leave its old landmark with only a little.
        least = DROPPED if all(each.id for each in free) else DETECTED
        held = {each.id for each in fixed}
        for each in sorted(free, key=lambda each: each.explained):
            if each.explained < least or (is_full and not each.id):
                return each
            for other in free + fixed:
                is_part = abs(each.amplitude) < abs(other.amplitude) or other.id in held
                if is_part and self._apart(each, other) < other.territory:
                    return each
        return None

    def _take(
        self, fitted: list[Landmark], had: set[int], unexplained: float, frames: Frames
    ) -> None:
        """Put a fit's landmarks in place of those with the ids that it `had`."""
        state, space, by_id = self._state, self._space, {each.id: each for each in fitted}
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
                others = [each for each in self.near(place, MOST_NEAR) if each is not sighting]
                sighting.among(space, [each.landmark for each in others])

    def are_struck_at(self, poses: Real) -> Mask:
        """Whether the hull would be in a well-placed object at each, so that the pose is wrong."""
        rig, found = self._rig, np.zeros(len(poses), bool)
        for sighting in self.near(self._space.points(poses), MOST_NEAR, 2 * rig.reach):
            if sighting.anchor.is_placed:
                landmark = sighting.landmark
                places = np.broadcast_to(landmark.position, self._space.points(poses).shape)
                found |= rig.clearances(poses, places) < landmark.least_radius / 2
                found |= rig.covers(poses, landmark.position)
        return found

    def felt_in(self, keyframes: Frames) -> list[Landmark]:
        """The landmarks whose signal may be in any of these keyframes."""
        nearest = self.near(self._space.points(keyframes.poses), MOST_NEAR)
        return [each.landmark for each in nearest]

    def near(self, where: Point, most: int, within: float | None = None) -> list[Sighting]:
        """Those whose signal may be felt at a place, or at any of several; the nearest first."""
        sightings = self._state.sightings
        if not sightings:
            return []
        places = positions_of(self._space, [each.landmark for each in sightings])
        distances = self._space.lengths(places[:, None] - where).min(axis=1)
        distances -= [MAY_BE_OFF * each.landmark.error for each in sightings]
        nearest = np.argsort(distances, kind="stable")[:most]
        return [sightings[n] for n in nearest if distances[n] < (within or self._reach)]

    def _apart(self, first: Landmark, second: Landmark) -> float:
        return float(self._space.lengths(first.position - second.position))

    @property
    def _reach(self) -> float:
        """From there a landmark adds a sixteenth of what it does at the edge of the map's range."""
        return 2 * self._signatures.range
