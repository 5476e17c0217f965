"""A wrong scale of the whole path, as from an odometer or a velocity log that is not calibrated."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Prior, Scope
from electrosense.model.nuisances.position_jitter import LARGEST_POSE_ERROR, PositionJitter
from electrosense.model.prediction import Prediction


class PathScale(PositionJitter):
    """Each position is too far from the scan's centre, by the share u of its reported distance.

        true position[t] = (1 − u) · position[t]

    Scaling about any other point differs only by a shift of the target.
    """

    scope = Scope.SCAN
    # Wheels and propeller logs are usually off by a few per cent.
    prior = Prior(most=LARGEST_POSE_ERROR, if_present=0.05)

    def profile(self, predicted: Prediction) -> Real:
        """Shape (frames, axes, 1): the position itself."""
        return predicted.space.coordinates(predicted.positions)[:, :, None]


PATH_SCALE = PathScale()
