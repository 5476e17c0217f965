"""The orbits' Gaussian over the CGPT as a likelihood: all frames, with their errors allowed for."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, pair
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.mapping.likelihood import Likelihood
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import pack
from electrosense.physics.plane import PLANE
from electrosense.physics.scatterer import Fields
from electrosense.recognition.gains import ECHO, best_gains

TICKS = np.linspace(-0.6, 0.6, 7)  # of the grid of places, over the clearance


class CgptLikelihood(Likelihood):
    """Its drives and channels are the harmonics themselves, so its readings are the CGPT.

    A `gain` of None is whatever fits best.
    """

    def __init__(self, gaussian: CgptGaussian, clearance: float, gain: float | None) -> None:
        self._gaussian = replace(gaussian, constant=0.0)
        self._centre, self._clearance, self._gain = complex(gaussian.centre), clearance, gain

    @cached_property
    def water(self) -> shapely.Geometry:
        """A disc about the centre of the expansion."""
        return shapely.Point(pair(self._centre)).buffer(1.5 * self._clearance)

    @cached_property
    def places(self) -> Complex:
        """A square grid."""
        return self._centre + self._clearance * (TICKS[:, None] + 1j * TICKS).ravel()

    def fields_at(self, points: Complex) -> tuple[Fields, Real]:
        """The harmonics. The echo R is one of the Gaussian's own unknowns."""
        harmonics = PLANE.harmonics(points - self._centre, self._gaussian.layout.order)
        return Fields.of_basis(harmonics), np.zeros((1, 1, 1, 1))

    def gain(self, signal: Real) -> float:
        """The one that is used for this CGPT, of shape (1, n, n)."""
        return self._gain or float(best_gains(self._gaussian, np.append(pack(signal[0]), [0, 1])))

    def linearised(self, signal: Real, jacobian: Real) -> Gaussian:
        """A free gain is marginalised."""
        gain = self.gain(signal)
        unknowns = np.append(gain * pack(signal[0]), [1 / gain, gain])
        change = self._gaussian.shifted(unknowns)
        if self._gain is None:
            by_gain = np.append(unknowns[:ECHO], [-1 / gain, gain])
            change = change.with_latent(by_gain[None], FLAT)
        directions = np.pad(pack(jacobian[0].transpose(1, 0, 2)), [(0, 0), (0, 2)])
        return change.substituted(gain * directions)
