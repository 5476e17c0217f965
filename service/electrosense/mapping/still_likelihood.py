"""The likelihood of a still sensor's one keyframe, with the errors of a real instrument."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.still.errors import StillErrors, rough_errors
from electrosense.estimation.still.view import StillView
from electrosense.inference.gaussian import Gaussian
from electrosense.inference.random_effects import principal_columns
from electrosense.mapping.image import Image
from electrosense.mapping.likelihood import ReadingsLikelihood, ScenePrediction
from electrosense.mapping.water import Water, water_around
from electrosense.physics.scatterer import Fields
from electrosense.physics.space import Point

# A prior, which was chosen on the measured scenes of docs/accuracy.md. Without it an insulator and
# a conductor swell toward each other, where their fields cancel.
USUAL_SIZE = 0.08
# A prior, chosen likewise. With less, an outline grows a limb in place of a missing neighbour.
ROUGHNESS_WEIGHT = 20.0

# A prior: the most by which a free outline departs from its object, while objects are counted. It
# is what a real instrument leaves. Any more is the signal of objects that are missing, and to allow
# for it would make those that have been found seem needless too.
MOST_DEPARTURE = 0.1

LEARNING_STEPS = 4  # at each reweighting


class StillLikelihood(ReadingsLikelihood):
    """`least_error` is the model's error, as far as it is known beforehand."""

    usual_size, roughness_weight = USUAL_SIZE, ROUGHNESS_WEIGHT
    starts_with_too_much_noise = True

    def __init__(self, view: StillView, least_error: float) -> None:
        self._view = view = view.of_the_first_component()
        self._least_error, self._errors = least_error, rough_errors(view, with_a_contact=True)
        self._most_departure, self._unbounded_errors = MOST_DEPARTURE, self._errors
        self.space, self.components = view.rig.space, view.components.shape[1]
        self.single_ring = view.rig.single_ring
        self.suspects = view.calibrated.corrections.suspects

    @cached_property
    def water(self) -> Water:
        """The tank, or what is around a robot."""
        return water_around([(self._view.rig, self._view.keyframe.pose[None])])

    @cached_property
    def places(self) -> Point:
        """Every other one of the view's."""
        return self._view.places[::2]

    def fields_at(self, points: Point) -> tuple[Fields, Real]:
        """As the rig gives them at the keyframe's pose."""
        ((_, expansion),) = self._view.rig.at_charges(self._view.keyframe.pose[None], points)
        return Fields(expansion.source, expansion.design()), expansion.scattering

    @cached_property
    def topological_derivative(self) -> Real:
        """The view has the fields at the places already."""
        at = self._view.at_the_places
        readings = (at.source[::2, :, None] @ at.design()[::2])[:, :, 0]
        return np.asarray(2 * readings.swapaxes(0, 1)[None])

    def linearised(self, signal: Real, jacobian: Real) -> Gaussian:
        """Under the still sensor's nuisances."""
        columns = self._columns(signal, jacobian)
        columns[:, 0] = self._view.readings - columns[:, 0]
        return Gaussian.of_products(self._errors.products(columns))

    def residuals(self, signals: Real) -> Real:
        """With the level taken out, which `linearised` puts back into every column."""
        view = self._view
        level = view.level(view.flattened(signals[0])[1][0])
        return np.asarray(np.moveaxis(view.unflattened(view.components / level), 3, 0) - signals)

    @property
    def freedom(self) -> int:
        """As the view has it."""
        return int(self._view.freedom)

    def image_peaks(self) -> list[tuple[Point, float]]:
        """Only in a ring of electrodes, since from one side an image shows no depth."""
        return [] if self._view.rig.moves else Image.of(self._view).peaks()

    def reweighted(self, predicted: ScenePrediction, jacobian: Real) -> Self:
        """As for one target, with a departure for each object."""
        columns, new = self._columns(predicted.signal, jacobian), copy(self)
        errors = StillErrors.learn(
            self._view,
            self._view.readings,
            signal=columns[:, 0],
            by_targets=principal_columns(columns[:, 1:]),
            by_departure=self._columns(predicted.signal, predicted.by_departure())[:, 1:],
            least_error=self._least_error,
            iterations=LEARNING_STEPS,
            most_departure=self._most_departure,
        )
        new.model_error, new._errors = errors.model_error, errors.with_departure_bounded
        new._unbounded_errors = errors.inverse_covariance
        new.faulty_channels, new.changed_contact = errors.faulty_channels, errors.changed_contact
        new.contacts_drifted = errors.contacts_drifted
        return new

    def inflated(self, predicted: ScenePrediction) -> Self:
        """With no bound on the objects' departure from their outlines."""
        new = copy(self)
        new._most_departure, new._errors = np.inf, self._unbounded_errors
        return new

    def _columns(self, signal: Real, jacobian: Real) -> Real:
        """At the level that the baseline must then be at, since that multiplies them too."""
        stacked = np.concatenate([signal, jacobian[0].swapaxes(0, 1)])
        columns, along_baseline = self._view.flattened(stacked)
        columns *= self._view.level(along_baseline[0])
        by_level = along_baseline[1:] / max(1 + along_baseline[0], 0.1)
        columns[:, 1:] -= np.outer(columns[:, 0], by_level)
        return columns
