"""What a block's frames show before any error but the baseline's level is allowed for."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Mask, Real, dot, times
from electrosense.estimation.outliers import levelled, loudness
from electrosense.estimation.packed import information, pack_weights, unpack
from electrosense.estimation.residuals import Estimate
from electrosense.estimation.summary import Summary
from electrosense.estimation.terms import BASELINE, READ, WALLS, Terms
from electrosense.physics.space import Point

FEWEST_TO_JUDGE = 4
FIRST_NOISE = 0.7  # of a frame's norm, over the frames' number: few can draw only a rough picture
ROOMY = 0.3  # the amplitude of a ball that reaches a third of the way, over the clearance cubed
FAINT = {2: 0.1, 3: 0.01}  # of the energy expected; a target's own sides differ by less


@dataclass(frozen=True)
class FirstLook:
    terms: Terms
    energy: Real
    noise: Real
    loud: Mask  # frames that hold a field plainly enough by themselves
    faint: Mask  # frames with far less in them than those promise
    trusted: Mask  # to draw the first picture
    amplitude: float

    @classmethod
    def at(cls, terms: Terms) -> "FirstLook":
        energy, noise, loud = loudness(terms)
        field, dimension = terms.field, terms.layout.dimension
        enough, first_order = loud.sum() >= FEWEST_TO_JUDGE, terms.truncated(1)
        heard = np.abs(levelled(first_order)[..., field, field].trace(axis1=2, axis2=3))
        by_unit_target = (
            dot(dot(first_order.source, first_order.source), heard) / dimension + 1e-200
        )
        trusted = loud | ~enough
        amplitude = float(np.sqrt(np.median((energy / by_unit_target)[trusted])))
        if terms.layout.uneven and (walls := terms.total(WALLS, WALLS).sum()):
            # A surface can add a thousand times what a target does, and then shows the gain.
            gain = abs(terms.total(READ, WALLS).sum()) / walls
            amplitude = min(amplitude, float(ROOMY * gain * terms.clearance.min() ** dimension))
        faint = ~trusted & (FAINT[dimension] * amplitude**2 * by_unit_target > energy)
        return cls(terms, energy, noise, loud, faint, trusted, amplitude)

    def summary(self, empty: Summary) -> Summary:
        """Weights by each frame's own size, so that no frame, however large, can dominate."""
        terms, energy, kept = self.terms, self.energy, self.trusted
        share = np.median((self.noise / energy)[kept]) + (FIRST_NOISE / kept.sum()) ** 2
        weight = kept / (share * np.maximum(energy, np.median(energy[kept])))
        products = levelled(terms) * weight[:, None, None, None]
        field, entries, wall_gain = terms.field, slice(terms.layout.entries), terms.layout.wall_gain
        normal, pull = empty.information.copy(), empty.gradient.copy()
        normal[entries, entries] = information(terms.source, products[..., field, field])
        for row, pattern in ((pull, READ), (normal[wall_gain], WALLS)):
            moments = terms.source.mT @ products[..., pattern, field]
            row[entries] = pack_weights(moments.sum(axis=0))
            row[wall_gain] = products[..., pattern, WALLS].sum()
        normal[:, wall_gain] = normal[wall_gain]
        return empty.having(normal, pull)

    def estimate(self, shared: Real, shift: Point) -> Estimate:
        """With each frame at the level that suits it best."""
        terms, layout = self.terms, self.terms.layout
        along, offsets = terms.products[:, :, BASELINE], terms.offsets(shared)
        by_target = dot(
            times(terms.source, unpack(shared[: layout.entries])), along[..., terms.field]
        )
        by_offsets = dot(terms.patterns[:, :, BASELINE], offsets)
        left = (
            along[..., READ] - shared[layout.wall_gain] * along[..., WALLS] - by_target - by_offsets
        )
        levels = left.sum(axis=1) / (terms.total(BASELINE, BASELINE) + 1e-300)
        return Estimate(shared, np.array([shift] * len(terms)), levels)
