"""What a dictionary's shapes predict of the descriptors, at each radius that a target may have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.estimation.g_inverse import extended_order
from electrosense.physics.space import Space
from electrosense.recognition.invariants import Centred, Parts, parts_of

# Descriptors are taken up to this order, which in the plane sees outlines of up to six lobes. The
# paper's sensors barely resolve the next order, and it would double the cost.
DESCRIPTOR_ORDER = 3
# The radii tried, as shares of the clearance, and the variance of log radius about the nearest.
RADII = np.geomspace(1 / 128, 1, 56)
RADIUS_VARIANCE = math.log(RADII[1] / RADII[0]) ** 2 / 12
# The standard error of the log radius that an amplitude implies, if that is only just resolved.
RADIUS_ERROR = 0.1


@dataclass(frozen=True)
class Templates:
    """Each shape's predicted descriptors, for orbits of one order.

    Lengths are in units of the clearance: the least distance from the centre to the sensor.

    A shape has one row, or one for each range of materials if it may be of any. The last row is
    for a shape that is not listed: its descriptors are as large and as varied as the listed ones'.
    """

    parts: Parts
    extended_order: int  # of the n⁺ harmonics
    squares: Real  # (rows, descriptors, radii): of the predicted descriptors
    variances: Real  # (rows, descriptors, radii): of those, within a row and between two radii
    shares: Real  # (rows, shapes + 1): the prior of each row, given the shape
    amplitudes: Real  # (rows): at a radius of 1
    radius_errors: Real  # (rows): of the log radius that an amplitude implies
    mean_squares: Real  # (rows − 1, n⁺, n⁺): of the CGPT's entries over its amplitude, at any turn
    entry_powers: Indices  # (n⁺, n⁺): of the radius, in each of those entries

    @classmethod
    def of(cls, space: Space, order: int, shapes: Sequence[Real]) -> "Templates":
        """Each shape is an array of its CGPTs at radius 1: (rows, samples of the row, n, n)."""
        described, extended = min(order, DESCRIPTOR_ORDER), extended_order(order)
        parts, size = parts_of(space, described), space.size(described)
        descriptors: list[Real] = []
        log_amplitudes: list[Real] = []
        mean_squares = []
        for tensors in shapes:
            centred = Centred.of(parts, tensors[..., :size, :size], described)
            descriptors += list(centred.descriptors)
            log_amplitudes += list(np.log(np.abs(centred.amplitude)))
            relative = tensors / centred.amplitude[..., None, None]
            mean_squares.append(_block_means(space, (relative**2).mean(axis=1), extended))

        listed = np.array([row.mean(axis=0) for row in descriptors])
        means = np.vstack([listed, listed.mean(axis=0)])
        variances = np.array([*(row.var(axis=0) for row in descriptors), (listed**2).mean(axis=0)])
        variances += RADIUS_VARIANCE * (parts.powers * means) ** 2
        growth = RADII ** (2 * parts.powers[:, None])
        log_amplitudes.append(np.concatenate(log_amplitudes))
        radius_spreads = np.array([row.std() for row in log_amplitudes]) / space.dimension
        rows_of_each, degrees = [*map(len, shapes), 1], space.degrees(extended)
        return cls(
            parts,
            extended,
            squares=means[..., None] ** 2 * growth,
            variances=variances[..., None] * growth,
            shares=np.repeat(np.eye(len(rows_of_each)) / rows_of_each, rows_of_each, axis=0),
            amplitudes=np.exp([row.mean() for row in log_amplitudes]),
            radius_errors=np.hypot(radius_spreads, RADIUS_ERROR),
            mean_squares=np.concatenate(mean_squares),
            entry_powers=degrees[:, None] + degrees - 2,
        )


def _block_means(space: Space, squares: Real, order: int) -> Real:
    """Each entry replaced by the mean of its block, up to `order`.

    Degrees beyond those given take the highest that is: for a radius of 1, none is much larger.
    """
    given = space.degrees(space.order_of(squares.shape[-1]))
    same = np.minimum(space.degrees(order), given[-1])[:, None] == given
    averaging = same / same.sum(axis=1, keepdims=True)
    return np.asarray(averaging @ squares @ averaging.T)
