"""The slow part of an orbit's error of position, which a CGPT can mimic."""

import numpy as np

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Prior, Scope
from electrosense.model.nuisances.position_jitter import PositionJitter
from electrosense.model.prediction import Prediction
from electrosense.physics.space import Space


class OrbitDrift(PositionJitter):
    """The position drifts steadily through an orbit, and in waves that follow the bearing.

        error[t] = t · u₀ + Σₘ harmonicₘ(bearing[t]) · uₘ

    One orbit cannot tell these from the target's own shape, so its prior holds them at zero.
    `estimation/moving/joint.py` frees them, once there are orbits to compare.
    """

    scope, prior = Scope.ORBIT, Prior(most=0)

    def profile(self, predicted: Prediction) -> Real:
        """Shape (frames, modes): the frame's number, and then the waves."""
        space, positions = predicted.space, predicted.from_target
        bearings = space.stretched(positions, 1 / (space.lengths(positions) + 1e-300))
        return np.column_stack([predicted.numbers, space.harmonics(bearings, space.order // 2)])

    def relative_variances(self, space: Space) -> Real:
        """Shape (modes,): of a random walk's modes, over the variance of its whole length.

        The first is of the steady drift from start to end. A wave of degree n has 1 / (2 π² n²).
        """
        return np.append(1, 0.5 / (np.pi * space.degrees(space.order // 2)) ** 2)


ORBIT_DRIFT = OrbitDrift()
