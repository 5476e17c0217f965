"""A found object: its landmark, and a bounded share of the frames that were taken near it."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.block import MOST_VALUES
from electrosense.physics.space import Space
from electrosense.search.anchor import USEFUL, Anchor
from electrosense.search.frames import BODY_LENGTH, Frames
from electrosense.search.landmark import Landmark

# Bounds on memory and on the cost of a fit.
FEWEST_FRAMES, MOST_FRAMES, MOST_KEYFRAMES = 128, 1024, 36
REFIT_AT = 4.0  # the growth in `energy` after which a landmark is fitted again


@dataclass
class Sighting:
    """Its recogniser is a function of `frames` and `anchor` alone."""

    landmark: Landmark
    keyframes: Frames  # for the landmark's fit
    frames: Frames  # as they came, for the recogniser
    anchor: Anchor
    nearest: float = 1e9  # from the landmark to the robot's pose, as of the last fit
    revision: int = 0  # it rises whenever the anchor changes, or the frames are thinned
    unexplained: float = 0.0  # the share of the signal that the last fit left
    energy: float = 0.0  # the sum of its signal's squares in all the frames, up to a factor
    fitted_energy: float = 0.0  # the same as of the last fit
    circles: float = 0.0  # the robot's path near it, each step over the circle at that distance

    @property
    def has_grown(self) -> bool:
        """Whether the keyframes since its last fit tell enough to be worth another."""
        return self.energy > REFIT_AT * self.fitted_energy

    def distances(self, space: Space, poses: Real) -> Real:
        """From the landmark to each pose."""
        return space.lengths(space.points(poses) - self.landmark.position)

    def take(self, space: Space, frames: Frames) -> None:
        """Keep those of these frames that were taken near enough to tell anything."""
        is_near = self.distances(space, frames.poses) < USEFUL * self.nearest
        if is_near.any():
            self.frames = Frames.join([self.frames, frames[is_near]])

    def take_keyframes(self, space: Space, keyframes: Frames) -> None:
        """Keep a few, from all sides and mostly from close by."""
        both = Frames.union([self.keyframes, keyframes])
        if len(both) > 1.5 * MOST_KEYFRAMES:
            both = both.spread_over(self._shares(space, both, 2), MOST_KEYFRAMES)
        self.keyframes = both

    def thin(self, space: Space) -> None:
        """If the frames are too many, keep half: evenly spaced in their bearing from the object."""
        values_a_frame = int(np.prod(self.frames.values.shape[1:]))
        capacity = min(max(MOST_VALUES // values_a_frame, FEWEST_FRAMES), MOST_FRAMES)
        if len(self.frames) > capacity:
            useful = self.anchor.useful(space, self.frames)
            self.frames = useful.spread_over(self._shares(space, useful, 1), capacity // 2)
            self.revision += 1

    def refitted(self, space: Space, landmark: Landmark, unexplained: float) -> None:
        """Take the result of a fit."""
        self.landmark, self.unexplained, self.fitted_energy = landmark, unexplained, self.energy
        self.nearest = float(self.distances(space, self.keyframes.poses).min())

    def among(self, space: Space, neighbours: list[Landmark]) -> None:
        """Take the present estimates of the objects whose signal is in its frames."""
        newer = self.anchor.followed_by(self.landmark, neighbours, self.nearest)
        if not self.anchor.serves_for(space, newer):
            self.anchor, self.revision = newer, self.revision + 1

    def _shares(self, space: Space, frames: Frames, power: int) -> Real:
        """Each frame's step along the path, over that power of its distance."""
        positions = space.points(frames.poses)
        steps = space.lengths(np.diff(positions, axis=0, prepend=positions[:1]))
        distances = self.distances(space, frames.poses)
        return np.asarray(np.minimum(steps, BODY_LENGTH / 4) / distances**power)
