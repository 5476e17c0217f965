"""White noise in the reported heading, or in three dimensions the attitude."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Prior, Scope
from electrosense.model.nuisances.position_jitter import LARGEST_POSE_ERROR
from electrosense.model.prediction import Prediction


class HeadingJitter(Nuisance):
    """The sensor does not point quite as its pose says, anew in each frame.

        readings[t] = predicted at heading[t] − u[t]

    The request's `pose_sigma` gives the least σ.
    """

    scope, is_in_span = Scope.FRAME, True
    prior = Prior(most=LARGEST_POSE_ERROR, first_guess=0.01)

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (frames, drives, turns, channels)."""
        return predicted.by_heading

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """The scene is turned by u about the sensor."""
        return Perturbation(turn=unknowns)


HEADING_JITTER = HeadingJitter()
