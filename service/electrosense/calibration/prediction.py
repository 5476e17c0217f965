"""What a sensor with given settings would read of the known object, and the Jacobians of that."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, apply
from electrosense.calibration.observation import Observation
from electrosense.calibration.settings import Settings
from electrosense.model.nuisances.shape_departure import departure_modes
from electrosense.model.packed import pack, unpack
from electrosense.model.prediction import Prediction
from electrosense.physics.assembly import Assembly
from electrosense.physics.expansion import Expansion
from electrosense.physics.rig import Rig

# Numerical tolerances.
STEP = 0.05  # of a finite difference, in σ of the setting's prior
ROUGH_PANELS = 1000  # of a mesh, for finite differences: a tenth of the time, and right to 10 %


@dataclass(frozen=True)
class Predicted:
    """At a gain of 1. F is the number of frames, D of drives and C of channels."""

    rig: Rig
    seen: Observation

    @classmethod
    def of(
        cls, seen: Observation, settings: Settings, changes: Real, panels: int | None = None
    ) -> "Predicted":
        """For the observation's sensor, with these changes to it."""
        return cls(Assembly.of(settings.applied(seen.request, changes), panels=panels).main, seen)

    @cached_property
    def signal(self) -> Real:
        """(F, D, C): what the object adds to the readings."""
        source = apply(self._transmission.mT, self._expansion.source)
        return self._expansion.readings(source @ self._tensor)

    @property
    def walls(self) -> Real:
        """(F, D, C): what the walls add."""
        return np.broadcast_to(self._expansion.walls, self.signal.shape)

    @property
    def readings(self) -> Real:
        """(F + 1, D, C): as `Observation.readings`.

        The baseline is from the instrument's own zero of voltage. That passes through each
        channel's gain, so it shows the gains as the rest does.
        """
        rig = self.rig
        zeros = 0 if rig.common_mode is None else self.seen.zeros * rig.common_mode
        return np.concatenate([self.signal + self.walls, [rig.baseline + zeros]])

    @cached_property
    def by_object(self) -> Real:
        """(F, D, k, C): the signal's Jacobian by the object's shifts, log size and turns."""
        space, radius = self.rig.space, self.rig.space.scales(self.seen.factor)
        by_motion = space.derivatives(self._tensor)
        by_motion[: space.dimension] *= radius  # so that a shift is in radii of the object
        return self._by_tensors(by_motion)

    @cached_property
    def prediction(self) -> Prediction:
        """All that the Jacobians of the nuisances are made from."""
        space, seen, expansion = self.rig.space, self.seen, self._expansion
        by_motion = self._by_tensors(space.derivatives(self._tensor))
        by_shift, by_turn = by_motion[:, :, : space.dimension], by_motion[:, :, -space.turns :]
        positions = space.points(seen.poses + seen.corrections)
        # A turn about the sensor is the same turn about the object, and a shift.
        swings = space.swings(seen.position - positions)[:, None]
        by_pose = np.concatenate([by_shift, by_turn + swings @ by_shift], axis=2)
        if self.rig.wall:
            by_pose = by_pose + expansion.walls_by_pose
        modes = departure_modes(pack(self._tensor), expansion.clearance.min(), space)
        return Prediction(
            space,
            self.signal,
            np.broadcast_to(self.rig.baseline, self.signal.shape),
            self.walls,
            space.points(seen.poses),
            seen.numbers,
            positions - seen.position,
            by_position=by_pose[:, :, : space.dimension],
            by_heading=by_pose[:, :, space.dimension :],
            by_departure=self._by_tensors(unpack(modes.T)),
        )

    @cached_property
    def _expansion(self) -> Expansion:
        order = self.rig.space.order_of(len(self.seen.shape))
        return self.rig.expansion(
            self.seen.poses + self.seen.corrections, self.seen.position, order
        )

    @cached_property
    def _tensor(self) -> Real:
        return self.rig.space.moved(self.seen.shape, factor=self.seen.factor)

    @cached_property
    def _transmission(self) -> Real:
        """(I − M R)⁻¹, which holds the echoes between the object and the sensor."""
        expansion = self._expansion
        length = float(expansion.clearance.min())
        order = self.rig.space.order_of(len(self._tensor))
        scattering = expansion.scattering + self.rig.bottom_echo(self.seen.position, order)
        return self.rig.space.transmission(self._tensor, scattering, length)

    def _by_tensors(self, changes: Real) -> Real:
        """G (I − M R)⁻¹ δM (I − R M)⁻¹ sᵀ for each δM of a stack: (k, n, n) → (F, D, k, C)."""
        source = apply(self._transmission.mT, self._expansion.source)
        sensed = self._transmission.mT @ self._expansion.design()
        return np.asarray(np.tensordot(source, changes, (2, 2)) @ sensed)


def by_settings(
    seen: list[Observation], settings: Settings, changes: Real, on_step: Callable[[float], None]
) -> list[Real]:
    """Each observation's Jacobian by the settings, from finite differences: (F + 1, D, k, C).

    The last of its frames is the baseline. `on_step` is told what share of them has been taken.
    """
    # For each difference: the settings that it moves, and the readings that each of them alters.
    drives, channels = seen[0].values.shape[1:]
    owned = {"channel": np.eye(channels)[None], "drive": np.eye(drives)[:, :, None]}
    differences = []
    for kind, numbers in settings.split(np.arange(len(changes))).items():
        if kind.alters_one:
            differences.append((numbers, owned[kind.alters_one]))
        else:
            differences += [(number[None], np.ones(1)) for number in numbers]

    def readings(step: Real | float) -> list[Real]:
        return [
            Predicted.of(each, settings, changes + step, ROUGH_PANELS).readings for each in seen
        ]

    middles = readings(0.0)
    jacobians = [np.zeros((len(each), drives, len(changes), channels)) for each in middles]
    for count, (numbers, is_altered) in enumerate(differences):
        size = STEP * settings.sigmas[numbers[0]]
        stepped = readings(size * np.isin(range(len(changes)), numbers))
        for jacobian, middle, moved in zip(jacobians, middles, stepped, strict=True):
            jacobian[:, :, numbers] = is_altered * (moved - middle)[:, :, None] / size
        on_step((count + 1) / len(differences))
    return jacobians
