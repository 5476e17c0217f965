"""A change in the whole instrument's gain since the baseline was recorded."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Prior, Scope
from electrosense.model.prediction import Prediction


class GainDrift(Nuisance):
    """The signal is too large or too small throughout: readings += u · signal."""

    scope, is_in_span, mimics_target = Scope.SCAN, True, True
    # A baseline fixes the gain. What is left is the drift of a source or an amplifier since.
    prior = Prior(most=0.05)

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (frames, drives, 1, channels)."""
        return predicted.signal[:, :, None]

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        return Perturbation(added=unknowns[0] * predicted.signal)


GAIN_DRIFT = GainDrift()
