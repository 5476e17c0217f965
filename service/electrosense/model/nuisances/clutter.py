"""Slight changes of the water's conductivity, anywhere."""

from itertools import combinations_with_replacement

import numpy as np

from electrosense.arrays import Real
from electrosense.model.nuisances.base import Nuisance, Perturbation, Scope
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig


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


class Gradients(Nuisance):
    """Deep water does not stay mixed: warmth and salt vary smoothly across it, and with depth.

        readings += Σₖ u[k] · Σₚ Pₖ(p) · (the readings of a unit isotropic dipole at p)

    The Pₖ are orthonormal polynomials over the places, of degree 1 and 2.
    """

    scope = Scope.SCAN

    def applies_to(self, rig: Rig) -> bool:
        """In the plane, the measured scenes of docs/accuracy.md have never needed it."""
        return rig.space.dimension == 3

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (1, drives, polynomials, channels)."""
        return np.asarray(self._polynomials(predicted) @ predicted.by_conductivity)

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        changes = unknowns @ self._polynomials(predicted)
        return Perturbation(added=changes @ predicted.by_conductivity)

    def _polynomials(self, predicted: Prediction) -> Real:
        factors = np.insert(predicted.space.coordinates(predicted.places), 0, 1, axis=1).T
        products = [a * b for a, b in combinations_with_replacement(factors, 2)]
        return np.asarray(np.linalg.qr(np.transpose(products)).Q.T[1:])


CLUTTER, GRADIENTS = Clutter(), Gradients()
