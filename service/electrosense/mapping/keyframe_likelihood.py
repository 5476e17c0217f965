"""The likelihood of many keyframes: of a sensor that passes its targets, or of the reverse."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from electrosense.arrays import (
    Real,
    dot,
    in_phase,
    projected_out,
    weighted_rows,
)
from electrosense.inference.gaussian import Gaussian
from electrosense.mapping.keyframe_errors import KeyframeErrors, local_nuisances
from electrosense.mapping.lasting_errors import LastingErrors
from electrosense.mapping.likelihood import (
    Likelihood,
    ReadingsLikelihood,
    ScenePrediction,
)
from electrosense.mapping.sensor_keyframes import SensorKeyframes, corrected, joined
from electrosense.mapping.water import Water, water_around
from electrosense.model.cgpt_gaussian import MODEL_ERROR_FREEDOM
from electrosense.model.noise import Noise
from electrosense.model.nuisances.base import Nuisance
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.position_drift import POSITION_DRIFT
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.model.nuisances.reading_offsets import READING_OFFSETS
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig
from electrosense.physics.scatterer import Fields
from electrosense.physics.space import Point

ROUGH_SIGNAL = 2000.0  # a prior: the χ² of all the readings, until a scene shows their errors
POSE_ERRORS = (POSITION_JITTER, HEADING_JITTER)

# The places at which an object is sought.
FARTHEST = 2.0  # over the path's reach
NEAREST, APART = 0.25, 0.8  # from the hull in its radii, and from each other over that distance
GRID = {2: 120, 3: 31}  # along each axis


class KeyframeLikelihood(ReadingsLikelihood):
    """`least_error` is the model's declared error.

    `known` holds the least variances of a keyframe's own nuisances, and a first guess at those of
    the `lasting` ones. Lasting errors of pose are applied exactly, by moving the keyframes.
    """

    # Pose error that carries from keyframe to keyframe is a fault in the model, and not jitter.
    is_no_excuse: tuple[Nuisance, ...] = POSE_ERRORS

    def __init__(
        self,
        sensors: list[SensorKeyframes],
        gain: float = 1.0,
        least_error: float = 0.0,
        known: Noise | None = None,
        lasting: tuple[Nuisance, ...] = (),
    ) -> None:
        self.space = sensors[0].rig.space
        known = known or Noise()
        self._as_reported, self._least_error, self._inflation = sensors, least_error, 1.0
        self._known = known.having({READING_OFFSETS: known[READING_OFFSETS] / gain**2})
        all_keyframes = [each.keyframes for each in sensors]
        self._frames = np.concatenate([each.frames for each in all_keyframes])
        values = joined([each.values for each in all_keyframes], np.nan) / gain
        self._values = values.swapaxes(0, 1) if values.ndim > 3 else values[None]
        self.components, self._is_live = len(self._values), np.isfinite(self._values[0])
        self.lasting, self._learns_lasting_errors = LastingErrors(), False
        self._correct_poses(np.zeros((len(values), self.space.rigid)))

        baseline = joined([each.repeated(each.baseline) for each in sensors]) / gain
        common_mode = joined([each.repeated(_common_mode(each.rig)) for each in sensors])
        at = self._positions  # there is no expansion here, so both are from the scan's centre
        numbers = np.concatenate([each.numbers for each in all_keyframes])
        self._empty = Prediction(self.space, 0 * baseline, baseline, self._walls, at, numbers, at)
        predicted = self._prediction(self._empty.signal, 0 * self._walls_by_pose)
        first = self._known.having({each: each.prior.first_guess**2 for each in local_nuisances()})
        self._errors = KeyframeErrors(1.0 * self._is_live, common_mode, predicted, first, lasting)
        self._errors = replace(self._errors, weights=self._rough_weights())

    @cached_property
    def water(self) -> Water:
        """All that the sensors have not swept."""
        return water_around([(each.rig, each.poses) for each in self._sensors])

    @cached_property
    def places(self) -> Point:
        """Closest together near the path, since a small thing shows only from close by."""
        if len(self._frames) == 1:
            return self._sensors[0].rig.places(self._sensors[0].poses[0])[::4]
        space, lengths = self.space, self.space.lengths
        reach = FARTHEST * lengths(self._positions).max()
        ticks = [np.linspace(-reach, reach, GRID[space.dimension])] * space.dimension
        grid = space.points(np.reshape(np.meshgrid(*ticks, indexing="ij"), (len(ticks), -1)).T)
        grid = grid[(lengths(grid) < reach) & self.water.covers(grid)]
        clearances, chosen = self.water.clearances(grid), []
        is_left = clearances > min(NEAREST, clearances.max() / 2)
        while is_left.any():
            grid, clearances = grid[is_left], clearances[is_left]
            chosen.append(place := grid[clearances.argmin()])
            spacing = APART * clearances.min() * (1 + lengths(place) / reach)
            is_left = lengths(grid - place) > spacing
        return np.array(chosen)

    def fields_at(self, points: Point) -> tuple[Fields, Real]:
        """As each sensor's rig gives them, at each of its keyframes."""
        return self._fields_of(self._sensors, points)

    def _rough_fields_at(self, points: Point) -> Fields:
        sensors = [replace(each, rig=each.rig.roughly()) for each in self._sensors]
        return self._fields_of(sensors, points)[0]

    def _fields_of(self, sensors: list[SensorKeyframes], points: Point) -> tuple[Fields, Real]:
        groups: list[tuple[Real, ...]] = []
        order, start = [], 0
        for each in sensors:
            for keyframes, expansion in each.rig.at_charges(each.poses, self._in_the_world(points)):
                design = expansion.design(each.stride)
                groups.append((expansion.source, design, expansion.scattering))
                order.append(start + keyframes)
            start += len(each.poses)
        if any(scattering.shape[1] > 1 for *_, scattering in groups):
            # One sensor's drives may share G and R, while another's do not.
            groups = [
                (s, *(np.broadcast_to(m, (*s.shape[:2], *m.shape[2:])) for m in rest))
                for s, *rest in groups
            ]
        by_kind = zip(*groups, strict=True)
        driven, received, scattering = (joined(list(each), rows=order) for each in by_kind)
        return Fields(driven, received), scattering

    def linearised(self, signal: Real, jacobian: Real) -> Gaussian:
        """Under the keyframes' nuisances."""
        columns = np.concatenate([(self._readings - signal)[:, :, None], jacobian], axis=2)
        return Gaussian.of_products(self._errors.products(columns) / self._inflation)

    def residuals(self, signals: Real) -> Real:
        """Each component's readings less its signal."""
        return np.asarray(np.concatenate([self._readings[None], self._by_component[1:]]) - signals)

    @property
    def freedom(self) -> int:
        """How many readings each component has."""
        return int(self._is_live.sum())

    def reweighted(self, predicted: ScenePrediction, jacobian: Real) -> Self:
        """First the noise, and then the lasting errors."""
        new = copy(self)
        new._learn_noise(predicted, self._errors.noise)
        if self._learns_lasting_errors:
            new._learn_lasting_errors(predicted, jacobian)
        weights, stride = new._errors.weights, self._sensors[0].stride
        is_left_out = self._is_live.any(axis=(0, 1)) & ~weights.any(axis=(0, 1))
        counts_less = self._is_live & (weights < weights.max(axis=2, keepdims=True))
        new.suspects = tuple((stride * np.flatnonzero(is_left_out)).tolist())
        new.outlying = tuple((stride * np.flatnonzero(counts_less.any(axis=(0, 1)))).tolist())
        return new

    def inflation(self, predicted: ScenePrediction) -> float:
        """From the part of the residual that does not average out."""
        return 1 + self._correlated(predicted) / MODEL_ERROR_FREEDOM

    def inflated(self, predicted: ScenePrediction) -> Self:
        """With χ² divided by `inflation` plus the χ² of the declared error."""
        new, signal = copy(self), self._errors.energy(predicted.signal)
        measured = self._correlated(predicted) / signal
        new.model_error = float(np.sqrt(self._least_error**2 + measured))
        new._inflation = self.inflation(predicted) + self._least_error**2 * signal
        return new

    @property
    def drift(self) -> float:
        """How far the position has strayed: the diagonal of the box around its walk."""
        walk = self.lasting.of_pose(self._empty, POSITION_DRIFT)[:, : self.space.dimension]
        return float(np.linalg.norm(np.ptp(walk, axis=0)))

    def with_lasting_errors(self) -> Self:
        """A copy whose `reweighted` also learns the variances of the `lasting` nuisances."""
        new = copy(self)
        new._learns_lasting_errors = True
        return new

    def has_the_fields_of(self, other: Likelihood) -> bool:
        """Unless a lasting error of pose has moved the keyframes."""
        return isinstance(other, KeyframeLikelihood) and other._sensors is self._sensors

    @property
    def _first_jitters(self) -> dict[Nuisance, float]:
        return {each: max(self._known[each], each.prior.first_guess**2) for each in POSE_ERRORS}

    def _learn_lasting_errors(self, predicted: ScenePrediction, jacobian: Real) -> None:
        """The keyframes are then moved by those of pose, and the noise is learnt again."""
        errors, first = self._errors, self._first_jitters
        if any(errors.noise[each] > first[each] for each in first):
            # So large a jitter may have taken up a lasting error, which gets a try without it.
            without = replace(errors, noise=errors.noise.having(first))
            tried = without.lasting_errors(self._readings - predicted.signal, jacobian)
            self._learn_noise(predicted, errors.noise.having(tried.variances))
        self.lasting = self._errors.lasting_errors(self._readings - predicted.signal, jacobian)
        pose_errors = self.lasting.of_pose(self._empty)
        moved = corrected(self._as_reported, pose_errors)
        has_changed = (pose_errors != self._pose_errors).any()
        if has_changed and all(each.rig.is_clear_of_walls(each.poses) for each in moved):
            self._correct_poses(pose_errors)
            predicted = self.predict(predicted.objects)
        before = self._errors.noise
        if self.lasting.unknowns or any(before[each] for each in errors.lasting):
            self._learn_noise(predicted, before.having(self.lasting.variances))

    def _learn_noise(self, predicted: ScenePrediction, noise: Noise) -> None:
        """The jitters start afresh, since their Jacobian is that of the new scene."""
        start = {each: noise[each] + 1e-12 for each in local_nuisances()}
        start |= self._first_jitters
        by_pose = self._by_pose(predicted)
        # The priors of the lasting errors are centred on the reported poses. So what the correction
        # has taken out of the residual is put back, along the Jacobian that will marginalise it.
        self._readings = self._by_component[0] + weighted_rows(self._pose_errors, by_pose)
        prediction = self._prediction(predicted.signal, by_pose)
        errors = replace(self._errors, predicted=prediction, noise=noise.having(start))
        residual = self._readings - predicted.signal
        self._errors = errors.learnt(residual, self._is_live, self._frames, self._known)

    def _correct_poses(self, pose_errors: Real) -> None:
        """Move the keyframes, for a scene that seems shifted and turned by so much in each."""
        self._pose_errors, self._sensors = pose_errors, corrected(self._as_reported, pose_errors)
        self._positions = np.concatenate([self.space.points(each.poses) for each in self._sensors])
        with_jacobian = joined([each.walls() for each in self._sensors])
        self._walls, self._walls_by_pose = with_jacobian[:, :, 0], with_jacobian[:, :, 1:]
        steady = in_phase(self.components) if self.components > 1 else np.ones(1)
        self._by_component = np.nan_to_num(self._values - steady[:, None, None, None] * self._walls)
        self._readings = self._by_component[0]

    def _correlated(self, predicted: ScenePrediction) -> float:
        return self._errors.correlated(self._readings - predicted.signal, self.is_no_excuse)

    def _in_the_world(self, points: Point) -> Point:
        """Where the contours' points are, at each keyframe or at all."""
        return points

    def _by_pose(self, predicted: ScenePrediction) -> Real:
        return np.asarray(predicted.by_rigid_motions(self._positions) + self._walls_by_pose)

    def _prediction(self, signal: Real, by_pose: Real) -> Prediction:
        by_position, by_heading = np.split(by_pose, [self.space.dimension], axis=2)
        empty = replace(self._empty, walls=self._walls)
        return replace(empty, signal=signal, by_position=by_position, by_heading=by_heading)

    def _rough_weights(self) -> Real:
        """Each keyframe's noise is in proportion to its own energy, level and offsets apart."""
        steady = self._is_live * self._readings.mean(axis=0) * bool(self._known[READING_OFFSETS])
        both = np.stack([self._readings - steady, self._empty.baseline], axis=2)
        varying = projected_out(*self._errors.whitened(both).swapaxes(0, 1))
        energies = dot(varying, varying)
        # A keyframe with next to nothing in it is no surer than the rest.
        energies = np.maximum(energies, np.quantile(energies, 0.1) + 1e-100)
        sigmas = np.sqrt(energies * len(energies) / ROUGH_SIGNAL)
        return np.asarray(self._is_live / sigmas[:, None, None])


def _common_mode(rig: Rig) -> Real:
    return np.zeros(len(rig.used.T)) if rig.common_mode is None else rig.common_mode
