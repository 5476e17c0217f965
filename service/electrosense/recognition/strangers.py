"""The test for a stranger: a target whose outline is not in the dictionary.

The best candidate as it is competes with itself plus a random departure of its CGPT.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.inference.gaussian import Gaussian
from electrosense.model.cgpt_gaussian import CgptGaussian
from electrosense.model.layout import Layout
from electrosense.model.nuisances.shape_departure import departure_modes, departure_modes_by_detail
from electrosense.physics.space import Space
from electrosense.recognition.candidates import Candidates
from electrosense.recognition.gains import ECHO

# Priors.
STRANGER_ODDS = 0.05  # that the target's outline is not in the dictionary
DEPARTURES = np.array([0.01, 0.03, 0.1, 0.3])  # how far a stranger may be from its nearest shape
FROM_DEGREES = (6, 5, 4, 3, 2)  # a stranger may differ from one of these up, and not below it
FINE_ALONE = 0.1  # the share of strangers for each of those but the last

# Thresholds: a departure this large is ruled out once its likelihood ratio is this small.
PLAIN_DEPARTURE, RULED_OUT = 0.1, 0.5
# The same for a solid's detail beyond the first order, in which a cube differs from a ball by 0.07.
PLAIN_DETAIL = 0.03


class DepartureModes(NamedTuple):
    """The directions in which a stranger's packed CGPT may differ from a candidate's."""

    columns: Real
    counts: Indices  # of the first columns that it may depart in alone
    tested: int = -1  # which of those must be ruled out before a shape is identified
    plain: float = PLAIN_DEPARTURE  # and from what size


Departures = Callable[[Candidates], DepartureModes]


def finest_first(layout: Layout, best: Candidates) -> DepartureModes:
    """As `Departures`, entry by entry. A stranger may look like a shape in all the low degrees."""
    reach = float(layout.space.scales(best.factor) + layout.space.lengths(best.position))
    sizes = layout.typical_entries(float(np.abs(best.tensors[0, 0])), reach)
    order, counts = _by_falling_degree(layout)
    columns = np.zeros((len(order), len(order)))
    columns[order, np.arange(len(order))] = sizes[order]
    if layout.dimension == 3 and best.kind:  # a free gain or material can mend the first order
        return DepartureModes(columns, counts, FROM_DEGREES.index(3), PLAIN_DETAIL)
    return DepartureModes(columns, counts)


@cache
def _by_falling_degree(layout: Layout) -> tuple[Indices, Indices]:
    counts = (layout.degrees[:, None] >= FROM_DEGREES).sum(axis=0)
    return np.argsort(-layout.degrees, kind="stable"), counts


def in_every_way(space: Space, length: float, best: Candidates) -> DepartureModes:
    """As `Departures`, by `ShapeDeparture`'s modes, for a target of about this size."""
    # Many solids share an equivalent ellipsoid, so a match in that alone proves little.
    if space.dimension == 3:
        modes, fine = departure_modes_by_detail(best.tensors[0], length, space)
        return DepartureModes(modes, np.array([fine, modes.shape[1]]), 0, PLAIN_DETAIL)
    modes = departure_modes(best.tensors[0], length, space)
    return DepartureModes(modes, np.array([modes.shape[1]]))


def stranger_test(
    gaussian: CgptGaussian, best: Candidates, departures: Departures
) -> tuple[float, bool]:
    """The log odds of a stranger, and whether the data rule out a plainly different target.

    The pose of `best` is marginalised, so that a departure gains nothing by moving it.
    """
    columns, counts, tested, least = departures(best)
    unknowns, by_pose = best.unknowns[0, 0], best.unknowns[1:, 0]
    projected = columns.T @ gaussian.information[:ECHO]
    information = projected[:, :ECHO] @ columns
    # Marginalising cancels large terms, which rounding can leave a little short of definite.
    information.flat[:: len(information) + 1] *= 1 + 1e-9
    vector = np.atleast_2d(gaussian.vector)[0, :ECHO] @ columns - projected @ unknowns
    pose = Gaussian(best.information, best.descent).posterior()
    departed = Gaussian(information, vector).schur_complement(by_pose @ projected.T, pose)

    by_size = np.array([departed.posterior(size).log_evidence_ratios for size in DEPARTURES])
    ratios = by_size[:, counts - 1]
    if not np.isfinite(ratios).all():
        return np.log(STRANGER_ODDS), False
    shares = np.where(counts < len(vector), FINE_ALONE, 1 - FINE_ALONE * (len(counts) - 1))
    log_odds = np.logaddexp.reduce((ratios + np.log(STRANGER_ODDS * shares / len(ratios))).ravel())
    plain = ratios[least <= DEPARTURES, tested]
    return float(log_odds), bool(plain.max() < np.log(RULED_OUT))
