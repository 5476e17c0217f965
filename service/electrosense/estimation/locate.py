"""Where the target is, whatever its shape: the place at which a dipole best explains the data."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Real, dot, times
from electrosense.inference.gaussian import Posterior
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import pack, unit_tensors
from electrosense.physics.space import Point, Space

# A threshold on the χ² that a dipole anywhere explains. Noise alone reaches it about once in 10⁷
# times in the plane, and once in 10⁵ in three dimensions.
DETECTED = 45.0
# A prior, by dimension. A circle hardly sees some of a solid's dipoles, nor its height, so one far
# off could pass for it. A dipole is charged this share of its signal at the clearance, and a
# further share of that for being anisotropic.
PENALTY, ANISOTROPIC = {2: 0.0, 3: 0.1}, 0.2

# The grid, in shares of the clearance: a few hundred places in either dimension.
REACH, STEPS = 0.8, {2: 0.1, 3: 0.17}


@dataclass(frozen=True)
class Location:
    """The best dipole's place and strength."""

    position: Point
    strength: float  # the mean of the first-order CGPT's diagonal
    explained: float = 0.0  # the fall in χ² from no target at all
    gained: float = 0.0  # the fall in χ² from a dipole at the Gaussian's centre


@cache
def _grid(space: Space) -> tuple[Point, Real]:
    """Places, the centre first, and the packed CGPTs of the unit dipoles at each.

    Where there is `PENALTY`, the first one's derivatives by a shift follow. They reach between the
    places, so that none at another height wins by making up for the grid.
    """
    axes, step = space.dimension, STEPS[space.dimension]
    ticks = step * np.arange(-round(REACH / step), round(REACH / step) + 1)
    places = space.points(np.array(list(itertools.product(ticks, repeat=axes))))
    places = places[space.lengths(places) < REACH]
    places = places[np.argsort(space.lengths(places), kind="stable")]
    # The first is isotropic, and the rest have no trace.
    dipoles = unit_tensors(axes).copy()
    dipoles -= np.multiply.outer(dipoles.trace(axis1=1, axis2=2), np.eye(axes) / axes)
    dipoles[0] = np.eye(axes)
    dipoles = np.pad(dipoles, [(0, 0), *[(0, space.size(space.order) - axes)] * 2])
    if PENALTY[axes]:
        dipoles = np.concatenate([dipoles, space.derivatives(dipoles[0])[:axes]])
    return places, pack(space.moved(dipoles, places[:, None]))


def fit_dipoles(information: Real, vector: Real) -> tuple[Real, Real]:
    """Least squares at each place, from its H, (places, k, k), and η, (places, k).

    The results are the strengths x = H⁻¹ η, (places, k), and the fall in χ², ηᵀ x, (places,).
    """
    ridge = 1e-9 * np.abs(information.trace(axis1=1, axis2=2))[:, None] + 1e-300
    strengths = Posterior(information, vector, 0, ridge**-0.5).mean
    return strengths, dot(strengths, vector)


def locate(gaussian: CgptGaussian, clearance: float) -> Location:
    """The best place on a grid about its centre, from a Gaussian over the CGPT alone."""
    layout, axes = gaussian.layout, gaussian.layout.dimension
    # Coarse steps of size keep the answer, and so the cached expansion, still as frames arrive.
    size = 2 ** (np.floor(4 * np.log2(clearance)) / 4)
    places, dipoles = _grid(layout.space)
    dipoles = dipoles * size ** (layout.degrees - 2.0)
    information = times(dipoles, gaussian.information) @ dipoles.mT
    others = np.arange(1, dipoles.shape[1])
    shares = np.where(others < axes * (axes + 1) // 2, ANISOTROPIC * PENALTY[axes], PENALTY[axes])
    information[:, others, others] += shares * information[:, :1, 0]
    strengths, explained = fit_dipoles(information, dipoles @ gaussian.vector)
    best = int((explained * (1 - PENALTY[axes] * layout.space.lengths(places) ** 2)).argmax())
    return Location(
        position=gaussian.centre + size * places[best],
        strength=float(strengths[best, 0]),
        explained=float(explained[best]),
        gained=float(explained[best] - explained[0]),
    )
