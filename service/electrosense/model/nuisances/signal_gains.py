"""Each drive's and each channel's own gain."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import ElectronicError
from electrosense.model.prediction import Prediction


class SignalGains(ElectronicError):
    """Each passes the targets' signal at a gain of its own: readings += u · signal."""

    def scale(self, predicted: Prediction) -> Real:
        """The targets' signal."""
        return predicted.signal


OF_DRIVES, OF_CHANNELS = SignalGains("drive"), SignalGains("channel")
