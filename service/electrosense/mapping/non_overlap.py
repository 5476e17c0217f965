"""The non-overlap constraint: contours keep clear of each other and of the shore."""

from itertools import combinations

import numpy as np
import scipy
import shapely

from electrosense.arrays import Real, as_complex, as_pairs
from electrosense.mapping.likelihood import Likelihood
from electrosense.model.targets.contour import NODES, FreeContour

# A prior on the gaps. The margin is two nodes' spacing, below which a gap is not resolved.
MARGIN, SPREAD = 0.25, 0.7  # over a contour's size; and σ of the log of a narrower gap
PATCH = 0.1  # a threshold: the share of a neighbour's area below which a contour is a patch on it


def is_feasible(likelihood: Likelihood, contour: FreeContour, others: list[FreeContour]) -> bool:
    """Whether a contour is a simple curve, within the water, and clear of the `others`."""
    return (
        contour.is_sound
        and likelihood.water.contains_properly(contour.polygon)
        and not any(contour.polygon.intersects(other.polygon) for other in others)
    )


def are_distinct(contours: list[FreeContour]) -> bool:
    """Whether none is a part of another: a limb of its own material, or a small patch on it.

    Fine data show corners that no contour has, and one more contour can always stand in for those.
    """
    for small, large in combinations(sorted(contours, key=lambda each: each.polygon.area), 2):
        gap = small.polygon.distance(large.polygon) / MARGIN
        limb = small.contrast * large.contrast > 0 and gap < small.size
        if limb or (small.polygon.area < PATCH * large.polygon.area and gap < 2 * large.size):
            return False
    return True


def crowding(likelihood: Likelihood, contours: list[FreeContour]) -> Real:
    """(nodes, 1 + n): for each node that nearly touches something, a residual and its Jacobian.

    The residual is log(margin / gap) / `SPREAD`, and the Jacobian is how it falls with a step.
    """
    points = np.concatenate([contour.curve.points for contour in contours])
    owners = np.repeat(np.arange(len(contours)), NODES)
    margins = MARGIN * np.array([contour.size for contour in contours])[owners]
    with_contrast = [np.pad(each.velocities, [(0, 1), (0, 0)]) for each in contours]
    velocities = scipy.linalg.block_diag(*with_contrast)

    apart = np.where(owners[:, None] == owners, np.inf, np.abs(points[:, None] - points))
    nearest = apart.argmin(axis=1)
    shared = np.minimum(margins, margins[nearest])
    crowded = apart.min(axis=1) < shared

    places = shapely.points(as_pairs(points))
    cornered = shapely.dwithin(likelihood.shore, places, margins)
    lines = shapely.shortest_line(likelihood.shore, places[cornered])
    shore = as_complex(shapely.get_coordinates(lines)[::2])

    gaps = np.concatenate([(points - points[nearest])[crowded], points[cornered] - shore])
    from_the_nearest = velocities - velocities[:, nearest]
    parting = np.hstack([from_the_nearest[:, crowded], velocities[:, cornered]])
    lack = np.log(np.concatenate([shared[crowded], margins[cornered]]) / np.abs(gaps))
    return np.asarray(np.vstack([lack, (parting / gaps).real]).T / SPREAD)
