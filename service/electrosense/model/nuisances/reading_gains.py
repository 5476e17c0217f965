"""A gain on each reading, for a hull whose mesh is only an approximation."""

import numpy as np

from electrosense.arrays import Real
from electrosense.model.nuisances.base import ElectronicError, Perturbation, Prior
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig


class ReadingGains(ElectronicError):
    """Each reading is too large or too small by a share of its own.

        readings += u · (signal + walls) − mean(u) · signal

    What all readings share is left to the CGPT. Otherwise it would be drawn to the noise that the
    present estimate has fitted.
    """

    # Two meshes of one hull differ by a few per cent in each current.
    prior = Prior(least=0.05, most=0.05)

    def applies_to(self, rig: Rig) -> bool:
        """Only a mesh needs them: boundaries in the plane are solved almost exactly."""
        return rig.approximate

    def scale(self, predicted: Prediction) -> Real:
        """All that is left of a reading once the baseline is subtracted."""
        return np.asarray(predicted.signal + predicted.walls)

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (frames, drives, readings, channels)."""
        own = super().jacobian(predicted)
        return np.asarray(own - predicted.signal[:, :, None] / own.shape[2])

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        own = super().perturbation(predicted, unknowns).added
        return Perturbation(added=own - unknowns.mean() * predicted.signal)


READING_GAINS = ReadingGains("reading")
