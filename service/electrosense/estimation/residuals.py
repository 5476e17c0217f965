"""The model of a moving sensor's frame, taken to first order about one estimate.

    readings = G A sᵀ + h · G A R A sᵀ + w · walls + level · baseline + offsets + J · pose error

A is the CGPT times the gain, so h is one over the gain and w is the gain itself. J holds the
frame's derivatives by its pose. Each term is kept as a blend of the frame's patterns.
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Complex, Real, apply, dot, times
from electrosense.estimation.noise import Noise
from electrosense.estimation.summary import (
    ECHO,
    ENTRIES,
    OFFSETS,
    WALL_GAIN,
    information,
    levers,
    pack_weights,
    slow_modes,
    unpack,
)
from electrosense.estimation.terms import BASELINE, FIELD, READ, SWAY, WALLS, Terms
from electrosense.physics.cgpt import derivatives

QUIETEST = 1e-4  # of a frame's RMS: the expansion itself is no better than this
# The blends: what is missed, what the target adds, and the columns of h, w, pose and level.
MISS, SIGNAL, BY_ECHO, BY_WALLS, BY_POSE, BY_LEVEL = 0, 1, 2, 3, slice(4, 7), 7
BY_GAIN, BY_POSITION, OWN = slice(2, 4), slice(4, 6), slice(4, 8)
BLENDED = np.r_[:2, 2 + ENTRIES : 2 + OFFSETS.start]  # the model's columns that are blends


@dataclass(frozen=True)
class Estimate:
    shared: Real  # laid out as a summary's unknowns
    track: Complex  # how far the target seems displaced, in each frame
    levels: Real


class Residuals:
    def __init__(self, terms: Terms, estimate: Estimate) -> None:
        self.estimate, self.terms = estimate, terms.shifted(estimate.track)
        terms, shared = self.terms, estimate.shared
        self.blends = _blends(terms, estimate)
        self._along = self.blends @ terms.products
        self._by_reading = self.blends @ terms.patterns
        inner = (self._along @ self.blends.mT).sum(axis=1)
        if shared[OFFSETS].any():
            offsets = terms.offsets(shared) * terms.heard
            inner[:, MISS] -= apply(self._by_reading, offsets).sum(axis=1)
            self._by_reading[:, :, MISS] -= offsets
            self._along[:, :, MISS] -= apply(terms.patterns, offsets)
            inner[:, :, MISS] -= apply(self._by_reading, offsets).sum(axis=1)
        self.inner: Real = inner
        self.signal = np.maximum(inner[:, SIGNAL, SIGNAL], 0)
        self.squares = np.maximum(inner[:, MISS, MISS], 0)
        # Measured power would tie the weights to the noise; it only bounds a wayward prediction.
        energy = np.abs(self.squares + 2 * inner[:, MISS, SIGNAL] + self.signal) + 1e-100
        self.power = np.clip(self.signal, 1e-3 * energy, 4 * energy) / terms.live

    def lever(self, blends: slice) -> Real:
        """These blends times what each entry of the packed CGPT adds to the frame."""
        return levers(self.terms.source, self._along[:, :, blends, FIELD])

    def variance(self, noise: Noise) -> Real:
        # What J leaves out lies along few directions, so each receptor is charged all of it.
        floor = QUIETEST**2 + self.terms.live * self.blur(noise) ** 2
        variance: Real = noise.absolute + (noise.relative + floor) * self.power
        return variance

    def blur(self, noise: Noise) -> Real:
        """The squared pose error over the clearance: the size of what J leaves out."""
        shift = noise.position + noise.heading * np.abs(self.terms.position) ** 2
        relative: Real = shift / self.terms.clearance**2
        return relative

    def own_errors(self, noise: Noise, slack: Real) -> Real:
        """Each frame's likeliest error of pose and level by itself, given their variances."""
        if not slack.any():
            return np.zeros((len(self.terms), 4))
        spread = np.sqrt(slack)
        inner = spread[:, None] * spread * self.inner[:, OWN, OWN]
        diagonal = self.variance(noise)[:, None] + 1e-12 * inner.diagonal(axis1=1, axis2=2)
        inner += diagonal[:, None] * np.eye(4)
        pull = spread * self.inner[:, OWN, MISS]
        return np.asarray(spread * np.linalg.solve(inner, pull[..., None])[..., 0])

    def white_squares(self, noise: Noise, slack: Real) -> Real:
        """The sum of squares that those errors do not account for."""
        explained = dot(self.inner[:, OWN, MISS], self.own_errors(noise, slack))
        return np.asarray(np.maximum(self.squares - explained, 0))

    def missed_field(self, noise: Noise) -> Real:
        """Gᵀ times what is missed, pose error apart."""
        errors = self.own_errors(noise, noise.jitter)[:, None, None]
        return np.asarray(
            self._along[:, :, MISS, FIELD] - (errors @ self._along[:, :, OWN, FIELD])[:, :, 0]
        )

    def equations(self, weight: Real, age: Real) -> tuple[Real, Real, Real]:
        """`Model`'s three products. Its columns are the miss, the level, and then the shared.

        `age` is each frame's number in its orbit.
        """
        terms, inner = self.terms, self.inner
        by_reading = self._by_reading.transpose(0, 2, 1, 3).reshape(*inner.shape[:2], -1)
        modes = slow_modes(age, terms.position)
        by_mode = (modes[:, None, :, None] * inner[:, :, None, BY_POSITION]).reshape(
            len(age), 8, -1
        )
        rows = [inner[..., [MISS, BY_LEVEL]], self.lever(slice(None)), inner[..., BY_GAIN]]
        rows += [by_mode, by_reading, *([self._by_component()] if terms.count else [])]
        cross = np.concatenate(rows, axis=2) * weight[:, None, None]

        normal = np.zeros((cross.shape[2],) * 2)
        shared, sources = normal[2:, 2:], terms.source * np.sqrt(weight)[:, None, None]
        shared[:ENTRIES, :ENTRIES] = information(sources, terms.gram)
        offsets = slice(OFFSETS.start, len(shared) - terms.count)
        if terms.heard.size:
            weighted = (terms.source * weight[:, None, None]).transpose(1, 2, 0)
            outer = weighted[:, None] @ terms.patterns[:, :, FIELD].transpose(1, 3, 0, 2)
            shared[offsets, :ENTRIES] = pack_weights(outer).reshape(-1, ENTRIES)
            shared[:ENTRIES, offsets] = shared[offsets, :ENTRIES].T
            shared[offsets, offsets] = np.diag(weight @ terms.heard.reshape(len(terms), -1))
        if terms.count:
            own, by_offset = slice(offsets.stop, None), np.tensordot(weight, terms.components, 1)
            shared[own, :ENTRIES] = np.tensordot(
                weight, levers(terms.source, terms.crossed[..., FIELD]), 1
            )
            shared[own, offsets] = np.hstack(list(by_offset))
            shared[own, own] = np.tensordot(weight, terms.mutual.sum(axis=1), 1)
            shared[:, own] = shared[own].T
        sums = cross.sum(axis=0)
        slow = (modes.T @ cross[:, BY_POSITION].reshape(len(age), -1)).reshape(-1, len(normal))
        normal[BLENDED] = np.concatenate([sums[[MISS, BY_LEVEL]], sums[BY_GAIN], slow])
        normal[:, BLENDED] = normal[BLENDED].T
        return normal, inner[:, OWN, OWN] * weight[:, None, None], cross[:, OWN]

    def _by_component(self) -> Real:
        """Each blend times each component."""
        terms = self.terms
        products = (self.blends @ terms.crossed.mT).sum(axis=1)
        offsets = terms.offsets(self.estimate.shared)
        products[:, MISS] -= apply(terms.components, offsets).sum(axis=1)
        return np.asarray(products)


