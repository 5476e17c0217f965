"""The whitened least-squares summary from which any candidate CGPT's misfit follows.

Reciprocity makes a CGPT symmetric, so only its upper triangle is unknown: that is its packed form.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Complex, Indices, Real, interleave, times
from electrosense.physics.cgpt import degrees_of, derivatives, moved

ORDER = 6  # of a moving sensor's summary
SIZE = 2 * ORDER
ENTRIES = ORDER * (SIZE + 1)
# After the packed CGPT come two unknowns that follow from the gain; a shape fixes all those. Then
# come the sizes of the position's slow modes, in x and y, and each reading's offset. Last are
# the columns of a scan's components, if it has frequencies; those are data, and held at 0.
ECHO, WALL_GAIN = ENTRIES, ENTRIES + 1
WAVES = np.arange(1, 4)  # of the modes that go with the bearing, which a CGPT can mimic
MODES = slice(ENTRIES + 2, ENTRIES + 4 + 4 * len(WAVES))
OFFSETS = slice(MODES.stop, None)
FEW_WAYS = 8  # that an error of the model is taken to have, in what is left and in the CGPT alike
VAST = 1e12  # the spread of a prior that says nothing


@dataclass(frozen=True)
class Packing:
    rows: Indices
    columns: Indices
    upper: Indices  # in the CGPT flattened row by row
    lower: Indices
    slots: Indices  # of each entry of the CGPT in the packed form
    once: Real  # halves the diagonal, which upper and lower both hold


@cache
def packing(order: int) -> Packing:
    size = 2 * order
    rows, columns = np.triu_indices(size)
    slots = np.empty((size, size), int)
    slots[rows, columns] = slots[columns, rows] = np.arange(len(rows))
    once = np.where(rows == columns, 0.5, 1.0)
    return Packing(rows, columns, rows * size + columns, columns * size + rows, slots, once)


def order_of(entries: Real) -> int:
    return math.isqrt(entries.shape[-1] // 2)


def pack(tensors: Real) -> Real:
    size = tensors.shape[-1]
    return tensors.reshape(*tensors.shape[:-2], size**2).take(packing(size // 2).upper, axis=-1)


def unpack(entries: Real) -> Real:
    return entries.take(packing(order_of(entries)).slots, axis=-1)


def dipole_strength(entries: Real) -> Real:
    """The mean of the first-order diagonal, which no shift or turn changes."""
    return np.asarray((entries[..., 0] + entries[..., 2 * order_of(entries)]) / 2)


def pack_weights(weights: Real) -> Real:
    """From weights on each entry of a CGPT to weights on its packed form."""
    packed: Real = pack(weights + weights.mT) * packing(weights.shape[-1] // 2).once
    return packed


def levers(sources: Real, fields: Real) -> Real:
    """Σ over drives of weights on Mᵀ sᵀ, as weights on the packed CGPT: (frame, row, entry)."""
    by_entry = times(sources, _by_source())
    rows = fields.transpose(0, 2, 1, 3).reshape(len(fields), fields.shape[2], -1)
    return np.asarray(rows @ by_entry.reshape(len(sources), -1, ENTRIES))


def packed_design(source: Real, design: Real) -> Real:
    """What each packed entry adds to each reading: (…, drive, channel, entry), from s and Gᵀ."""
    where = packing(source.shape[-1] // 2)
    drives, channels = source[..., None, :], design.mT
    products: Real = drives[..., where.rows] * channels[..., where.columns]
    products += drives[..., where.columns] * channels[..., where.rows]
    products *= where.once
    return products


def typical_entries(amplitude: float, radius: float, order: int = ORDER) -> Real:
    """How large each entry is for a target of this radius whose first entries are `amplitude`."""
    sizes = np.sqrt(degrees_of(order)) * radius ** (degrees_of(order) - 1.0)
    return amplitude * sizes[packing(order).rows] * sizes[packing(order).columns]


def kronecker_sum(sources: Real, matrices: Real) -> Real:
    """Σ (sᵀ s) ⊗ A over all leading axes, indexed as the CGPT is when flattened row by row."""
    size = sources.shape[-1]
    outer = (sources[..., :, None] * sources[..., None, :]).reshape(-1, size**2)
    total: Real = outer.T @ matrices.reshape(-1, size**2)
    return total.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, size**2)


def information(sources: Real, grams: Real) -> Real:
    """Of the packed CGPT, from each frame's and drive's s and weighted Gᵀ G."""
    full, where = kronecker_sum(sources, grams), packing(ORDER)
    rows = full[where.upper] + full[where.lower]
    return np.asarray(
        (rows[:, where.upper] + rows[:, where.lower]) * (where.once[:, None] * where.once)
    )


def vague_prior(amplitude: float, clearance: float) -> tuple[Real, Real]:
    """The mean and spread of the unknowns before the offsets, for any target that has room.

    The slow modes are held at 0: only all orbits together can tell them.
    """
    largest = np.pi * clearance**2  # the amplitude of a target that nearly fills it
    mean, spread = np.zeros(MODES.stop), np.full(MODES.stop, 1 / VAST)
    spread[:ENTRIES] = typical_entries(amplitude, clearance / 2)
    mean[ECHO], spread[ECHO] = amplitude < largest, largest / 10 / amplitude
    mean[WALL_GAIN], spread[WALL_GAIN] = 1, VAST
    return mean, spread


def slow_modes(age: Real, position: Complex) -> Real:
    """A steady drift by the frame's number in its orbit, and the waves, in columns."""
    waves = interleave(np.exp(1j * np.angle(position)[:, None] * WAVES))
    return np.concatenate([age[:, None], waves], axis=1)


