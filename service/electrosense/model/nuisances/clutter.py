"""Slight changes of the water's conductivity, anywhere."""

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.prediction import Prediction


class Clutter(Nuisance):
    """Each place of a grid holds a weak, round object.

    readings += Σₚ u[p] · (the readings of a unit isotropic dipole at p)
    """

    scope, compression = Scope.SCAN, 1e-4

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (1, drives, places, channels)."""
        return predicted.by_conductivity

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        return Perturbation(added=unknowns @ predicted.by_conductivity)


CLUTTER = Clutter()
