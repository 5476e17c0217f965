"""A lasting error of heading, as from a gyroscope's bias or a compass that is mounted askew."""

import numpy as np

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Prior, Scope
from electrosense.model.nuisances.position_jitter import LARGEST_POSE_ERROR
from electrosense.model.prediction import Prediction

USUAL_ORBIT = 100  # a prior: in so many frames the heading drifts by as much as it is off at first


class HeadingDrift(Nuisance):
    """Through an orbit the heading is off by a constant and a steady ramp, about the vertical.

        error[t] = u₀ + u₁ · t / `USUAL_ORBIT`

    If the positions are measured by themselves, the scene seems to turn about the sensor. If they
    are dead-reckoned along that heading, they turn with it, and the scene seems to turn about the
    target, just as if the target turned slowly. Each of the two has its own u₀ and u₁.

    A circle that is reckoned while the heading drifts by θ also has its radius off, by the share
    θ / 2π, though not its depth. A fifth unknown allows for that.
    """

    scope, is_in_span = Scope.ORBIT, True
    prior = Prior(most=LARGEST_POSE_ERROR, if_present=0.05)  # 3°

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (frames, drives, axes + turns, channels): by the whole pose."""
        return np.concatenate([predicted.by_position, predicted.by_heading], axis=2)

    def profile(self, predicted: Prediction) -> Real:
        """Shape (frames, axes + turns, 5): u₀ and u₁ of each kind, and then the radius's error."""
        space, frames, axes = predicted.space, len(predicted.signal), predicted.space.dimension
        in_time = np.ones((frames, 1, 1, 2))
        in_time[:, 0, 0, 1] = predicted.numbers / USUAL_ORBIT
        turns = np.zeros((frames, space.rigid, 2, 1))
        turns[:, -1] = 1
        turns[:, :axes, 1, 0] = space.swings(predicted.from_target)[:, -1]
        outwards = np.zeros((frames, space.rigid, 1))
        outwards[:, :2, 0] = space.coordinates(predicted.from_target)[:, :2] / (2 * np.pi)
        return np.concatenate([(turns * in_time).reshape(frames, space.rigid, 4), outwards], axis=2)

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """The scene is displaced, and turned about the sensor."""
        axes = predicted.space.dimension
        return Perturbation(shift=unknowns[:axes], turn=unknowns[axes:])


HEADING_DRIFT = HeadingDrift()
