"""Many stations as a witness: a sensor that passes its targets, or a target that passes it."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from electrosense.arrays import Complex, Real, as_complex, dot
from electrosense.mapping.keyframe_errors import WALLS, KeyframeErrors
from electrosense.mapping.likelihood import Likelihood, ScenePrediction, water_around
from electrosense.model.cgpt_gaussian import FEW_WAYS
from electrosense.model.noise import Noise
from electrosense.physics.rig import Rig
from electrosense.physics.scatterer import Fields

ROUGH_SIGNAL = 2000.0  # χ² of all the readings, until a model shows their errors
FARTHEST = 2.0  # that an object is sought, over the path's reach
NEAREST, APART = 0.25, 0.8  # places: from the hull in its radii, and from each other over that
GRID = 120
NOTHING = Noise()


@dataclass(frozen=True)
class SensorKeyframes:
    """One sensor's stations, with every `stride`th channel."""

    rig: Rig
    poses: Real
    values: Real
    frames: Real  # that each is the mean of
    baseline: Real  # the one whose level may change
    stride: int = 1


class KeyframeLikelihood(Likelihood):
    """`least` is the model's declared error. Of `known`, the pose's and the offsets count."""

    free_errors = WALLS + 1  # a station's own errors that may last without a fault in the model

    def __init__(
        self,
        legs: list[SensorKeyframes],
        gain: float = 1.0,
        least: float = 0.0,
        known: Noise = NOTHING,
    ) -> None:
        self._legs, self._least, self._jitter = legs, least, known.jitter[:3]
        self._frames = np.concatenate([leg.frames for leg in legs])
        self._positions = np.concatenate([as_complex(leg.poses) for leg in legs])
        walls, self._sway = self._walls()
        values = _joined([leg.values for leg in legs], np.nan) / gain - walls
        self._live = live = np.isfinite(values)
        self._readings = np.nan_to_num(values)
        each = [(leg.rig, len(leg.poses), leg.stride) for leg in legs]
        levels = _joined(
            [np.tile(leg.baseline[:, :: leg.stride], (len(leg.poses), 1, 1)) for leg in legs]
        )
        common = _joined(
            [
                np.tile(
                    0 * rig.used[0, ::by] if rig.common_mode is None else rig.common_mode[::by],
                    (count, 1),
                )
                for rig, count, by in each
            ]
        )
        own = np.pad(np.stack([levels, walls], axis=2), [(0, 0), (0, 0), (0, 3), (0, 0)])
        plain = KeyframeErrors(
            1.0 * live, common, own, np.array([1 / gain**2, 1, 0, 0, 0]), known.offset / gain**2
        )
        varying = self._readings - live * self._readings.mean(axis=0) * bool(known.offset)
        level, readings = plain.whitened(np.stack([levels, varying], axis=2)).swapaxes(0, 1)
        energies = dot(readings, readings) - dot(readings, level) ** 2 / (
            dot(level, level) + 1e-300
        )
        # A station with next to nothing in it is no surer than the rest.
        variances = (
            np.maximum(energies, np.quantile(energies, 0.1) + 1e-100) * len(live) / ROUGH_SIGNAL
        )
        self._errors = replace(plain, weights=live / np.sqrt(variances)[:, None, None])
        self._cap = 1.0

    @cached_property
    def water(self) -> shapely.Geometry:
        return water_around([(leg.rig, leg.poses) for leg in self._legs])

    @cached_property
    def places(self) -> Complex:
        """Closest together near the path, where a small thing is heard only from close by."""
        if len(self._frames) == 1:
            return self._legs[0].rig.places(self._legs[0].poses[0])[::4]
        reach = FARTHEST * np.abs(self._positions).max()
        ticks = np.linspace(-reach, reach, GRID)
        grid = (ticks[:, None] + 1j * ticks).ravel()
        grid = grid[(np.abs(grid) < reach) & shapely.contains_xy(self.water, grid.real, grid.imag)]
        room = self.room(grid)
        least = min(NEAREST, room.max() / 2)
        grid, room, chosen = grid[room > least], room[room > least], []
        while len(grid):
            chosen.append(grid[best := room.argmin()])
            far = np.abs(grid - chosen[-1]) > APART * room[best] * (1 + abs(chosen[-1]) / reach)
            grid, room = grid[far], room[far]
        return np.array(chosen)

    def meet(self, points: Complex) -> tuple[Fields, Real]:
        groups: list[tuple[Real, ...]] = []
        order, start = [], 0
        for leg in self._legs:
            for frames, met in leg.rig.at_charges(leg.poses, self._as_met(points)):
                groups.append((met.source, met.design(leg.stride), met.scattering))
                order.append(start + frames)
            start += len(leg.poses)
        drives = max(each[2].shape[1] for each in groups)
        if drives > 1:  # where one sensor's drives share G and R, and another's do not
            groups = [
                (s, *(np.broadcast_to(m, (*s.shape[:2], *m.shape[2:])) for m in rest))
                for s, *rest in groups
            ]
        rows = np.concatenate(order).argsort()
        driven, heard, scattering = (
            _joined(list(arrays))[rows] for arrays in zip(*groups, strict=True)
        )
        return Fields(driven, heard), scattering

    def products(self, added: Real, patterns: Real) -> Real:
        missed = (self._readings - added)[:, :, None]
        return self._errors.products(np.concatenate([missed, patterns], axis=2)) / self._cap

    def reweighed(self, model: ScenePrediction, leeway: Real) -> Self:
        new, own, live = copy(self), self._errors.own.copy(), self._live
        own[:, :, WALLS + 1 :] = self._by_pose(model)
        power = (live * model.added**2).sum(axis=(1, 2)) / np.maximum(live.sum(axis=(1, 2)), 1)
        unsure = replace(
            self._errors,
            own=own,
            variances=np.append(self._errors.variances[:2] + 1e-12, np.maximum(self._jitter, 1e-4)),
        )
        least = np.append([0, 0], self._jitter)
        new._errors = unsure.learnt(
            self._readings - model.added, live, power + 1e-100, self._frames, least
        )
        return new

    def doubt(self, model: ScenePrediction) -> float:
        return 1 + self._lasting(model) / FEW_WAYS

    def settled(self, model: ScenePrediction) -> Self:
        new, signal = copy(self), np.sum(self._errors.whitened(model.added[:, :, None]) ** 2)
        new.error = float(np.sqrt(self._least**2 + self._lasting(model) / signal))
        new._cap = self.doubt(model) + self._least**2 * signal
        return new

    def _lasting(self, model: ScenePrediction) -> float:
        return self._errors.lasting(self._readings - model.added, self.free_errors)

    def _as_met(self, points: Complex) -> Complex:
        """Where the figures' points are, at each station or at all."""
        return points

    def _by_pose(self, model: ScenePrediction) -> Real:
        """A robot that is off one way sees all else as off the other way."""
        return model.by_rigid_motions(self._positions) + self._sway

    def _walls(self) -> tuple[Real, Real | float]:
        """What they add at each station, and how that falls with the pose."""
        if self._legs[0].rig.wall is None:
            return _joined([np.zeros(leg.values.shape) for leg in self._legs]), 0.0
        met = [
            (leg.rig.expansion(leg.poses, leg.rig.within(leg.poses), 1), leg) for leg in self._legs
        ]
        walls = [
            np.broadcast_to(e.walls, (len(leg.poses), *leg.rig.used.shape))[..., :: leg.stride]
            for e, leg in met
        ]
        return _joined(walls), _joined([e.sway[..., :: leg.stride] for e, leg in met])


def _joined(arrays: list[Real], filling: float = 0.0) -> Real:
    """Along the first axis. Sensors may differ in size, so the other axes are filled out."""
    shape = np.max([each.shape for each in arrays], axis=0)[1:]
    joined, start = np.full((sum(map(len, arrays)), *shape), filling), 0
    for each in arrays:
        joined[(slice(start, start + len(each)), *map(slice, each.shape[1:]))] = each
        start += len(each)
    return joined
