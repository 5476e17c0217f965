"""The non-overlap constraint: contours keep clear of each other and of the shore."""

from itertools import combinations

import numpy as np
import scipy

from electrosense.arrays import Real, dot
from electrosense.mapping.likelihood import Likelihood
from electrosense.model.targets.free import FreeTarget

# A prior on the gaps. The margin is two nodes' spacing, below which a gap is not resolved.
MARGIN, SPREAD = 0.25, 0.7  # over a contour's size; and σ of the log of a narrower gap
# A threshold: the share of a neighbour's area or volume below which a contour is a patch on it.
PATCH = 0.1


def is_feasible(likelihood: Likelihood, contour: FreeTarget, others: list[FreeTarget]) -> bool:
    """Whether a contour is sound, within the water, and clear of the `others`."""
    return (
        contour.is_sound and likelihood.water.holds(contour) and not any(map(contour.meets, others))
    )


def are_distinct(contours: list[FreeTarget]) -> bool:
    """Whether none is a part of another: a limb of its own material, or a small patch on it.

    Fine data show corners that no contour has, and one more contour can always stand in for those.
    """
    for small, large in combinations(sorted(contours, key=lambda each: each.content), 2):
        gap = small.gap_to(large) / MARGIN
        limb = small.contrast * large.contrast > 0 and gap < small.size
        if limb or (small.content < PATCH * large.content and gap < 2 * large.size):
            return False
    return True


def crowding(likelihood: Likelihood, contours: list[FreeTarget]) -> Real:
    """(nodes, 1 + n): for each node that nearly touches something, a residual and its Jacobian.

    The residual is log(margin / gap) / `SPREAD`, and the Jacobian is how it falls with a step.
    """
    space, points = likelihood.space, np.concatenate([each.scatterer.points for each in contours])
    owners = np.repeat(np.arange(len(contours)), len(points) // len(contours))
    margins = MARGIN * np.array([contour.size for contour in contours])[owners]
    # (n, nodes, axes), with a row of zeros for each contrast.
    of_each = [np.pad(space.coordinates(c.velocities), [(0, 1), (0, 0), (0, 0)]) for c in contours]
    velocities = scipy.linalg.block_diag(*[each.reshape(len(each), -1) for each in of_each])
    velocities = velocities.reshape(len(velocities), len(points), -1)

    apart = np.where(owners[:, None] == owners, np.inf, space.lengths(points[:, None] - points))
    nearest = apart.argmin(axis=1)
    shared = np.minimum(margins, margins[nearest])
    crowded = apart.min(axis=1) < shared
    cornered, shore = likelihood.water.shore_near(points, margins)

    gaps = np.concatenate([(points - points[nearest])[crowded], points[cornered] - shore])
    from_the_nearest = velocities - velocities[:, nearest]
    parting = np.hstack([from_the_nearest[:, crowded], velocities[:, cornered]])
    lengths = space.lengths(gaps)
    lack = np.log(np.concatenate([shared[crowded], margins[cornered]]) / lengths)
    widening = dot(parting, space.coordinates(gaps)) / lengths**2
    return np.asarray(np.vstack([lack, widening]).T / SPREAD)
