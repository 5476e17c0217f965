"""The multipole expansion of a frame, q = G Mᵀ sᵀ, for a body at any pose.

Poses are rows (x, y, heading), measured from the point the expansion is about. Arrays hold one
frame per leading index, and G is stored transposed: (frame, column, receptor).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from electrosense.arrays import Complex, Indices, Real, apply, as_complex, interleave
from electrosense.physics.body import Body
from electrosense.physics.sampling import Sampling

FEWEST_SAMPLES = 64
ALIASING = 1e-7  # relative, in the highest order; the lower ones are far more exact


class Expansion:
    """S, G and the scattering matrix R of one body, at the poses given."""

    def __init__(self, body: Body, poses: Real, order: int, samples: int | None = None) -> None:
        self._body = body
        self._order = order
        self._sampling = Sampling.of(body, samples or most_samples(body))
        self._position = as_complex(poses)[:, None]
        self._turn = np.exp(1j * poses[:, 2:])
        inverse = self._kelvin(self._sampling.points)
        self.clearance: Real = 1 / np.abs(inverse).max(axis=1)
        self._field = _multipoles(inverse, order)

    @classmethod
    def by_distance(
        cls, body: Body, poses: Real, order: int
    ) -> Iterator[tuple[Indices, "Expansion"]]:
        """Groups of frames, each frame on as few samples as it needs by itself."""
        remaining, samples = np.arange(len(poses)), FEWEST_SAMPLES
        while len(remaining):
            expansion = cls(body, poses[remaining], order, samples)
            resolved = expansion._aliasing() < ALIASING
            if resolved.all() or samples == most_samples(body):
                yield remaining, expansion
                return
            if resolved.any():
                yield remaining[resolved], cls(body, poses[remaining[resolved]], order, samples)
            remaining, samples = remaining[~resolved], min(2 * samples, most_samples(body))

    def sources(self) -> Real:
        """The rows of S, with the skin carrying its open-water current."""
        body, sampling = self._body, self._sampling
        inverse = self._kelvin(np.array([body.organ]))
        organ = -(self._turn * body.moment).conj() * inverse ** np.arange(2, self._order + 2)
        rows: Real = (
            interleave(organ) / (2 * np.pi)
            + _times(self._field, sampling.source_by_value[:, None])[..., 0]
        )
        if body.impedance:
            rows -= body.impedance * self._conjugate @ sampling.source_by_flux
        return rows

    def scattering(self) -> Real:
        """R: the target's field moves the skin current, and so adds R Mᵀ sᵀ to s."""
        emitted = _times(self._field, self._sampling.scattering_by_value)
        if self._body.impedance:
            emitted -= self._body.impedance * _times(
                self._conjugate, self._sampling.scattering_by_flux
            )
        matrices: Real = emitted @ self._conjugate.mT
        return matrices

    def receptors(self, measures: str) -> Real:
        """Gᵀ for `potential` or `current`."""
        if measures == "potential" and (not self._body.receptors_on_skin or self._many_receptors):
            return _multipoles(self._kelvin(self._body.receptors), self._order)
        return _times(self._sensed(measures), self._sampling.readout(measures).T)

    def readings(self, coefficients: Real, measures: str) -> Real:
        """G c, one c a frame."""
        if not self._has_shortcut(measures):
            return apply(self.receptors(measures).mT, coefficients)
        values: Real = (
            apply(self._sensed(measures).mT, coefficients) @ self._sampling.readout(measures).T
        )
        return values

    def normal_equations(self, values: Real, measures: str) -> tuple[Real, Real]:
        """Gᵀ G and Gᵀ q, leaving out the receptors whose value is NaN."""
        dead = np.isnan(values)
        if self._has_shortcut(measures) and not dead.any():
            sensed = self._sensed(measures)
            gram = _times(sensed, self._sampling.readout_gram(measures)) @ sensed.mT
            return gram, apply(sensed, values @ self._sampling.readout(measures))
        design = self.receptors(measures)
        if dead.any():
            design *= ~dead[:, None, :]
            values = np.where(dead, 0, values)
        return design @ design.mT, apply(design, values)

    @property
    def _many_receptors(self) -> bool:
        return len(self._body.receptors) > len(self._sampling.points)

    def _has_shortcut(self, measures: str) -> bool:
        """Whether G is best left unformed."""
        return self._many_receptors and (measures == "current" or self._body.receptors_on_skin)

    def _sensed(self, measures: str) -> Real:
        return self._conjugate if measures == "current" else self._field

    @cached_property
    def _conjugate(self) -> Real:
        """i times the field."""
        turned = np.empty_like(self._field)
        np.negative(self._field[:, 1::2], out=turned[:, 0::2])
        turned[:, 1::2] = self._field[:, 0::2]
        return turned

    def _aliasing(self) -> Real:
        spectrum = np.abs(np.fft.fft(self._field[:, -2] + 1j * self._field[:, -1]))
        middle = spectrum.shape[1] // 2
        share: Real = spectrum[:, middle - 2 : middle + 3].max(axis=1) / spectrum.max(axis=1)
        return share

    def _kelvin(self, body_points: Complex) -> Complex:
        """1 / x̄ at each point's place in the world."""
        world: Complex = self._turn * body_points
        world += self._position
        world *= 1 / (world.real**2 + world.imag**2)
        return world


def prepare(body: Body, measures: str) -> None:
    """Work out ahead of the first frame what every expansion of this body needs."""
    for samples in (FEWEST_SAMPLES, 2 * FEWEST_SAMPLES):
        if body.receptors_on_skin or measures == "current":
            Sampling.of(body, samples).readout_gram(measures)


def most_samples(body: Body) -> int:
    return max(len(body.skin), 4 * FEWEST_SAMPLES)


def _multipoles(inverse: Complex, order: int) -> Real:
    """The real and imaginary parts of g_m = −1 / (2π m x̄^m), along axis 1."""
    rows = np.empty((len(inverse), 2 * order, inverse.shape[1]))
    power = inverse.copy()
    for degree in range(1, order + 1):
        size = -1 / (2 * np.pi * degree)
        np.multiply(power.real, size, out=rows[:, 2 * degree - 2])
        np.multiply(power.imag, size, out=rows[:, 2 * degree - 1])
        if degree < order:
            power *= inverse
    return rows


def _times(stack: Real, matrix: Real) -> Real:
    """stack @ matrix as one product, which BLAS does far faster than one for each frame."""
    flat: Real = stack.reshape(-1, stack.shape[-1]) @ matrix
    return flat.reshape(*stack.shape[:-1], -1)
