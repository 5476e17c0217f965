"""The online estimator of one orbit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from electrosense.arrays import Real
from electrosense.estimation.block import Block
from electrosense.estimation.evidence import Evidence, Judgement, degrees_covered, judge
from electrosense.estimation.inverses import Inverses, invert_grams
from electrosense.estimation.noise import Noise
from electrosense.estimation.summary import ORDER
from electrosense.estimation.terms import Terms
from electrosense.physics.body import Body

FEWEST_FRAMES = 8
FEWEST_DEGREES = 30
LEAST_FREEDOM = 20


@dataclass(frozen=True)
class Settled:
    """Everything kept of the blocks that are complete. Its size is fixed."""

    evidence: Evidence
    inverses: Inverses


class Orbit:
    """Frames in, estimates out, at a cost per frame that does not grow with the orbit.

    The newest frames stay raw in a block, and each reading of the estimates judges them afresh,
    so a wild frame or a bad receptor is undone once later frames expose it. A full block is
    folded into the settled state for good. Results depend only on the frames and their order.

    >>> orbit = Orbit(body, "potential", order=3, declared=Noise(0, 0, 0, 0))
    >>> orbit.add(pose, values)
    >>> orbit.inverses.estimate("greville")
    """

    def __init__(
        self, body: Body, measures: str, order: int, declared: Noise, keep_sources: bool = False
    ) -> None:
        self.order = order
        self.settled = Settled(Evidence.empty(), Inverses.empty(order))
        self.block = Block(body, measures, max(order, ORDER))
        self._measures = measures
        self._declared = declared
        self._sources: list[Real] | None = [] if keep_sources else None
        self._judgement: Judgement | None = None
        self._inverses: Inverses | None = None

    def add(self, pose: ArrayLike, values: Real) -> None:
        """Take one frame, in the body's units and measured from the scan's centre."""
        self.block.append(pose, values)
        self._judgement = self._inverses = None
        if len(self.block) == self.block.capacity:
            if self._sources is not None:
                self._sources.append(self._open_sources())
            self.settled = Settled(self.evidence, self.inverses)
            self.block = Block(self.block.body, self._measures, max(self.order, ORDER))
            self._judgement = self._inverses = None

    @property
    def frames(self) -> int:
        return self.settled.evidence.counted + self.settled.evidence.wild + len(self.block)

    @property
    def evidence(self) -> Evidence:
        return self._judged().evidence if len(self.block) else self.settled.evidence

    @property
    def inverses(self) -> Inverses:
        if not len(self.block):
            return self.settled.inverses
        if self._inverses is None:
            judgement = self._judged()
            variance = judgement.variance[judgement.kept]
            self._inverses = self.settled.inverses.updated(self._counted_terms(), variance)
        return self._inverses

    @property
    def determined(self) -> bool:
        """Whether the orbit has seen enough, from enough sides, to know its own noise."""
        evidence = self.evidence
        return (
            evidence.counted >= max(FEWEST_FRAMES, 2 * self.order)
            and evidence.freedom >= LEAST_FREEDOM
            and degrees_covered(evidence.bearings) >= FEWEST_DEGREES
        )

    def sources(self) -> Real | None:
        """S, if the orbit was asked to keep its rows."""
        if self._sources is None:
            return None
        return np.concatenate([*self._sources, self._open_sources()])

    def _judged(self) -> Judgement:
        if self._judgement is None:
            self._judgement = judge(self.settled.evidence, self.block, self._declared)
        return self._judgement

    def _counted_terms(self) -> Terms:
        judgement = self._judged()
        terms = self.block.terms(0j, judgement.evidence.suspects)
        return terms.truncated(self.order).select(judgement.kept)

    def _open_sources(self) -> Real:
        if not len(self.block):
            return np.empty((0, 2 * self.order))
        terms = self._counted_terms()
        rows: Real = terms.source[invert_grams(terms)[1]]
        return rows
