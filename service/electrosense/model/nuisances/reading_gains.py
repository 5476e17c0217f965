"""A gain on each reading, for electrodes that are not quite as their model has them."""

from collections.abc import Container

import numpy as np

from electrosense.arrays import Real
from electrosense.model.nuisances.base import ElectronicError, Perturbation, Prior
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig

# A threshold on a baseline's mismatch with the model. Two solvers of one sensor differ by a tenth
# of this, and an error this small can be left in the model's error at little cost.
PLAIN_MISMATCH = 0.01


class ReadingGains(ElectronicError):
    """Each reading is too large or too small by a share of its own.

        readings += u · (signal + walls) − mean(u) · signal

    What all readings share is left to the CGPT. Otherwise it would be drawn to the noise that the
    present estimate has fitted.
    """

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


class MeshGains(ReadingGains):
    """A hull in three dimensions always has them, since its mesh is only an approximation."""

    # Two meshes of one hull differ by a few per cent in each current.
    prior = Prior(least=0.05, most=0.05)

    def applies_to(self, rig: Rig) -> bool:
        """Boundaries in the plane are solved almost exactly."""
        return rig.approximate


class ElectrodeGains(ReadingGains):
    """In the plane they are learnt, for electrodes whose places, contacts or gains are uneven.

    A baseline that the model cannot reproduce gives the least σ.
    """

    # Contacts that are uneven by half, and places 1 % of the hull off, give about 7 %.
    prior = Prior(most=0.2, if_present=0.05)

    def applies_to(self, rig: Rig) -> bool:
        """To electrodes, unless they are on a mesh."""
        return rig.gain_groups is not None and not rig.approximate


MESH_GAINS, ELECTRODE_GAINS = MeshGains("reading"), ElectrodeGains("reading")


def gains_among(names: Container[str]) -> ReadingGains | None:
    """Whichever of the two has its name among these. No rig has both."""
    return next((each for each in (MESH_GAINS, ELECTRODE_GAINS) if each.name in names), None)
