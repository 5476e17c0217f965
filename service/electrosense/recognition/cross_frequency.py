"""How far each blend of a moving sensor's components can be trusted, over all its orbits."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.moving.components import FreeFit, best_blend
from electrosense.estimation.moving.step import MarginalPrior
from electrosense.estimation.orbit_state import OrbitState
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.recognition.frequency_response import FrequencyResponse

# Walls can pass for a target so well that the fit leaves only a thousandth of them to be seen.
HIDDEN = 1e3
QUIETEST = 1e-3  # a component's variance, over the lead's


@dataclass(frozen=True)
class CrossFrequency:
    response: FrequencyResponse
    priors: list[MarginalPrior]  # the orbits' own, all led by the tuning's lead
    errors: Real  # the components' covariance, where the orbits' weights take it to be 1
    strengths: Real
    background: bool  # whether one blend is spoilt, and set aside

    @classmethod
    def of(cls, orbits: list[OrbitState], weights: Real, measured: bool) -> "CrossFrequency":
        fits = [orbit.free_fit() for orbit in orbits]
        # Each orbit modelled the echo with its own lead, and it goes as that one's square.
        leads = [fit.strengths @ orbit.blend for orbit, fit in zip(orbits, fits, strict=True)]
        squares = np.square(leads) + 1e-100
        square, priors = float(np.median(squares)), [o.prior for o in orbits if o.prior]
        priors = [
            replace(prior, gaussian=prior.gaussian.with_echo(square / own))
            for prior, own in zip(priors, squares, strict=True)
        ]
        whole, noises = _together(priors), list(map(_noise, orbits, fits))
        noise, identity = np.mean(noises, axis=0), np.eye(len(noises[0]))
        errors = np.average(noises, 0, weights) * weights.mean() + (1 - weights.mean()) * identity

        lasting = _lasting(orbits, fits, whole, noise)
        sizes, blends = np.linalg.eigh(lasting)
        background = sizes[-1] > 0 and best_blend(whole, noise, lasting)[1]
        if background:
            errors += HIDDEN * sizes[-1] * np.outer(blends[:, -1], blends[:, -1])
            # Walls echo the target's field as they do the drive's, which looks much the same.
            echoes = [blends[:, -1] @ fit.tensors for fit in fits]
            priors = [
                replace(prior, gaussian=prior.gaussian.allowing(tensor[None]))
                for prior, tensor in zip(priors, echoes, strict=True)
            ]
            lead = FrequencyResponse.of(whole.strengths, errors, measured).mixing[0]
            left = lead @ _lasting(orbits, fits, _together(priors), noise) @ lead
            weight = 1 / (1 + max(left, 0) / whole.layout.entries)
            errors = weight * errors + (1 - weight) * identity
            priors = [replace(prior, gaussian=prior.gaussian.weighted(weight)) for prior in priors]

        response = FrequencyResponse.of(whole.strengths, errors, measured, 1 / square)
        lead = tuple(response.mixing[0])
        priors = [replace(prior, gaussian=prior.gaussian.led_by(lead)) for prior in priors]
        return cls(response, priors, errors, whole.strengths, bool(background))

    def in_phase(self, gaussian: CgptGaussian) -> CgptGaussian:
        """Of the first component alone, as a real scan would have it."""
        first = gaussian.led_by(tuple(np.eye(gaussian.components)[0])).lead()
        echo = self.response.echo * self.strengths[0] ** 2
        return first.with_echo(echo).weighted(1 / self.errors[0, 0])


def _together(priors: list[MarginalPrior]) -> FreeFit:
    total = reduce(add, [prior.gaussian.of_a_shape(prior.noise.offset) for prior in priors])
    amplitude, clearance = max(p.amplitude for p in priors), min(p.clearance for p in priors)
    return FreeFit.of(total, 1, amplitude, clearance)


def _noise(orbit: OrbitState, fit: FreeFit) -> Real:
    """What the lead's falls short of 1 by is the model's floor, which all components share."""
    floor = max(1 - float(orbit.blend @ fit.noise @ orbit.blend), QUIETEST)
    return np.asarray(fit.noise + floor * np.eye(len(fit.noise)))


def _lasting(orbits: list[OrbitState], fits: list[FreeFit], whole: FreeFit, noise: Real) -> Real:
    """The orbits' disagreement lasts too, and shows walls far better than any one orbit does."""
    lasting: Real = whole.left - 2 * whole.layout.entries * (len(orbits) - 1) * noise
    for orbit, fit in zip(orbits, fits, strict=True):
        lasting += orbit.lasting - fit.left
    return lasting
