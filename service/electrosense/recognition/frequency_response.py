"""A target heard at several frequencies, each through a gain and a phase of its own."""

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
    in_phase,
    interleave,
    phasors,
    real_blocks,
    times,
)
from electrosense.estimation.moving.components import ROUNDING
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import dipole_strength
from electrosense.recognition.gains import ECHO, WALL_GAIN, WithGain, nonzero

# How far each frequency's log gain and phase may be off. The law is Student's, with one scale for
# all frequencies, so an amplifier that is far worse costs little more.
UNMEASURED, MEASURED, DEGREES_OF_FREEDOM = (0.02, 0.05), (0.01, 0.01), 2
FIRST_SPREAD, STEPS = 0.3, 10
TURNS = np.array([np.eye(2), [[0, -1], [1, 0]]])  # what 1 and i do to a pair of components


@dataclass(frozen=True)
class FrequencyResponse:
    """`mixing` makes the components' errors independent and alike. Its first row is the lead."""

    mixing: Real
    weight: float  # of each row
    spreads: tuple[float, float]
    echo: float = 0.0  # one over the squared strength of the CGPT that the echo was modelled with

    @classmethod
    def of(
        cls, strengths: Real, errors: Real, measured: bool, echo: float = 0.0
    ) -> "FrequencyResponse":
        """The lead takes all of a target whose components have these `strengths`.

        `measured` is whether a baseline has shown each frequency's gain and phase.
        """
        variances, basis = np.linalg.eigh(errors)
        root = (basis / np.sqrt(np.maximum(variances, ROUNDING * variances[-1]))).T
        turn, sizes = np.linalg.qr((root @ strengths)[:, None], "complete")
        mixing = np.copysign(1, sizes[0, 0]) * turn.T @ root
        size = float(np.linalg.norm(mixing[0]))
        return cls(mixing / size, size**2, MEASURED if measured else UNMEASURED, echo)

    def mixed(self, gaussian: CgptGaussian) -> CgptGaussian:
        """With a row of the gradient for each row of the mixing."""
        lead = gaussian.lead()
        gradient = self.mixing @ gaussian.information[-gaussian.components :, : len(lead.gradient)]
        return lead.having(lead.information, gradient).weighted(self.weight)

    def amplified(
        self, gaussian: CgptGaussian, tensors: Complex, gain: float, free: Mask
    ) -> WithGain:
        """As `amplified_alike`. Each frequency's response follows any step that is taken."""
        unit = np.pad(tensors, [(0, 0)] * 3 + [(0, 2)])
        strengths = dipole_strength(tensors, gaussian.layout.dimension)
        unit[..., ECHO] = 2 * self.echo * strengths[..., :1] * strengths
        unit[..., 0, ECHO], unit[..., 0, WALL_GAIN] = unit[..., 0, ECHO] / 2, 1
        value = np.moveaxis(components(unit[:, :, 0]), 0, 1)
        weighted = times(value, gaussian.information)
        pulled = phasors(self.mixing.T @ gaussian.gradient)
        gradient = interleave(np.vecdot(unit[:, :, 0], pulled[:, None]).T)
        pairs = (weighted @ value.mT).reshape(len(value), len(unit), 2, len(unit), 2)
        normal = np.einsum("figjab,cfigj->cfagb", self._couplings, pairs)
        normal = normal.reshape(len(value), len(self.mixing), -1)
        shared, logs = self._likeliest(normal, gradient, gain, free)

        responses = shared[:, None] * np.exp(logs.view(complex))
        turn, (cost, precision) = _turning(responses), self._prior(logs)
        stiffness = turn.mT @ normal @ turn + precision[:, None] * np.eye(len(self.mixing))
        unit = np.insert(unit, -1, unit[:, :, 0], axis=2) * responses.T[..., None, None]
        rows = np.moveaxis(components(unit), 0, 2)
        along = self._weights @ rows[:, 1:] @ (turn @ weighted).mT[:, None]
        along = along.reshape(*along.shape[:2], len(unit), 2, len(unit), 2)
        along = np.einsum("cpfifj,aij->cfap", along, TURNS).reshape(*logs.shape, -1)
        following = -np.linalg.solve(stiffness, along)
        rows[:, 1:] += _turning(np.ascontiguousarray(following.mT).view(complex)) @ rows[:, :1]
        both = np.concatenate([logs[..., None], following], axis=2)
        prior = both.mT @ (precision[..., None] * both)
        prior[:, 0, 0] = cost + np.linalg.slogdet(stiffness).logabsdet
        return WithGain(shared, responses, self.mixing @ rows, prior)

    def seen(self, gaussian: CgptGaussian, entries: Real) -> Complex:
        """At each frequency by itself, the readings over those of a candidate with these."""
        predicted, pulled = (
            phasors(np.linalg.solve(self.mixing, each)) for each in (entries, gaussian.gradient)
        )
        size = np.vecdot(predicted, predicted @ gaussian.information).real
        return np.asarray(np.vecdot(predicted, pulled) / (size + 1e-300))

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
        self, normal: Real, gradient: Real, gain: float, free: Mask
    ) -> tuple[Real, Real]:
        """The shared gain, and the log of each frequency's own over it."""
        identity = np.eye(gradient.shape[1])
        steady = in_phase(len(identity))
        size = np.abs(gradient.view(complex)).sum(axis=1) / (normal.trace(0, 1, 2) / 2 + 1e-200)
        shared = np.where(free, nonzero(np.copysign(size, gradient @ steady)), gain)
        normal = normal * shared[:, None, None] ** 2
        normal += 1e-12 * normal * identity
        gradient = gradient * shared[:, None]
        wide = normal + identity / FIRST_SPREAD**2
        first = np.linalg.solve(wide, (gradient + steady / FIRST_SPREAD**2)[..., None])[..., 0]
        logs = np.log(first.view(complex) + 1e-9).view(float)
        own = identity - free[:, None, None] * np.outer(steady, steady) / steady.sum()
        for _ in range(STEPS):
            responses = np.exp(logs.view(complex))
            turn, precision = _turning(responses), self._prior(apply(own, logs))[1][..., None] * own
            slope = apply(turn.mT, gradient - apply(normal, interleave(responses)))
            stiffness = turn.mT @ normal @ turn + precision + 1e-6 * identity
            step = np.linalg.solve(stiffness, (slope - apply(precision, logs))[..., None])[..., 0]
            logs = logs + np.clip(step, -1, 1)
        common = free * logs[:, ::2].mean(axis=1)
        return shared * np.exp(common), logs - common[:, None] * steady


def is_strained(responses: Complex, measured: bool) -> bool:
    """Whether any is beyond what is expected of an amplifier."""
    spreads = np.array(MEASURED if measured else UNMEASURED)
    return bool((np.abs(as_pairs(np.log(responses))) > 3 * spreads).any())


def _turning(factors: Complex) -> Real:
    """The matrices that multiply each frequency's pair of components by its factor."""
    return real_blocks(factors[..., None] * np.eye(factors.shape[-1]))
