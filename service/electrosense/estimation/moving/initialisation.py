"""What a block's frames show before any error but the baseline's level is allowed for."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Mask, Real, dot, times
from electrosense.estimation.moving.linearisation import Estimate
from electrosense.estimation.moving.outliers import levelled, loudness
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.measurements import BASELINE, READ, WALLS, Measurements
from electrosense.model.packed import information, pack_weights, unpack
from electrosense.physics.space import Point

FEWEST_TO_JUDGE = 4
FIRST_NOISE = 0.7  # of a frame's norm, over the frames' number: few can draw only a rough picture
ROOMY = 0.3  # the amplitude of a ball that reaches a third of the way, over the clearance cubed
FAINT = {2: 0.1, 3: 0.01}  # of the energy expected; a target's own sides differ by less


@dataclass(frozen=True)
class Initialisation:
    measurements: Measurements
    energy: Real
    noise: Real
    loud: Mask  # frames that hold a field plainly enough by themselves
    faint: Mask  # frames with far less in them than those promise
    trusted: Mask  # to draw the first picture
    amplitude: float

    @classmethod
    def at(cls, measurements: Measurements) -> "Initialisation":
        energy, noise, loud = loudness(measurements)
        field, dimension = measurements.field, measurements.layout.dimension
        enough, first_order = loud.sum() >= FEWEST_TO_JUDGE, measurements.truncated(1)
        heard = np.abs(levelled(first_order)[..., field, field].trace(axis1=2, axis2=3))
        by_unit_target = (
            dot(dot(first_order.source, first_order.source), heard) / dimension + 1e-200
        )
        trusted = loud | ~enough
        amplitude = float(np.sqrt(np.median((energy / by_unit_target)[trusted])))
        if measurements.layout.uneven and (walls := measurements.total(WALLS, WALLS).sum()):
            # A surface can add a thousand times what a target does, and then shows the gain.
            gain = abs(measurements.total(READ, WALLS).sum()) / walls
            amplitude = min(
                amplitude, float(ROOMY * gain * measurements.clearance.min() ** dimension)
            )
        faint = ~trusted & (FAINT[dimension] * amplitude**2 * by_unit_target > energy)
        return cls(measurements, energy, noise, loud, faint, trusted, amplitude)

    def gaussian(self, empty: CgptGaussian) -> CgptGaussian:
        """Weights by each frame's own size, so that no frame, however large, can dominate."""
        measurements, energy, kept = self.measurements, self.energy, self.trusted
        share = np.median((self.noise / energy)[kept]) + (FIRST_NOISE / kept.sum()) ** 2
        weight = kept / (share * np.maximum(energy, np.median(energy[kept])))
        products = levelled(measurements) * weight[:, None, None, None]
        field, entries, wall_gain = (
            measurements.field,
            slice(measurements.layout.entries),
            measurements.layout.wall_gain,
        )
        normal, gradient = empty.information.copy(), empty.gradient.copy()
        normal[entries, entries] = information(measurements.source, products[..., field, field])
        for row, pattern in ((gradient, READ), (normal[wall_gain], WALLS)):
            moments = measurements.source.mT @ products[..., pattern, field]
            row[entries] = pack_weights(moments.sum(axis=0))
            row[wall_gain] = products[..., pattern, WALLS].sum()
        normal[:, wall_gain] = normal[wall_gain]
        return empty.having(normal, gradient)

    def estimate(self, shared: Real, shift: Point) -> Estimate:
        """With each frame at the level that suits it best."""
        measurements, layout = self.measurements, self.measurements.layout
        along, offsets = measurements.products[:, :, BASELINE], measurements.offsets(shared)
        by_target = dot(
            times(measurements.source, unpack(shared[: layout.entries])),
            along[..., measurements.field],
        )
        by_offsets = dot(measurements.patterns[:, :, BASELINE], offsets)
        left = (
            along[..., READ] - shared[layout.wall_gain] * along[..., WALLS] - by_target - by_offsets
        )
        levels = left.sum(axis=1) / (measurements.total(BASELINE, BASELINE) + 1e-300)
        return Estimate(shared, np.array([shift] * len(measurements)), levels)
