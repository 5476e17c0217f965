"""Array types, and the conversions between complex numbers and (x, y) pairs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# The names tell a reader the kind of element; numpy's stubs cannot follow it through arithmetic.
Real = np.ndarray[Any, Any]
Complex = np.ndarray[Any, Any]
Mask = np.ndarray[Any, Any]
Indices = np.ndarray[Any, Any]


def as_complex(pairs: ArrayLike) -> Complex:
    xy = np.asarray(pairs, dtype=float)
    points: Complex = xy[..., 0] + 1j * xy[..., 1]
    return points


def as_pairs(points: Complex) -> Real:
    return np.stack([points.real, points.imag], axis=-1)


def pair(point: complex) -> tuple[float, float]:
    return float(point.real), float(point.imag)


def interleave(values: Complex) -> Real:
    """The last axis (a, b, …) becomes (Re a, Im a, Re b, Im b, …)."""
    return np.ascontiguousarray(values, dtype=complex).view(float)


def components(values: Complex) -> Real:
    """The same for the first axis."""
    return np.stack([values.real, values.imag], axis=1).reshape(-1, *values.shape[1:])


def phasors(parts: Real) -> Complex:
    """It undoes `components`."""
    return np.asarray(parts[0::2] + 1j * parts[1::2])


def in_phase(count: int) -> Real:
    """The components of what is 1 at every frequency."""
    return np.asarray(1.0 - np.arange(count) % 2)


def apply(matrices: Real, vectors: Real) -> Real:
    """Each matrix of a stack times its own vector."""
    products: Real = (matrices @ vectors[..., None])[..., 0]
    return products


def dot(left: Real, right: Real) -> Real:
    """Inner products along the last axis."""
    products: Real = np.vecdot(left, right)
    return products


def weighted_rows(weights: Real, rows: Real) -> Real:
    """Σₖ weights[f, k] · rows[f, d, k], such as a Jacobian times each frame's own unknowns."""
    return np.asarray((weights[:, None, None] @ rows)[:, :, 0])


def times(stack: Real, matrix: Real) -> Real:
    """stack @ matrix as one product, which BLAS does far faster than one for each of the stack."""
    flat: Real = stack.reshape(-1, stack.shape[-1]) @ matrix
    return flat.reshape(*stack.shape[:-1], matrix.shape[-1])


def outer(vectors: Real) -> Real:
    """v vᵀ for each vector of a stack. For a single one, BLAS takes half as long."""
    if vectors.ndim == 1:
        return np.asarray(np.dot(vectors[:, None], vectors[None]))
    return np.asarray(vectors[..., :, None] * vectors[..., None, :])


def summed_outer(left: Real, right: Real) -> Real:
    """Σ a bᵀ over all the leading axes, which the two share: (…, m) and (…, n) → (m, n)."""
    return np.asarray(left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1]))


def inverse(matrices: Real) -> Real:
    """Of each matrix of a stack. For 2 × 2, the adjugate costs a third of a call to LAPACK."""
    if matrices.shape[-1] == 1:
        return 1 / matrices
    if matrices.shape[-1] != 2:
        return np.asarray(np.linalg.inv(matrices))
    adjugate = matrices[..., ::-1, ::-1].mT * _COFACTOR_SIGNS
    return np.asarray(adjugate / (matrices[..., :1, :] @ adjugate[..., :1]))


_COFACTOR_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


def eigh(matrices: Real) -> tuple[Real, Real]:
    """The eigenvalues of each symmetric matrix of a stack, the least first, and its eigenvectors.

    LAPACK's divide and conquer fails on a rare sound matrix. From the other triangle it takes
    another way.
    """
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.eigh(matrices, "U")


def eigenvalues(matrices: Real) -> Real:
    """Of each symmetric matrix of a stack. The plane has one turn, so most here are 1 × 1."""
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvalsh(matrices)


def real_blocks(matrix: Complex) -> Real:
    """Each entry a + ib becomes the block [[a, −b], [b, a]]."""
    order = matrix.shape[-1]
    blocks = np.empty((*matrix.shape[:-2], order, 2, order), complex)
    blocks[..., 0, :] = matrix.conj()
    blocks[..., 1, :] = 1j * blocks[..., 0, :]
    return blocks.view(float).reshape(*matrix.shape[:-2], 2 * order, 2 * order)


def leading_eigenvector(matrix: Real) -> Real:
    """The unit eigenvector of a symmetric matrix's largest eigenvalue."""
    return np.asarray(eigh(matrix)[1][:, -1])


def positive_part(matrix: Real) -> Real:
    """The matrix's symmetric part, with its negative eigenvalues raised to zero."""
    spectrum, basis = eigh((matrix + matrix.T) / 2)
    return np.asarray((basis * np.maximum(spectrum, 0)) @ basis.T)


def projected_out(rows: Real, direction: Real) -> Real:
    """Each row less its part along `direction`, on the last axis. A zero direction takes none."""
    share = dot(rows, direction) / (dot(direction, direction) + 1e-300)
    return np.asarray(rows - share[..., None] * direction)


def semidefinite(gram: Real) -> Real:
    """The symmetric matrix with any negative eigenvalues that rounding gave it raised to zero.

    An information matrix from which nuisances were marginalised is a difference of large terms.
    In the directions that the data do not constrain, what is left is rounding error of either
    sign, and it can outweigh a prior. Rows and columns are scaled first, so units do not matter.
    """
    scales = np.sqrt(np.abs(gram.diagonal()))
    scales[scales == 0] = 1
    units = np.outer(scales, scales)
    spectrum, basis = eigh(gram / units)
    lacking = (basis * np.maximum(-spectrum, 0)) @ basis.T
    return np.asarray((gram + gram.T) / 2 + lacking * units)
