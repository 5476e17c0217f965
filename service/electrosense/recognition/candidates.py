"""Hypotheses that have been scored against the data."""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Complex, Indices, Mask, Real
from electrosense.recognition.gains import ECHO
from electrosense.recognition.hypotheses import KINDS, Hypotheses

# Numerical tolerances.
OUT_OF_THE_RUNNING = 50.0  # χ² behind the best: a likelihood ratio of 10⁻¹¹
FIXED = 1e20  # the precision of a part of a step that may not change


@dataclass(frozen=True)
class Candidates(Hypotheses):
    """Each field has a first axis for the candidates. A step has p parts, as in `StepLayout`."""

    gain: Real
    contrast_unit: Real  # how far a unit step moves the contrast
    responses: Complex  # (frequencies,): each one's gain and phase
    # (1 + p, sets of data, n): the Gaussian's unknowns, and then their Jacobian by a step.
    unknowns: Real
    misfit: Real  # χ², with the size's prior
    precision: Real  # (p,): of a step, from the priors
    information: Real  # (p, p): of a step, from the priors and the data
    covariance: Real  # (p, p): its inverse
    descent: Real  # (p,): minus half the gradient of the misfit

    @property
    def tensors(self) -> Real:
        """(…, 1 + p, entries): the packed CGPT's part of `unknowns`, for the first set of data."""
        return self.unknowns[..., 0, :ECHO]

    @property
    def group(self) -> Indices:
        """A number that is the same for those of one shape and kind."""
        return np.asarray(KINDS * self.shape + self.kind)

    @property
    def firsts(self) -> Mask:
        """Where each group begins, after `best_of_each`."""
        group = self.group
        return np.concatenate([[True], group[1:] != group[:-1]])

    def best_of_each(self, count: int) -> "Candidates":
        """Up to `count` of each shape and kind, in that order and then by misfit."""
        order = np.lexsort((self.misfit, self.group))
        ranked, places = self.group[order], np.arange(len(order))
        chosen = order[places - ranked.searchsorted(ranked) < count]
        return self if np.array_equal(chosen, places) else self.take(chosen)

    def in_contention(self) -> "Candidates":
        """After `best_of_each`: the best of each, and any other that is near the best of all."""
        return self.take(self.firsts | (self.misfit < self.misfit.min() + OUT_OF_THE_RUNNING))
