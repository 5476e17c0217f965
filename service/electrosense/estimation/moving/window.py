"""When an orbit's variances are learnt anew, and when frames are only added under the last ones.

Every choice here depends on the frames alone, and never on when a result was asked for. So a
verdict, a status and a replay of the log all agree.
"""

from dataclasses import replace

from electrosense.estimation.block import Block
from electrosense.estimation.moving.block_fit import FEWEST_TO_LEARN
from electrosense.estimation.moving.block_update import update_moving
from electrosense.estimation.moving.incremental import can_continue, update_incrementally
from electrosense.estimation.orbit_state import BlockResult, Checkpoint
from electrosense.model.noise import Noise

# Bounds on the cost, in frames. A result adds at most the first of these to one that is kept. After
# a failed innovation test, the block is fitted again once in every so many of the second.
STRIDE, SHORT_STRIDE = 64, 8


def last_doubling(frames: int, first: int) -> int:
    """The largest of `first`, 2 · `first`, 4 · `first` and so on up to `frames`; else 0."""
    return first << (frames // first).bit_length() >> 1 if frames >= first else 0


class Window:
    """One block's frames, after the `start` that the earlier blocks left.

    The block is fitted whole when the orbit's frames have doubled. From there frames are added
    incrementally, a stride at a time. If they fail an innovation test, it is fitted whole again.
    """

    def __init__(self, block: Block, start: BlockResult, declared: Noise) -> None:
        self._block, self._start, self._declared = block, start, declared
        self._at_stride = start  # the result as of the last complete stride, or doubling
        self._has_failed = False  # whether any stride since that doubling has
        self._refitted = start  # the last fit that a failure within a stride called for

    @property
    def settled_frames(self) -> int:
        """How many of the block's frames the next result will not need, unless a test fails."""
        return self._at_stride.count

    def result(self) -> BlockResult:
        """Of all the block's frames."""
        known = self._advance()
        if known.count == len(self._block):
            return known
        # Nothing goes on from a result within a stride, so it need not keep what that would take.
        return replace(self._within_a_stride(known), warm_start=None)

    def fitted_whole(self, result: BlockResult) -> BlockResult:
        """In place of the newest `result`, one to which none of this block was added in steps."""
        has_steps = result.state.incremental > self._start.state.incremental
        return self._fitted(result.count, result) if has_steps else result

    def _within_a_stride(self, known: BlockResult) -> BlockResult:
        block, count = self._block, len(self._block)
        if can_continue(known):
            if result := update_incrementally(known, block, count):
                return result
            recent = count - count % SHORT_STRIDE
            if known.count < recent < count:
                if self._refitted.count != recent:
                    self._refitted = self._fitted(recent, known)
                if result := update_incrementally(self._refitted, block, count):
                    return result
        result = self._fitted(count, known)
        if count % SHORT_STRIDE == 0:
            self._refitted = result
        return result

    def _advance(self) -> BlockResult:
        """Bring `_at_stride` up to date. Nothing that a later fit replaces is worked out."""
        block, count, before = self._block, len(self._block), self._start.state.frames
        doubled = last_doubling(before + count, FEWEST_TO_LEARN) - before
        if doubled > self._at_stride.count:
            self._at_stride, self._has_failed = self._checkpoint(doubled), False
        end = count if count == block.capacity else count - count % STRIDE
        while (done := self._at_stride.count) < end:
            stop, result = min(done - done % STRIDE + STRIDE, end), None
            if not self._has_failed:
                result = update_incrementally(self._at_stride, block, stop)
                self._has_failed = result is None
            self._at_stride = result or self._checkpoint(end)
        return self._at_stride

    def _checkpoint(self, count: int) -> BlockResult:
        result = update_moving(self._start, self._block, count, self._declared)
        return replace(result, checkpoint=Checkpoint(result.state, result.sample))

    def _fitted(self, count: int, known: BlockResult) -> BlockResult:
        result = update_moving(self._start, self._block, count, self._declared)
        return replace(result, checkpoint=known.checkpoint)
