"""Figures keep clear of each other and of whatever bounds the water."""

from itertools import combinations

import numpy as np
import scipy
import shapely

from electrosense.arrays import Real, as_complex, as_pairs
from electrosense.survey.figure import NODES, Figure
from electrosense.survey.witness import Witness

MARGIN = 0.25  # of a figure's size: two nodes' spacing, below which a gap is not resolved
PATCH = 0.1  # of the area
SPREAD = 0.7  # of the log of a gap that is narrower


def fits(witness: Witness, figure: Figure, others: list[Figure]) -> bool:
    return (
        figure.is_sound
        and witness.water.contains_properly(figure.polygon)
        and not any(figure.polygon.intersects(other.polygon) for other in others)
    )


def are_distinct(figures: list[Figure]) -> bool:
    """Whether none is a part of another: a limb of its own material, or a small patch on it.

    Fine data show corners that no figure has, and one more figure can always stand in for those.
    """
    for small, large in combinations(sorted(figures, key=lambda each: each.polygon.area), 2):
        gap = small.polygon.distance(large.polygon) / MARGIN
        limb = small.contrast * large.contrast > 0 and gap < small.size
        if limb or (small.polygon.area < PATCH * large.polygon.area and gap < 2 * large.size):
            return False
    return True


def crowding(witness: Witness, figures: list[Figure]) -> Real:
    """For each node that nearly touches something: a penalty, and how it falls with a step."""
    points = np.concatenate([figure.curve.points for figure in figures])
    owners = np.repeat(np.arange(len(figures)), NODES)
    margins = MARGIN * np.array([figure.size for figure in figures])[owners]
    velocities = scipy.linalg.block_diag(*[np.pad(f.velocities, [(0, 1), (0, 0)]) for f in figures])

    apart = np.where(owners[:, None] == owners, np.inf, np.abs(points[:, None] - points))
    nearest = apart.argmin(axis=1)
    shared = np.minimum(margins, margins[nearest])
    crowded = apart.min(axis=1) < shared

    places = shapely.points(as_pairs(points))
    cornered = shapely.dwithin(witness.shore, places, margins)
    lines = shapely.shortest_line(witness.shore, places[cornered])
    shore = as_complex(shapely.get_coordinates(lines)[::2])

    gaps = np.concatenate([(points - points[nearest])[crowded], points[cornered] - shore])
    parting = np.hstack(
        [(velocities - velocities[:, nearest])[:, crowded], velocities[:, cornered]]
    )
    lack = np.log(np.concatenate([shared[crowded], margins[cornered]]) / np.abs(gaps))
    return np.asarray(np.vstack([lack, (parting / gaps).real]).T / SPREAD)
