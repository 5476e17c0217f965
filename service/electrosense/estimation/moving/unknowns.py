"""Where each unknown of a moving sensor's mixed model is, for the nuisances that are listed.

A frame's Jacobian is kept as a few **rows**, each a combination of the frame's basis. The first
four are fixed, and the nuisances' Jacobians follow. A nuisance of a frame or a walk has local
unknowns, one for each of its rows. One of an orbit or the scan has a block of the shared unknowns.
"""

from functools import cache, cached_property
from typing import TypeGuard

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.inference.gaussian import Gaussian
from electrosense.model.baseline import Baseline
from electrosense.model.cgpt_gaussian import COMPONENTS, CgptGaussian
from electrosense.model.layout import Layout
from electrosense.model.measurements import Measurements, keeps_readings
from electrosense.model.noise import Noise
from electrosense.model.nuisances import moving_nuisances
from electrosense.model.nuisances.base import ElectronicError, Nuisance, Scope
from electrosense.model.nuisances.baseline_drift import BASELINE_DRIFT
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.model.nuisances.reading_gains import ELECTRODE_GAINS, PLAIN_MISMATCH, gains_among
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point, Space

RESIDUAL, SIGNAL, BY_ECHO, BY_WALL_GAIN, LOCAL = 0, 1, 2, 3, slice(4, None)  # the rows
LEVEL = "level"  # the last block: the baseline's constant level in one block of frames


def nuisances_of(rig: Rig) -> tuple[Nuisance, ...]:
    """Those of the listed nuisances that this rig has, and that its frames are small enough for."""
    return moving_nuisances(rig, keeps_readings(rig))


def uneven_electrodes(rig: Rig, baseline: Baseline | None) -> float:
    """The least σ of `ELECTRODE_GAINS`: the baseline's mismatch, if that is plain."""
    if baseline is None or not baseline.recognised or ELECTRODE_GAINS not in nuisances_of(rig):
        return 0.0
    is_plain = baseline.mismatch > PLAIN_MISMATCH
    return min(baseline.mismatch, ELECTRODE_GAINS.prior.most) if is_plain else 0.0


class Unknowns:
    """There are m nuisances, k local unknowns in each frame, and n shared ones with the level."""

    def __init__(
        self, space: Space, shape: tuple[int, ...], nuisances: tuple[Nuisance, ...], components: int
    ) -> None:
        self.layout, self.nuisances = Layout.of(space), nuisances
        self.gains = gains_among([each.name for each in nuisances])
        # These have a diagonal Jacobian, so they need no rows.
        self.per_reading = list(filter(_is_diagonal, nuisances))
        self.with_rows: list[Nuisance] = []  # whose Jacobians are the local rows, in order
        self.columns: dict[Nuisance, Indices] = {}  # among the local unknowns
        self.local_count, sizes = 0, {}
        probe = _random_prediction(space, shape)
        known: dict[bytes, int] = {}
        for each in sorted(nuisances, key=lambda each: not each.is_in_span):
            if each in self.per_reading:
                continue
            # Equal columns, such as those of a jitter and a drift, share their rows.
            keys = [column.tobytes() for column in np.moveaxis(each.jacobian(probe), 2, 0)]
            if known.keys() >= set(keys):
                self.columns[each] = np.array([known[key] for key in keys])
            else:
                self.columns[each] = self.local_count + np.arange(len(keys))
                known |= zip(keys, self.columns[each], strict=True)
                self.local_count += len(keys)
                self.with_rows.append(each)
            if each.scope in (Scope.ORBIT, Scope.SCAN):
                sizes[each] = each.loadings(probe, len(keys)).shape[2]
        self.shared_with_rows = list(sizes)
        self.position, self.heading = self.columns[POSITION_JITTER], self.columns[HEADING_JITTER]
        self.level = int(self.columns[BASELINE_DRIFT][0])

        sizes |= dict.fromkeys(self.per_reading, probe.signal[0].size)
        named = {each.name: size for each, size in sizes.items()}
        self.blocks = self.layout.blocks | named | {COMPONENTS: components, LEVEL: 1}
        size = sum(self.blocks.values())
        self._nothing = Gaussian(np.zeros((size, size)), np.zeros(size), blocks=self.blocks)
        self.where = self._nothing.where
        # The positions of the shared nuisances of each kind.
        self.of_rows = self.where(*(each.name for each in self.shared_with_rows))
        self.of_readings = self.where(*(each.name for each in self.per_reading))

    @staticmethod
    def of(measurements: Measurements) -> "Unknowns":
        """For the rig and the frequencies that these were taken with."""
        rig = measurements.rig
        return _unknowns(rig.space, rig.used.shape, nuisances_of(rig), measurements.component_count)

    def empty(self, centre: Point) -> CgptGaussian:
        """The Gaussian over the shared unknowns before any frame."""
        return CgptGaussian.of(self._nothing.conditioned(LEVEL), centre, self.layout)

    def variances(self, noise: Noise) -> Real:
        """(m,): each nuisance's variance."""
        return np.array([noise[each] for each in self.nuisances])

    @cached_property
    def white(self) -> Real:
        """(m, k): 1 where a local unknown has this nuisance's variance, anew in each frame."""
        return self._local(Scope.FRAME)

    @cached_property
    def walk(self) -> Real:
        """(m, k): 1 where it has this nuisance's variance from one frame to the next."""
        return self._local(Scope.WALK)

    @cached_property
    def shared(self) -> Real:
        """(m, n): 1 where a shared unknown has this nuisance's variance."""
        owners = np.repeat(list(self.blocks), list(self.blocks.values()))
        return np.array([owners == each.name for each in self.nuisances], float)

    def local_variances(self, noise: Noise) -> Real:
        """(k,): of each local unknown, given the frames before it."""
        return np.asarray(self.variances(noise) @ (self.white + self.walk))

    def _local(self, scope: Scope) -> Real:
        owned = np.zeros((len(self.nuisances), self.local_count))
        for row, each in zip(owned, self.nuisances, strict=True):
            if each.scope is scope:
                row[self.columns[each]] = 1
        return owned


_unknowns = cache(Unknowns)


def _is_diagonal(nuisance: Nuisance) -> TypeGuard[ElectronicError]:
    """Whether it has one unknown for each reading, which stays the same through an orbit."""
    is_per_reading = isinstance(nuisance, ElectronicError) and nuisance.per == "reading"
    has_no_profile = type(nuisance).profile is Nuisance.profile
    return is_per_reading and has_no_profile and nuisance.scope in (Scope.ORBIT, Scope.SCAN)


def _random_prediction(space: Space, shape: tuple[int, ...]) -> Prediction:
    """Of a few frames, from which to read the Jacobians' sizes, and which of them are equal."""
    frames, random = 3, np.random.default_rng(0)
    rows = random.random((frames, shape[0], 3 + space.rigid, shape[1]))
    positions, from_target = space.points(random.random((2, frames, space.dimension)))
    return Prediction.of_rows(space, rows, positions, from_target, frames + np.arange(frames))
