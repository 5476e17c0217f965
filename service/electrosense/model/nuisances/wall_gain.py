"""The strength of the walls' echo in each frame."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.prediction import Prediction


class WallGain(Nuisance):
    """The walls add more or less than the model says, as when the tank is not quite as given.

    readings[t] += u[t] · walls[t]
    """

    scope, is_in_span = Scope.FRAME, True

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (frames, drives, 1, channels)."""
        return predicted.walls[:, :, None]

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        return Perturbation(added=unknowns[0] * predicted.walls)


WALL_GAIN = WallGain()
