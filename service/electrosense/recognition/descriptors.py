"""The paper's Algorithm 1: invariant descriptors, their scores, and a BBA for an orbit."""

import numpy as np
from scipy.special import entr

from electrosense.arrays import Real
from electrosense.physics.cgpt import complex_cgpts, moved
from electrosense.recognition.belief import Belief

LEADERS = 3  # the paper's n
SMOOTHING = 2  # the paper's β


def descriptors(tensor: Real) -> Real:
    """I¹ and I², stacked on axis −3: unchanged by translation, rotation and scaling."""
    with np.errstate(all="ignore"):  # a vanishing diagonal gives NaN, which callers test for
        if tensor.shape[-1] > 2:
            _, second = complex_cgpts(tensor)
            tensor = moved(tensor, shift=-second[..., 0, 1] / (2 * second[..., 0, 0]))
        moduli = np.abs(np.stack(complex_cgpts(tensor), axis=-3))
        diagonal = np.sqrt(moduli[..., 1:, :, :].diagonal(axis1=-2, axis2=-1))
        invariants: Real = moduli / (diagonal[..., :, None] * diagonal[..., None, :])
    return invariants


def scores(measured: Real, dictionary: Real) -> Real:
    """Δ, from the measured descriptors to each shape's."""
    order = measured.shape[-1]
    difference = measured[..., None, :, :, :] - dictionary[..., :order, :order]
    distances: Real = np.sqrt((difference**2).sum(axis=(-3, -2, -1)))
    return distances


def belief_from_scores(distances: Real, ignorance: str) -> Belief:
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


def orbit_belief(tensor: Real | None, dictionary: Real, ignorance: str) -> Belief:
    """Vacuous while the orbit's CGPT is undetermined."""
    measured = None if tensor is None else descriptors(tensor)
    if measured is None or not np.all(measured < 1e100):
        return Belief.vacuous(len(dictionary))
    return belief_from_scores(scores(measured, dictionary), ignorance)
