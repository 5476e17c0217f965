"""Basic belief assignments of the Transferable Belief Model (the paper's appendix E).

Focal sets are only the singletons, the whole dictionary and ∅, so each rule is O(N).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from electrosense.arrays import Real


@dataclass(frozen=True)
class Belief:
    """Masses on each shape (the last axis) and on the whole dictionary; the rest is on ∅.

    Leading axes, if any, hold independent beliefs.
    """

    masses: Real
    ignorance: Real

    @classmethod
    def vacuous(cls, shapes: int) -> "Belief":
        """Total ignorance: m(Ω) = 1, where Ω is the whole dictionary."""
        return cls(np.zeros(shapes), np.array(1.0))

    @classmethod
    def from_likelihoods(cls, log_likelihoods: Real, conflict: float = 0.0) -> "Belief":
        """From log L, of shape (…, shapes). What all the shapes share is ignorance.

        m(shape) ∝ L(shape) − min L,    m(Ω) ∝ min L,    m(∅) = `conflict`
        """
        plausibility = np.exp(log_likelihoods - log_likelihoods.max(axis=-1, keepdims=True))
        shared = plausibility.min(axis=-1)
        masses = plausibility - shared[..., None]
        scale = (1 - conflict) / (masses.sum(axis=-1) + shared)
        return cls(scale[..., None] * masses, np.asarray(scale * shared))

    @property
    def conflict(self) -> Real:
        """m(∅) = 1 − Σ m(shape) − m(Ω), of shape (…)."""
        rest: Real = np.maximum(1 - self.masses.sum(axis=-1) - self.ignorance, 0)
        return rest

    def combine(self, other: "Belief") -> "Belief":
        """The conjunctive rule, unnormalised: m(C) = Σ m₁(A) m₂(B) over all A ∩ B = C."""
        mine, theirs = self.ignorance[..., None], other.ignorance[..., None]
        masses = self.masses * other.masses + self.masses * theirs + mine * other.masses
        return Belief(masses, np.asarray(self.ignorance * other.ignorance))

    def pignistic(self) -> Real:
        """(…, shapes): the pignistic probability, BetP = (m(shape) + m(Ω) / shapes) / (1 − m(∅)).

        Under total conflict nothing is preferred, so it is uniform.
        """
        shares = self.masses + self.ignorance[..., None] / self.masses.shape[-1]
        shares = np.where(shares.sum(axis=-1, keepdims=True) > 0, shares, 1)
        probabilities: Real = shares / shares.sum(axis=-1, keepdims=True)
        return probabilities


def fuse(beliefs: Iterable[Belief], shapes: int) -> Belief:
    """By the conjunctive rule. With no beliefs at all, the result is vacuous."""
    return reduce(Belief.combine, list(beliefs) or [Belief.vacuous(shapes)])
