"""Contracted generalised polarisation tensors (CGPTs) of outlines.

A CGPT of order K is a symmetric 2K × 2K matrix; rows and columns run cos 1, sin 1, cos 2, ….
"""

import numpy as np

from electrosense.arrays import Complex, Real, interleave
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


def complex_cgpts(tensor: Real) -> tuple[Complex, Complex]:
    """The paper's N¹ and N²."""
    cc, cs = tensor[..., 0::2, 0::2], tensor[..., 0::2, 1::2]
    sc, ss = tensor[..., 1::2, 0::2], tensor[..., 1::2, 1::2]
    return (cc - ss) + 1j * (cs + sc), (cc + ss) + 1j * (cs - sc)
