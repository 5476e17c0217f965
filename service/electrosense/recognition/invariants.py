"""Descriptors that no shift, turn or gain changes, with their errors to first order.

The block of a CGPT that couples degrees a and b splits into parts that a turn maps each onto
itself (irreducible representations). A descriptor is the norm of one part, taken about the
target's own centre and divided by the mean of the first-order diagonal. In the plane these are
the moduli of the paper's N¹ and N². A descriptor still grows with the target's size, as the power
a + b − 2. The paper divides that out by the diagonal entries of higher order, which are the worst
known of all; here the size stays an unknown, for `likelihood` to marginalise.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Indices, Real, dot
from electrosense.estimation.packed import packing, unit_tensors
from electrosense.physics.space import Point, Space


@dataclass(frozen=True)
class Parts:
    """An orthonormal basis of the symmetric n × n tensors, sorted into the parts.

    Its first tensor is the first-order identity, and the next `space.dimension` span the part
    that a shift of the target changes first. Neither part is a descriptor: the first sets the
    amplitude, and the second the centre.
    """

    space: Space
    basis: Real  # (p, n, n), where p = n (n + 1) / 2
    members: Real  # (descriptors, p): 1 where a tensor of the basis belongs to that part
    powers: Indices  # of the target's size, in each descriptor

    @property
    def centring(self) -> slice:
        return slice(1, 1 + self.space.dimension)

    def coordinates(self, tensors: Real) -> Real:
        """(…, n, n) → (…, p)."""
        flat_basis = self.basis.reshape(len(self.basis), -1)
        return np.asarray(tensors.reshape(*tensors.shape[:-2], -1) @ flat_basis.T)


@cache
def parts_of(space: Space, order: int) -> Parts:
    """The parts are the eigenspaces of the sum of the turns' generators squared, block by block."""
    size, degrees = space.size(order), space.degrees(order)
    where, tensors = packing(size), unit_tensors(size)
    tensors = tensors / np.linalg.norm(tensors, axis=(1, 2), keepdims=True)
    flat = tensors.reshape(len(tensors), -1)
    turned = space.derivatives(tensors)[:, -space.turns :].reshape(len(tensors), -1)
    squared_generators = turned @ turned.T

    found: dict[tuple[int, int, int], Real] = {}  # by the two degrees and the eigenvalue
    for low in range(1, order + 1):
        for high in range(low, order + 1):
            block = np.flatnonzero((degrees[where.rows] == low) & (degrees[where.columns] == high))
            eigenvalues, vectors = np.linalg.eigh(squared_generators[np.ix_(block, block)])
            labels = np.rint(eigenvalues).astype(int)  # l² in the plane, and l (l + 1) in 3D
            for label in np.unique(labels).tolist():
                found[low, high, label] = vectors[:, labels == label].T @ flat[block]

    identity = found.pop((1, 1, 0))
    vector_label = space.dimension - 1
    leading = [identity * np.sign(identity[0, 0])]
    leading += [found.pop((1, 2, vector_label))] if order > 1 else []
    basis = np.concatenate([*leading, *found.values()])
    owners = np.repeat(np.arange(len(found)), [len(part) for part in found.values()])
    members = np.zeros((len(found), len(basis)))
    members[owners, np.arange(len(basis) - len(owners), len(basis))] = 1
    powers = np.array([low + high - 2 for low, high, _ in found])
    return Parts(space, basis.reshape(-1, size, size), members, powers)


@dataclass(frozen=True)
class Centred:
    """Symmetric CGPTs about their own centres, each divided by its first coordinate."""

    parts: Parts
    amplitude: Real  # (…): that coordinate
    centre: Point  # (…), from the point that the CGPT was given about
    shifting: Real  # (…, n, n): the T that takes M to T M Tᵀ about the centre
    tensor: Real  # (…, n, n)

    @classmethod
    def of(cls, space: Space, tensor: Real) -> "Centred":
        """A vanishing amplitude gives NaN, which callers test for."""
        order = space.order_of(tensor.shape[-1])
        parts = parts_of(space, order)
        coordinates = parts.coordinates(tensor)
        amplitude = coordinates[..., 0]
        tensor = tensor / amplitude[..., None, None]
        shift: Real = np.zeros((*amplitude.shape, space.dimension))
        if order > 1:  # the centring part is linear in the shift, so one Newton step is exact
            slopes = _by_shifts(parts, tensor)[..., parts.centring, :]
            off_centre = coordinates[..., parts.centring] / amplitude[..., None]
            shift = -np.linalg.solve(slopes, off_centre[..., None])[..., 0]
        shifting = space.motion(space.points(shift), space.identity, order)
        return cls(
            parts, amplitude, space.points(-shift), shifting, shifting @ tensor @ shifting.mT
        )

    @property
    def descriptors(self) -> Real:
        """(…, descriptors)."""
        return np.asarray(np.sqrt(self.parts.coordinates(self.tensor) ** 2 @ self.parts.members.T))

    def jacobian(self) -> Real:
        """(…, p, n²): of the centred tensor's coordinates, by the given one's entries."""
        parts, shifting = self.parts, self.shifting[..., None, :, :]
        at_this_centre = shifting.mT @ parts.basis @ shifting
        jacobian = at_this_centre.reshape(*at_this_centre.shape[:-2], -1)
        jacobian = jacobian / self.amplitude[..., None, None]
        # An error in the first coordinate rescales all the others.
        jacobian -= parts.coordinates(self.tensor)[..., :, None] * jacobian[..., :1, :]
        if len(parts.powers) > 1:  # an error in the centring part moves the centre
            slopes = _by_shifts(parts, self.tensor)
            to_shift = np.linalg.inv(slopes[..., parts.centring, :])
            jacobian -= slopes @ to_shift @ jacobian[..., parts.centring, :]
        return np.asarray(jacobian)


def descriptor_errors(parts: Parts, covariance: Real) -> tuple[Real, Real]:
    """Each descriptor's variance, and what noise adds to its square, from its coordinates'.

    Noise inflates a norm: with k equal variances σ², the norm of a vector of length μ is near
    √(μ² + (k − 1) σ²), give or take σ. For unequal ones, σ² = tr C² / tr C (Satterthwaite).
    """
    trace = covariance.diagonal(axis1=-2, axis2=-1) @ parts.members.T
    trace_of_square = dot(parts.members @ covariance**2, parts.members)
    variance = trace_of_square / trace
    return variance, np.maximum(trace - variance, 0)


def _by_shifts(parts: Parts, tensor: Real) -> Real:
    """(…, p, dimension): how each coordinate changes as the target moves along each axis."""
    space = parts.space
    half = space.generators(space.order_of(tensor.shape[-1]))[: space.dimension]
    return np.asarray(2 * parts.coordinates(half @ tensor[..., None, :, :]).mT)