def _blends(terms: Terms, estimate: Estimate) -> Real:
    shared, track = estimate.shared, estimate.track[:, None]
    tensor, gain = unpack(shared[:ENTRIES]), shared[WALL_GAIN]
    direct = times(terms.source, tensor)
    echo = times(apply(terms.scattering, direct), tensor)
    blends = np.zeros((*direct.shape[:2], 8, terms.products.shape[-1]))
    blends[..., SIGNAL, FIELD] = direct + shared[ECHO] * echo
    blends[..., BY_ECHO, FIELD] = echo
    blends[..., BY_WALLS, WALLS] = blends[..., BY_LEVEL, BASELINE] = 1

    # Moving the body is moving the target the other way.
    x, y, _, turn = (times(terms.source, change) for change in derivatives(tensor))
    arm = terms.position[:, None, None]
    blends[..., BY_POSE, FIELD] = np.stack([x, y, turn + arm.imag * x - arm.real * y], axis=2)
    blends[..., BY_POSE, SWAY] = gain * np.eye(3)

    miss = blends[..., MISS, :]
    miss -= blends[..., SIGNAL, :]
    miss[..., READ], miss[..., BASELINE], miss[..., WALLS] = 1, -estimate.levels[:, None], -gain
    miss[..., SWAY.start], miss[..., SWAY.start + 1] = -gain * track.real, -gain * track.imag
    return blends
