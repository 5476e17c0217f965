"""One station as a witness, with the errors of a real instrument."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from electrosense.arrays import Complex, Real
from electrosense.estimation.still.errors import StillErrors, rough_weighting
from electrosense.estimation.still.view import StillView
from electrosense.inference.random_effects import principal
from electrosense.mapping.likelihood import Likelihood, ScenePrediction, water_around
from electrosense.physics.scatterer import Fields

LEARNING_STEPS = 4


class StillLikelihood(Likelihood):
    """`least` is the model's error, as far as it is known beforehand."""

    def __init__(self, view: StillView, least: float) -> None:
        self._view, self._least, self._weighting = view, least, rough_weighting(view)

    @cached_property
    def water(self) -> shapely.Geometry:
        return water_around([(self._view.rig, self._view.keyframe.pose[None])])

    @cached_property
    def places(self) -> Complex:
        return self._view.places[::2]

    def meet(self, points: Complex) -> tuple[Fields, Real]:
        ((_, met),) = self._view.rig.at_charges(self._view.keyframe.pose[None], points)
        return Fields(met.source, met.design()), met.scattering

    def products(self, added: Real, patterns: Real) -> Real:
        columns = self._columns(added, patterns)
        columns[:, 0] = self._view.readings - columns[:, 0]
        return self._weighting.products(columns)

    def reweighed(self, model: ScenePrediction, leeway: Real) -> Self:
        columns, new = self._columns(model.added, leeway), copy(self)
        departures = self._columns(model.added, model.departures())[:, 1:]
        errors = StillErrors.around(
            self._view,
            self._view.readings,
            columns[:, 0],
            principal(columns[:, 1:]),
            departures,
            self._least,
            LEARNING_STEPS,
        )
        new.error, new._weighting = errors.size, errors.weighting
        return new

    def _columns(self, added: Real, patterns: Real) -> Real:
        """At the level that the baseline must then be at, since that multiplies them too."""
        columns, rise = self._view.flattened(np.concatenate([added, patterns[0].swapaxes(0, 1)]))
        columns *= self._view.level(rise[0])
        columns[:, 1:] -= np.outer(columns[:, 0], rise[1:] / max(1 + rise[0], 0.1))
        return columns
