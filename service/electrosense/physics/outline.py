"""From the points a user gives to a curve that can be integrated over."""

import numpy as np
import scipy
import shapely

from electrosense.arrays import Complex, Indices, as_pairs
from electrosense.errors import InputError
from electrosense.physics.corners import (
    FEWEST_SMOOTH_POINTS,
    find_corners,
    graded_curve,
    lone_sides,
)
from electrosense.physics.curve import Curve, spectral_tail
from electrosense.physics.smooth import by_harmonics, by_spline

DENSE = 2048
EVENLY_PARAMETRISED = 1e-7
NEARLY_EVEN = 1e-4
CLOSE = 5e-3
MOST_CORNERS = 128  # more than this is the jitter of a traced edge
ROUNDING = 1 / 500  # of the perimeter
THINNEST = 1e-3  # area over radius squared


class Outline:
    """A simple closed outline: either way round, evenly spaced or not, with corners or not.

    Its curves are centred on `origin` and have `radius` as their unit, so that neither the
    user's units nor map coordinates cost any digits.
    """

    def __init__(self, points: Complex) -> None:
        if len(points) < 3 or not np.ptp(points.real) + np.ptp(points.imag) > 1e-12:
            raise InputError("bad_outline", "an outline needs at least 3 distinct points")
        self.origin = complex(points.mean())
        self.radius = float(np.abs(points - self.origin).max())
        unit = (points - self.origin) / self.radius
        unit = unit[np.abs(unit - np.roll(unit, -1)) > 1e-7]
        if len(unit) < 3:
            raise InputError("bad_outline", "an outline needs at least 3 distinct points")
        ring = shapely.LinearRing(as_pairs(unit))
        if shapely.convex_hull(ring).area < THINNEST:
            raise InputError("bad_outline", "the outline encloses no area: it is nearly a line")
        if not ring.is_simple:
            reason = shapely.is_valid_reason(shapely.Polygon(as_pairs(points)))
            place = reason.partition("[")[2].rstrip("]").replace(" ", ", ")
            raise InputError(
                "bad_outline", "the outline crosses itself" + (f" near ({place})" if place else "")
            )
        self._points = unit if ring.is_ccw else unit[::-1]
        self.given = points
        self._corners, self._dense = _interpret(self._points)

    @property
    def corner_count(self) -> int:
        """How many corners `curve` keeps."""
        return len(self._corners) if len(self._corners) <= MOST_CORNERS else 0

    def curve(self, nodes: int) -> Curve:
        """About `nodes` nodes, with corners kept."""
        if self.corner_count:
            return graded_curve(self._points, self._corners, nodes)
        return self.smooth_curve(nodes)

    def smooth_curve(self, nodes: int) -> Curve:
        """Exactly `nodes` nodes, with corners rounded off."""
        if len(self._corners):
            return Curve.through(
                scipy.ndimage.gaussian_filter1d(self._dense, ROUNDING * DENSE, mode="wrap"), nodes
            )
        return Curve.through(self._dense, nodes)


def _interpret(points: Complex) -> tuple[Indices, Complex]:
    """The corners among the points, and dense samples of the curve they stand for."""
    corners = find_corners(points)
    jittery = len(corners) > MOST_CORNERS
    many = len(points) >= FEWEST_SMOOTH_POINTS
    if many and spectral_tail(points) < EVENLY_PARAMETRISED:
        return corners[:0], Curve.through(points, max(DENSE, len(points))).points
    # Sparse points on a tight bend can pass for a corner or two, and rounded close ones for more.
    sides = np.abs(points - np.roll(points, 1))
    firm = np.minimum(sides, np.roll(sides, -1))[corners] > CLOSE
    if many and (firm.sum() <= 2 or jittery) and not lone_sides(points).any():
        dense = by_harmonics(points, DENSE)
        if dense is not None and is_simple(dense):
            return corners[:0], dense
    if not jittery:
        if len(corners):
            dense = _by_arc_length(graded_curve(points, corners, DENSE, grading=1).points)
        elif spectral_tail(points) < NEARLY_EVEN:
            dense = Curve.through(points, DENSE).points
        else:
            dense = by_spline(points, DENSE)
        if is_simple(dense):
            return corners, dense
    return np.arange(len(points)), _by_arc_length(points)


def is_simple(points: Complex) -> bool:
    return bool(shapely.LinearRing(as_pairs(points)).is_simple)


def _by_arc_length(points: Complex) -> Complex:
    closed = np.append(points, points[0])
    arc = np.concatenate([[0], np.abs(np.diff(closed)).cumsum()])
    return np.asarray(np.interp(np.arange(DENSE) * arc[-1] / DENSE, arc, closed))
