"""A closed curve, discretised for the trapezoid rule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import circulant

from electrosense.arrays import Complex, Real


@dataclass(frozen=True)
class Curve:
    """Counter-clockwise nodes z(t) and their velocity dz/dt, at equal steps of t in [0, 2π)."""

    points: Complex
    velocity: Complex

    @classmethod
    def through(cls, samples: Complex, nodes: int) -> "Curve":
        """The trigonometric interpolant of evenly parametrised samples, on `nodes` nodes."""
        modes = wavenumbers(len(samples))
        kept = 2 * np.abs(modes) < min(len(samples), nodes)
        spectrum = np.zeros(nodes, complex)
        spectrum[modes[kept]] = np.fft.fft(samples, norm="forward")[kept]
        return cls(
            np.fft.ifft(spectrum, norm="forward"),
            np.fft.ifft(1j * wavenumbers(nodes) * spectrum, norm="forward"),
        )

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def speed(self) -> Real:
        return np.abs(self.velocity)

    @cached_property
    def weights(self) -> Real:
        return self.speed * (2 * np.pi / len(self))

    @cached_property
    def normal(self) -> Complex:
        outward: Complex = -1j * self.velocity / self.speed
        return outward

    @cached_property
    def centroid(self) -> complex:
        fan = (self.points.conj() * self.velocity).imag
        return complex(2 / 3 * (fan @ self.points) / fan.sum())

    def moved(self, shift: complex = 0, factor: complex = 1) -> "Curve":
        """The curve under z → shift + factor · z."""
        return Curve(shift + factor * self.points, factor * self.velocity)

    def interpolation(self, parameters: Real) -> Real:
        """The matrix that takes values at the nodes to values at `parameters`."""
        waves = np.exp(1j * np.outer(parameters, wavenumbers(len(self))))
        return np.ascontiguousarray(np.fft.fft(waves, norm="forward").real)

    def differentiation(self) -> Real:
        """The matrix of d/dt."""
        return np.asarray(circulant(np.fft.ifft(1j * wavenumbers(len(self))).real))

    def nearest(self, points: Complex) -> Real:
        """The parameter of the place on a smooth curve nearest to each point."""
        modes = wavenumbers(len(self))
        spectrum = np.fft.fft(self.points, norm="forward")
        step = 2 * np.pi / len(self)
        parameters: Real = step * np.abs(points[:, None] - self.points).argmin(axis=1)
        for _ in range(4):
            waves = np.exp(1j * np.outer(parameters, modes))
            along = ((points - waves @ spectrum) / (waves @ (1j * modes * spectrum))).real
            parameters = parameters + np.clip(along, -step / 2, step / 2)
        return parameters


def wavenumbers(count: int) -> Real:
    return np.fft.ifftshift(np.arange(count) - count // 2)


def spectral_tail(samples: Complex) -> float:
    """The largest of the top third of Fourier modes, relative to the largest of all."""
    spectrum = np.abs(np.fft.fft(samples - samples.mean()))
    return float(spectrum[3 * np.abs(wavenumbers(len(samples))) > len(samples)].max()) / float(
        spectrum.max()
    )
