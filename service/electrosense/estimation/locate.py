"""Where the target is, whatever its shape: the place at which a dipole best explains the data."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Real, dot
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.packed import pack, unit_tensors
from electrosense.physics.space import Point, Space

REACH, STEPS = 0.8, {2: 0.1, 3: 0.17}  # of the clearance; a few hundred places in either dimension
# A circle hardly sees some of a solid's dipoles, nor its height, so one far off could pass for it.
# A dipole is charged this share of its signal at the clearance, and a fifth of it for lopsidedness.
DOUBT = {2: 0.0, 3: 0.1}
DETECTED = 45.0  # χ² of a dipole anywhere; noise alone reaches it about once in 10⁷, or in 10⁵


@dataclass(frozen=True)
class Location:
    position: Point
    strength: float  # the mean of the first-order CGPT's diagonal
    explained: float = 0.0  # the fall in χ² from no target at all
    gained: float = 0.0  # the fall in χ² from a dipole at the summary's centre


@cache
def _grid(space: Space) -> tuple[Point, Real]:
    """Places, the centre first, and the packed CGPTs of the unit dipoles at each.

    Where there is `DOUBT`, the first one's slopes follow. They reach between the places, so that
    none at another height wins by making up for the grid.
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
    if DOUBT[axes]:
        dipoles = np.concatenate([dipoles, space.derivatives(dipoles[0])[:axes]])
    return places, pack(space.moved(dipoles, places[:, None]))


def fit_dipoles(normal: Real, gradient: Real) -> tuple[Real, Real]:
    """From each place's normal equations: its dipoles' strengths, and what they explain."""
    ridge = (1e-9 * normal.trace(axis1=1, axis2=2)[:, None, None] + 1e-300) * np.eye(
        gradient.shape[1]
    )
    strengths = np.linalg.solve(normal + ridge, gradient[..., None])[..., 0]
    return strengths, dot(strengths, gradient)


def locate(gaussian: CgptGaussian, clearance: float) -> Location:
    """From a summary of the CGPT alone."""
    # Coarse steps of size keep the answer, and so the cached expansion, still as frames arrive.
    size = 2 ** (np.floor(4 * np.log2(clearance)) / 4)
    places, dipoles = _grid(gaussian.layout.space)
    basis = dipoles * size ** (gaussian.layout.degrees - 2.0)
    weighted = (basis.reshape(-1, basis.shape[2]) @ gaussian.information).reshape(basis.shape)
    normal, gradient, axes = (
        weighted @ basis.mT,
        basis @ gaussian.gradient,
        gaussian.layout.dimension,
    )
    doubt, others, own = DOUBT[axes], np.arange(1, gradient.shape[1]), axes * (axes + 1) // 2
    normal[:, others, others] += np.where(others < own, doubt / 5, doubt) * normal[:, :1, 0]
    strengths, explained = fit_dipoles(normal, gradient)
    best = int((explained * (1 - doubt * gaussian.layout.space.lengths(places) ** 2)).argmax())
    return Location(
        position=gaussian.centre + size * places[best],
        strength=float(strengths[best, 0]),
        explained=float(explained[best]),
        gained=float(explained[best] - explained[0]),
    )