@cache
def _unit_tensors() -> Real:
    return unpack(np.eye(ENTRIES))


@cache
def _by_source() -> Real:
    return np.ascontiguousarray(_unit_tensors().transpose(1, 2, 0).reshape(SIZE, -1))


@cache
def slides() -> Real:
    """A packed CGPT times each of these two is its derivative by x and by y."""
    return pack(derivatives(_unit_tensors())[:, :2]).transpose(1, 0, 2)


@dataclass(frozen=True)
class Summary:
    """χ²(x) = xᵀ H x − 2 gᵀ x + constant, where x begins with the packed CGPT about `centre`."""

    information: Real  # H
    gradient: Real  # g
    centre: complex
    order: int = ORDER
    components: int = 0

    @classmethod
    def empty(cls, offsets: int, centre: complex, components: int = 0) -> "Summary":
        size = OFFSETS.start + offsets + components
        return cls(np.zeros((size, size)), np.zeros(size), centre, ORDER, components)

    @classmethod
    def of_tensor(cls, information: Real, gradient: Real, centre: complex) -> "Summary":
        """Where the data say nothing of the other unknowns."""
        padding = [(0, 0)] * (gradient.ndim - 1) + [(0, 2)]
        padded = np.pad(information, (0, 2)), np.pad(gradient, padding)
        return cls(*padded, centre, order_of(gradient))

    def of_change(self, normal: Real, origin: Real) -> "Summary":
        """From the normal equations of a change from `origin`, with the data in column 0."""
        return self.having(normal[1:, 1:], normal[1:, 0] + normal[1:, 1:] @ origin)

    def having(self, information: Real, gradient: Real) -> "Summary":
        return Summary(information, gradient, self.centre, self.order, self.components)

    def led_by(self, blend: tuple[float, ...]) -> "Summary":
        """With this blend of its components for the data."""
        return self.having(self.information, self.information[:, -len(blend) :] @ blend)

    def __add__(self, other: "Summary") -> "Summary":
        other = other.about(self.centre)
        return self.having(self.information + other.information, self.gradient + other.gradient)

    def weighted(self, weight: float) -> "Summary":
        return self.having(weight * self.information, weight * self.gradient)

    def with_echo(self, factor: float) -> "Summary":
        """As if the echo's column had been so many times larger."""
        scales = np.where(np.arange(len(self.gradient)) == ECHO, factor, 1)
        return self.having(np.outer(scales, scales) * self.information, scales * self.gradient)

    def allowing(self, tensor: Real) -> "Summary":
        """Whatever this packed CGPT adds, times a weight of variance 1."""
        lever = self.information[:, :ENTRIES] @ tensor
        share = lever / (1 + tensor @ lever[:ENTRIES])
        pull = tensor @ self.gradient[:ENTRIES]
        return self.having(self.information - np.outer(share, lever), self.gradient - share * pull)

    def about(self, centre: complex) -> "Summary":
        """The same misfit in terms of the CGPT about another point. This loses nothing."""
        if centre == self.centre:
            return self
        change = np.eye(len(self.gradient))
        change[:ENTRIES, :ENTRIES] = pack(moved(_unit_tensors(), shift=centre - self.centre))
        information, gradient = change @ self.information @ change.T, change @ self.gradient
        return Summary(information, gradient, centre, ORDER, self.components)

    def misfit(self, unknowns: Real) -> Real:
        values: Real = ((unknowns @ self.information - 2 * self.gradient) * unknowns).sum(axis=-1)
        return values

    def solve(self, mean: Real, spread: Real, offset: float) -> tuple[Real, Real]:
        """The unknowns and their covariance. `offset` is the variance of those beyond `mean`."""
        rest = [offset**0.5] * (len(self.gradient) - len(mean) - self.components)
        rest += [0] * self.components
        mean = np.pad(mean, (0, len(rest)))
        covariance = _posterior(self.information, np.append(spread, rest))
        return mean + covariance @ (self.gradient - self.information @ mean), covariance

    def without_offsets(self, variance: float) -> "Summary":
        """Whatever they are, given their variance."""
        return self._marginal(OFFSETS.start, variance**0.5)

    def of_a_shape(self, offset: float) -> "Summary":
        """Whatever the offsets are, and with no slow modes."""
        return (self.without_offsets(offset) if offset else self)._marginal(MODES.start, 0)

    def of_the_cgpt(self, offset: float) -> "Summary":
        """The same, whatever the walls' gain is, and with no echo and no components."""
        return self.of_a_shape(offset).lead()._marginal(ENTRIES, np.array([0, VAST]))

    def lead(self) -> "Summary":
        """Without its components."""
        own = slice(len(self.gradient) - self.components)
        return Summary(self.information[own, own], self.gradient[own], self.centre, self.order)

    def _marginal(self, first: int, spread: Real | float) -> "Summary":
        """Over the unknowns from `first` on."""
        gone = slice(first, len(self.gradient) - self.components)
        kept = np.r_[:first, -self.components : 0] if self.components else slice(first)
        rows, gradient = self.information[kept], self.gradient[kept]
        information = rows[:, kept]
        if gone.start < gone.stop and np.count_nonzero(spread):
            rest, lever = self.information[gone, gone], rows[:, gone]
            gain = lever @ _posterior(rest, spread * np.ones(len(rest)))
            information = information - gain @ lever.T
            gradient = gradient - gain @ self.gradient[gone]
        return self.having(information, gradient)


def _posterior(information: Real, spread: Real) -> Real:
    """The covariance, given each unknown's prior standard deviation."""
    scales = spread / np.sqrt(1 + np.abs(information.diagonal()) * spread**2)
    both = np.outer(scales, scales)
    precision = information * both
    # The excess keeps the matrix definite when the data outweigh the prior by 1e16.
    np.fill_diagonal(precision, 1 + 1e-12)
    return np.asarray(np.linalg.inv(precision) * both)


def field_covariance(covariance: Real, sources: Real) -> Real:
    """The covariance of Mᵀ sᵀ for each frame and drive, from that of the packed CGPT."""
    slot = packing(ORDER).slots
    full = covariance[slot[:, None, :, None], slot[None, :, None, :]].reshape(SIZE**2, SIZE**2)
    outer = (sources[..., :, None] * sources[..., None, :]).reshape(-1, SIZE**2)
    spread: Real = outer @ full
    return spread.reshape(*sources.shape, SIZE)
