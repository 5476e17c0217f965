"""One contour followed from frame to frame, and then fitted to frames from all along its way."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.moving.keyframe_grid import Keyframes
from electrosense.estimation.still.frame_buffer import BufferedFrame, FrameBuffer
from electrosense.inference.gaussian import Gaussian
from electrosense.inference.solver import LeastSquares, SolverSettings, levenberg_marquardt
from electrosense.mapping.counting import ellipses, freed
from electrosense.mapping.keyframe_likelihood import (
    ROUGH_SIGNAL,
    KeyframeLikelihood,
)
from electrosense.mapping.likelihood import ScenePrediction
from electrosense.mapping.scene_fit import SceneFit
from electrosense.mapping.sensor_keyframes import SensorKeyframes
from electrosense.mapping.water import Water, water_about
from electrosense.model.noise import Noise
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.model.targets.free import FreeTarget
from electrosense.physics.rig import Rig
from electrosense.physics.space import Factor, Point

TRACKED_POSE = 0.1  # a prior: the error of a pose as tracked, in the contour's sizes and in radians

# Thresholds, for keeping hold of a target.
MOST_LEFT = 0.9  # the share of a frame that a contour may leave, if it is to be a target at all
WORSE, SLIGHT = 2.0, 0.01  # how that share may grow from frame to frame: by a factor, and a term
MOST_MISSED = 2  # frames in a row
LONGEST_LEAP = 1.5  # of its size, from one frame to the next

# Numerical tolerances.
MOST_KEYFRAMES = 32  # that the outline is fitted to
SOLVER, LONGEST_STEP = SolverSettings(iterations=7, tolerance=1.0), 0.5

T = TypeVar("T")


def evenly(items: list[T], most: int) -> list[T]:
    """At most this many of the items, evenly spaced and with the last among them."""
    return items[:: -max(math.ceil(len(items) / most), 1)][::-1]


@dataclass(frozen=True)
class TrackPoint:
    """Where a contour is in one frame: turned about its middle, and with that at `place`."""

    number: int
    time: float | None
    place: Point
    turn: Real  # in radians, about each axis that there is
    unexplained: float  # the share of the frame's energy that it leaves

    def motion(self, contour: FreeTarget) -> tuple[Point, Factor]:
        """The same as x → shift + factor · x."""
        space, factor = contour.space, contour.space.factors(1.0, self.turn)
        return self.place - space.applied(factor, contour.middle), factor

    def after(self, contour: FreeTarget, shift: Point, turn: Real | float = 0.0) -> "TrackPoint":
        """Moved further, in the contour's own frame."""
        space = contour.space
        place = self.place + space.applied(space.factors(1.0, self.turn), shift)
        return replace(
            self, place=place, turn=space.composed_turns(self.turn, turn + 0 * self.turn)
        )


@dataclass(frozen=True)
class Tracker:
    """Of one object that moves past a still sensor."""

    rig: Rig
    buffer: FrameBuffer
    gain: Real | float = 1.0  # of each drive, yet to be taken out

    def track(self, least_error: float) -> tuple[SceneFit, list[TrackPoint]] | None:
        """Of whatever the newest clear frame shows. None if no contour explains that."""
        frames, first = self.buffer.frames, self.buffer.newest_clear()
        if not (stages := ellipses(KeyframeLikelihood([self._keyframes([frames[first]])]), 1)):
            return None
        (contour,) = freed(stages[-1]).contours
        start = TrackPoint(0, None, contour.middle, np.zeros(contour.space.turns), 1)
        by_number = {frame.number: frame for frame in frames}
        for _ in range(2):  # as one frame shows it, and then as they all do
            start = self._placed(contour, frames[first], start)
            if start.unexplained > MOST_LEFT:
                return None
            before = self.follow(contour, reversed(frames[:first]), start)[::-1]
            points = [*before, start, *self.follow(contour, frames[first + 1 :], start)]
            chosen = evenly(points, MOST_KEYFRAMES)
            keyframes = self._keyframes([by_number[each.number] for each in chosen])
            likelihood = _TrackLikelihood(keyframes, contour, chosen, least_error)
            scene = SceneFit.of(likelihood, [contour])
            scene = scene.with_errors_learnt().improved().with_errors_learnt().inflated().improved()
            shift, (contour,) = scene.contours[0].middle - contour.middle, scene.contours
            start, *points = (each.after(contour, shift) for each in (start, *points))
        return scene, points

    def follow(
        self, contour: FreeTarget, frames: Iterable[BufferedFrame], last: TrackPoint
    ) -> list[TrackPoint]:
        """Its pose in each frame until it is lost. What is found later may be another object."""
        points, missed = [], 0
        for frame in frames:
            point = self._placed(contour, frame, last)
            leap = contour.space.lengths(point.place - last.place)
            is_near = leap < (1 + missed) * LONGEST_LEAP * contour.size
            if is_near and point.unexplained < min(WORSE * last.unexplained + SLIGHT, MOST_LEFT):
                points.append(last := point)
                missed = 0
            elif (missed := missed + 1) > MOST_MISSED:
                break
        return points

    def _keyframes(self, frames: list[BufferedFrame]) -> SensorKeyframes:
        poses = np.tile(self.buffer.pose, (len(frames), 1))
        values = np.array([each.values for each in frames]) / self.gain
        numbers = np.array([each.number - 1 for each in frames])
        keyframes = Keyframes(poses, values, np.ones(len(frames)), numbers)
        return SensorKeyframes(self.rig, keyframes, self.buffer.baseline)

    def _placed(self, contour: FreeTarget, frame: BufferedFrame, start: TrackPoint) -> TrackPoint:
        start = replace(start, number=frame.number, time=frame.time)
        likelihood = _TrackLikelihood(self._keyframes([frame]), contour, [start])
        best = levenberg_marquardt(_PoseFit(likelihood, contour, start), SOLVER)
        # The last, short step is taken on trust, which spares one prediction in each frame.
        step = best.damped_step()
        unexplained = best.linearised.chi_squared(step[0]) / ROUGH_SIGNAL
        return replace(best.retracted(step).point, unexplained=float(unexplained))


