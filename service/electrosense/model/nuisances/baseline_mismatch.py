"""A change in whatever the model of the sensor lacks, such as a poor contact."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import ElectronicError
from electrosense.model.prediction import Prediction


class BaselineMismatch(ElectronicError):
    """The part of the baseline that the model misses is unsteady: readings += u · mismatch."""

    def scale(self, predicted: Prediction) -> Real:
        """The measured baseline less the model's."""
        return predicted.mismatch


OF_DRIVES, OF_CHANNELS = BaselineMismatch("drive"), BaselineMismatch("channel")
