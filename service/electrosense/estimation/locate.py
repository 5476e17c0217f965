"""Where the target is, whatever its shape: the place at which a dipole best explains the data."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from electrosense.arrays import Complex, Real, dot
from electrosense.estimation.summary import ORDER, SIZE, Summary, pack
from electrosense.physics.cgpt import degrees_of, moved

STEP, REACH = 0.1, 0.8  # of the clearance
DETECTED = 45.0  # χ² of a dipole anywhere; noise alone reaches it about once in 10⁷
DEGREE = pack(np.add.outer(degrees_of(ORDER), degrees_of(ORDER)))


@dataclass(frozen=True)
class Location:
    position: complex
    strength: float  # the mean of the first-order CGPT's diagonal
    explained: float = 0.0  # the fall in χ² from no target at all
    gained: float = 0.0  # the fall in χ² from a dipole at the summary's centre


@cache
def _grid() -> tuple[Complex, Real]:
    """Places, the centre first, and the packed CGPTs of the three unit dipoles at each."""
    ticks = STEP * np.arange(-round(REACH / STEP), round(REACH / STEP) + 1)
    places = (ticks[:, None] + 1j * ticks).ravel()
    places = places[np.abs(places) < REACH]
    places = places[np.argsort(np.abs(places), kind="stable")]
    dipoles = np.zeros((3, SIZE, SIZE))
    dipoles[:, :2, :2] = [[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]]
    return places, pack(moved(dipoles, shift=places[:, None]))


def fit_dipoles(normal: Real, pull: Real) -> tuple[Real, Real]:
    """From each place's normal equations: its three dipoles' strengths, and what they explain."""
    ridge = (1e-9 * normal.trace(axis1=1, axis2=2)[:, None, None] + 1e-300) * np.eye(3)
    strengths = np.linalg.solve(normal + ridge, pull[..., None])[..., 0]
    return strengths, dot(strengths, pull)


def locate(summary: Summary, clearance: float) -> Location:
    """From a summary of the CGPT alone."""
    # Coarse steps of size keep the answer, and so the cached expansion, still as frames arrive.
    size = 2 ** (np.floor(4 * np.log2(clearance)) / 4)
    places, dipoles = _grid()
    basis = dipoles * size ** (DEGREE - 2.0)
    weighted = (basis.reshape(-1, len(DEGREE)) @ summary.information).reshape(basis.shape)
    strengths, explained = fit_dipoles(weighted @ basis.mT, basis @ summary.gradient)
    best = int(explained.argmax())
    return Location(
        position=complex(summary.centre + size * places[best]),
        strength=float(strengths[best, 0]),
        explained=float(explained[best]),
        gained=float(explained[best] - explained[0]),
    )
