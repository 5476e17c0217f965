"""An orbit's most recent frames, kept raw so that they can be fitted again."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from electrosense.arrays import Indices, Mask, Real, in_phase
from electrosense.model.measurements import Measurements, reduce_frames
from electrosense.physics.expansion import Expansion
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point

# Bounds on memory.
FEWEST_FRAMES, MOST_FRAMES, MOST_VALUES = 64, 256, 2**18
REMEMBERED_VIEWS, REMEMBERED_CENTRES = 6, 3
FEWEST_SAMPLED, MOST_SAMPLED, SAMPLED_VALUES = 16, 128, 2**15

Key = TypeVar("Key")
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of an orbit's frames, less their baseline."""

    numbers: Indices  # in the scan
    poses: Real
    values: Real  # (frames, drives, channels), with any components as a second axis
    baseline: Real

    def at(self, poses: Real) -> "Sample":
        """As if its frames had been taken at these poses."""
        return Sample(self.numbers, poses, self.values, self.baseline)

    def fewest(self) -> "Sample":
        """Only `FEWEST_SAMPLED` of them, and of those only the first component."""
        some = slice(None, None, -(-len(self.poses) // FEWEST_SAMPLED))
        values = self.values[some, 0] if self.values.ndim > 3 else self.values[some]
        return Sample(self.numbers[some], self.poses[some], values, self.baseline)


def capacity_for(values: int) -> int:
    """How many frames of so many values a block holds."""
    return min(max(MOST_VALUES // values, FEWEST_FRAMES), MOST_FRAMES)


class Block:
    """Up to `capacity` frames, which are expanded to `order`.

    Blocks end at fixed counts, so the way that frames are batched cannot change a result.
    """

    def __init__(self, rig: Rig, order: int, components: int = 0) -> None:
        self.rig, self.order, self.components = rig, order, components
        shape = (components, *rig.used.shape) if components else rig.used.shape
        self.capacity = capacity_for(math.prod(shape))
        self._poses = np.empty((self.capacity, len(rig.space.rest)))
        self._values = np.empty((self.capacity, *shape))
        self._numbers, self._count = np.empty(self.capacity, int), 0
        self._baseline: Real | None = None
        self._views: dict[tuple[bytes, tuple[int, ...]], tuple[int, Measurements]] = {}
        self._walled: dict[bytes, Expansion] = {}

    def __len__(self) -> int:
        return self._count

    @property
    def numbers(self) -> Indices:
        """(frames,): how many frames the scan had with each."""
        return self._numbers[: self._count]

    @property
    def poses(self) -> Real:
        """(frames, numbers in a pose)."""
        return self._poses[: self._count]

    @property
    def values(self) -> Real:
        """(frames, drives, channels). With frequencies, the components are a second axis."""
        return self._values[: self._count]

    @property
    def baseline(self) -> Real:
        """The one whose level may change. An orbit with no frames never asks, so solves nothing."""
        return self.rig.baseline if self._baseline is None else self._baseline

    def combined(self, combination: tuple[float, ...], frames: Indices) -> Real:
        """(frames, drives, channels): these frames' values, with any components combined."""
        values = self.values[frames]
        return np.tensordot(values, combination, (1, 0)) if combination else values

    def sample(
        self, kept: Mask, excluded: tuple[int, ...], earlier: Sample | None, earlier_frames: int
    ) -> Sample | None:
        """Spread evenly over the whole orbit.

        That is the `kept` frames, and the `earlier_frames` of which `earlier` is the sample.
        """
        frames = np.flatnonzero(kept)
        if not len(frames):
            return earlier
        most = min(max(SAMPLED_VALUES // self._values[0].size, 2 * FEWEST_SAMPLED), MOST_SAMPLED)
        every = -(-(earlier_frames + len(frames)) // most)
        chosen = frames[::every]
        arrays = [self.numbers[chosen], self.poses[chosen], self.values[chosen]]
        if earlier and earlier_frames:
            had = len(earlier.numbers)
            count = min(-(-earlier_frames // every), had)
            thinned = np.arange(count) * had // count
            before = earlier.numbers[thinned], earlier.poses[thinned], earlier.values[thinned]
            arrays = [np.concatenate(pair) for pair in zip(before, arrays, strict=True)]
        numbers, poses, values = arrays
        values[..., excluded] = np.nan
        return Sample(numbers, poses, values, self.baseline)

    def next(self) -> "Block":
        """An empty block to follow this one."""
        return Block(self.rig, self.order, self.components)

    def stacked(self) -> tuple[Real, Real]:
        """The values and the rig's baseline, with any components taken for further drives.

        The shapes are (frames, rows, channels) and (rows, channels).
        """
        values, baseline = self.values, self.rig.baseline
        if values.ndim > 3:
            baseline = np.kron(in_phase(values.shape[1])[:, None], baseline)
        return values.reshape(len(values), *baseline.shape), baseline

    def extend(self, numbers: Indices, poses: Real, values: Real, baseline: Real) -> None:
        """Take frames from which `baseline` has been subtracted. There must be room for them."""
        if baseline is not self._baseline:
            self._baseline, self._views = baseline, {}
        new = slice(self._count, self._count + len(poses))
        self._numbers[new], self._poses[new], self._values[new] = numbers, poses, values
        self._count = new.stop

    def measurements(
        self, centre: Point, excluded: tuple[int, ...], start: int = 0, stop: int | None = None
    ) -> Measurements:
        """Frames `start` to `stop`, expanded about `centre` and without the `excluded` channels."""
        key = self.rig.space.coordinates(centre).tobytes(), excluded
        first, known = self._views.pop(key, (start, None))
        if known is None or not first <= start < first + len(known):
            first, known = start, None
        done = first + len(known or ())
        if known is None or done < self._count:
            values = self.values[done:]
            if excluded:
                values = values.copy()
                values[..., excluded] = np.nan
            groups = self.expansions(centre, np.arange(done, self._count))
            poses = self.poses[done:]
            fresh = reduce_frames(self.rig, groups, poses, values, self.baseline, centre)
            known = fresh if known is None else Measurements.join([known, fresh])
        _remember(self._views, key, (first, known), REMEMBERED_VIEWS)
        wanted = slice(start - first, (stop or self._count) - first)
        return known if wanted == slice(0, len(known)) else known.select(wanted)

    def release(self, count: int) -> None:
        """Forget the first `count` frames' measurements, which are thirty times their own size."""
        for key, (first, known) in list(self._views.items()):
            if first + len(known) <= count:
                del self._views[key]
            elif first < count:
                self._views[key] = count, known.select(np.arange(count - first, len(known)))

    def expansions(self, centre: Point, frames: Indices) -> Iterable[tuple[Indices, Expansion]]:
        """Of these frames, in groups. Between walls they cost more to redo than to keep."""
        if self.rig.wall is None:
            return self.rig.expand(self.poses[frames], centre, self.order)
        key = self.rig.space.coordinates(centre).tobytes()
        known = self._walled.pop(key, None)
        done = 0 if known is None else len(known.clearance)
        if known is None or done < self._count:
            groups = self.rig.expand(self.poses[done:], centre, self.order)
            earlier = [] if known is None else [(np.arange(done), known)]
            known = Expansion.join(earlier + [(done + some, each) for some, each in groups])
        _remember(self._walled, key, known, REMEMBERED_CENTRES)
        return [(np.arange(len(frames)), known.take(frames))]


def _remember(latest: dict[Key, Value], key: Key, value: Value, most: int) -> None:
    latest[key] = value
    if len(latest) > most:
        del latest[next(iter(latest))]
