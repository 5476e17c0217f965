"""The baseline's level in each frame, which follows the water's temperature and the drive."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.prediction import Prediction


class BaselineLevel(Nuisance):
    """The readings hold a little more or less of the baseline than was subtracted.

    readings[t] += u[t] · baseline
    """

    scope, is_in_span = Scope.FRAME, True

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (frames, drives, 1, channels)."""
        return predicted.baseline[:, :, None]

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        return Perturbation(added=unknowns[0] * predicted.baseline)


BASELINE_LEVEL = BaselineLevel()
