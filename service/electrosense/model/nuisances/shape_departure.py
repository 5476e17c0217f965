"""A target that is not quite the shape that the model gives it."""

import numpy as np

from electrosense.arrays import Indices, Real, eigh
from electrosense.model.nuisances.base import Nuisance, Perturbation, Prior, Scope
from electrosense.model.packed import pack, unpack
from electrosense.model.prediction import Prediction
from electrosense.physics.plane import PLANE
from electrosense.physics.space import Space

# With a relative model error ε, a target of one mode is only 1 / ε² better in χ² than none at all.
# This is the ε at which that falls to the odds of 200 to 1 that `identified` takes.
HOPELESS_ERROR = (2 * np.log(199)) ** -0.5


class ShapeDeparture(Nuisance):
    """The target's response T is off in proportion to itself, in any way that reciprocity allows.

        T += √|T| Ξ √|T|

    The unknowns are the entries of the symmetric Ξ.
    """

    scope, mimics_target, compression = Scope.SCAN, True, 1e-6
    prior = Prior(most=HOPELESS_ERROR)

    def jacobian(self, predicted: Prediction) -> Real:
        """Shape (1, drives, entries, channels)."""
        return predicted.by_departure

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """The readings are linear in T."""
        return Perturbation(added=unknowns @ predicted.by_departure)


def departure_modes(entries: Real, length: float, space: Space = PLANE) -> Real:
    """The packed √|T| Ξ √|T| for each entry of Ξ, as columns: (entries,) → (entries, modes).

    They are the same about any centre, and as narrow as the target is. `length` is the target's
    order of size, which balances the rows of T.
    """
    roots = _roots(entries, length, space)
    return _products(roots, *np.triu_indices(len(roots)))


def departure_modes_by_detail(entries: Real, length: float, space: Space) -> tuple[Real, int]:
    """Modes with the same prior, of which the first so many leave the first order as it is."""
    roots = np.linalg.qr(_roots(entries, length, space)).R
    first, second = np.triu_indices(len(roots))
    order = np.argsort(-second, kind="stable")
    return _products(roots, first[order], second[order]), int(np.sum(second >= space.dimension))


def _roots(entries: Real, length: float, space: Space) -> Real:
    """Rows whose outer products sum to |T|."""
    tensor = unpack(entries)
    growth = space.growth(length, len(tensor))
    spectrum, basis = eigh(tensor / np.outer(growth, growth))
    strong = np.abs(spectrum) >= 1e-6 * np.abs(spectrum).max()
    return np.asarray((growth[:, None] * basis * np.sqrt(np.abs(spectrum)))[:, strong].T)


def _products(roots: Real, first: Indices, second: Indices) -> Real:
    products = roots[first, :, None] * roots[second, None, :]
    return np.asarray(pack(products + products.mT).T * np.where(first == second, 0.5, 0.5**0.5))


SHAPE_DEPARTURE = ShapeDeparture()
