"""An ellipsoid's CGPT in closed form, and the ellipsoid that is equivalent to any solid.

An ellipsoid is the points A u with |u| ≤ 1. A harmonic polynomial that falls on it induces a
polynomial of no higher degree within it, so its CGPT to any order is exact in finite matrices:

    M = (D⁻¹ / (k − 1) + C⁻ᵀ E C⁻¹)⁻¹

D holds ∫ ∇P · ∇P′ over the solid, for harmonics P and P′. C takes those to the spherical harmonics
Y(u) on its surface, and E holds the potential there of a charge spread as each Y. For Y of degree l

    E = ∫ Y(w) Y′(w) / |A⁻ᵀ w|² dw / ((2l + 1) det A)

over the unit sphere, and E is 0 between degrees. At order 1 this is M = V / (1 / (k − 1) + n),
with V the volume and n the depolarisation factor of each axis.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from electrosense.arrays import Real, dot, eigh
from electrosense.physics.solids.harmonics import (
    about_the_origin,
    harmonics,
    multipoles_as_charges,
    slopes,
)
from electrosense.physics.solids.volume import VOLUME

# An orthonormal basis of the symmetric matrices that have no trace.
_PAIRS = np.array([np.outer(*np.eye(3)[list(axes)]) for axes in ((0, 1), (0, 2), (1, 2))])
STRETCHES = (
    np.array([np.diag([1, -1, 0]), np.diag([1, 1, -2]) / 3**0.5, *(_PAIRS + _PAIRS.mT)]) / 2**0.5
)

# Numerical tolerances.
MOST_SLENDER = 12.0  # the longest axis over the shortest, up to which `LATITUDES` are enough
LATITUDES = 24  # of the quadrature over half the sphere


@dataclass(frozen=True)
class EllipsoidResponse:
    """The two parts of M⁻¹, which no material changes. Leading axes are those of A."""

    within: Real  # D⁻¹
    depolarising: Real  # C⁻ᵀ E C⁻¹

    @classmethod
    def of(cls, shapes: Real) -> "EllipsoidResponse":
        """For each A of a stack, (…, 3, 3)."""
        order, directions = VOLUME.order, about_the_origin(VOLUME.order)
        to_spherical, nodes, products = _quadrature()
        inverse, volume = np.linalg.inv(shapes), np.linalg.det(shapes)[..., None, None]
        surface, outward = directions @ shapes.mT, directions @ inverse
        values, fluxes = (
            np.moveaxis(each, 0, -2) @ to_spherical
            for each in (harmonics(surface, order), slopes(surface, outward, order))
        )
        stretched = nodes @ inverse
        of_charges = (1 / dot(stretched, stretched)) @ products
        of_charges = of_charges.reshape(values.shape) / volume
        from_spherical = np.linalg.inv(values)
        within = np.linalg.inv(volume * values @ fluxes.mT)
        return cls((within + within.mT) / 2, from_spherical.mT @ of_charges @ from_spherical)

    def first(self) -> "EllipsoidResponse":
        """Of the first A of its stack."""
        return EllipsoidResponse(self.within[0], self.depolarising[0])

    def tensors(self, contrast: complex) -> Real:
        """At this (k − 1) / (k + 1), which may be complex."""
        return np.linalg.inv(self.within * (1 - contrast) / (2 * contrast) + self.depolarising)


def equivalent_ellipsoid(first_order: Real, contrast: float) -> Real:
    """The symmetric A of the ellipsoid of this contrast that has this (3, 3) tensor."""
    strengths, axes = eigh(first_order)
    of_the_material = (1 - contrast) / (2 * contrast)
    volume = (3 * of_the_material + 1) / np.sum(1 / strengths)
    wanted = np.maximum(volume / strengths - of_the_material, 1e-4)

    def semi_axes(logs: Real) -> Real:
        return np.asarray(np.exp(np.append(logs, -logs.sum())))

    def misses(logs: Real) -> Real:
        factors = depolarisation_factors(semi_axes(logs.clip(-9, 9)))
        return np.diff(np.log(factors / wanted))

    logs = scipy.optimize.root(misses, np.zeros(2)).x
    radius = (3 * volume / (4 * np.pi)) ** (1 / 3)
    return np.asarray(radius * axes * semi_axes(logs) @ axes.T)


def depolarisation_factors(semi_axes: Real) -> Real:
    """Of each axis. They sum to 1."""
    squares = semi_axes**2
    integrals = scipy.special.elliprd(np.roll(squares, 1), np.roll(squares, 2), squares)
    return np.asarray(semi_axes.prod() / 3 * integrals)


def principal_axes(shape: Real) -> tuple[Real, Real]:
    """A's semi-axes, the longest first, and the least rotation that takes x, y and z to them."""
    axes, semi_axes, _ = np.linalg.svd(shape)
    axes = axes * np.linalg.det(axes)
    half_turns = np.vstack([np.ones(3), 2 * np.eye(3) - 1])
    return semi_axes, axes * half_turns[np.argmax(half_turns @ axes.diagonal())]


@cache
def _quadrature() -> tuple[Real, Real, Real]:
    """What takes values at `about_the_origin` to the Y; and the nodes of E, with their weights."""
    degrees = VOLUME.degrees(VOLUME.order)
    norms = np.sqrt(4 * np.pi / (2 * degrees + 1))
    to_spherical = multipoles_as_charges(about_the_origin(VOLUME.order), VOLUME.order) * norms
    z, weights = (each[LATITUDES:] for each in np.polynomial.legendre.leggauss(2 * LATITUDES))
    around = np.outer(
        np.sqrt(1 - z * z), np.exp(0.5j * np.pi * np.arange(4 * LATITUDES) / LATITUDES)
    )
    nodes = np.stack([around.real, around.imag, z[:, None] + 0 * around.real], -1).reshape(-1, 3)
    areas = np.repeat(weights, 4 * LATITUDES) * np.pi / LATITUDES
    spherical = harmonics(nodes, VOLUME.order).T / norms
    of_one_degree = (degrees[:, None] == degrees) / (2 * degrees + 1)
    products = areas[:, None, None] * spherical[:, :, None] * spherical[:, None] * of_one_degree
    return to_spherical, nodes, products.reshape(len(nodes), -1)