class _TrackLikelihood(KeyframeLikelihood):
    """In the contour's own frame, where it is the sensor that moves.

    The last pose is taken as exact, so the contour's errors of place are those that it has then.
    """

    is_no_excuse = ()  # the poses are only as tracked

    def __init__(
        self,
        keyframes: SensorKeyframes,
        contour: FreeTarget,
        points: list[TrackPoint],
        least_error: float = 0.0,
    ) -> None:
        variance = TRACKED_POSE**2
        known = {POSITION_JITTER: variance * contour.size**2, HEADING_JITTER: variance}
        super().__init__([keyframes], least_error=least_error, known=Noise().having(known))
        self.place(contour, points)

    @cached_property
    def water(self) -> Water:
        """No bound holds in the contour's own frame."""
        return water_about(self.space, self.space.origin, 1e4)

    def place(self, contour: FreeTarget, points: list[TrackPoint]) -> None:
        """Put the contour at these points, one for each keyframe."""
        shifts, factors = zip(*(each.motion(contour) for each in points), strict=True)
        self._middle = contour.middle
        self._shifts, self._factors = np.array(shifts)[:, None], np.array(factors)[:, None]

    def by_own_motions(self, predicted: ScenePrediction) -> Real:
        """(keyframes, drives, k, channels): the Jacobian by the contour's shift and turn."""
        return predicted.by_rigid_motions(np.array([self._middle]))

    def _in_the_world(self, points: Point) -> Point:
        return self._shifts + self.space.applied(self._factors, points)

    def _by_pose(self, predicted: ScenePrediction) -> Real:
        jacobian = self.by_own_motions(predicted)
        jacobian[-1] = 0
        return jacobian


@dataclass(frozen=True)
class _PoseFit(LeastSquares):
    """A contour's pose in one frame. A step is a shift in its own sizes, and a turn."""

    likelihood: _TrackLikelihood
    contour: FreeTarget
    point: TrackPoint

    @cached_property
    def linearised(self) -> Gaussian:
        # A contour's matrices move with it, so only the rig's fields are new.
        self.likelihood.place(self.contour, [self.point])
        predicted, size = self.likelihood.predict([self.contour.scatterer]), self.contour.size
        space = self.contour.space
        units = np.repeat([size, 1], [space.dimension, space.turns])
        jacobian = self.likelihood.by_own_motions(predicted) * units[:, None]
        unit_prior = Gaussian(np.eye(space.rigid), np.zeros(space.rigid))  # it holds a ball's turn
        return self.likelihood.linearised(predicted.signal, jacobian) + unit_prior

    @property
    def step_limits(self) -> Real:
        return np.full((1, self.contour.space.rigid), LONGEST_STEP)

    def retracted(self, step: Real) -> "_PoseFit":
        contour, space = self.contour, self.contour.space
        shift, turn = contour.size * space.points(step[0]), step[0, space.dimension :]
        return replace(self, point=self.point.after(contour, shift, turn))
