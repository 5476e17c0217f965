"""The whitened least-squares summary from which any candidate CGPT's misfit follows."""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Real
from electrosense.model.layout import UNEVEN_GAIN, VAST, Layout
from electrosense.model.packed import size_of
from electrosense.physics.space import Point, Space

FEW_WAYS = 8  # that an error of the model is taken to have, in what is left and in the CGPT alike


@dataclass(frozen=True)
class CgptGaussian:
    """χ²(x) = xᵀ H x − 2 gᵀ x + constant, where x begins with the packed CGPT about `centre`.

    After the `layout`'s unknowns come a scan's components, if it has frequencies. Those are data,
    and held at 0.
    """

    information: Real  # H
    gradient: Real  # g
    centre: Point
    layout: Layout
    components: int = 0

    @classmethod
    def empty(
        cls, layout: Layout, offsets: int, centre: Point, components: int = 0
    ) -> "CgptGaussian":
        size = layout.offsets.start + offsets + components
        return cls(np.zeros((size, size)), np.zeros(size), centre, layout, components)

    @classmethod
    def of_tensor(
        cls, space: Space, information: Real, gradient: Real, centre: Point
    ) -> "CgptGaussian":
        """Where the data say nothing of the other unknowns."""
        padding = [(0, 0)] * (gradient.ndim - 1) + [(0, 2)]
        padded = np.pad(information, (0, 2)), np.pad(gradient, padding)
        return cls(*padded, centre, Layout.of(space, space.order_of(size_of(gradient))))

    def of_change(self, normal: Real, origin: Real) -> "CgptGaussian":
        """From the normal equations of a change from `origin`, with the data in column 0."""
        return self.having(normal[1:, 1:], normal[1:, 0] + normal[1:, 1:] @ origin)

    def having(self, information: Real, gradient: Real) -> "CgptGaussian":
        return CgptGaussian(information, gradient, self.centre, self.layout, self.components)

    def led_by(self, blend: tuple[float, ...]) -> "CgptGaussian":
        """With this blend of its components for the data."""
        return self.having(self.information, self.information[:, -len(blend) :] @ blend)

    def __add__(self, other: "CgptGaussian") -> "CgptGaussian":
        other = other.about(self.centre)
        return self.having(self.information + other.information, self.gradient + other.gradient)

    def weighted(self, weight: float) -> "CgptGaussian":
        return self.having(weight * self.information, weight * self.gradient)

    def with_echo(self, factor: float) -> "CgptGaussian":
        """As if the echo's column had been so many times larger."""
        scales = np.where(np.arange(len(self.gradient)) == self.layout.echo, factor, 1)
        return self.having(np.outer(scales, scales) * self.information, scales * self.gradient)

    def allowing(self, tensors: Real) -> "CgptGaussian":
        """Whatever these packed CGPTs add, each times a weight of variance 1."""
        own = slice(tensors.shape[1])
        lever = tensors @ self.information[own]
        share = np.linalg.solve(np.eye(len(tensors)) + lever[:, own] @ tensors.T, lever).T
        gradient = tensors @ self.gradient[own]
        return self.having(self.information - share @ lever, self.gradient - share @ gradient)

    def about(self, centre: Point) -> "CgptGaussian":
        """The same misfit in terms of the CGPT about another point. This loses nothing."""
        layout, shift = self.layout, centre - self.centre
        if not layout.space.lengths(shift):
            return self
        change, own = np.eye(len(self.gradient)), slice(layout.entries)
        change[own, own] = layout.shifting(shift)
        information, gradient = change @ self.information @ change.T, change @ self.gradient
        return CgptGaussian(information, gradient, centre, layout, self.components)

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

    def without_offsets(self, variance: float) -> "CgptGaussian":
        """Whatever they are, given their variance."""
        return self._marginal(self.layout.offsets.start, variance**0.5)

    def without_readings(self, offset: float, gain: float = UNEVEN_GAIN) -> "CgptGaussian":
        """Whatever the offsets are, and the readings' own gains of this spread."""
        layout, rest = self.layout, self.without_offsets(offset)
        if not layout.uneven:
            return rest
        rest = rest._marginal(layout.gains.start, gain)
        return replace(rest, layout=Layout.of(layout.space))

    def of_a_shape(self, offset: float) -> "CgptGaussian":
        """The same, with no slow modes."""
        rest = self.without_readings(offset) if offset or self.layout.uneven else self
        return rest._marginal(self.layout.modes.start, 0)

    def of_the_cgpt(self, offset: float) -> "CgptGaussian":
        """The same, whatever the walls' gain is, and with no echo and no components.

        It is for rough models, to which readings' own gains matter only through the walls.
        """
        walls = self.information[self.layout.wall_gain, self.layout.wall_gain]
        rest = self.without_readings(offset, 0) if self.layout.uneven and not walls else self
        return rest.of_a_shape(offset).lead()._marginal(self.layout.entries, np.array([0, VAST]))

    def unevenness(self, unknowns: Real, offset: float) -> float:
        """The spread of the readings' own gains, beyond 2σ of chance, given a shape's unknowns."""
        rest, own = self.without_offsets(offset), self.layout.gains
        gradient = rest.gradient[own] - rest.information[own, : len(unknowns)] @ unknowns
        covariance = _posterior(rest.information[own, own], np.full(len(gradient), UNEVEN_GAIN))
        by_chance = covariance - covariance @ covariance / UNEVEN_GAIN**2
        chance = (by_chance.diagonal().mean() - by_chance.mean()) * (1 + np.sqrt(8 / len(gradient)))
        excess = np.var(covariance @ gradient) - chance
        return float(np.sqrt(max(excess, 0)))

    def lead(self) -> "CgptGaussian":
        """Without its components."""
        own = slice(len(self.gradient) - self.components)
        return CgptGaussian(
            self.information[own, own], self.gradient[own], self.centre, self.layout
        )

    def _marginal(self, first: int, spread: Real | float) -> "CgptGaussian":
        """Over the unknowns from `first` on."""
        gone = slice(first, len(self.gradient) - self.components)
        if gone.start >= gone.stop:
            return self
        kept = np.r_[:first, -self.components : 0] if self.components else slice(first)
        rows, gradient = self.information[kept], self.gradient[kept]
        information = rows[:, kept]
        if np.count_nonzero(spread):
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
