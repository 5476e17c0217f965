"""A random walk in the reported position, as dead reckoning has."""

from electrosense.model.nuisances.base import Prior, Scope
from electrosense.model.nuisances.position_jitter import LARGEST_POSE_ERROR, PositionJitter


class PositionDrift(PositionJitter):
    """The error of position accumulates from frame to frame.

        u[t] = u[t − 1] + N(0, σ² I)

    Each frame is moved by its estimate in closed form, so the sum need not be small.
    """

    scope = Scope.WALK
    # Ten steps of this size add up to the largest error of one frame.
    prior = Prior(most=LARGEST_POSE_ERROR / 10**0.5, most_is_relative=True)


POSITION_DRIFT = PositionDrift()
