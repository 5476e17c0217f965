"""Each frequency's in-phase and quadrature readings: its two components.

All have one S and one G. So one blend of them, the lead, is judged as a real scan's readings are,
and each component goes through the same sums beside it, as one more column.
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real, times
from electrosense.estimation.moving.initialisation import Initialisation
from electrosense.estimation.moving.linearisation import BY_GAIN, Linearisation
from electrosense.estimation.moving.outliers import levelled, whitened
from electrosense.model.cgpt_gaussian import FEW_WAYS, CgptGaussian
from electrosense.model.layout import Layout
from electrosense.model.measurements import BASELINE, Measurements
from electrosense.model.packed import dipole_strength, unpack
from electrosense.physics.space import Point

# Errors of pose spoil all blends about alike, but by chance one less. So the clearer the strongest
# is beyond this, the more another must beat it by. Walls left it below 450 in simulated dives.
SPOILT = 100.0
ROUNDING = 1e-12


@dataclass(frozen=True)
class FreeFit:
    """Of each component by itself. The matrices are of each with each, in χ²."""

    unknowns: Real  # a row for each
    explained: Real  # by the target
    left: Real
    noise: Real  # of one reading
    layout: Layout

    @classmethod
    def of(
        cls,
        gaussian: CgptGaussian,
        freedom: float,
        amplitude: float,
        clearance: float,
        offset: float = 0,
    ) -> "FreeFit":
        own, information = slice(-gaussian.components, None), gaussian.information
        mean, spread = (
            each[: len(information) - gaussian.components]
            for each in gaussian.layout.vague_prior(amplitude, clearance)
        )
        covariance = gaussian.solve(mean, spread, offset)[1]
        unknowns = information[own] @ covariance
        entries = slice(gaussian.layout.entries)
        tensors = unknowns[:, entries]
        explained = tensors @ information[entries, entries] @ tensors.T
        left = positive_part(information[own, own] - unknowns @ information[:, own])
        return cls(unknowns, explained, left, left / max(freedom, 1), gaussian.layout)

    @property
    def tensors(self) -> Real:
        return self.unknowns[:, : self.layout.entries]

    @property
    def strengths(self) -> Real:
        return dipole_strength(self.tensors, self.layout.dimension)

    def lasting(self, linearised: Linearisation, weight: Real) -> Real:
        """Of the fields that it leaves, what lasts from frame to frame, less chance's share."""
        measurements, unknowns, field = (
            linearised.measurements,
            self.unknowns,
            linearised.measurements.field,
        )
        fitted = (
            unknowns[:, self.layout.echo : self.layout.modes.start]
            @ linearised.blends[:, :, BY_GAIN]
        )
        by_target = times(measurements.source, np.hstack(list(unpack(self.tensors))))
        fitted[..., field] += by_target.reshape(fitted[..., field].shape)
        offsets = np.stack([linearised.by_readings(each) for each in unknowns], axis=2)
        missed = (
            measurements.crossed
            - fitted @ measurements.products
            - offsets @ measurements.patterns.mT
        )
        missed -= missed[..., BASELINE, None] * _level(measurements, measurements.products)
        fields = whitened(levelled(measurements)[:, :, None, field, field], missed[..., field])
        fields = (fields * np.sqrt(weight)[:, None, None, None])[weight > 0]
        lagged = np.einsum("fdik,fdjk->ij", fields[1:], fields[:-1])
        chance = (4 + len(unknowns) ** 0.5) * np.sqrt(fields[:, :, 0].size)
        return np.asarray((lagged + lagged.T) / 2 - chance * self.noise)


def clearest_blend(measurements: Measurements, centre: Point) -> tuple[float, ...]:
    """The one with most signal, unless another is free of what spoils that one, as walls can."""
    along = measurements.crossed[..., BASELINE, None]
    scatter = (measurements.mutual - along * _level(measurements, measurements.crossed.mT)).sum(
        axis=1
    )
    energy = np.abs(scatter.trace(axis1=1, axis2=2)) + 1e-100
    weight = 1 / np.maximum(energy, np.median(energy))  # so that no wild frame dominates
    measurements = measurements.led_by(strongest(np.tensordot(weight, scatter, 1)))

    look, clearance, layout = (
        Initialisation.at(measurements),
        float(measurements.clearance.min()),
        measurements.layout,
    )
    rough = look.gaussian(
        CgptGaussian.empty(layout, measurements.heard[0].size, centre, measurements.count)
    )
    shared = rough.solve(*layout.vague_prior(look.amplitude, clearance), 0)[0]
    linearised = Linearisation(measurements, look.estimate(shared, layout.space.origin))
    weight = (
        weight * measurements.live / max(np.median(look.noise * weight * measurements.live), 1e-10)
    )
    normal, gram, lever = linearised.equations(weight, np.arange(len(weight)))
    normal -= (lever[:, -1].T / (gram[:, -1, -1] + 1e-300)) @ lever[:, -1]  # each frame's level
    gaussian = CgptGaussian(normal[2:, 2:], normal[2:, 0], centre, layout, measurements.count)
    free = FreeFit.of(gaussian, measurements.live.sum(), look.amplitude, clearance)

    blend, _ = best_blend(free, free.noise, free.lasting(linearised, weight))
    return tuple((blend * np.copysign(1, blend @ free.strengths)).tolist())


def best_blend(free: FreeFit, noise: Real, lasting: Real) -> tuple[Real, bool]:
    """The strongest; or if that is far better, the strongest without the worst error. And which."""
    # An error that follows the signal has one phase, so a frequency's own noise is in the other.
    own = np.einsum("fifj->fij", noise.reshape(len(noise) // 2, 2, -1, 2))
    scales = (np.linalg.eigvalsh(own)[:, 0].repeat(2) + 1e-3 * noise.trace() + 1e-100) ** -0.5
    errors = noise + positive_part(lasting) / FEW_WAYS
    explained, errors = (np.outer(scales, scales) * each for each in (free.explained, errors))
    rest = np.linalg.eigh(errors)[1][:, :-1]
    blends = np.array([strongest(explained), rest @ strongest(rest.T @ explained @ rest)])
    signals, spreads = (np.vecdot(blends @ each, blends) for each in (explained, errors))
    least = free.layout.slightest**2 * signals + ROUNDING * signals[0] + 1e-100
    plain, other = signals / (spreads + least)
    other -= 2 * free.layout.entries  # as noise alone could give
    spoilt = bool(other > plain * max(plain / SPOILT, 1))
    blend = scales * blends[int(spoilt)]
    return blend / np.linalg.norm(blend), spoilt


def strongest(scatter: Real) -> Real:
    return np.asarray(np.linalg.eigh(scatter)[1][:, -1])


def positive_part(matrix: Real) -> Real:
    """Of its symmetric part."""
    spectrum, basis = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.asarray((basis * np.maximum(spectrum, 0)) @ basis.T)


def _level(measurements: Measurements, products: Real) -> Real:
    """How much of the baseline is in each column, in each frame and drive."""
    size = measurements.products[..., BASELINE, BASELINE, None, None]
    return np.asarray(products[..., BASELINE, None, :] / (size + 1e-300))
