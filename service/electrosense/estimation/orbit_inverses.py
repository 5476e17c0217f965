"""The paper's two estimators of one orbit, kept in step with what the block's fit decides."""

from electrosense.arrays import Real
from electrosense.estimation.block import Block
from electrosense.estimation.g_inverse import GInverse, extended_order, invert_grams
from electrosense.estimation.inverses import Inverses
from electrosense.estimation.orbit_state import BlockResult
from electrosense.model.measurements import Measurements


class OrbitInverses:
    """They start from `settled`, that of the earlier blocks, and take one more block's frames.

    Each method is given the block's latest result, which says which frames and receptors count.
    `sources` holds the earlier blocks' rows of S, if those are kept.
    """

    def __init__(
        self, block: Block, order: int, start: BlockResult, settled: Inverses, sources: list[Real]
    ) -> None:
        self._block, self._order, self._had_target = block, order, start.state.has_target
        self._settled, self._earlier_sources = settled, sources
        # Each estimator as it was last worked out, and the result that it rests on.
        self._g_inverse, self._advanced_to = settled.g_inverse, start
        self._inverses, self._updated_to = settled, start

    def advance(self, result: BlockResult) -> GInverse:
        """Bring S† up to the newest frame by Greville's recursion.

        It goes back to the start of the block only if the latest fit has changed which of the
        earlier frames or receptors are left out.
        """
        last, kept, done = self._advanced_to, result.kept, len(self._advanced_to.kept)
        if kept is last.kept:
            return self._g_inverse
        is_as_before = (
            (kept[:done] == last.kept).all()
            and result.state.suspects == last.state.suspects
            and self._restarts(result) == self._restarts(last)
        )
        g_inverse = self._g_inverse
        if not is_as_before:
            g_inverse, done = self._earlier(result).g_inverse, 0
        if kept[done:].any():
            g_inverse = g_inverse.updated(self._measurements(result, done))
        self._g_inverse, self._advanced_to = g_inverse, result
        return g_inverse

    def inverses(self, result: BlockResult) -> Inverses:
        """Both estimators, with their covariances."""
        if result is not self._updated_to:
            frames = self._measurements(result), result.variance[result.kept]
            self._inverses = self._earlier(result).updated(self.advance(result), *frames)
            self._updated_to = result
        return self._inverses

    def sources(self, result: BlockResult) -> list[Real]:
        """The rows of S that the g-inverse has taken, as one array (rows, n) for each block."""
        if not result.count:
            return self._earlier_sources
        own = self._measurements(result).truncated(self._order)
        _, has_full_rank = invert_grams(own.gram, own.layout.dimension)
        earlier = [] if self._restarts(result) else self._earlier_sources
        return [*earlier, own.source[has_full_rank]]

    def _measurements(self, result: BlockResult, start: int = 0) -> Measurements:
        """Of the kept frames. They go beyond the orbit's order, to show what truncation does."""
        origin = self._block.rig.space.origin
        frames = self._block.measurements(origin, result.state.suspects, start)
        return frames.truncated(extended_order(self._order)).select(result.kept[start:])

    def _restarts(self, result: BlockResult) -> bool:
        """Whether this block is the first with a target, so that those before held none."""
        return result.state.has_target and not self._had_target

    def _earlier(self, result: BlockResult) -> Inverses:
        if not self._restarts(result):
            return self._settled
        return Inverses.empty(self._block.rig.space, self._order, self._block.components)
