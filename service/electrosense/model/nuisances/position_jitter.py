"""White noise in the reported position."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Prior, Scope
from electrosense.model.prediction import Prediction

# In radians, and as a share of the clearance: beyond this the first order of a pose error fails.
LARGEST_POSE_ERROR = 0.2
# In the same units: the error that a young orbit assumes, until its frames can show less.
UNPROVEN_POSE_ERROR = 0.025


class PositionJitter(Nuisance):
    """The sensor is not quite where its pose says, anew in each frame.

        readings[t] = predicted at position[t] − u[t]

    The request's `pose_sigma` gives the least σ.
    """

    scope, is_in_span = Scope.FRAME, True
    prior = Prior(most=LARGEST_POSE_ERROR, most_is_relative=True, first_guess=0.01)

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (frames, drives, axes, channels)."""
        return predicted.by_position

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """The scene is displaced by u."""
        return Perturbation(shift=unknowns)


POSITION_JITTER = PositionJitter()
