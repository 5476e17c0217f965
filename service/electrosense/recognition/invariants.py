"""Descriptors that no shift, turn or gain changes, with their errors to first order.

The block of a CGPT that couples degrees a and b splits into parts that a turn maps each onto
itself (irreducible representations). A descriptor is the norm of one part, taken about the
target's own centre and divided by the amplitude, which is the trace of the first-order block over
√dimension. In the plane these are the moduli of the paper's N¹ and N². A descriptor still grows
with the target's size, as the power a + b − 2. The paper divides that out by the diagonal entries
of higher order, which are the worst known of all; here the size stays an unknown, which
`weighted_scores` marginalises.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Indices, Real, apply, dot, eigh, inverse
from electrosense.model.packed import packing, unit_tensors
from electrosense.physics.space import Space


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
    shifts: Real  # (p, dimension, p): for `by_shifts`

    @property
    def centring(self) -> slice:
        """The coordinates that are zero about the target's own centre."""
        return slice(1, 1 + self.space.dimension)

    def coordinates(self, tensors: Real) -> Real:
        """(…, n, n) → (…, p)."""
        flat_basis = self.basis.reshape(len(self.basis), -1)
        return np.asarray(tensors.reshape(*tensors.shape[:-2], -1) @ flat_basis.T)

    def by_shifts(self, coordinates: Real) -> Real:
        """(…, p, dimension): how each coordinate changes as the target moves along each axis."""
        flat = coordinates @ self.shifts.reshape(len(self.shifts), -1)
        return np.asarray(flat.reshape(*flat.shape[:-1], *self.shifts.shape[1:]).mT)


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
            eigenvalues, vectors = eigh(squared_generators[np.ix_(block, block)])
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
    shifted = space.derivatives(basis.reshape(-1, size, size))[:, : space.dimension]
    shifts = shifted.reshape(len(basis), space.dimension, -1) @ basis.T
    return Parts(space, basis.reshape(-1, size, size), members, powers, shifts)


@dataclass(frozen=True)
class Centred:
    """Symmetric CGPTs about their own centres, each divided by its amplitude."""

    parts: Parts
    amplitude: Real  # (…): the first coordinate, before the division
    shifting: Real  # (…, n⁺, n⁺): the T that takes any M to T M Tᵀ about the centre
    to_shift: Real  # (…, dimension, dimension): from the centring coordinates to the shift
    coordinates: Real  # (…, p)

    @classmethod
    def of(cls, parts: Parts, tensor: Real, shifting_order: int) -> "Centred":
        """A vanishing amplitude gives NaN, which callers test for."""
        space, size = parts.space, tensor.shape[-1]
        given = parts.coordinates(tensor)
        amplitude = given[..., 0]
        given = given / amplitude[..., None]
        shift: Real = np.zeros((*amplitude.shape, space.dimension))
        to_shift: Real = np.zeros((*shift.shape, 0))
        if size > space.dimension:  # those coordinates are linear in the shift: one step is exact
            to_shift = inverse(parts.by_shifts(given)[..., parts.centring, :])
            shift = -apply(to_shift, given[..., parts.centring])
        shifting = space.translation(shift, shifting_order)
        own = shifting[..., :size, :size]
        coordinates = parts.coordinates(own @ tensor @ own.mT) / amplitude[..., None]
        return cls(parts, amplitude, shifting, to_shift, coordinates)

    @property
    def descriptors(self) -> Real:
        """(…, descriptors): the norm of each part's coordinates."""
        return np.asarray(np.sqrt(self.coordinates**2 @ self.parts.members.T))

    def jacobian(self) -> Real:
        """(…, p, n²): of the coordinates, by the entries of the tensor that was given."""
        parts, size = self.parts, self.parts.basis.shape[-1]
        shifting = self.shifting[..., None, :size, :size]
        at_this_centre = shifting.mT @ parts.basis @ shifting
        jacobian = at_this_centre.reshape(*at_this_centre.shape[:-2], -1)
        jacobian = jacobian / self.amplitude[..., None, None]
        # An error in the first coordinate rescales all the others.
        jacobian -= self.coordinates[..., :, None] * jacobian[..., :1, :]
        if self.to_shift.size:  # an error in the centring coordinates moves the centre
            by_centring = parts.by_shifts(self.coordinates) @ self.to_shift
            jacobian -= by_centring @ jacobian[..., parts.centring, :]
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
