"""What an orbit knows for `fit`: its marginal prior, and how far that can be trusted."""

import statistics
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from operator import or_

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.estimation.block import Sample
from electrosense.estimation.moving.block_fit import FEWEST_TO_LEARN
from electrosense.estimation.moving.components import FreeFit
from electrosense.estimation.moving.step import MarginalPrior, WarmStart
from electrosense.physics.space import Point, Space

# Thresholds, in degrees. A narrower gap between bearings counts as covered, and a wider one does
# not. Between the two it is judged by the frames' usual spacing.
NARROW_GAP, WIDE_GAP = 15, 60


@dataclass(frozen=True, eq=False)
class OrbitState:
    """Its size does not grow with the orbit. A still sensor has only the counts and sums."""

    prior: MarginalPrior | None
    suspects: tuple[int, ...]  # the receptors that are left out
    bearings: Mask  # (turns, 360): about each axis, the degrees that counted frames came from
    has_target: bool = False  # whether the counted frames hold more than noise

    # Numbers of frames.
    counted: int = 0
    incremental: int = 0  # of those, how many were added under variances that were learnt before
    wild: int = 0
    silent: int = 0
    wild_run: int = 0  # how many of a still sensor's newest frames are all wild

    # Sums over the counted frames.
    readings: int = 0
    freedom: float = 0.0  # readings beyond those that the fit used up
    radius: float = 0.0  # of the distance from the scan's centre
    signal: float = 0.0  # of signal² / σ²: the χ² of an error as large as the signal
    walls: float = 0.0  # the same for what the walls add
    closeness: float = 0.0  # the same as `signal`, with each frame over its clearance^(2 · order)
    bias: float = 0.0  # χ² in each direction that the model's errors account for
    blur: float = 0.0  # the same for the second order of the poses' errors
    unexplained: float = 0.0  # χ² of the fields that are left, beyond chance

    closest: float = 1e9  # the least distance of a counted frame's pose from the expansion's centre
    # The least upper bound on a frame's level, and the greatest lower one: they cross if it drifts.
    levels: tuple[float, ...] = ()
    track: tuple[Point, ...] = ()  # two corners of the box in which the target seemed to move
    combination: tuple[float, ...] = ()  # of the frequency components, which all the above is of
    correlated: Real | None = None  # (K, K): χ² of the components' errors that do not average out

    @classmethod
    def empty(cls, space: Space) -> "OrbitState":
        """Before any frame."""
        return cls(None, (), np.zeros((space.turns, 360), bool))

    @property
    def frames(self) -> int:
        """How many it has been given."""
        return self.counted + self.wild + self.silent

    @property
    def fitted(self) -> int:
        """How many of the counted frames were part of a whole block's fit."""
        return self.counted - self.incremental

    def free_fit(self) -> FreeFit:
        """Of each frequency component."""
        prior, freedom = self.prior, self.freedom
        assert prior
        return FreeFit.of(prior.gaussian, freedom, prior.amplitude, prior.clearance, prior.noise)


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """An orbit as it was when last fitted whole, at a doubling or at the end of a stride."""

    state: OrbitState
    sample: Sample | None


@dataclass(frozen=True)
class BlockResult:
    """The state with a block's frames in it, and what was decided about each of them."""

    state: OrbitState
    kept: Mask  # (frames,)
    variance: Real  # (frames,): of a reading's white noise
    warm_start: WarmStart | None = None
    sample: Sample | None = None  # of the orbit's frames, up to the last that were fitted whole
    checkpoint: Checkpoint | None = None

    @classmethod
    def empty(cls, space: Space) -> "BlockResult":
        """Before any frame."""
        return cls(OrbitState.empty(space), np.zeros(0, bool), np.zeros(0))

    @property
    def count(self) -> int:
        """How many of the block's frames it holds."""
        return len(self.kept)

    def for_the_next_block(self) -> "BlockResult":
        """With no frames of its own, and no hold on the level, which each block finds anew."""
        warm_start = self.warm_start and replace(self.warm_start, with_level=None)
        return replace(self, kept=self.kept[:0], variance=self.variance[:0], warm_start=warm_start)


def degrees_covered(orbits: list[OrbitState]) -> float:
    """The bearings that these orbits' frames came from, about the axis that has most."""
    if not orbits:
        return 0.0
    bearings = reduce(or_, [orbit.bearings for orbit in orbits])
    return max(_degrees_covered(row.tobytes()) for row in bearings)


@lru_cache(maxsize=1024)  # a verdict asks a dozen times
def _degrees_covered(bearings: bytes) -> float:
    seen = np.flatnonzero(np.frombuffer(bearings, bool))
    if not len(seen):
        return 0.0
    gaps = np.concatenate([seen[1:], seen[:1] + 360]) - seen
    bridged = min(max(4 * statistics.median(gaps.tolist()), NARROW_GAP), WIDE_GAP)
    return float(gaps[gaps <= bridged].sum())


def suspect_receptors(orbits: list[OrbitState]) -> list[int]:
    """Those that any of these orbits leaves out."""
    return sorted({receptor for orbit in orbits for receptor in orbit.suspects})


def least_clearance(orbits: list[OrbitState]) -> float:
    """The least distance from an orbit's centre to the sensor or a wall."""
    return min(orbit.prior.clearance for orbit in orbits if orbit.prior)


def silent_counts(orbits: list[OrbitState]) -> list[int]:
    """Each orbit's frames with no signal. Where none has any, that is just empty water."""
    if not any(orbit.has_target for orbit in orbits):
        return [0] * len(orbits)
    is_empty = [not orbit.has_target and orbit.counted >= FEWEST_TO_LEARN for orbit in orbits]
    return [o.silent + o.counted * empty for o, empty in zip(orbits, is_empty, strict=True)]


def corners(space: Space, points: Point) -> tuple[Point, ...]:
    """The lowest and the highest corner of the box around these points, if there are any."""
    each = space.coordinates(points)
    return tuple(space.points(np.array([each.min(axis=0), each.max(axis=0)]))) if len(each) else ()
