"""A still sensor's keyframe as one vector of N live readings, and the Jacobians that go with it."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from electrosense.arrays import Real, in_phase, leading_eigenvector
from electrosense.estimation.still.calibrated_rig import CalibratedRig
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.inference.random_effects import principal_columns
from electrosense.model.nuisances.base import Nuisance
from electrosense.model.packed import pack, packed_design
from electrosense.model.prediction import Prediction
from electrosense.physics.solids.ellipsoid import STRETCHES
from electrosense.physics.space import Point

# By dimension, the packed first-order tensors as columns: the isotropic one, and those of no trace.
DIPOLES = {
    2: np.array([[1, 0, 1], [1, 0, -1], [0, 1, 0]]).T,
    3: np.vstack([[1, 0, 0, 1, 0, 1], 2**0.5 * pack(STRETCHES)]).T,
}
LEVELS = (0.1, 10.0)  # bounds on the level, which the readings are divided by

N = TypeVar("N", bound=Nuisance)


@dataclass(frozen=True)
class LocalModel:
    """The readings as a linear function of the packed T about `centre`."""

    centre: Point
    clearance: float
    design: Real  # (N, entries)
    scattering: Real  # R
    along_baseline: Real  # (entries,): the multiple of the baseline that `design` leaves out


class StillView:
    """The zero of voltage and the baseline's level are unknown, so both are projected out.

    The keyframe may hold so many frequency `components` as further drives. The readings are then
    their strongest combination.
    """

    def __init__(self, calibrated: CalibratedRig, keyframe: Keyframe, components: int = 0) -> None:
        self.rig, self.calibrated, self._component_count = calibrated.rig, calibrated, components
        rig, means = calibrated.rig, self._take(keyframe)
        self.places = rig.places(keyframe.pose)  # a grid over the water
        self.at_the_places = rig.about_the_places(keyframe.pose)
        self._is_live, walls = np.isfinite(self.keyframe.mean), self.at_the_places.walls[0]

        self._modelled = self._baseline = self._live(rig.baseline + walls)
        if baseline := calibrated.baseline:
            self._baseline = self._live(np.nan_to_num(baseline.readings / baseline.gain) + walls)
        groups = np.zeros(len(rig.used)) if rig.gain_groups is None else rig.gain_groups
        drives, self.channels = np.nonzero(self._is_live)
        levels = self._baseline[:, None] * (groups[drives, None] == np.unique(groups))
        sizes = np.linalg.norm(levels, axis=0)
        self._levels = levels[:, sizes > 0] / sizes[sizes > 0]

        self._read(means)
        self.combination = leading_eigenvector(self.components.T @ self.components)
        self._in_phase_share = float(self.combination[::2].mean())
        self.freedom = int(rig.count(self._is_live).sum()) - self._levels.shape[1]
        self._compressed: dict[Nuisance, tuple[Real, Real]] = {}

    def with_keyframe(self, keyframe: Keyframe) -> "StillView | None":
        """The same view of other frames, or None unless the same readings are live in them."""
        view = copy(self)
        means = view._take(keyframe)
        if (np.isfinite(view.keyframe.mean) != self._is_live).any():
            return None
        view._read(means)
        return view

    def of_the_first_component(self) -> "StillView":
        """The same view, whose readings are the first frequency's in-phase part."""
        view = copy(self)
        view.combination, view._in_phase_share = np.eye(len(self.combination))[0], 1.0
        view._along_baseline = self._along_baseline[:1]
        return view

    @property
    def readings(self) -> Real:
        """(N,): the strongest combination of the `components`, which are (N, K or 1)."""
        return np.asarray(self.components @ self.combination)

    @cached_property
    def dipoles(self) -> Real:
        """(N, places, k): the readings of the `DIPOLES` at each place."""
        at = self.at_the_places
        readings = packed_design(at.source, at.design()) @ DIPOLES[self.rig.space.dimension]
        return self._without_level(self._live(readings.transpose(0, 3, 1, 2)).transpose(2, 0, 1))

    @cached_property
    def prediction(self) -> Prediction:
        """With no target."""
        walls = np.broadcast_to(self.at_the_places.walls[:1], (1, *self._is_live.shape))
        return Prediction(
            self.rig.space,
            signal=np.zeros(walls.shape),
            baseline=self.unflattened(self._baseline),
            walls=walls,
            positions=self.rig.space.points(self.keyframe.pose[None]),
            numbers=np.zeros(1),
            mismatch=self.unflattened(self._baseline - self._modelled),
            drive_fields=self.at_the_places.source.transpose(1, 0, 2).reshape(
                len(self._is_live), -1
            ),
            by_conductivity=self.unflattened(self.dipoles[:, :, 0]).mT,
            places=self.places,
            by_contacts=self.unflattened(self._by_contacts()).mT,
        )

    def prediction_with(self, signal: Real, by_departure: Real) -> Prediction:
        """With targets whose signal is (N,), and whose Jacobian for `ShapeDeparture` is (N, m)."""
        signal, by_departure = self.unflattened(signal), self.unflattened(by_departure).mT
        return replace(self.prediction, signal=signal, by_departure=by_departure)

    def jacobians(self, nuisances: Iterable[N], predicted: Prediction) -> dict[N, Real]:
        """Each nuisance's, of shape (N, unknowns)."""
        found = {}
        for each in nuisances:
            jacobian = each.jacobian(predicted)
            # Compressing takes long, and a Jacobian that no target changes is asked for again.
            known, columns = self._compressed.get(each, (None, jacobian))
            if known is not jacobian:
                columns, _ = self.flattened(jacobian[0].swapaxes(0, 1))
                if each.compression:
                    columns = principal_columns(columns, each.compression)
                    self._compressed[each] = jacobian, columns
            found[each] = columns
        return found

    def about(self, centre: Point, order: int, tensor: Real | None) -> LocalModel:
        """The expansion about `centre`, with one R for all the drives.

        Where the drives differ in R, a rough CGPT `tensor` supplies what that adds to each one's s.
        """
        expansion = self.rig.expansion(self.keyframe.pose[None], centre, order)
        source, of_each = expansion.source[0], expansion.scattering[0]
        shared, clearance = of_each.mean(axis=0), float(expansion.clearance[0])
        if tensor is not None and len(of_each) > 1:
            space, size = self.rig.space, source.shape[-1]
            tensor = tensor[:size, :size]
            response = space.transmission(tensor, shared, clearance) @ tensor
            correction = space.transmission(response, of_each - shared, clearance)
            source = (source[:, None] @ correction)[:, 0]
        by_entry = packed_design(source, expansion.design()[0]).transpose(2, 0, 1)
        design, along_baseline = self.flattened(by_entry)
        return LocalModel(centre, clearance, design, shared, along_baseline)

    def flattened(self, readings: Real) -> tuple[Real, Real]:
        """From (k, drives, channels): k columns, (N, k), and their multiples of the baseline."""
        columns = self._live(readings).T
        along_baseline = self._baseline @ columns / (self._baseline @ self._baseline + 1e-300)
        return self._without_level(columns), along_baseline

    def level(self, of_targets: float) -> float:
        """The factor on all readings since the baseline, as from warmer or deeper water.

        level · (1 + the targets' multiple of the baseline) = 1 + the readings' multiple
        """
        with_targets = max(1 + self._in_phase_share * of_targets, 0.1)
        return float(np.clip((1 + self._along_baseline[::2].mean()) / with_targets, *LEVELS))

    def _by_contacts(self) -> Real:
        """(N, ways · electrodes), each of unit norm, or 0 if the readings in use do not show it."""
        columns, _ = self.flattened(np.concatenate(self.rig.by_contacts()))
        sizes = np.linalg.norm(columns, axis=0)
        return np.asarray(columns / np.where(sizes > 1e-9 * sizes.max(), sizes, np.inf))

    def _take(self, keyframe: Keyframe) -> Real:
        """Keep its first component's keyframe, and give the means of all: (K or 1, …)."""
        first, means, _ = keyframe.by_component(self._component_count, self.rig.baseline)
        corrections = self.calibrated.corrections
        gain = self.calibrated.gain * corrections.gain
        first.counts[:, corrections.suspects] = 0
        self.keyframe = first.divided_by(gain)
        return self.keyframe.mean[None] if means is None else means / gain

    def _read(self, means: Real) -> None:
        steady = in_phase(len(means)) if self._component_count else np.ones(1)
        walls = steady[:, None, None] * self.at_the_places.walls[0]
        self.components, self._along_baseline = self.flattened(means - walls)
        self.noise = self.keyframe.noise * float(np.mean(1 / self.keyframe.counts[self._is_live]))

    def _live(self, readings: Real) -> Real:
        """(…, drives, channels) → (…, N), less the common mode."""
        if self.rig.common_mode is not None:
            readings = self.rig.referenced(readings, self._is_live)
        return np.asarray(readings[..., self._is_live])

    def unflattened(self, columns: Real) -> Real:
        """(N, …) → (1, drives, channels, …), with 0 for dead readings."""
        readings = np.zeros((1, *self._is_live.shape, *columns.shape[1:]))
        readings[0, self._is_live] = columns
        return readings

    def _without_level(self, columns: Real) -> Real:
        along = np.tensordot(self._levels, np.tensordot(self._levels.T, columns, 1), 1)
        return np.asarray(columns - along)
