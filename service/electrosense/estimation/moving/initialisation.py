"""A first estimate from a block's frames, before any nuisance but the level is allowed for."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from electrosense.arrays import Mask, Real, dot, times
from electrosense.estimation.moving.linearisation import LinearisationPoint
from electrosense.estimation.moving.outliers import orthonormal_parts
from electrosense.estimation.moving.unknowns import Unknowns
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.measurements import BASELINE, READINGS, WALLS, Measurements
from electrosense.model.nuisances.reading_gains import MESH_GAINS
from electrosense.model.nuisances.reading_offsets import READING_OFFSETS
from electrosense.model.packed import cgpt_information, pack_weights, unpack
from electrosense.physics.space import Point

# Thresholds.
FEWEST_TO_COMPARE = 4  # frames: with fewer, none can be told to be the odd one
FALSE_FIELD = 1e-6  # the chance that noise alone passes the F test for a field in one frame
# By dimension, as a share of the energy expected: a target's own sides differ by less than this.
FAINT = {2: 0.1, 3: 0.01}

# Priors.
FIRST_ERROR = 0.7  # of a frame's norm, over the number of frames: few give only a rough estimate
LARGEST_SOLID = 0.3  # the amplitude of a ball that reaches a third of the way, over the clearance³


@dataclass(frozen=True)
class Initialisation:
    """What each frame shows by itself. The arrays have shape (F,)."""

    measurements: Measurements
    energy: Real  # of the readings, less their multiple of the baseline
    noise: Real  # the variance that fields up to order 2 leave
    has_field: Mask  # whether an F test sees a field in it
    is_faint: Mask  # whether it has far less in it than the frames with a field promise
    is_trusted: Mask  # whether the first estimate rests on it
    amplitude: float  # of the isotropic dipole that would give the median frame's energy

    @classmethod
    def of(cls, measurements: Measurements) -> "Initialisation":
        """Test each frame for a field, and size the target by those that have one."""
        energy, noise, has_field = _field_test(measurements.truncated(2))
        dipoles, dimension = measurements.truncated(1), measurements.layout.dimension
        gram = dipoles.without_level()[..., dipoles.field, dipoles.field]
        sensitivity = np.abs(gram.trace(axis1=2, axis2=3)) / dimension
        of_a_unit_dipole = dot(dot(dipoles.source, dipoles.source), sensitivity) + 1e-200
        is_trusted = has_field | (has_field.sum() < FEWEST_TO_COMPARE)
        amplitude = float(np.sqrt(np.median((energy / of_a_unit_dipole)[is_trusted])))
        walls = measurements.total(WALLS, WALLS).sum()
        if walls and Unknowns.of(measurements).gains is MESH_GAINS:
            # A surface can add a thousand times what a target does, and then shows the gain.
            gain = abs(measurements.total(READINGS, WALLS).sum()) / walls
            largest = LARGEST_SOLID * measurements.clearance.min() ** dimension
            amplitude = min(amplitude, float(gain * largest))
        is_faint = ~is_trusted & (FAINT[dimension] * amplitude**2 * of_a_unit_dipole > energy)
        return cls(measurements, energy, noise, has_field, is_faint, is_trusted, amplitude)

    def gaussian(self, centre: Point) -> CgptGaussian:
        """Over the CGPT and the walls' gain, with each frame's level marginalised.

        Each frame is weighted by its own energy, so that none can dominate, however large it is.
        """
        measurements, energy, kept = self.measurements, self.energy, self.is_trusted
        share = np.median((self.noise / energy)[kept]) + (FIRST_ERROR / kept.sum()) ** 2
        weights = kept / (share * np.maximum(energy, np.median(energy[kept])))
        products = measurements.without_level() * weights[:, None, None, None]
        source, field, empty = measurements.source, measurements.field, self._unknowns.empty(centre)
        cgpt, wall_gain = slice(empty.layout.entries), empty.layout.entries + 1
        information, vector = empty.information.copy(), empty.vector.copy()
        information[cgpt, cgpt] = cgpt_information(source, products[..., field, field])
        for filled, row in ((vector, READINGS), (information[wall_gain], WALLS)):
            filled[cgpt] = pack_weights((source.mT @ products[..., row, field]).sum(axis=0))
            filled[wall_gain] = products[..., row, WALLS].sum()
        information[:, wall_gain] = information[wall_gain]
        return replace(empty, information=information, vector=vector)

    def point(self, shared: Real, shift: Point, first_frame: int) -> LinearisationPoint:
        """With these shared unknowns, and each frame at the level that then suits it best."""
        measurements, unknowns = self.measurements, self._unknowns
        entries = unknowns.layout.entries
        with_baseline = measurements.products[:, :, BASELINE]
        direct = times(measurements.source, unpack(shared[:entries]))
        offsets = shared[unknowns.where(READING_OFFSETS.name)]
        residual = with_baseline[..., READINGS] - shared[entries + 1] * with_baseline[..., WALLS]
        residual -= dot(direct, with_baseline[..., measurements.field])
        by_channel = measurements.basis[:, :, BASELINE]
        residual -= dot(by_channel, offsets.reshape(by_channel.shape[1:]))
        local = np.zeros((len(measurements), unknowns.local_count))
        size = measurements.total(BASELINE, BASELINE) + 1e-300
        local[:, unknowns.level] = residual.sum(axis=1) / size
        return LinearisationPoint(shared, np.array([shift] * len(local)), local, first_frame)

    @property
    def _unknowns(self) -> Unknowns:
        return Unknowns.of(self.measurements)


def _field_test(measurements: Measurements) -> tuple[Real, Real, Mask]:
    """Each frame's energy, its noise, and whether any field in the span of G stands out."""
    products, field = measurements.without_level(), measurements.field
    energy = np.abs(products[..., READINGS, READINGS].sum(axis=1)) + 1e-100
    parts = orthonormal_parts(products[..., field, field], products[..., READINGS, field])
    explained, used, levels = (parts**2).sum(axis=(1, 2)), parts[0].size, parts.shape[1]
    freedom = np.maximum(measurements.live_count - used - levels, 0)
    noise = np.where(freedom, np.maximum(energy - explained, 1e-12 * energy), energy)
    noise /= np.maximum(freedom, 1)
    chance = fdtrc(used, np.maximum(freedom, 1), explained / used / noise)
    return energy, noise, chance < FALSE_FIELD
