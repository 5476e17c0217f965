"""Figures keep clear of each other and of whatever bounds the water."""

from itertools import combinations

import numpy as np
import scipy
import shapely

from electrosense.arrays import Real, as_complex, as_pairs
from electrosense.mapping.likelihood import Likelihood
from electrosense.model.targets.contour import NODES, FreeContour

MARGIN = 0.25  # of a figure's size: two nodes' spacing, below which a gap is not resolved
PATCH = 0.1  # of the area
SPREAD = 0.7  # of the log of a gap that is narrower


def fits(likelihood: Likelihood, contour: FreeContour, others: list[FreeContour]) -> bool:
    return (
        contour.is_sound
        and likelihood.water.contains_properly(contour.polygon)
        and not any(contour.polygon.intersects(other.polygon) for other in others)
    )


def are_distinct(contours: list[FreeContour]) -> bool:
    """Whether none is a part of another: a limb of its own material, or a small patch on it.

    Fine data show corners that no figure has, and one more figure can always stand in for those.
    """
    for small, large in combinations(sorted(contours, key=lambda each: each.polygon.area), 2):
        gap = small.polygon.distance(large.polygon) / MARGIN
        limb = small.contrast * large.contrast > 0 and gap < small.size
        if limb or (small.polygon.area < PATCH * large.polygon.area and gap < 2 * large.size):
            return False
    return True


def crowding(likelihood: Likelihood, contours: list[FreeContour]) -> Real:
    """For each node that nearly touches something: a penalty, and how it falls with a step."""
    points = np.concatenate([contour.curve.points for contour in contours])
    owners = np.repeat(np.arange(len(contours)), NODES)
    margins = MARGIN * np.array([contour.size for contour in contours])[owners]
    velocities = scipy.linalg.block_diag(
        *[np.pad(f.velocities, [(0, 1), (0, 0)]) for f in contours]
    )

    apart = np.where(owners[:, None] == owners, np.inf, np.abs(points[:, None] - points))
    nearest = apart.argmin(axis=1)
    shared = np.minimum(margins, margins[nearest])
    crowded = apart.min(axis=1) < shared

    places = shapely.points(as_pairs(points))
    cornered = shapely.dwithin(likelihood.shore, places, margins)
    lines = shapely.shortest_line(likelihood.shore, places[cornered])
    shore = as_complex(shapely.get_coordinates(lines)[::2])

    gaps = np.concatenate([(points - points[nearest])[crowded], points[cornered] - shore])
    parting = np.hstack(
        [(velocities - velocities[:, nearest])[:, crowded], velocities[:, cornered]]
    )
    lack = np.log(np.concatenate([shared[crowded], margins[cornered]]) / np.abs(gaps))
    return np.asarray(np.vstack([lack, (parting / gaps).real]).T / SPREAD)
