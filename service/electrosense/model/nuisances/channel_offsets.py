"""An offset on each drive and on each channel."""

import numpy as np

from electrosense.arrays import Real
from electrosense.model.nuisances.base import ElectronicError
from electrosense.model.prediction import Prediction


class Offsets(ElectronicError):
    """Each has a zero of its own, as an amplifier's offset gives it: readings += u."""

    def scale(self, predicted: Prediction) -> Real:
        """One, on every reading."""
        return np.ones(predicted.signal.shape)


DRIVE_OFFSETS, CHANNEL_OFFSETS = Offsets("drive"), Offsets("channel")
