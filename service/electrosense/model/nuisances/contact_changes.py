"""A change in an electrode's contact since the baseline was recorded, as from a bubble or rust."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig


class ContactChanges(Nuisance):
    """Each contact resists more or less, and so also shorts the water along it less or more.

        readings += Σₑ ∫ δz j j′ along electrode e

    Here j and j′ are the drive's and the channel's current, and δz is the change of impedance. The
    unknowns are its few smoothest modes. Without them it would pass for a small object there.
    The estimator frees only the one electrode that would explain most, if that stands out.
    """

    scope = Scope.SCAN

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (1, drives, ways · electrodes, channels)."""
        return predicted.by_contacts

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        return Perturbation(added=unknowns @ predicted.by_contacts)


class ContactDrift(ContactChanges):
    """The same for every electrode at once, as when a tank is filled again or salt settles in it.

    It counts where driven electrodes are read, since each contact is then in series with a reading.
    """

    def applies_to(self, rig: Rig) -> bool:
        """In the plane, the measured scenes of docs/accuracy.md have never needed it."""
        return rig.reads_driven_electrodes and rig.space.dimension == 3


CONTACT_CHANGES, CONTACT_DRIFT = ContactChanges(), ContactDrift()
