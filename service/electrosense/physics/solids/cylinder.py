"""An upright insulating cylinder: images in its two ends, and a Bessel series for its side.

With R its radius, H its depth, z from its bottom and k = nπ / H, the side adds to Γ

    −Σₘₙ εₘ εₙ cₘₙ Îₘ(kρ) Îₘ(kρ′) cos m(θ − θ′) cos kz cos kz′ / 2πH

Here ε is 1 for the index 0 and else 2, Îₘ(kρ) = Iₘ(kρ) / Iₘ(kR), and at x = kR
c = Iₘ / x Iₘ′ − Iₘ Kₘ. For two points on the side that does not converge. So a charge there is
doubled, as a flat wall would double it, which takes another Iₘ Kₘ off c and leaves little.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
import shapely

from electrosense.arrays import Indices, Mask, Real, as_complex
from electrosense.physics.solids.container import Container
from electrosense.physics.solids.faces import CurvedFace, Face, FlatFace
from electrosense.physics.solids.volume import mirrored, potentials

# Numerical tolerances. Wavenumbers are along the side, and in units of 1 / R.
HIGHEST_WAVENUMBER, MOST_MODES = 40.0, 6000
FADED = 16.0  # a mode of wavenumber k falls as exp(−k d) over a way d, and is dropped at this k d
WINDOW, WINDOW_END = 6, 1.35  # the series fades as exp(−(wavenumber / highest)^`WINDOW`)
RUN_IN = 16  # orders above the highest, from which the recurrence starts
ON_THE_SIDE = 1 - 1e-9  # of the radius


class Cylinder(Container):
    """Its axis is at x + iy = `axis`."""

    def __init__(self, axis: complex, radius: float, bottom: float, surface: float) -> None:
        across = np.add.outer([axis.real, axis.imag], [-radius, radius])
        super().__init__(np.vstack([across, [bottom, surface]]))
        self.axis, self.radius, self._ends = axis, radius, (bottom, surface)
        self._depth = surface - bottom

    def clearances(self, points: Real) -> Real:
        to_the_side = self.radius - np.abs(as_complex(points) - self.axis)
        return np.asarray(np.minimum(to_the_side, self._ends[1] - points[..., 2]))

    def about(self, centre: Real) -> "Cylinder":
        bottom, surface = np.subtract(self._ends, centre[2]).tolist()
        return Cylinder(self.axis - complex(*centre[:2]), self.radius, bottom, surface)

    def raised(self, rise: float) -> "Cylinder":
        return Cylinder(self.axis, self.radius, self._ends[0], self._ends[1] + rise)

    def potentials(self, targets: Real, charges: Real, with_the_bottom: bool = True) -> Real:
        mirrors = self._ends if with_the_bottom else self._ends[1:]
        near = sum(potentials(targets, mirrored(charges, level)) for level in mirrors)
        there_and_back = 2 - sum(np.abs(self._across(each)).max() for each in (targets, charges))
        highest = math.ceil(FADED / max(there_and_back, FADED / HIGHEST_WAVENUMBER))
        return np.asarray(near + self._distant(charges, highest)(targets))

    @property
    def faces(self) -> list[Face]:
        (bottom, surface), round_it = self._ends, math.tau * self.radius
        side = CurvedFace(shapely.box(-round_it, bottom, round_it, surface), self.axis, self.radius)
        disc = shapely.Point(self.axis.real, self.axis.imag).buffer(self.radius, quad_segs=256)
        return [side, FlatFace(disc, 2, bottom), FlatFace(disc, 2, surface)]

    def near_images(self, points: Real) -> Real:
        images = [points, *(mirrored(points, level) for level in self._ends)]
        return np.array(images * (2 if self._is_on_the_side(points).all() else 1))

    def distant_potentials(self, charges: Real) -> Callable[[Real], Real]:
        return self._distant(charges, HIGHEST_WAVENUMBER)

    def _distant(self, charges: Real, highest: float) -> Callable[[Real], Real]:
        series, is_doubled = (
            _series(self._depth / self.radius, highest),
            self._is_on_the_side(charges),
        )
        weights = np.where(is_doubled[:, None], series.of_doubled, series.of_single)
        amplitudes = (self._modes(series, charges) * weights).T / (-math.tau * self._depth)

        def at(targets: Real) -> Real:
            of_the_ends = self._beyond_the_ends(targets, charges) * (1 + is_doubled)
            return np.asarray(of_the_ends + self._modes(series, targets) @ amplitudes)

        return at

    def _across(self, points: Real) -> Real:
        """x + iy from the axis, in radii."""
        return (as_complex(points) - self.axis) / self.radius

    def _is_on_the_side(self, points: Real) -> Mask:
        return np.asarray(np.abs(self._across(points)) > ON_THE_SIDE)

    def _modes(self, series: "_Series", points: Real) -> Real:
        return series.modes(self._across(points), (points[:, 2] - self._ends[0]) / self.radius)

    def _beyond_the_ends(self, targets: Real, charges: Real) -> Real:
        """The images in the two ends, but for the first in each.

        Upright and inverted images each lie 2H apart, in both directions. Beyond the first of each
        such row, the rest are a line of charge with Euler and Maclaurin's correction. Far away the
        sum of all is log(distance / R) / 2πH.
        """
        depth, middle = self._depth, sum(self._ends) / 2
        across = scipy.spatial.distance.cdist(targets[:, :2], charges[:, :2], "sqeuclidean")
        heights, own = targets[:, 2, None] - middle, charges[:, 2] - middle
        total, ends = np.zeros(across.shape), np.ones(across.shape)
        for offset, first in ((heights - own, 2 * depth), (heights + own, 3 * depth)):
            for along in (first + offset, first - offset):
                start = along + depth
                to_start = np.sqrt(across + start * start)
                total += 1 / np.sqrt(across + along * along)
                total -= depth / 12 * start / (to_start * to_start * to_start)
                ends *= (start + to_start) / self.radius
        return np.asarray((total - np.log(ends) / (2 * depth)) / (-4 * np.pi))


@dataclass(frozen=True)
class _Series:
    """Lengths are in radii. Each term (m, n) has two modes, of cos mθ and sin mθ."""

    wavenumbers: Real  # k, for each n
    ratios_at_the_side: Real  # as `_ratios` gives them there
    m: Indices
    n: Indices
    of_single: Real  # εₘ εₙ c for each mode
    of_doubled: Real

    def modes(self, across: Real, heights: Real) -> Real:
        """(points, modes): Îₘ(kρ) cos kz, times cos mθ and sin mθ."""
        k, orders = self.wavenumbers[:, None], len(self.ratios_at_the_side)
        x = k * np.minimum(np.abs(across), 1)
        lowest = scipy.special.i0e(x) / scipy.special.i0e(k) * np.exp(x - k) * np.cos(k * heights)
        rises = _ratios(x, orders)[:-1] / self.ratios_at_the_side[:-1, :, None]
        radial = np.cumprod(np.concatenate([lowest[None], rises]), axis=0)
        turning = np.exp(1j * np.outer(np.angle(across), range(orders)))
        modes = np.multiply(radial[self.m, self.n].T, turning[:, self.m], order="C")
        return np.asarray(modes.view(float))


@lru_cache(maxsize=64)
def _series(depth: float, highest: float) -> _Series:
    highest = min(highest, math.sqrt(2 * MOST_MODES / depth) / WINDOW_END)
    last = WINDOW_END * highest
    x = np.maximum(np.arange(0, last, np.pi / depth), 1e-6)  # the formulas hold in the limit k → 0
    orders = np.arange(math.ceil(last))[:, None]
    of_i, of_k = _ratios(x, len(orders)), [scipy.special.k1e(x) / scipy.special.k0e(x)]
    for order in range(1, len(orders)):
        of_k.append(2 * order / x + 1 / of_k[-1])
    products = 1 / (x * (of_i + np.array(of_k)))  # Iₘ Kₘ, by the Wronskian
    single = 1 / (orders + x * of_i) - products

    wavenumbers = np.hypot(orders, x)
    m, n = (indices[1:] for indices in np.nonzero(wavenumbers < last))  # the first is a constant
    weights = (1 + (m > 0)) * (1 + (n > 0)) * np.exp(-((wavenumbers[m, n] / highest) ** WINDOW))
    both = (np.repeat(weights * each[m, n], 2) for each in (single, single - products))
    return _Series(x, of_i, m, n, *both)


def _ratios(x: Real, orders: int) -> Real:
    """Iₘ₊₁(x) / Iₘ(x) for each m on a new first axis. The recurrence is stable downward."""
    ratios, top = np.empty((orders + RUN_IN, *x.shape)), orders + RUN_IN
    ratio = x / (top + 0.5 + np.hypot(top + 1.5, x))
    for order in reversed(range(top)):
        ratios[order] = ratio = x / (2 * (order + 1) + x * ratio)
    return ratios[:orders]
