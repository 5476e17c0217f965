"""Each frequency's in-phase and quadrature readings: its two components.

All have one S and one G. So one blend of them, the lead, is judged as a real scan's readings are,
and each component goes through the same sums beside it, as one more column.
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real, times
from electrosense.estimation.first_look import FirstLook
from electrosense.estimation.layout import Layout
from electrosense.estimation.outliers import levelled, whitened
from electrosense.estimation.packed import dipole_strength, unpack
from electrosense.estimation.residuals import BY_GAIN, Residuals
from electrosense.estimation.summary import FEW_WAYS, Summary
from electrosense.estimation.terms import BASELINE, Terms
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
        cls, summary: Summary, freedom: float, amplitude: float, clearance: float, offset: float = 0
    ) -> "FreeFit":
        own, information = slice(-summary.components, None), summary.information
        mean, spread = (
            each[: len(information) - summary.components]
            for each in summary.layout.vague_prior(amplitude, clearance)
        )
        covariance = summary.solve(mean, spread, offset)[1]
        unknowns = information[own] @ covariance
        entries = slice(summary.layout.entries)
        tensors = unknowns[:, entries]
        explained = tensors @ information[entries, entries] @ tensors.T
        left = positive_part(information[own, own] - unknowns @ information[:, own])
        return cls(unknowns, explained, left, left / max(freedom, 1), summary.layout)

    @property
    def tensors(self) -> Real:
        return self.unknowns[:, : self.layout.entries]

    @property
    def strengths(self) -> Real:
        return dipole_strength(self.tensors, self.layout.dimension)

    def lasting(self, residuals: Residuals, weight: Real) -> Real:
        """Of the fields that it leaves, what lasts from frame to frame, less chance's share."""
        terms, unknowns, field = residuals.terms, self.unknowns, residuals.terms.field
        fitted = (
            unknowns[:, self.layout.echo : self.layout.modes.start]
            @ residuals.blends[:, :, BY_GAIN]
        )
        by_target = times(terms.source, np.hstack(list(unpack(self.tensors))))
        fitted[..., field] += by_target.reshape(fitted[..., field].shape)
        offsets = np.stack([residuals.by_readings(each) for each in unknowns], axis=2)
        missed = terms.crossed - fitted @ terms.products - offsets @ terms.patterns.mT
        missed -= missed[..., BASELINE, None] * _level(terms, terms.products)
        fields = whitened(levelled(terms)[:, :, None, field, field], missed[..., field])
        fields = (fields * np.sqrt(weight)[:, None, None, None])[weight > 0]
        lagged = np.einsum("fdik,fdjk->ij", fields[1:], fields[:-1])
        chance = (4 + len(unknowns) ** 0.5) * np.sqrt(fields[:, :, 0].size)
        return np.asarray((lagged + lagged.T) / 2 - chance * self.noise)


def clearest_blend(terms: Terms, centre: Point) -> tuple[float, ...]:
    """The one with most signal, unless another is free of what spoils that one, as walls can."""
    along = terms.crossed[..., BASELINE, None]
    scatter = (terms.mutual - along * _level(terms, terms.crossed.mT)).sum(axis=1)
    energy = np.abs(scatter.trace(axis1=1, axis2=2)) + 1e-100
    weight = 1 / np.maximum(energy, np.median(energy))  # so that no wild frame dominates
    terms = terms.led_by(strongest(np.tensordot(weight, scatter, 1)))

    look, clearance, layout = FirstLook.at(terms), float(terms.clearance.min()), terms.layout
    rough = look.summary(Summary.empty(layout, terms.heard[0].size, centre, terms.count))
    shared = rough.solve(*layout.vague_prior(look.amplitude, clearance), 0)[0]
    residuals = Residuals(terms, look.estimate(shared, layout.space.origin))
    weight = weight * terms.live / max(np.median(look.noise * weight * terms.live), 1e-10)
    normal, gram, lever = residuals.equations(weight, np.arange(len(weight)))
    normal -= (lever[:, -1].T / (gram[:, -1, -1] + 1e-300)) @ lever[:, -1]  # each frame's level
    summary = Summary(normal[2:, 2:], normal[2:, 0], centre, layout, terms.count)
    free = FreeFit.of(summary, terms.live.sum(), look.amplitude, clearance)

    blend, _ = best_blend(free, free.noise, free.lasting(residuals, weight))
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


def _level(terms: Terms, products: Real) -> Real:
    """How much of the baseline is in each column, in each frame and drive."""
    size = terms.products[..., BASELINE, BASELINE, None, None]
    return np.asarray(products[..., BASELINE, None, :] / (size + 1e-300))
