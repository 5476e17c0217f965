"""Contracted generalised polarisation tensors (CGPTs), and how they move with a shape.

A CGPT of order K is a symmetric 2K × 2K matrix; rows and columns run cos 1, sin 1, cos 2, ….
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import comb

from electrosense.arrays import Complex, Indices, Real, interleave
from electrosense.physics.curve import Curve
from electrosense.physics.layers import contrast_operator
from electrosense.physics.outline import Outline

MOST_NODES = 1024


def admittivity(conductivity: float, permittivity: float, frequency: float) -> complex:
    """k, for e^(+iωt). It stays real if it can, since that is cheaper to solve for."""
    susceptance = 2 * np.pi * frequency * permittivity
    return complex(conductivity, susceptance) if susceptance else conductivity


def contrast(conductivity: complex) -> complex:
    """λ, for a conductivity relative to the water's."""
    return (conductivity + 1) / (2 * (conductivity - 1))


def harmonics_and_fluxes(curve: Curve, order: int) -> tuple[Real, Real]:
    """The harmonic polynomials on the curve, in columns, and their normal derivatives."""
    degrees = np.arange(1, order + 1)
    lower_powers = curve.points[:, None] ** (degrees - 1)
    harmonics = interleave(lower_powers * curve.points[:, None])
    return harmonics, interleave(degrees * lower_powers * curve.normal[:, None])


def cgpt(curve: Curve, conductivity: complex, order: int) -> Real:
    """The CGPT about the origin. It is complex if the conductivity is."""
    harmonics, fluxes = harmonics_and_fluxes(curve, order)
    densities = np.linalg.solve(contrast_operator(curve, contrast(conductivity)), fluxes)
    tensor = densities.T @ (curve.weights[:, None] * harmonics)
    symmetric: Real = (tensor + tensor.T) / 2
    return symmetric


def resolved_curve(outline: Outline, conductivity: float) -> Curve:
    """The outline on as few nodes as leave its CGPT unchanged by doubling them."""
    tolerance = 2e-4 if outline.corner_count else 1e-7
    nodes = min(max(64, 16 * outline.corner_count), MOST_NODES)
    curve = outline.curve(nodes)
    tensor = cgpt(curve, conductivity, 4)
    while 2 * nodes <= MOST_NODES:
        nodes *= 2
        finer = outline.curve(nodes)
        finer_tensor = cgpt(finer, conductivity, 4)
        if np.linalg.norm(finer_tensor - tensor) < tolerance * np.linalg.norm(finer_tensor):
            break
        curve, tensor = finer, finer_tensor
    return curve


@cache
def degrees_of(order: int) -> Indices:
    """The harmonic degree of each row: 1, 1, 2, 2, …."""
    return np.repeat(np.arange(1, order + 1), 2)


def in_units(tensor: Real, length: float) -> Real:
    """The CGPT of the same shape with every length multiplied by `length`."""
    growth = length ** degrees_of(tensor.shape[-1] // 2)
    scaled: Real = tensor * np.outer(growth, growth)
    return scaled


def transmission(tensor: Real, scattering: Real, length: float) -> Real:
    """(I − M R)⁻¹, which takes M to T. `length` is the target's order of size. Broadcasts."""
    growth = length ** degrees_of(tensor.shape[-1] // 2).astype(float)
    balance = growth[:, None] / growth
    inverse: Real = np.linalg.inv(np.eye(len(growth)) - tensor @ scattering / balance) * balance
    return inverse


def complex_cgpts(tensor: Real) -> tuple[Complex, Complex]:
    """The paper's N¹ and N²."""
    cc, cs = tensor[..., 0::2, 0::2], tensor[..., 0::2, 1::2]
    sc, ss = tensor[..., 1::2, 0::2], tensor[..., 1::2, 1::2]
    return (cc - ss) + 1j * (cs + sc), (cc + ss) + 1j * (cs - sc)


@cache
def _binomials(order: int) -> tuple[Real, Indices]:
    degrees = np.arange(1, order + 1)
    return comb(degrees[:, None], degrees), np.maximum(degrees[:, None] - degrees, 0)


def motion(shift: ArrayLike, factor: ArrayLike, order: int) -> Real:
    """T such that z → shift + factor · z takes a CGPT M to T M Tᵀ. Broadcasts."""
    binomials, surplus = _binomials(order)
    shifts = np.asarray(shift, dtype=complex)[..., None] ** np.arange(order)
    factors = np.asarray(factor, dtype=complex)[..., None, None] ** np.arange(1, order + 1)
    return real_blocks(binomials * shifts[..., surplus] * factors)


def moved(tensor: Real, shift: ArrayLike = 0, factor: ArrayLike = 1) -> Real:
    transform = motion(shift, factor, tensor.shape[-1] // 2)
    result: Real = transform @ tensor @ transform.mT
    return result


@cache
def _generators(order: int) -> Real:
    degrees = np.arange(1, order + 1)
    slide, grow = np.diag(degrees[1:], -1), np.diag(degrees)
    return real_blocks(np.array([slide, 1j * slide, grow, 1j * grow]))


def derivatives(tensor: Real) -> Real:
    """How a CGPT changes per unit of x, y, log scale and angle, on a new axis of length 4."""
    half = _generators(tensor.shape[-1] // 2) @ tensor[..., None, :, :]
    both: Real = half + half.mT
    return both


def real_blocks(matrix: Complex) -> Real:
    """Each entry a + ib becomes the block [[a, −b], [b, a]]."""
    order = matrix.shape[-1]
    blocks = np.empty((*matrix.shape[:-2], order, 2, order), complex)
    blocks[..., 0, :] = matrix.conj()
    blocks[..., 1, :] = 1j * blocks[..., 0, :]
    return blocks.view(float).reshape(*matrix.shape[:-2], 2 * order, 2 * order)
