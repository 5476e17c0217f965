"""A change in an electrode's contact since the baseline was recorded, as from a bubble or rust."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.prediction import Prediction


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


CONTACT_CHANGES = ContactChanges()
