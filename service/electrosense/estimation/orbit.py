"""The online estimator of one orbit: a window of raw frames, and a fixed state of all before."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from electrosense.arrays import Real
from electrosense.estimation.block import Block
from electrosense.estimation.faults.misdescription import Sample, sample_of
from electrosense.estimation.g_inverse import GInverse, extended_order
from electrosense.estimation.inverses import Inverses
from electrosense.estimation.moving.block_update import update_moving
from electrosense.estimation.moving.incremental import update_incrementally
from electrosense.estimation.orbit_inverses import OrbitInverses
from electrosense.estimation.orbit_state import BlockResult, OrbitState, degrees_covered
from electrosense.estimation.still.block_update import update_still
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.model.noise import Noise
from electrosense.physics.rig import Rig

# Thresholds, below which an orbit cannot tell its noise from its signal.
FEWEST_FRAMES, FEWEST_DEGREES, LEAST_FREEDOM = 8, 30, 20


@dataclass(frozen=True)
class Settled:
    """Everything kept of the blocks that are complete. Its size is fixed."""

    state: OrbitState
    inverses: Inverses
    keyframe: Keyframe | None = None
    sample: Sample | None = None


class Orbit:
    """Frames in, estimates out, at a cost per frame that does not grow with the orbit.

    The newest frames stay raw in a block, which is fitted afresh when a result is asked for. So a
    wild frame or a bad receptor is undone once later frames expose it. A full block is folded into
    the settled state for good. Results depend only on the frames and their order, except from a
    call of `update_incrementally` until the next `refit`.

    >>> orbit = Orbit(rig, order=3, declared=Noise())
    >>> orbit.add(pose, values, rig.baseline)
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
        self.settle(Settled(OrbitState.empty(rig.space), inverses))

    def settle(self, settled: Settled, sources: list[Real] | None = None) -> None:
        """Put `block` after this state, and forget all that was worked out before."""
        self.settled = settled
        state, inverses = settled.state, settled.inverses
        self._inverses = OrbitInverses(self.block, self.order, state, inverses, sources or [])
        self._full: tuple[Block, Sample | None] | None = None  # a block that is not yet folded
        self._result: BlockResult | None = None  # of all the frames
        self._known: BlockResult | None = None  # the latest, though frames may have come since

    def add(self, pose: ArrayLike, values: Real, baseline: Real) -> None:
        """Take one frame, in the rig's units, from the scan's centre and less this baseline."""
        if len(self.block) and baseline is not self.block.baseline:
            self._known = None  # the block's level is now of another baseline
        self.block.append(pose, values, baseline)
        self._result = None
        if len(self.block) < self.block.capacity:
            return
        self.fold()
        if self._known and len(self._known.kept) > self.block.capacity // 2:
            self.update_incrementally()  # verdicts are being asked for, and need not await the fold
        result = self._result
        self._full, self.block = (self.block, self.sample if result else None), self.block.next()
        self._known = self._result = result and result.for_the_next_block()
        if result is None:
            self.fold()

    def fold(self) -> bool:
        """Settle the full block, and say whether one waited. Whatever needs that calls this."""
        if self._full is None:
            return False
        newer, (self.block, _) = self.block, self._full
        self._full = self._result = None
        result = self._fitted()
        settled = Settled(result.state, self.inverses, self.keyframe, self.sample)
        sources = self._inverses.sources(result) if self._keep_sources else None
        self.block = newer
        self.settle(settled, sources)
        self._known = result.for_the_next_block()
        return True

    def update_incrementally(self) -> bool:
        """Add only the frames that are new since the last result, and say whether they allow it."""
        if self._result is None and self._known and len(self.block):
            self._known = self._result = update_incrementally(self._known, self.block)
        return self._result is not None or not len(self.block)

    def refit(self) -> None:
        """Undo `update_incrementally`, so that the next result is from a fit of the whole block."""
        self.fold()
        if self.incremental_frames:
            self._known = self._result = None

    @property
    def frames(self) -> int:
        """How many it has been given."""
        settled, waiting = self.settled.state, len(self._full[0]) if self._full else 0
        return settled.counted + settled.wild + settled.silent + waiting + len(self.block)

    @property
    def incremental_frames(self) -> int:
        """How many frames `update_incrementally` has taken since the block was last fitted."""
        return self._known.state.incremental if self._known else 0

    @property
    def state(self) -> OrbitState:
        """What `fit` needs, of all the frames."""
        return self._fitted().state if len(self.block) or self._full else self.settled.state

    @property
    def determined(self) -> bool:
        """Whether the orbit has seen enough, from enough sides, to know its own noise."""
        state = self.state
        return (
            state.counted >= max(FEWEST_FRAMES, self.rig.space.size(self.order))
            and state.freedom >= LEAST_FREEDOM
            and degrees_covered([state]) >= FEWEST_DEGREES
        )

    def advance(self) -> GInverse:
        """Fit the block, and bring S† up to the newest frame.

        While a full block waits to be folded, this does nothing, and S† stays as far as it came.
        """
        if self._full or not len(self.block):
            return self._inverses.g_inverse
        return self._inverses.advance(self._fitted())

    @property
    def inverses(self) -> Inverses:
        """The paper's two estimates, of all the frames."""
        self.fold()
        return self._inverses.inverses(self._fitted()) if len(self.block) else self.settled.inverses

    def sources(self) -> Real | None:
        """S, of shape (rows, n), if the orbit was asked to keep its rows."""
        if not self._keep_sources:
            return None
        self.fold()
        own = self._inverses
        blocks = own.sources(self._fitted()) if len(self.block) else own.earlier_sources
        return np.concatenate([np.empty((0, self.rig.space.size(self.order))), *blocks])

    @property
    def keyframe(self) -> Keyframe | None:
        """The frames averaged. None once the sensor has moved, and for one that has to."""
        self.fold()
        block, settled = self.block, self.settled
        if not len(block):
            return settled.keyframe
        if not self.rig.may_stand or np.ptp(block.poses, axis=0).any():
            return None
        values, baseline = block.stacked()
        own = Keyframe.of(block.poses[0].copy(), values[self._fitted().kept], baseline)
        return own.joined(settled.keyframe) if self.frames > len(block) else own

    @property
    def sample(self) -> Sample | None:
        """A few recent frames of a sensor that moves."""
        if self._full:
            return self._full[1]
        if not len(self.block) or not self.rig.moves:
            return self.settled.sample
        return sample_of(self.block, self._fitted(), self.settled.sample)

    def _fitted(self) -> BlockResult:
        if self._result is None:
            self.fold()
            earlier = self.settled.state
            self._known = self._result = (
                update_moving(earlier, self.block, self._declared)
                if self.rig.moves
                else update_still(earlier, self.block, self.settled.keyframe, self.order)
            )
        return self._result
