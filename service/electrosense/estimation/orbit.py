"""The online estimator of one orbit: a window of raw frames, and a fixed state of all before."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Mask, Real
from electrosense.estimation.block import Block, Sample
from electrosense.estimation.g_inverse import GInverse, extended_order
from electrosense.estimation.inverses import Inverses
from electrosense.estimation.moving.block_update import update_moving
from electrosense.estimation.moving.window import Window, last_doubling
from electrosense.estimation.orbit_inverses import OrbitInverses
from electrosense.estimation.orbit_state import BlockResult, Checkpoint, OrbitState, degrees_covered
from electrosense.estimation.still.block_update import update_still
from electrosense.estimation.still.keyframe import Keyframe, steady_frames
from electrosense.model.noise import Noise
from electrosense.physics.rig import Rig

# Thresholds, below which an orbit cannot tell its noise from its signal.
FEWEST_FRAMES, FEWEST_DEGREES, LEAST_FREEDOM = 8, 30, 20


@dataclass(frozen=True)
class Settled:
    """Everything kept of the blocks that are complete. Its size is fixed."""

    result: BlockResult
    inverses: Inverses
    keyframe: Keyframe | None = None
    checkpoint_keyframe: Keyframe | None = None


class Orbit:
    """Frames in, estimates out, at a cost per frame that does not grow with the orbit.

    The newest frames stay raw in a block, so that a wild frame or a bad receptor can be undone once
    later frames expose it. A full block is folded into the settled state for good. Results depend
    only on the frames and their order.

    >>> orbit = Orbit(rig, order=3, declared=Noise())
    >>> orbit.extend(numbers, poses, values, rig.baseline)
    >>> orbit.inverses.estimate("greville")
    """

    def __init__(
        self, rig: Rig, order: int, declared: Noise, keep_sources: bool = False, components: int = 0
    ) -> None:
        self.rig, self.order = rig, order
        self._declared, self._keep_sources = declared, keep_sources
        expanded_to = max(extended_order(order), rig.space.order if rig.moves else 0)
        self.block = Block(rig, expanded_to, components)
        inverses = Inverses.empty(rig.space, order, components)
        self.settle(Settled(BlockResult.empty(rig.space), inverses))

    def settle(self, settled: Settled, sources: list[Real] | None = None) -> None:
        """Start an empty block after this state. `sources` are its rows of S, if those are kept."""
        self.settled, self.block, start = settled, self.block.next(), settled.result
        self._inverses = OrbitInverses(
            self.block, self.order, start, settled.inverses, sources or []
        )
        self._window = Window(self.block, start, self._declared)
        self._result = start
        self._refitted: tuple[BlockResult, float, Checkpoint | None] = start, 1.0, None
        self._checkpoint_keyframe: tuple[int, Keyframe | None] = 0, None  # with its frames

    def extend(self, numbers: Indices, poses: Real, values: Real, baseline: Real) -> None:
        """Take frames, in the rig's units, from the scan's centre and less this baseline.

        `values` has shape (frames, drives, channels), or the frequency components as a second axis.
        """
        if len(self.block) and baseline is not self.block.baseline:
            # The whole block's level is now of another baseline.
            self._result = self.settled.result
            self._window = Window(self.block, self._result, self._declared)
        while len(poses):
            room = self.block.capacity - len(self.block)
            self.block.extend(numbers[:room], poses[:room], values[:room], baseline)
            numbers, poses, values = numbers[room:], poses[room:], values[room:]
            if len(self.block) == self.block.capacity:
                self._fold()

    @property
    def frames(self) -> int:
        """How many it has been given."""
        return self.settled.result.state.frames + len(self.block)

    @property
    def result(self) -> BlockResult:
        """Of all the frames."""
        if self._result.count < len(self.block):
            earlier = self.settled.result.state
            self._result = (
                self._window.result()
                if self.rig.moves
                else update_still(earlier, self.block, self.settled.keyframe, self.order)
            )
        return self._result

    @property
    def state(self) -> OrbitState:
        """What `fit` needs, of all the frames."""
        return self.result.state

    def is_determined_by(self, state: OrbitState) -> bool:
        """Whether a state of this orbit has seen enough, from enough sides, to know its noise."""
        return (
            state.counted >= max(FEWEST_FRAMES, self.rig.space.size(self.order))
            and state.freedom >= LEAST_FREEDOM
            and degrees_covered([state]) >= FEWEST_DEGREES
        )

    def refitted(self, factor: float = 1.0) -> Checkpoint:
        """A fit of the whole block now; with a `factor`, `state_if_scaled` of a new sample."""
        result, (last, its_factor, known) = self.result, self._refitted
        if known is None or last is not result or its_factor != factor:
            if factor != 1:
                before = self.settled.result
                counted = result.state.counted - int(result.kept.sum())
                sample = self.block.sample(
                    result.kept, result.state.suspects, before.sample, counted
                )
                known = Checkpoint(self.state_if_scaled(sample, factor), sample)
            else:
                whole = self._window.fitted_whole(result)
                known = Checkpoint(whole.state, whole.sample)
            self._refitted = result, factor, known
        return known

    def state_if_scaled(self, sample: Sample | None, factor: float) -> OrbitState:
        """Of a sample of its frames alone, with their positions multiplied by this factor."""
        if sample is None:
            return OrbitState.empty(self.rig.space)
        block, poses = self.block.next(), sample.poses.copy()
        poses[:, : self.rig.space.dimension] *= factor
        if not self.rig.is_clear_at(poses):
            return OrbitState.empty(self.rig.space)
        block.extend(sample.numbers, poses, sample.values, sample.baseline)
        return update_moving(
            BlockResult.empty(self.rig.space), block, len(block), self._declared
        ).state

    def advance(self) -> GInverse:
        """Bring S† up to the newest frame."""
        g_inverse = self._inverses.advance(self.result)
        self.block.release(self._window.settled_frames)
        return g_inverse

    @property
    def inverses(self) -> Inverses:
        """The paper's two estimates, of all the frames."""
        return self._inverses.inverses(self.result)

    def sources(self) -> Real | None:
        """S, of shape (rows, n), if the orbit was asked to keep its rows."""
        if not self._keep_sources:
            return None
        blocks = self._inverses.sources(self.result)
        return np.concatenate([np.empty((0, self.rig.space.size(self.order))), *blocks])

    @property
    def keyframe(self) -> Keyframe | None:
        """The frames averaged. None once the sensor has moved, and for one that has to."""
        return self._averaged(self.result.kept) if self._has_stood_still else None

    @property
    def checkpoint_keyframe(self) -> Keyframe | None:
        """The same as it was when the frames last doubled."""
        count = last_doubling(self.frames, 1) - self.settled.result.state.frames
        if count <= 0:
            return self.settled.checkpoint_keyframe
        if count != self._checkpoint_keyframe[0]:
            values, baseline = self.block.stacked()
            kept = steady_frames(values[:count], baseline, self.settled.keyframe)
            self._checkpoint_keyframe = count, self._averaged(kept)
        return self._checkpoint_keyframe[1]

    @property
    def _has_stood_still(self) -> bool:
        poses, earlier = self.block.poses, self.settled.keyframe
        if not self.rig.may_stand or (self.frames > len(poses) and earlier is None):
            return False
        return bool((poses == (earlier.pose if earlier else poses[:1])).all())

    def _averaged(self, kept: Mask) -> Keyframe | None:
        """Of the settled frames, and those of the block's first ones that are `kept`."""
        if not len(kept):
            return self.settled.keyframe
        values, baseline = self.block.stacked()
        own = Keyframe.of(self.block.poses[0].copy(), values[: len(kept)][kept], baseline)
        return own.joined(self.settled.keyframe) if self.settled.keyframe else own

    def _fold(self) -> None:
        keyframe = self.keyframe
        keyframes = keyframe, self.checkpoint_keyframe if keyframe else None
        settled = Settled(self.result.for_the_next_block(), self.inverses, *keyframes)
        self.settle(settled, self._inverses.sources(self.result) if self._keep_sources else None)
