"""The orbits' summary as a witness: every frame, with all its errors allowed for, in one CGPT."""

from functools import cached_property

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, pair
from electrosense.mapping.likelihood import Likelihood
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import pack
from electrosense.physics.plane import PLANE
from electrosense.physics.scatterer import Fields
from electrosense.recognition.gains import ECHO, best_gains

TICKS = np.linspace(-0.6, 0.6, 7)  # of the clearance


class CgptLikelihood(Likelihood):
    """Its drives and channels are the harmonics themselves, so its readings are the CGPT.

    A `gain` of None is whatever fits best.
    """

    def __init__(self, gaussian: CgptGaussian, clearance: float, gain: float | None) -> None:
        self._gaussian, self._clearance, self._gain = gaussian, clearance, gain

    @cached_property
    def water(self) -> shapely.Geometry:
        return shapely.Point(pair(self._gaussian.centre)).buffer(1.5 * self._clearance)

    @cached_property
    def places(self) -> Complex:
        return (
            complex(self._gaussian.centre) + self._clearance * (TICKS[:, None] + 1j * TICKS).ravel()
        )

    def meet(self, points: Complex) -> tuple[Fields, Real]:
        harmonics = PLANE.harmonics(points - self._gaussian.centre, self._gaussian.layout.order)
        return Fields.of_basis(harmonics), np.zeros((1, 1, 1, 1))

    def gain(self, added: Real) -> float:
        unit = np.append(pack(added[0]), [0, 1])
        return self._gain or float(best_gains(self._gaussian, unit))

    def products(self, added: Real, patterns: Real) -> Real:
        gaussian, gain = self._gaussian, self.gain(added)
        unknowns = np.append(gain * pack(added[0]), [1 / gain, gain])
        columns = gain * np.pad(pack(patterns[0].transpose(1, 0, 2)), [(0, 0), (0, 2)])
        if self._gain is None:  # a step changes the gain with it
            by_gain = np.append(unknowns[:ECHO], [-1 / gain, gain])
            lever = gaussian.information @ by_gain
            columns -= np.outer(columns @ lever / (by_gain @ lever), by_gain)
        gradient = columns @ (gaussian.gradient - gaussian.information @ unknowns)
        gram = columns @ gaussian.information @ columns.T
        return np.block([[gaussian.misfit(unknowns), gradient], [gradient[:, None], gram]])
