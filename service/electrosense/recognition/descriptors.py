"""The paper's Algorithm 1: invariant descriptors, their scores, and a BBA for an orbit.

The paper's descriptors are for the plane. Those of solids are this project's.
"""

import numpy as np
from scipy.special import entr

from electrosense.arrays import Real
from electrosense.physics.cgpt import complex_cgpts
from electrosense.physics.plane import PLANE
from electrosense.physics.solids.volume import VOLUME
from electrosense.physics.space import Space
from electrosense.recognition.belief import Belief

LEADERS = 3  # the paper's n
SMOOTHING = 2  # the paper's β
FADING = 0.3  # a solid's entries count for this much less with each degree, as their signal does


def descriptors(space: Space, tensor: Real) -> Real:
    """What no shift, turn or scaling changes: (…, n, n) → (…, kinds, order, order).

    In the plane, with J¹ and J² the complex CGPTs about the target's own centre:

        Iᵏ[a, b] = |Jᵏ[a, b]| / √|J²[a, a] J²[b, b]|
    """
    with np.errstate(all="ignore"):  # a vanishing diagonal gives NaN, which callers test for
        moduli, diagonal = (_of_an_outline if space is PLANE else _of_a_solid)(tensor)
        root = np.sqrt(diagonal)[..., None, :]
        return np.asarray(moduli / (root[..., :, None] * root[..., None, :]))


def _of_an_outline(tensor: Real) -> tuple[Real, Real]:
    """For I¹ and I²: the moduli of N¹ and N², and the second one's diagonal."""
    if tensor.shape[-1] > 2:
        _, second = complex_cgpts(tensor)
        tensor = PLANE.moved(tensor, shift=-second[..., 0, 1] / (2 * second[..., 0, 0]))
    moduli = np.abs(np.stack(complex_cgpts(tensor), axis=-3))
    return moduli, moduli[..., 1, :, :].diagonal(axis1=-2, axis2=-1)


def _of_a_solid(tensor: Real) -> tuple[Real, Real]:
    """Each block's singular values, and the diagonal blocks' RMS one, weighted by degree.

    They are taken about the point where the block of degrees 1 and 2 is least.
    """
    order, flat = VOLUME.order_of(tensor.shape[-1]), (*tensor.shape[:-2], -1, 15)
    if order > 1:
        jacobian = VOLUME.derivatives(tensor)[..., :3, :3, 3:8].reshape(flat)
        shift = -tensor[..., :3, 3:8].reshape(flat) @ np.linalg.pinv(jacobian)
        tensor = VOLUME.moved(tensor, shift[..., 0, :])
    values = np.zeros((*tensor.shape[:-2], 2 * VOLUME.order + 1, order, order))
    blocks = [slice(VOLUME.size(degree), VOLUME.size(degree + 1)) for degree in range(order)]
    for row, column in np.ndindex(order, order):
        own = np.linalg.svd(tensor[..., blocks[row], blocks[column]], compute_uv=False)
        values[..., : own.shape[-1], row, column] = own
    squares = (values.diagonal(axis1=-2, axis2=-1) ** 2).sum(axis=-2)
    higher = np.arange(order)
    return values, np.sqrt(squares / (2 * higher + 3)) / FADING ** (2 * higher)


def scores(measured: Real, dictionary: Real) -> Real:
    """(…, shapes): the distance Δ = ‖measured − a shape's‖, over all of `descriptors`' axes."""
    order = measured.shape[-1]
    difference = measured[..., None, :, :, :] - dictionary[..., :order, :order]
    distances: Real = np.sqrt((difference**2).sum(axis=(-3, -2, -1)))
    return distances


def belief_from_scores(distances: Real, ignorance: str) -> Belief:
    """The paper's BBA, from each shape's Δ, of shape (…, shapes).

    The `LEADERS` nearest shapes share the evidence in proportion to Δ^−β. With E its entropy over
    the largest possible, m(Ω) is E if `ignorance` is "entropy", and else (1 − E) / (2 − E).
    """
    leaders = min(LEADERS, distances.shape[-1])
    ranks = distances.argsort(axis=-1, kind="stable").argsort(axis=-1)
    distances = np.maximum(distances, 1e-100)  # an exact match takes all the evidence
    ratios = distances.min(axis=-1, keepdims=True) / distances
    evidence = np.where(ranks < leaders, ratios**SMOOTHING, 0)
    evidence /= evidence.sum(axis=-1, keepdims=True)
    entropy = entr(evidence).sum(axis=-1) / np.log(max(leaders, 2))
    confidence = np.asarray(np.clip(1 - entropy, 0, 1))
    if ignorance == "entropy":
        return Belief(confidence[..., None] * evidence, np.asarray(1 - confidence))
    return Belief(evidence / (1 + confidence[..., None]), np.asarray(confidence / (1 + confidence)))


def orbit_belief(space: Space, tensor: Real | None, dictionary: Real, ignorance: str) -> Belief:
    """Algorithm 1 for one CGPT, (n, n). The BBA is vacuous while that is undetermined."""
    measured = None if tensor is None else descriptors(space, tensor)
    if measured is None or not np.all(measured < 1e100):
        return Belief.vacuous(len(dictionary))
    return belief_from_scores(scores(measured, dictionary), ignorance)
