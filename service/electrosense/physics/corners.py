"""Outlines with corners: finding them, and a quadrature that crowds its nodes into them."""

import numpy as np
import scipy

from electrosense.arrays import Complex, Indices, Mask
from electrosense.physics.curve import Curve

FEWEST_SMOOTH_POINTS = 16
GENTLEST_CORNER = np.radians(20)
GRADING = 3
FEWEST_NODES_A_SIDE = 6


def find_corners(points: Complex) -> Indices:
    """Where a closed list of points breaks: sudden turns, and the ends of straight runs."""
    if len(points) < FEWEST_SMOOTH_POINTS:
        return np.arange(len(points))
    leaving = np.roll(points, -1) - points
    turn = np.angle(leaving / np.roll(leaving, 1))
    # A tight bend that is merely sampled coarsely has neighbours turning the same way.
    support = np.minimum(np.roll(turn, 1) * np.sign(turn), np.roll(turn, -1) * np.sign(turn))
    sharp = (np.abs(turn) > GENTLEST_CORNER) & (support < np.abs(turn) / 10)

    # Drawings give a straight side by its two ends only; a spline through them would bulge.
    length = np.abs(leaving)
    bend = np.abs(turn) / (length + np.roll(length, 1))
    starts = sharp | ((length > 4 * np.roll(length, 1)) & (4 * bend < np.roll(bend, 1)))
    ends = sharp | ((np.roll(length, 1) > 4 * length) & (4 * bend < np.roll(bend, -1)))
    straight = (starts & np.roll(ends, -1)) | lone_sides(points)
    return np.flatnonzero(sharp | straight | np.roll(straight, 1))


def lone_sides(points: Complex) -> Mask:
    """A side far longer than any other is a flat, though its ends may lie on one smooth curve."""
    length = np.abs(np.roll(points, -1) - points)
    lone: Mask = length > 3 * np.sort(length)[-2]
    return lone


def graded_curve(points: Complex, corners: Indices, nodes: int, grading: int = GRADING) -> Curve:
    """About `nodes` nodes on splines from corner to corner; `grading` 1 spaces them evenly."""
    twice = np.concatenate([points, points])
    stops = [*corners[1:], corners[0] + len(points)]
    sides = [twice[start : stop + 1] for start, stop in zip(corners, stops, strict=True)]
    arcs = [np.concatenate([[0], np.abs(np.diff(side)).cumsum()]) for side in sides]
    shares = np.array([arc[-1] for arc in arcs]) ** (1 if grading == 1 else 0.5)
    counts = np.maximum(FEWEST_NODES_A_SIDE, np.rint(nodes * shares / shares.sum())).astype(int)

    places, velocities = [], []
    for side, arc, count in zip(sides, arcs, counts, strict=True):
        spline = scipy.interpolate.make_interp_spline(arc / arc[-1], side, k=min(3, len(side) - 1))
        even = (np.arange(count) + 0.5) / count
        rising, falling = even**grading, (1 - even) ** grading
        graded = rising / (rising + falling)
        slope = grading * graded * (1 - graded) / (even * (1 - even))
        places.append(spline(graded))
        velocities.append(spline(graded, 1) * slope * counts.sum() / (2 * np.pi * count))
    return Curve(np.concatenate(places), np.concatenate(velocities))
