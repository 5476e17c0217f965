"""What a block's frames show before any error but the baseline's level is allowed for."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Mask, Real, dot, times
from electrosense.estimation.outliers import levelled, loudness
from electrosense.estimation.residuals import Estimate
from electrosense.estimation.summary import (
    ENTRIES,
    WALL_GAIN,
    Summary,
    information,
    pack_weights,
    unpack,
)
from electrosense.estimation.terms import BASELINE, FIELD, READ, WALLS, Terms

FEWEST_TO_JUDGE = 4
FIRST_NOISE = 0.7  # of a frame's norm, over the frames' number: few can draw only a rough picture
FAINT = 0.1  # of the energy expected; a target's own sides differ by less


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
        enough, first_order = loud.sum() >= FEWEST_TO_JUDGE, terms.truncated(1)
        heard = np.abs(levelled(first_order)[..., FIELD, FIELD].trace(axis1=2, axis2=3))
        by_unit_target = dot(dot(first_order.source, first_order.source), heard) / 2 + 1e-200
        trusted = loud | ~enough
        amplitude = float(np.sqrt(np.median((energy / by_unit_target)[trusted])))
        faint = ~trusted & (FAINT * amplitude**2 * by_unit_target > energy)
        return cls(terms, energy, noise, loud, faint, trusted, amplitude)

    def summary(self, empty: Summary) -> Summary:
        """Weights by each frame's own size, so that no frame, however large, can dominate."""
        terms, energy, kept = self.terms, self.energy, self.trusted
        share = np.median((self.noise / energy)[kept]) + (FIRST_NOISE / kept.sum()) ** 2
        weight = kept / (share * np.maximum(energy, np.median(energy[kept])))
        products = levelled(terms) * weight[:, None, None, None]
        normal, pull = empty.information.copy(), empty.gradient.copy()
        normal[:ENTRIES, :ENTRIES] = information(terms.source, products[..., FIELD, FIELD])
        for row, pattern in ((pull, READ), (normal[WALL_GAIN], WALLS)):
            moments = terms.source.mT @ products[..., pattern, FIELD]
            row[:ENTRIES] = pack_weights(moments.sum(axis=0))
            row[WALL_GAIN] = products[..., pattern, WALLS].sum()
        normal[:, WALL_GAIN] = normal[WALL_GAIN]
        return empty.having(normal, pull)

    def estimate(self, shared: Real, shift: complex) -> Estimate:
        """With each frame at the level that suits it best."""
        terms = self.terms
        along, offsets = terms.products[:, :, BASELINE], terms.offsets(shared)
        by_target = dot(times(terms.source, unpack(shared[:ENTRIES])), along[..., FIELD])
        by_offsets = dot(terms.patterns[:, :, BASELINE], offsets)
        left = along[..., READ] - shared[WALL_GAIN] * along[..., WALLS] - by_target - by_offsets
        levels = left.sum(axis=1) / (terms.total(BASELINE, BASELINE) + 1e-300)
        return Estimate(shared, np.full(len(terms), shift), levels)
