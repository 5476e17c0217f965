"""The covariance between a moving sensor's K frequency components, over all its orbits."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from electrosense.arrays import Real, eigh
from electrosense.estimation.moving.components import FreeFit, best_combination
from electrosense.estimation.moving.step import MarginalPrior
from electrosense.estimation.orbit_state import OrbitState
from electrosense.model.cgpt_gaussian import COMPONENTS, CgptGaussian
from electrosense.model.noise import Noise
from electrosense.recognition.frequency_response import FrequencyResponse

# A prior. Walls can pass for a target so well that a fit leaves only a thousandth of them.
HIDDEN = 1e3

LEAST_VARIANCE = 1e-3  # a numerical tolerance: a component's, over the fitted combination's


@dataclass(frozen=True)
class CrossFrequency:
    """How far each combination of the components can be trusted."""

    response: FrequencyResponse
    priors: list[MarginalPrior]  # the orbits' own, with the response's first row for their data
    covariance: Real  # (K, K): of the components' errors, where the orbits' weights take it to be I
    strengths: Real  # (K,): the target's dipole strength in each
    background: bool  # whether one combination is spoilt, and set aside

    @classmethod
    def of(cls, orbits: list[OrbitState], weights: Real, has_baseline: bool) -> "CrossFrequency":
        """`weights`, (orbits,), are the factors on the orbits' χ²."""
        fits = [orbit.free_fit() for orbit in orbits]
        # Each orbit modelled the echo with its own combination, and it goes as that one's square.
        strengths = [f.strengths @ o.combination for o, f in zip(orbits, fits, strict=True)]
        squares = np.square(strengths) + 1e-100
        square = float(np.median(squares))
        gaussians = [o.prior.gaussian for o in orbits if o.prior]
        gaussians = list(map(CgptGaussian.with_echo, gaussians, square / squares))
        whole, noises = _together(orbits, gaussians), list(map(_noise, orbits, fits))
        noise, identity = np.mean(noises, axis=0), np.eye(len(noises[0]))
        trusted = weights.mean()
        covariance = trusted * np.average(noises, 0, weights) + (1 - trusted) * identity

        correlated = _correlated(orbits, fits, whole, noise)
        sizes, combinations = eigh(correlated)
        background = sizes[-1] > 0 and best_combination(whole, noise, correlated)[1]
        if background:
            spoilt = combinations[:, -1]
            covariance += HIDDEN * sizes[-1] * np.outer(spoilt, spoilt)
            # Walls echo the target's field as they do the drive's, which looks much the same.
            of_walls = [spoilt[None] @ fit.tensors for fit in fits]
            gaussians = list(map(CgptGaussian.with_latent, gaussians, of_walls))
            clearest = FrequencyResponse.of(whole.strengths, covariance, has_baseline).mixing[0]
            still_correlated = _correlated(orbits, fits, _together(orbits, gaussians), noise)
            left = clearest @ still_correlated @ clearest
            weight = 1 / (1 + max(left, 0) / whole.layout.entries)
            covariance = weight * covariance + (1 - weight) * identity
            gaussians = [each.weighted(weight) for each in gaussians]

        response = FrequencyResponse.of(whole.strengths, covariance, has_baseline, 1 / square)
        priors = [
            replace(orbit.prior, gaussian=gaussian.with_data(response.mixing[0]))
            for orbit, gaussian in zip(orbits, gaussians, strict=True)
            if orbit.prior
        ]
        return cls(response, priors, covariance, whole.strengths, bool(background))

    def in_phase(self, gaussian: CgptGaussian) -> CgptGaussian:
        """Of the first component alone, as a real scan would have it."""
        first = gaussian.with_data(np.eye(len(self.strengths))[0]).conditioned(COMPONENTS)
        echo = self.response.echo * self.strengths[0] ** 2
        return first.with_echo(echo).weighted(1 / self.covariance[0, 0])


def _together(orbits: list[OrbitState], gaussians: list[CgptGaussian]) -> FreeFit:
    priors, centre = [each.prior for each in orbits if each.prior], gaussians[0].centre
    each = [g.of_the_target(p.noise).about(centre) for g, p in zip(gaussians, priors, strict=True)]
    amplitude, clearance = max(p.amplitude for p in priors), min(p.clearance for p in priors)
    return FreeFit.of(reduce(add, each), 1, amplitude, clearance, Noise())


def _noise(orbit: OrbitState, fit: FreeFit) -> Real:
    """What the fitted combination's falls short of 1 by is the model's floor, which all share."""
    floor = max(1 - float(orbit.combination @ fit.noise @ orbit.combination), LEAST_VARIANCE)
    return np.asarray(fit.noise + floor * np.eye(len(fit.noise)))


def _correlated(orbits: list[OrbitState], fits: list[FreeFit], whole: FreeFit, noise: Real) -> Real:
    """The orbits' disagreement does not average out either, and shows walls best of all."""
    correlated: Real = whole.residual - 2 * whole.layout.entries * (len(orbits) - 1) * noise
    for orbit, fit in zip(orbits, fits, strict=True):
        correlated += orbit.correlated - fit.residual
    return correlated
