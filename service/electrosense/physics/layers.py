"""Layer potentials on a curve, as Nyström matrices. Γ = log|x| / 2π."""

import numpy as np
from scipy.linalg import circulant

from electrosense.arrays import Real
from electrosense.physics.curve import Curve, wavenumbers


def neumann_poincare(curve: Curve) -> Real:
    """K*. Gauss's law, ∮ K*φ = ½ ∮ φ, gives the diagonal, and keeps it accurate at corners."""
    gap = curve.points[:, None] - curve.points
    np.fill_diagonal(gap, 1)
    kernel = (curve.normal[:, None] / gap).real / (2 * np.pi)
    np.fill_diagonal(kernel, 0)
    matrix: Real = kernel * curve.weights
    np.fill_diagonal(matrix, 0.5 - curve.weights @ kernel)
    return matrix


def single_layer(curve: Curve) -> Real:
    """S on a smooth curve, with the logarithm integrated by Kress's rule."""
    count = len(curve)
    chords = 2 * np.sin(np.pi * np.arange(count) / count)
    chords[0] = 1
    ratio = np.abs(curve.points[:, None] - curve.points) / circulant(chords)
    np.fill_diagonal(ratio, curve.speed)
    modes = np.abs(wavenumbers(count))
    singular = np.fft.ifft(np.where(modes > 0, -0.5 / np.maximum(modes, 1), 0)).real
    matrix: Real = (circulant(singular) + np.log(ratio) / count) * curve.speed
    return matrix


def hypersingular(curve: Curve) -> Real:
    """∂D/∂ν = d/ds S d/ds on a smooth curve."""
    along = curve.differentiation() / curve.speed[:, None]
    matrix: Real = along @ single_layer(curve) @ along
    return matrix


def contrast_operator(curve: Curve, contrast: complex) -> Real:
    """λ I − K* on densities of zero mean, extended so that it is invertible at λ = ½ too."""
    mean = curve.weights / curve.weights.sum()
    matrix: Real = (
        contrast * np.eye(len(curve)) - neumann_poincare(curve) + np.sign(contrast) * mean
    )
    return matrix
