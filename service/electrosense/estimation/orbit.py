"""The online estimator of one orbit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from electrosense.arrays import Mask, Real
from electrosense.estimation.block import Block
from electrosense.estimation.g_inverse import GInverse, extended_order, invert_grams
from electrosense.estimation.inverses import Inverses
from electrosense.estimation.moving.incremental import follow
from electrosense.estimation.orbit_state import (
    BlockResult,
    OrbitState,
    degrees_covered,
    judge,
    judge_still,
)
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.model.measurements import Measurements
from electrosense.model.noise import Noise
from electrosense.physics.rig import Rig

FEWEST_FRAMES = 8
FEWEST_DEGREES = 30
LEAST_FREEDOM = 20
SAMPLED_FRAMES = 16


@dataclass(frozen=True)
class Settled:
    """Everything kept of the blocks that are complete. Its size is fixed."""

    evidence: OrbitState
    inverses: Inverses
    keyframe: Keyframe | None = None
    sample: tuple[Real, ...] = ()  # of the last block


@dataclass(frozen=True)
class Reached:
    """The g-inverse some way into the block, and the judgement of those frames it rests on."""

    g_inverse: GInverse
    kept: Mask
    suspects: tuple[int, ...] = ()
    restarted: bool = False


class Orbit:
    """Frames in, estimates out, at a cost per frame that does not grow with the orbit.

    The newest frames stay raw in a block, and are judged afresh for each `review`,
    so a wild frame or a bad receptor is undone once later frames expose it. A full block is
    folded into the settled state for good. Results depend only on the frames and their order,
    except from a call of `follow` until the next `review`.

    >>> orbit = Orbit(rig, order=3, declared=Noise())
    >>> orbit.add(pose, values, rig.baseline)
    >>> orbit.inverses.estimate("greville")
    """

    def __init__(
        self, rig: Rig, order: int, declared: Noise, keep_sources: bool = False, components: int = 0
    ) -> None:
        self.rig = rig
        self.order = order
        self._declared, self.components = declared, components
        self._sources: list[Real] | None = [] if keep_sources else None
        self.settle(Settled(OrbitState.empty(rig.space), self._no_inverses()))

    def settle(self, settled: Settled) -> None:
        """Begin a block from this state."""
        self.settled = settled
        self.block = self._new_block()
        self._full: tuple[Block, tuple[Real, ...]] | None = None  # not yet folded; and its sample
        self._reached = Reached(settled.inverses.g_inverse, np.zeros(0, bool))
        self._result: BlockResult | None = None
        self._known: BlockResult | None = None  # the latest, though frames may have come since
        self._inverses: Inverses | None = None

    def add(self, pose: ArrayLike, values: Real, baseline: Real) -> None:
        """Take one frame, in the rig's units, from the scan's centre and less this baseline."""
        if len(self.block) and baseline is not self.block.baseline:
            self._known = None  # the block's level is now of another pattern
        self.block.append(pose, values, baseline)
        self._result = self._inverses = None
        if len(self.block) < self.block.capacity:
            return
        self.fold()
        if self._known and len(self._known.kept) > self.block.capacity // 2:
            self.follow()  # verdicts are being asked for, and need not wait for the fold
        followed = self._result
        self._full, self.block = (self.block, self.sample if followed else ()), self._new_block()
        self._known = self._result = followed and followed.for_the_next_block()
        if followed is None:
            self.fold()

    def fold(self) -> bool:
        """Settle the full block, if one waits. Whatever needs it settled calls this itself."""
        if self._full is None:
            return False
        newer, (self.block, _), self._full = self.block, self._full, None
        self._result = self._inverses = None
        if self._sources is not None:
            self._sources = self._all_sources()
        last = self._judged()
        self.settle(Settled(self.evidence, self.inverses, self.keyframe, self.sample))
        self.block, self._known = newer, last.for_the_next_block()
        return True

    def follow(self) -> bool:
        """Judge only the frames that are new since the last judgement. Whether they allow it."""
        if self._result is None and self._known and len(self.block):
            self._known = self._result = follow(self._known, self.block)
        return self._result is not None or not len(self.block)

    def review(self) -> None:
        """Undo `follow`, so that the whole block is judged."""
        self.fold()
        if self.followed:
            self._known = self._result = self._inverses = None

    def advance(self) -> GInverse:
        """Bring S† up to the newest frame, from where it was if no earlier frame is rejudged."""
        if self._full or not len(self.block):
            return self._reached.g_inverse
        result, reached = self._judged(), self._reached
        if result.kept is reached.kept:
            return reached.g_inverse
        kept, suspects, done = result.kept, result.evidence.suspects, len(reached.kept)
        same_frames = (kept[:done] == reached.kept).all()
        if not same_frames or (suspects, self._restarts) != (reached.suspects, reached.restarted):
            reached, done = Reached(self._earlier_inverses().g_inverse, kept[:0]), 0
        g_inverse = reached.g_inverse
        if kept[done:].any():
            g_inverse = g_inverse.updated(self._measurements(done).select(kept[done:]))
        self._reached = Reached(g_inverse, kept, suspects, self._restarts)
        return g_inverse

    @property
    def frames(self) -> int:
        settled, waiting = self.settled.evidence, len(self._full[0]) if self._full else 0
        return settled.counted + settled.wild + settled.silent + waiting + len(self.block)

    @property
    def followed(self) -> int:
        """How many frames have been taken by `follow`, and not judged since."""
        return self._known.evidence.followed if self._known else 0

    @property
    def evidence(self) -> OrbitState:
        return self._judged().evidence if len(self.block) or self._full else self.settled.evidence

    @property
    def inverses(self) -> Inverses:
        self.fold()
        if not len(self.block):
            return self.settled.inverses
        if self._inverses is None:
            result = self._judged()
            self._inverses = self._earlier_inverses().updated(
                self.advance(),
                self._measurements().select(result.kept),
                result.variance[result.kept],
            )
        return self._inverses

    @property
    def keyframe(self) -> Keyframe | None:
        """None once the sensor has moved, and for one that has to."""
        self.fold()
        block, settled = self.block, self.settled
        if not len(block):
            return settled.keyframe
        if not self.rig.may_stand or np.ptp(block.poses, axis=0).any():
            return None
        values, baseline = block.stacked()
        own = Keyframe.of(block.poses[0].copy(), values[self._judged().kept], baseline)
        return own.joined(settled.keyframe) if self.frames > len(block) else own

    @property
    def sample(self) -> tuple[Real, ...]:
        """A few recent frames' poses, values and baseline, to try other ways of reading them."""
        if self._full:
            return self._full[1]
        if not len(self.block) or not self.rig.moves:
            return self.settled.sample
        kept = np.flatnonzero(self._judged().kept)
        if len(kept) < (SAMPLED_FRAMES if self.settled.sample else 1):
            return self.settled.sample
        chosen = kept[:: -(-len(kept) // SAMPLED_FRAMES)]
        values = self.block.values[chosen, 0] if self.components else self.block.values[chosen]
        values[:, :, self.evidence.suspects] = np.nan
        return self.block.poses[chosen], values, self.block.baseline

    @property
    def determined(self) -> bool:
        """Whether the orbit has seen enough, from enough sides, to know its own noise."""
        evidence = self.evidence
        return (
            evidence.counted >= max(FEWEST_FRAMES, self.rig.space.size(self.order))
            and evidence.freedom >= LEAST_FREEDOM
            and degrees_covered(evidence.bearings) >= FEWEST_DEGREES
        )

    def sources(self) -> Real | None:
        """S, if the orbit was asked to keep its rows."""
        if self._sources is None:
            return None
        self.fold()
        return np.concatenate(self._all_sources())

    def _new_block(self) -> Block:
        order = max(extended_order(self.order), self.rig.space.order if self.rig.moves else 0)
        return Block(self.rig, order, self.components)

    def _no_inverses(self) -> Inverses:
        return Inverses.empty(self.rig.space, self.order, self.components)

    def _judged(self) -> BlockResult:
        if self._result is None:
            self.fold()
            earlier = self.settled.evidence
            self._known = self._result = (
                judge(earlier, self.block, self._declared)
                if self.rig.moves
                else judge_still(earlier, self.block, self.settled.keyframe, self.order)
            )
        return self._result

    def _measurements(self, start: int = 0) -> Measurements:
        """Beyond the orbit's order, which shows what truncation does to an estimate."""
        suspects = self._judged().evidence.suspects
        return self.block.measurements(self.rig.space.origin, suspects, start).truncated(
            extended_order(self.order)
        )

    @property
    def _restarts(self) -> bool:
        """Whether this block is the first to hear a target, so that those before held none."""
        return self.evidence.heard and not self.settled.evidence.heard

    def _earlier_inverses(self) -> Inverses:
        return self._no_inverses() if self._restarts else self.settled.inverses

    def _all_sources(self) -> list[Real]:
        earlier = [] if self._restarts else self._sources or []
        if not len(self.block):
            return earlier or [np.empty((0, self.rig.space.size(self.order)))]
        measurements = self._measurements().select(self._judged().kept).truncated(self.order)
        return [
            *earlier,
            measurements.source[invert_grams(measurements.gram, measurements.layout.dimension)[1]],
        ]
