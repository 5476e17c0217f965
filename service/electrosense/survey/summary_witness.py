"""The orbits' summary as a witness: every frame, with all its errors allowed for, in one CGPT."""

from functools import cached_property

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, pair
from electrosense.estimation.packed import pack
from electrosense.estimation.summary import Summary
from electrosense.physics.plane import PLANE
from electrosense.physics.scatterer import Fields
from electrosense.recognition.gains import ECHO, best_gains
from electrosense.survey.witness import Witness

TICKS = np.linspace(-0.6, 0.6, 7)  # of the clearance


class SummaryWitness(Witness):
    """Its drives and channels are the harmonics themselves, so its readings are the CGPT.

    A `gain` of None is whatever fits best.
    """

    def __init__(self, summary: Summary, clearance: float, gain: float | None) -> None:
        self._summary, self._clearance, self._gain = summary, clearance, gain

    @cached_property
    def water(self) -> shapely.Geometry:
        return shapely.Point(pair(self._summary.centre)).buffer(1.5 * self._clearance)

    @cached_property
    def places(self) -> Complex:
        return (
            complex(self._summary.centre) + self._clearance * (TICKS[:, None] + 1j * TICKS).ravel()
        )

    def meet(self, points: Complex) -> tuple[Fields, Real]:
        harmonics = PLANE.harmonics(points - self._summary.centre, self._summary.layout.order)
        return Fields.of_basis(harmonics), np.zeros((1, 1, 1, 1))

    def gain(self, added: Real) -> float:
        unit = np.append(pack(added[0]), [0, 1])
        return self._gain or float(best_gains(self._summary, unit))

    def products(self, added: Real, patterns: Real) -> Real:
        summary, gain = self._summary, self.gain(added)
        unknowns = np.append(gain * pack(added[0]), [1 / gain, gain])
        columns = gain * np.pad(pack(patterns[0].transpose(1, 0, 2)), [(0, 0), (0, 2)])
        if self._gain is None:  # a step changes the gain with it
            by_gain = np.append(unknowns[:ECHO], [-1 / gain, gain])
            lever = summary.information @ by_gain
            columns -= np.outer(columns @ lever / (by_gain @ lever), by_gain)
        pull = columns @ (summary.gradient - summary.information @ unknowns)
        gram = columns @ summary.information @ columns.T
        return np.block([[summary.misfit(unknowns), pull], [pull[:, None], gram]])
