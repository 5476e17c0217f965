"""The estimates about which a found object's recogniser is built."""

from dataclasses import dataclass

import numpy as np

from electrosense.physics.space import Space
from electrosense.search.frames import Frames
from electrosense.search.landmark import Landmark

# Thresholds. A frame from this many times the nearest distance has under 3 % of the signal.
USEFUL = 2.5
# A frame is left out if another object's signal in it is this many times the object's own, since
# the error of subtracting that would be the larger part of its noise.
DROWNED = 2.0
# Over the robot's nearest distance: the error of place, and the shift, that an expansion can bear.
PLACED, SHIFTED = 0.2, 0.1
NEARER = 0.8  # of that distance, at which frames that were useful no longer are
SLIGHT_CHANGE = 2e-4  # of the object's signal, by its neighbours: the default `model_error`


@dataclass(frozen=True)
class Anchor:
    """A recogniser is slow to build, so it keeps these until better ones differ enough."""

    landmark: Landmark
    neighbours: list[Landmark]
    nearest: float  # from the landmark to the robot's pose
    is_placed: bool = False  # whether the place has been known well enough to expand about

    def followed_by(
        self, landmark: Landmark, neighbours: list[Landmark], nearest: float
    ) -> "Anchor":
        """The anchor of these later estimates."""
        is_placed = self.is_placed or landmark.error < PLACED * nearest
        return Anchor(landmark, neighbours, nearest, is_placed)

    def useful(self, space: Space, frames: Frames) -> Frames:
        """Those that were taken near the object, and are not drowned by a neighbour."""
        positions, falloff = space.points(frames.poses), -2.0 * space.dimension
        distances = space.lengths(positions - self.landmark.position)
        is_useful = distances < USEFUL * self.nearest
        own = abs(self.landmark.amplitude) * distances**falloff
        for other in self.neighbours:
            its = abs(other.amplitude) * space.lengths(positions - other.position) ** falloff
            is_useful &= its < DROWNED * own
        return frames[is_useful]

    def serves_for(self, space: Space, newer: "Anchor") -> bool:
        """Whether a recogniser about this one would say the same as one about the `newer`."""
        shift = space.lengths(newer.landmark.position - self.landmark.position)
        if self.is_placed != newer.is_placed or shift > SHIFTED * newer.nearest:
            return False
        before = {each.id: each for each in self.neighbours}
        if newer.nearest < NEARER * self.nearest or before.keys() - {
            n.id for n in newer.neighbours
        }:
            return False
        changes = [newer._change(space, before.get(each.id), each) for each in newer.neighbours]
        return sum(changes) < SLIGHT_CHANGE

    def _change(self, space: Space, before: Landmark | None, now: Landmark) -> float:
        """Roughly, of a neighbour's signal on the object's near side, over the object's own."""
        falloff = 2 * space.dimension
        apart = float(space.lengths(now.position - self.landmark.position))
        distance = max(apart - self.nearest, self.nearest)
        share = abs(now.amplitude / self.landmark.amplitude) * (self.nearest / distance) ** falloff
        if before is None:
            return float(share)
        first_order = slice(space.dimension * (space.dimension + 1) // 2)
        of_the_tensor = np.linalg.norm((now.coefficients - before.coefficients)[first_order])
        of_the_place = falloff * space.lengths(now.position - before.position) / distance
        return float(share * (of_the_tensor / abs(now.amplitude) + of_the_place))
