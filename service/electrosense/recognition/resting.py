"""Shapes on or near the bottom, whose echo is counted as a part of their CGPT.

The image of a solid that rests there is too near for multipoles about its middle. So each of the
first multipoles is spread as charges over the solid's own surface, and R is taken between those and
their images. The CGPT then becomes

    M + M R (I − β M R)⁻¹ M

which sums all the echoes if β is 1. But a flat insulator has modes that this R overstates, and they
would give false poles. So the result is the mean of those for two complex β near 1.
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Indices, Real, apply, dot
from electrosense.model.targets.shape import Shape
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.dictionary import Catalogue

# Priors. Lengths are in the solid's radii.
SUNK = 0.02  # the σ of how far it seems to reach into the bottom
AT_REST = 0.5  # the chance that one near the bottom lies on it, as it would have come to rest
RESTING_GAP, RESTING_TILT = 0.05, 0.03  # the σ of its gap then, and of its tilt in radians
ANY_HEIGHT = 2.0  # the range of its height otherwise
# The echo's own error, as a share of each typical entry of the CGPT, and as an error of height.
# They are for a solid that touches, against the full solution, and fall as the echo does.
ECHO_ERROR, HEIGHT_ERROR = 0.02, 0.04
# Numerical tolerances.
UNFELT = 6.0  # in its radii: a height from which the echo is under a thousandth of the CGPT
ANGLES = np.linspace(0, np.pi, 256)
DAMPING = 0.35  # Im β. Against the full solution, 0.3 to 0.5 left the least error
LOWEST = 0.02  # in its radii: the height of a charge, while a trial pose sinks the solid


@dataclass(frozen=True)
class AboveTheBottom:
    """Some shapes at their poses, each seen in its own frame and at a radius of 1."""

    catalogue: Catalogue
    shape: Indices
    heights: Real  # of their middles
    ups: Real  # (shapes, 3): the world's z

    @classmethod
    def of(
        cls, catalogue: Catalogue, shape: Indices, positions: Real, factors: Real
    ) -> "AboveTheBottom":
        """The `positions` are from the scan's centre."""
        scales = VOLUME.scales(factors)
        heights = (positions[:, 2] - catalogue.bottom) / scales
        return cls(catalogue, shape, heights, factors[:, 2] / scales[:, None])

    def gaps(self) -> tuple[Real, Real]:
        """From the bottom up to each one's lowest corner, and that by a step of its pose."""
        corners = self.catalogue.corners[self.shape]
        lowest = corners[np.arange(len(corners)), apply(corners, self.ups).argmin(axis=1)]
        return self.heights + dot(lowest, self.ups), apply(self._by_step, _with_a_one(lowest))

    def penalties(self) -> Real:
        """(shapes, 8): how far each reaches into the bottom, over `SUNK`, and then its Jacobian."""
        gaps, by_step = self.gaps()
        return np.asarray((gaps[:, None] < 0) * np.column_stack([gaps, by_step]) / SUNK)

    @property
    def nearness(self) -> Real:
        """(shapes,): each one's echo over that which it would have if it touched."""
        return np.asarray((1 - np.maximum(self.gaps()[0], 0) / np.maximum(self.heights, 1e-9)) ** 3)

    def prior_ratios(self, covariance: Real) -> Real:
        """(shapes,): the prior's density about each pose, over that of one that may be anywhere.

        `covariance`, (shapes, 7, 7), is that of a step of the pose.
        """
        gaps, by_step = self.gaps()
        variances = RESTING_GAP**2 + np.abs(dot(apply(covariance, by_step), by_step))
        of_gaps = ANY_HEIGHT * np.exp(-(gaps**2) / (2 * variances)) * np.sqrt(2 / np.pi / variances)
        by_tilt = self._by_step[:, :, 1:]
        of_tilt = np.abs(np.trace(by_tilt.mT @ covariance @ by_tilt, axis1=1, axis2=2)) / 2
        shapes = [self.catalogue.shapes[each] for each in self.shape]
        of_attitudes = list(map(_stability, shapes, self.ups, RESTING_TILT**2 + of_tilt))
        return np.asarray(1 - AT_REST + AT_REST * of_gaps * of_attitudes)

    def with_the_echo(self, own: Real) -> tuple[Real, Real]:
        """From (…, shapes, k, n, n): each CGPT, and then its derivatives by the material.

        The results are the same with the echo, and what a step of the pose adds by way of R alone.
        """
        by_pose = np.zeros((*own.shape[:-3], 1 + VOLUME.rigid, *own.shape[-2:]), own.dtype)
        if not len(near := np.flatnonzero(self.heights < UNFELT)):
            return own, by_pose
        scattering, by_height = self._scattering(near)
        low, alone = slice(scattering.shape[-1]), own[..., near, :, :, :]
        rows = alone[..., :1, low, :]
        round_trip = rows[..., low] @ scattering

        def summed(damping: float) -> Real:
            return np.linalg.solve(np.eye(low.stop) - (1 + 1j * damping) * round_trip, rows)

        is_real = not np.iscomplexobj(own)
        answers = summed(DAMPING).real if is_real else (summed(DAMPING) + summed(-DAMPING)) / 2
        echo = (scattering @ answers).mT
        whole = alone + echo @ alone[..., low, :]
        whole[..., 1:, :, :] += whole[..., 1:, :, low] @ echo.mT
        by_scattering = np.einsum("spb,sbij->spij", self._by_step[near], by_height)
        with_the_echo = own.copy()
        with_the_echo[..., near, :, :, :] = whole
        by_pose[..., near, :, :, :] = answers.mT @ by_scattering @ answers
        return with_the_echo, by_pose

    @property
    def _by_step(self) -> Real:
        """(shapes, 7, 4): how a shift, a log scale and a turn raise its point x, times (1, x)."""
        rises = np.zeros((len(self.ups), 1 + VOLUME.rigid, 4))
        rises[:, :3, 0], rises[:, 3, 0] = self.ups, -self.heights
        rises[:, 4:, 1:] = -self.catalogue.observable_turns[self.shape] @ VOLUME.swings(self.ups)
        return rises

    def _scattering(self, chosen: Indices) -> tuple[Real, Real]:
        """R, (chosen, 1, m, m), and its change as the points rise by each of 1, x, y and z."""
        points, charges, squares = (each[self.shape[chosen]] for each in self.catalogue.skins)
        heights = np.maximum(self.heights[chosen, None] + apply(points, self.ups[chosen]), LOWEST)
        squares += 4 * heights[:, :, None] * heights[:, None]
        inverses = 1 / np.sqrt(squares)
        scattering = charges.mT @ inverses @ charges / (-4 * np.pi)
        pulls = (inverses / squares) @ (heights[..., None] * charges) / (2 * np.pi)
        half = (_with_a_one(points).mT[:, :, None] * charges.mT[:, None]) @ pulls[:, None]
        return scattering[:, None], half + half.mT


def _stability(shape: Shape, up: Real, variance: float) -> float:
    """The density of its resting poses about this one, over that of all poses."""
    if not shape.symmetry.ways:
        return 1.0
    if shape.symmetry.ways == 3:
        near = np.exp((shape.resting_ups @ up - 1) / variance).mean()
        return float(near / (variance / 2 * -np.expm1(-2 / variance)))
    # Only the angle from its axis counts, since it looks the same however it has rolled.
    axis = shape.symmetry.axis_after(VOLUME.identity)
    own, resting = (np.arccos(np.clip(each @ axis, -1, 1)) for each in (up, shape.resting_ups))
    at_rest, anyhow = (np.exp(-((each - own) ** 2) / (2 * variance)) for each in (resting, ANGLES))
    return float(at_rest.mean() / np.average(anyhow, weights=np.sin(ANGLES)))


def _with_a_one(points: Real) -> Real:
    return np.insert(points, 0, 1, axis=-1)
