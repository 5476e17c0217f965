"""One figure followed from frame to frame, and then drawn from frames all along its way."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import shapely

from electrosense.arrays import Complex, Real
from electrosense.estimation.still.frame_buffer import BufferedFrame, FrameBuffer
from electrosense.mapping.counting import ROUGHLY, TRIAL_STEPS, freed, rough
from electrosense.mapping.keyframe_errors import KINDS
from electrosense.mapping.keyframe_likelihood import (
    ROUGH_SIGNAL,
    KeyframeLikelihood,
    SensorKeyframes,
)
from electrosense.mapping.likelihood import ScenePrediction
from electrosense.mapping.scene_fit import SceneFit
from electrosense.model.noise import Noise
from electrosense.model.targets.contour import FreeContour
from electrosense.physics.rig import Rig

KEY_SHOTS = 32  # that the outline is drawn from
FAINTEST = 0.9  # the share of a frame that a figure leaves, if it is to be a target at all
WORSE, SLIGHT = 2.0, 0.01  # how that share may grow from frame to frame: by a factor, and a term
MOST_MISSED = 2  # frames in a row
LONGEST_LEAP = 1.5  # of its size, from one frame to the next
LONGEST_STEP, SETTLED = 0.5, 0.03  # in its own sizes, and in radians
LOOSE = 0.1**2  # the variance of a pose as tracked, in those units
MOST_STEPS = 8

T = TypeVar("T")


def evenly(items: list[T], most: int) -> list[T]:
    """With the last among them."""
    return items[:: -max(math.ceil(len(items) / most), 1)][::-1]


@dataclass(frozen=True)
class TrackPoint:
    """Where a figure is in one frame: z → place + e^(i·turn) · (z − its middle)."""

    number: int
    time: float | None
    place: complex
    turn: float
    left: float  # the share of the frame's energy that it does not explain

    def motion(self, contour: FreeContour) -> tuple[complex, complex]:
        """As a shift and a factor."""
        factor = complex(np.exp(1j * self.turn))
        return self.place - factor * contour.middle, factor


@dataclass(frozen=True)
class Tracker:
    rig: Rig
    frame_buffer: FrameBuffer
    gain: Real | float = 1.0  # of each drive, yet to be taken out

    def course(self, least: float) -> tuple[SceneFit, list[TrackPoint]] | None:
        """Of whatever the newest clear frame shows. None if no figure explains that."""
        shots, first = self.frame_buffer.shots, self.frame_buffer.newest_clear()
        ovals = rough(KeyframeLikelihood([self._leg([shots[first]])]), 1)
        if not ovals:
            return None
        (contour,) = freed(ovals[-1]).contours
        start, by_number = (
            TrackPoint(0, None, contour.middle, 0, 1),
            {shot.number: shot for shot in shots},
        )
        for _ in range(2):  # as one frame shows it, and then as they all do
            start = self._placed(contour, shots[first], start)
            if start.left > FAINTEST:
                return None
            before = self.follow(contour, reversed(shots[:first]), start)[::-1]
            fixes = [*before, start, *self.follow(contour, shots[first + 1 :], start)]
            keys = evenly(fixes, KEY_SHOTS)
            likelihood = _TrackLikelihood(
                self._leg([by_number[k.number] for k in keys]), contour, keys, least
            )
            fitted = SceneFit.of(likelihood, [contour]).reweighed().improved(TRIAL_STEPS, ROUGHLY)
            fitted = fitted.reweighed().settled().improved(TRIAL_STEPS, ROUGHLY)
            shift, (contour,) = fitted.contours[0].middle - contour.middle, fitted.contours
            start, *fixes = (
                replace(f, place=f.place + shift * np.exp(1j * f.turn)) for f in (start, *fixes)
            )
        return fitted, fixes

    def follow(
        self, contour: FreeContour, shots: Iterable[BufferedFrame], last: TrackPoint
    ) -> list[TrackPoint]:
        """Until it is lost. What is found after that, or far off, may be another object."""
        fixes, missed = [], 0
        for shot in shots:
            fix = self._placed(contour, shot, last)
            near = abs(fix.place - last.place) < (1 + missed) * LONGEST_LEAP * contour.size
            if near and fix.left < min(WORSE * last.left + SLIGHT, FAINTEST):
                fixes.append(last := fix)
                missed = 0
            elif (missed := missed + 1) > MOST_MISSED:
                break
        return fixes

    def _leg(self, shots: list[BufferedFrame]) -> SensorKeyframes:
        poses, values = (
            np.tile(self.frame_buffer.pose, (len(shots), 1)),
            np.array([s.values for s in shots]),
        )
        return SensorKeyframes(
            self.rig, poses, values / self.gain, np.ones(len(shots)), self.frame_buffer.baseline
        )

    def _placed(self, contour: FreeContour, shot: BufferedFrame, fix: TrackPoint) -> TrackPoint:
        """By Gauss-Newton. A figure's matrices move with it, so only the rig's fields are new."""
        leg, fix = self._leg([shot]), replace(fix, number=shot.number, time=shot.time)
        likelihood, scales = (
            _TrackLikelihood(leg, contour, [fix]),
            np.array([contour.size, contour.size, 1]),
        )
        for _ in range(MOST_STEPS):
            likelihood.place(contour, [fix])
            model = likelihood.model([contour.scatterer])
            patterns = likelihood.by_own_motions(model) * scales[:, None]
            products = likelihood.products(model.added, patterns)
            # The prior is what holds a round figure's turn.
            step = np.linalg.solve(products[1:, 1:] + np.eye(3), products[0, 1:])
            left = (products[0, 0] - step @ products[0, 1:]) / ROUGH_SIGNAL
            step /= max(np.abs(step).max() / LONGEST_STEP, 1)
            shift = contour.size * np.exp(1j * fix.turn) * complex(*step[:2])
            fix = replace(fix, place=fix.place + shift, turn=fix.turn + step[2], left=float(left))
            if np.abs(step).max() < SETTLED:
                break
        return fix


class _TrackLikelihood(KeyframeLikelihood):
    """In the figure's own frame, where it is the sensor that moves.

    The last pose is taken as exact, so the figure's errors of place are those that it has then.
    """

    free_errors = len(KINDS)  # the pose too

    def __init__(
        self,
        leg: SensorKeyframes,
        contour: FreeContour,
        fixes: list[TrackPoint],
        least: float = 0.0,
    ) -> None:
        super().__init__(
            [leg], least=least, known=Noise(position=LOOSE * contour.size**2, heading=LOOSE)
        )
        self.place(contour, fixes)

    @cached_property
    def water(self) -> shapely.Geometry:
        return shapely.box(-1e4, -1e4, 1e4, 1e4)

    def place(self, contour: FreeContour, fixes: list[TrackPoint]) -> None:
        self._middle = contour.middle
        self._shifts, self._factors = np.array([fix.motion(contour) for fix in fixes]).T[..., None]

    def by_own_motions(self, model: ScenePrediction) -> Real:
        return model.by_rigid_motions(np.array([self._middle]))

    def _as_met(self, points: Complex) -> Complex:
        return np.asarray(self._shifts + self._factors * points)

    def _by_pose(self, model: ScenePrediction) -> Real:
        patterns = self.by_own_motions(model)
        patterns[-1] = 0
        return patterns
