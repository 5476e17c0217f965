"""The orbits' Gaussian over the CGPT as a likelihood: all frames, with their errors allowed for."""

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from electrosense.arrays import Real
from electrosense.inference.gaussian import FLAT, Gaussian
from electrosense.mapping.likelihood import Likelihood
from electrosense.mapping.water import Water, water_about
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import pack
from electrosense.physics.scatterer import Fields
from electrosense.physics.solids.volume import mirrored
from electrosense.physics.space import Point
from electrosense.recognition.gains import ECHO, best_gains

TICKS = np.linspace(-0.6, 0.6, 7)  # of the grid of places, over the clearance


class CgptLikelihood(Likelihood):
    """Its drives and channels are the harmonics themselves, so its readings are the CGPT.

    A `gain` of None is whatever fits best. The Gaussian's CGPT includes the echo of any `bottom`.
    """

    def __init__(
        self,
        gaussian: CgptGaussian,
        clearance: float,
        bottom: float | None,
        gain: float | None,
    ) -> None:
        self._gaussian, self.space = replace(gaussian, constant=0.0), gaussian.layout.space
        self._centre, self._clearance = gaussian.centre, clearance
        self._bottom, self._gain = bottom, gain

    @cached_property
    def water(self) -> Water:
        """A disc or a ball about the centre of the expansion."""
        return water_about(self.space, self._centre, 1.5 * self._clearance, self._bottom)

    @cached_property
    def places(self) -> Point:
        """A square or cubic grid."""
        ticks = self.space.points(np.array(list(product(TICKS, repeat=self.space.dimension))))
        grid = self._centre + self._clearance * ticks
        return grid[self.water.covers(grid)]

    def fields_at(self, points: Point) -> tuple[Fields, Real]:
        """The harmonics. The sensor's echo is one of the Gaussian's own unknowns."""
        harmonics = self.space.harmonics(points - self._centre, self._gaussian.layout.order)
        scattering = np.zeros((1, 1))
        if self._bottom is not None:
            scattering = self.space.potentials(points, mirrored(points, self._bottom))
        return Fields.of_basis(harmonics), scattering[None, None]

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
