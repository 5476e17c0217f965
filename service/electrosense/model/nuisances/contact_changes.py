"""A change in an electrode's contact since the baseline was recorded, as from a bubble or rust."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.prediction import Prediction


class ContactChanges(Nuisance):
    """Each contact resists more or less, and so also shorts the water along it less or more.

        readings += Σₑ u[e] · (a resistance in series) + v[e] · (a dipole beside the electrode)

    Without the second, the change would pass for a small object there.
    """

    scope = Scope.SCAN

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (1, drives, 2 · electrodes, channels)."""
        return predicted.by_contacts

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        return Perturbation(added=unknowns @ predicted.by_contacts)


CONTACT_CHANGES = ContactChanges()
