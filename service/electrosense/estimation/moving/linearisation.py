"""The model of a moving sensor's frame, taken to first order about one estimate.

    readings = G A sᵀ + h · G A R A sᵀ + w · walls + level · baseline + offsets + J · pose error

A is the CGPT times the gain, so h is one over the gain and w is the gain itself. J holds the
frame's derivatives by its pose. Each term is kept as a blend of the frame's patterns.
A reading's own gain, if it has one, adds that share of the first three terms. For the first two,
what all readings share is left to A, or it would be drawn to the noise that the estimate fitted.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Indices, Real, apply, dot, times
from electrosense.model.layout import Layout
from electrosense.model.measurements import BASELINE, READ, WALLS, Measurements, sway_of
from electrosense.model.noise import Noise
from electrosense.model.packed import information, levers, pack_weights, unpack
from electrosense.physics.space import Point

QUIETEST = 0.1  # of the slightest error: in one frame, the expansion itself is no better than this
# The blends: what is missed, what the target adds, and the columns of h, w, pose and level.
MISS, SIGNAL, BY_ECHO, BY_WALLS, BY_POSE, BY_LEVEL = 0, 1, 2, 3, slice(4, -1), -1
BY_GAIN, OWN = slice(2, 4), slice(4, None)


@dataclass(frozen=True)
class Estimate:
    shared: Real  # laid out as a summary's unknowns
    track: Point  # how far the target seems displaced, in each frame
    levels: Real


class Linearisation:
    def __init__(self, measurements: Measurements, estimate: Estimate) -> None:
        self.estimate, self.measurements = estimate, measurements.shifted(estimate.track)
        measurements, shared = self.measurements, estimate.shared
        self.blends = _blends(measurements, estimate)
        self._along = self.blends @ measurements.products
        self._by_reading = self.blends @ measurements.patterns
        inner = (self._along @ self.blends.mT).sum(axis=1)
        # What a unit of each reading's own gain adds, if they have those, and of its offset.
        self._own = 1.0 * measurements.heard[None]
        if measurements.layout.uneven:
            walls = shared[measurements.layout.wall_gain] * measurements.patterns[:, :, WALLS]
            self._own = np.array([self._by_reading[:, :, SIGNAL] + walls, measurements.heard])
        if shared[measurements.layout.gains.start :].any():
            offsets = self.by_readings(shared)
            inner[:, MISS] -= apply(self._by_reading, offsets).sum(axis=1)
            self._by_reading[:, :, MISS] -= offsets
            self._along[:, :, MISS] -= apply(measurements.patterns, offsets)
            inner[:, :, MISS] -= apply(self._by_reading, offsets).sum(axis=1)
        self.inner: Real = inner
        self.signal = np.maximum(inner[:, SIGNAL, SIGNAL], 0)
        self.squares = np.maximum(inner[:, MISS, MISS], 0)
        # Measured power would tie the weights to the noise; it only bounds a wayward prediction.
        energy = np.abs(self.squares + 2 * inner[:, MISS, SIGNAL] + self.signal) + 1e-100
        self.power = np.clip(self.signal, 1e-3 * energy, 4 * energy) / measurements.live

    def by_readings(self, shared: Real) -> Real:
        """What their own gains and offsets add to each frame's readings."""
        own = shared[self.measurements.layout.gains.start :][: self._own[:, 0].size]
        own = own.reshape(self._own[:, :1].shape)
        added: Real = (own * self._own).sum(axis=0)
        return added - own[0].mean() * self._by_reading[:, :, SIGNAL] if len(own) > 1 else added

    def lever(self, blends: slice) -> Real:
        """These blends times what each entry of the packed CGPT adds to the frame."""
        return levers(self.measurements.source, self._along[:, :, blends, self.measurements.field])

    def variance(self, noise: Noise) -> Real:
        # What J leaves out lies along few directions, so each receptor is charged all of it.
        floor = (
            QUIETEST * self.measurements.layout.slightest
        ) ** 2 + self.measurements.live * self.blur(noise) ** 2
        variance: Real = noise.absolute + (noise.relative + floor) * self.power
        return variance

    def blur(self, noise: Noise) -> Real:
        """The squared pose error over the clearance: the size of what J leaves out."""
        arm = self.measurements.layout.space.lengths(self.measurements.position)
        shift = noise.position + noise.heading * arm**2
        relative: Real = shift / self.measurements.clearance**2
        return relative

    def own_errors(self, noise: Noise, slack: Real) -> Real:
        """Each frame's likeliest error of pose and level by itself, given their variances."""
        if not slack.any():
            return np.zeros((len(self.measurements), len(slack)))
        spread = np.sqrt(slack)
        inner = spread[:, None] * spread * self.inner[:, OWN, OWN]
        diagonal = self.variance(noise)[:, None] + 1e-12 * inner.diagonal(axis1=1, axis2=2)
        inner += diagonal[:, None] * np.eye(len(slack))
        gradient = spread * self.inner[:, OWN, MISS]
        return np.asarray(spread * np.linalg.solve(inner, gradient[..., None])[..., 0])

    def white_squares(self, noise: Noise, slack: Real) -> Real:
        """The sum of squares that those errors do not account for."""
        explained = dot(self.inner[:, OWN, MISS], self.own_errors(noise, slack))
        return np.asarray(np.maximum(self.squares - explained, 0))

    def missed_field(self, noise: Noise) -> Real:
        """Gᵀ times what is missed, pose error apart."""
        errors, along = (
            self.own_errors(noise, noise.jitter),
            self._along[..., self.measurements.field],
        )
        return np.asarray(along[:, :, MISS] - (errors[:, None, None] @ along[:, :, OWN])[:, :, 0])

    def equations(self, weight: Real, age: Real) -> tuple[Real, Real, Real]:
        """`Model`'s three products. Its columns are the miss, the level, and then the shared.

        `age` is each frame's number in its orbit.
        """
        measurements, inner, layout = self.measurements, self.inner, self.measurements.layout
        entries, by_position = slice(layout.entries), slice(OWN.start, OWN.start + layout.dimension)
        by_reading = self._by_reading.transpose(0, 2, 1, 3)
        modes = layout.slow_modes(age, measurements.position)
        by_mode = modes[:, None, :, None] * inner[:, :, None, by_position]
        rows = [inner[..., [MISS, BY_LEVEL]], self.lever(slice(None)), inner[..., BY_GAIN], by_mode]
        rows += [by_reading * each[:, None] for each in self._own[:-1]] + [by_reading]
        rows += [self._by_component()] if measurements.count else []
        cross = np.concatenate([each.reshape(*inner.shape[:2], -1) for each in rows], axis=2)
        cross *= weight[:, None, None]

        normal = np.zeros((cross.shape[2],) * 2)
        shared, sources = normal[2:, 2:], measurements.source * np.sqrt(weight)[:, None, None]
        shared[entries, entries] = information(sources, measurements.gram)
        readings = slice(layout.gains.start, len(shared) - measurements.count)
        weighted = self._own * weight[:, None, None]
        if measurements.heard.size:
            shared[readings, entries] = self._by_entry(weighted)
            shared[entries, readings] = shared[readings, entries].T
            pairs = np.einsum("ifdc,jfdc->ijdc", weighted, self._own)
            each = pairs.reshape(len(pairs), len(pairs), 1, -1) * np.eye(measurements.heard[0].size)
            shared[readings, readings] = each.swapaxes(1, 2).reshape(-1, weighted[:, 0].size)
        if measurements.count:
            own, crossed = slice(readings.stop, None), measurements.crossed[..., measurements.field]
            shared[own, entries] = np.tensordot(weight, levers(measurements.source, crossed), 1)
            by_own = np.einsum("ifdc,fdnc->nidc", weighted, measurements.components)
            shared[own, readings] = by_own.reshape(measurements.count, -1)
            shared[own, own] = np.tensordot(weight, measurements.mutual.sum(axis=1), 1)
            shared[:, own] = shared[own].T
        sums, blended = cross.sum(axis=0), _blended(layout)
        slow = (modes.T @ cross[:, by_position].reshape(len(age), -1)).reshape(-1, len(normal))
        normal[blended] = np.concatenate([sums[[MISS, BY_LEVEL]], sums[BY_GAIN], slow])
        normal[:, blended] = normal[blended].T
        if layout.uneven:
            self._leave_common_gain(normal, cross[:, OWN])
        return normal, inner[:, OWN, OWN] * weight[:, None, None], cross[:, OWN]

    def _leave_common_gain(self, normal: Real, lever: Real) -> None:
        """It takes the mean share of the target's signal out of each own gain's column."""
        layout, common = self.measurements.layout, np.zeros(len(normal))
        common[2 : 2 + layout.wall_gain] = self.estimate.shared[: layout.wall_gain] / layout.uneven
        for products in (normal, normal.T, lever):
            products[..., 2:][..., layout.gains] -= (products @ common)[..., None]

    def _by_entry(self, weighted: Real) -> Real:
        """Each reading's own columns times each entry's, over all frames."""
        measurements = self.measurements
        sources = (
            weighted.transpose(0, 2, 3, 1)[..., None, :]
            * measurements.source.transpose(1, 2, 0)[:, None]
        )
        outer = sources @ measurements.patterns[:, :, measurements.field].transpose(1, 3, 0, 2)
        return pack_weights(outer).reshape(-1, measurements.layout.entries)

    def _by_component(self) -> Real:
        """Each blend times each component."""
        measurements = self.measurements
        products = (self.blends @ measurements.crossed.mT).sum(axis=1)
        offsets = self.by_readings(self.estimate.shared)
        products[:, MISS] -= apply(measurements.components, offsets).sum(axis=1)
        return np.asarray(products)


