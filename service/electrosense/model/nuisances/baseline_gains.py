"""A change in each drive's and each channel's gain since the baseline was recorded."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import ElectronicError
from electrosense.model.prediction import Prediction


class BaselineGains(ElectronicError):
    """The baseline no longer cancels: readings += u · baseline."""

    def scale(self, predicted: Prediction) -> Real:
        """The baseline, as it was measured."""
        return predicted.baseline


OF_DRIVES, OF_CHANNELS = BaselineGains("drive"), BaselineGains("channel")
