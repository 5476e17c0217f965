"""The instrument's frequency response: a gain and a phase for each frequency, marginalised.

There are K components, two for each frequency. The responses are solved for at every candidate of
the batched pose search, and are part of its loop.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from electrosense.arrays import (
    Complex,
    Mask,
    Real,
    apply,
    as_pairs,
    components,
    eigh,
    in_phase,
    interleave,
    phasors,
    real_blocks,
    times,
)
from electrosense.estimation.moving.components import ROUNDING
from electrosense.model.cgpt_gaussian import COMPONENTS, CgptGaussian
from electrosense.model.packed import dipole_strength
from electrosense.recognition.gains import ECHO, WALL_GAIN, WithGain, nonzero

# A prior: how far each frequency's log gain and phase may be off. The law is Student's, with one
# scale for all frequencies, so an amplifier that is far worse costs little more.
WITHOUT_BASELINE, WITH_BASELINE, DEGREES_OF_FREEDOM = (0.02, 0.05), (0.01, 0.01), 2

# Numerical tolerances: the σ of the first guess, and the number of Gauss-Newton steps from it.
FIRST_SPREAD, STEPS = 0.3, 10

TURNS = np.array([np.eye(2), [[0, -1], [1, 0]]])  # what 1 and i do to a pair of components


@dataclass(frozen=True)
class FrequencyResponse:
    """`mixing`, (K, K), whitens the components' errors. Its first row holds all the signal."""

    mixing: Real
    weight: float  # of each row
    spreads: tuple[float, float]
    echo: float = 0.0  # one over the squared strength of the CGPT that the echo was modelled with

    @classmethod
    def of(
        cls, strengths: Real, covariance: Real, has_baseline: bool, echo: float = 0.0
    ) -> "FrequencyResponse":
        """For a target of these `strengths`, (K,), and errors of this `covariance`, (K, K).

        `has_baseline` is whether one has shown each frequency's gain and phase.
        """
        variances, basis = eigh(covariance)
        root = (basis / np.sqrt(np.maximum(variances, ROUNDING * variances[-1]))).T
        turn, sizes = np.linalg.qr((root @ strengths)[:, None], "complete")
        mixing = np.copysign(1, sizes[0, 0]) * turn.T @ root
        size = float(np.linalg.norm(mixing[0]))
        spreads = WITH_BASELINE if has_baseline else WITHOUT_BASELINE
        return cls(mixing / size, size**2, spreads, echo)

    def mixed(self, gaussian: CgptGaussian) -> CgptGaussian:
        """With one set of data for each row of the mixing, and no block for the components."""
        return gaussian.with_data(self.mixing).conditioned(COMPONENTS).weighted(self.weight)

    def with_gains(
        self, gaussian: CgptGaussian, tensors: Complex, gain: float, is_free: Mask
    ) -> WithGain:
        """As `with_common_gain`, for complex `tensors`: (frequencies, candidates, p, entries).

        Each frequency's response is at its likeliest, and follows any step that is taken.
        """
        unit = np.pad(tensors, [(0, 0)] * 3 + [(0, 2)])
        strengths = dipole_strength(tensors, gaussian.layout.dimension)
        unit[..., ECHO] = 2 * self.echo * strengths[..., :1] * strengths
        unit[..., 0, ECHO], unit[..., 0, WALL_GAIN] = unit[..., 0, ECHO] / 2, 1
        value = np.moveaxis(components(unit[:, :, 0]), 0, 1)
        weighted = times(value, gaussian.information)
        by_frequency = phasors(self.mixing.T @ gaussian.vector)
        vector = interleave(np.vecdot(unit[:, :, 0], by_frequency[:, None]).T)
        pairs = (weighted @ value.mT).reshape(len(value), len(unit), 2, len(unit), 2)
        information = np.einsum("figjab,cfigj->cfagb", self._couplings, pairs)
        information = information.reshape(len(value), len(self.mixing), -1)
        shared, logs = self._likeliest(information, vector, gain, is_free)

        responses = shared[:, None] * np.exp(logs.view(complex))
        turn, (cost, precision) = _turning(responses), self._prior(logs)
        curvature = turn.mT @ information @ turn + precision[:, None] * np.eye(len(self.mixing))
        unit = np.insert(unit, -1, unit[:, :, 0], axis=2) * responses.T[..., None, None]
        rows = np.moveaxis(components(unit), 0, 2)
        along = self._weights @ rows[:, 1:] @ (turn @ weighted).mT[:, None]
        along = along.reshape(*along.shape[:2], len(unit), 2, len(unit), 2)
        along = np.einsum("cpfifj,aij->cfap", along, TURNS).reshape(*logs.shape, -1)
        following = -np.linalg.solve(curvature, along)
        rows[:, 1:] += _turning(np.ascontiguousarray(following.mT).view(complex)) @ rows[:, :1]
        both = np.concatenate([logs[..., None], following], axis=2)
        prior = both.mT @ (precision[..., None] * both)
        prior[:, 0, 0] = cost + np.linalg.slogdet(curvature).logabsdet
        return WithGain(shared, responses, self.mixing @ rows, prior)

    def measured_ratios(self, gaussian: CgptGaussian, entries: Real) -> Complex:
        """(frequencies,): the readings over those of a candidate with these unknowns, (K, n)."""
        predicted = phasors(np.linalg.solve(self.mixing, entries))
        by_frequency = phasors(np.linalg.solve(self.mixing, gaussian.vector))
        size = np.vecdot(predicted, predicted @ gaussian.information).real
        return np.asarray(np.vecdot(predicted, by_frequency) / (size + 1e-300))

    @cached_property
    def _weights(self) -> Real:
        return np.asarray(self.mixing.T @ self.mixing)

    @cached_property
    def _couplings(self) -> Real:
        weights = self._weights.reshape(len(self.mixing) // 2, 2, -1, 2)
        return np.asarray(np.einsum("api,fpgq,bqj->figjab", TURNS, weights, TURNS))

    def _prior(self, logs: Real) -> tuple[Real, Real]:
        """−2 log of its density, and each one's precision. `logs` are gain and phase by turns."""
        count, variances = logs.shape[1] // 2, np.square(self.spreads)
        widths = DEGREES_OF_FREEDOM * variances + (logs.reshape(-1, count, 2) ** 2).sum(axis=1)
        power = DEGREES_OF_FREEDOM + count
        return power * np.log(widths).sum(axis=1), np.tile(power / widths, count)

    def _likeliest(
        self, information: Real, vector: Real, gain: float, is_free: Mask
    ) -> tuple[Real, Real]:
        """The shared gain, and the log of each frequency's own over it."""
        identity = np.eye(vector.shape[1])
        steady = in_phase(len(identity))
        size = np.abs(vector.view(complex)).sum(axis=1) / (information.trace(0, 1, 2) / 2 + 1e-200)
        shared = np.where(is_free, nonzero(np.copysign(size, vector @ steady)), gain)
        information = information * shared[:, None, None] ** 2
        information += 1e-12 * information * identity
        vector = vector * shared[:, None]
        wide = information + identity / FIRST_SPREAD**2
        first = np.linalg.solve(wide, (vector + steady / FIRST_SPREAD**2)[..., None])[..., 0]
        logs = np.log(first.view(complex) + 1e-9).view(float)
        own = identity - is_free[:, None, None] * np.outer(steady, steady) / steady.sum()
        for _ in range(STEPS):
            responses = np.exp(logs.view(complex))
            turn, precision = _turning(responses), self._prior(apply(own, logs))[1][..., None] * own
            descent = apply(turn.mT, vector - apply(information, interleave(responses)))
            curvature = turn.mT @ information @ turn + precision + 1e-6 * identity
            step = np.linalg.solve(curvature, (descent - apply(precision, logs))[..., None])[..., 0]
            logs = logs + np.clip(step, -1, 1)
        common = is_free * logs[:, ::2].mean(axis=1)
        return shared * np.exp(common), logs - common[:, None] * steady


def is_unusual(responses: Complex, has_baseline: bool) -> bool:
    """Whether any frequency's response is more than 3σ from what is expected of an amplifier."""
    spreads = np.array(WITH_BASELINE if has_baseline else WITHOUT_BASELINE)
    return bool((np.abs(as_pairs(np.log(responses))) > 3 * spreads).any())


def _turning(factors: Complex) -> Real:
    """The matrices that multiply each frequency's pair of components by its factor."""
    return real_blocks(factors[..., None] * np.eye(factors.shape[-1]))