@cache
def _blended(layout: Layout) -> Indices:
    """The model's columns that are blends."""
    return np.asarray(np.r_[:2, 2 + layout.entries : 2 + layout.modes.stop])


def _blends(measurements: Measurements, estimate: Estimate) -> Real:
    shared, layout, space, field = (
        estimate.shared,
        measurements.layout,
        measurements.layout.space,
        measurements.field,
    )
    tensor, gain = unpack(shared[: layout.entries]), shared[layout.wall_gain]
    direct = times(measurements.source, tensor)
    echo = times(apply(measurements.scattering, direct), tensor)
    blends = np.zeros(
        (*direct.shape[:2], OWN.start + space.rigid + 1, measurements.products.shape[-1])
    )
    blends[..., SIGNAL, field] = direct + shared[layout.echo] * echo
    blends[..., BY_ECHO, field] = echo
    blends[..., BY_WALLS, WALLS] = blends[..., BY_LEVEL, BASELINE] = 1

    # Moving the body is moving the target the other way.
    changes = times(measurements.source, space.derivatives(tensor).reshape(-1, len(tensor)).T)
    changes, sway = changes.reshape(*direct.shape[:2], -1, len(tensor)), sway_of(space)
    slides, turns = changes[:, :, : space.dimension], changes[:, :, -space.turns :]
    turns = turns - space.swings(measurements.position)[:, None] @ slides
    blends[..., BY_POSE, field] = np.concatenate([slides, turns], axis=2)
    blends[..., BY_POSE, sway] = gain * np.eye(space.rigid)

    miss = blends[..., MISS, :]
    miss -= blends[..., SIGNAL, :]
    miss[..., READ], miss[..., BASELINE], miss[..., WALLS] = 1, -estimate.levels[:, None], -gain
    miss[..., sway][..., : space.dimension] = -gain * space.coordinates(estimate.track)[:, None]
    return blends
