"""One figure followed from frame to frame, and then drawn from frames all along its way."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import shapely

from electrosense.arrays import Complex, Real
from electrosense.estimation.film import Film, Shot
from electrosense.estimation.noise import Noise
from electrosense.physics.rig import Rig
from electrosense.survey.counting import ROUGHLY, TRIAL_STEPS, freed, rough
from electrosense.survey.figure import Figure
from electrosense.survey.fitting import Fitted
from electrosense.survey.path_errors import KINDS
from electrosense.survey.path_witness import ROUGH_SIGNAL, Leg, PathWitness
from electrosense.survey.witness import Model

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
class Fix:
    """Where a figure is in one frame: z → place + e^(i·turn) · (z − its middle)."""

    number: int
    time: float | None
    place: complex
    turn: float
    left: float  # the share of the frame's energy that it does not explain

    def motion(self, figure: Figure) -> tuple[complex, complex]:
        """As a shift and a factor."""
        factor = complex(np.exp(1j * self.turn))
        return self.place - factor * figure.middle, factor


@dataclass(frozen=True)
class Tracker:
    rig: Rig
    film: Film
    gain: Real | float = 1.0  # of each drive, yet to be taken out

    def course(self, least: float) -> tuple[Fitted, list[Fix]] | None:
        """Of whatever the newest clear frame shows. None if no figure explains that."""
        shots, first = self.film.shots, self.film.newest_clear()
        ovals = rough(PathWitness([self._leg([shots[first]])]), 1)
        if not ovals:
            return None
        (figure,) = freed(ovals[-1]).figures
        start, by_number = Fix(0, None, figure.middle, 0, 1), {shot.number: shot for shot in shots}
        for _ in range(2):  # as one frame shows it, and then as they all do
            start = self._placed(figure, shots[first], start)
            if start.left > FAINTEST:
                return None
            before = self.follow(figure, reversed(shots[:first]), start)[::-1]
            fixes = [*before, start, *self.follow(figure, shots[first + 1 :], start)]
            keys = evenly(fixes, KEY_SHOTS)
            witness = _CourseWitness(
                self._leg([by_number[k.number] for k in keys]), figure, keys, least
            )
            fitted = Fitted.of(witness, [figure]).reweighed().improved(TRIAL_STEPS, ROUGHLY)
            fitted = fitted.reweighed().settled().improved(TRIAL_STEPS, ROUGHLY)
            shift, (figure,) = fitted.figures[0].middle - figure.middle, fitted.figures
            start, *fixes = (
                replace(f, place=f.place + shift * np.exp(1j * f.turn)) for f in (start, *fixes)
            )
        return fitted, fixes

    def follow(self, figure: Figure, shots: Iterable[Shot], last: Fix) -> list[Fix]:
        """Until it is lost. What is found after that, or far off, may be another object."""
        fixes, missed = [], 0
        for shot in shots:
            fix = self._placed(figure, shot, last)
            near = abs(fix.place - last.place) < (1 + missed) * LONGEST_LEAP * figure.size
            if near and fix.left < min(WORSE * last.left + SLIGHT, FAINTEST):
                fixes.append(last := fix)
                missed = 0
            elif (missed := missed + 1) > MOST_MISSED:
                break
        return fixes

    def _leg(self, shots: list[Shot]) -> Leg:
        poses, values = (
            np.tile(self.film.pose, (len(shots), 1)),
            np.array([s.values for s in shots]),
        )
        return Leg(self.rig, poses, values / self.gain, np.ones(len(shots)), self.film.baseline)

    def _placed(self, figure: Figure, shot: Shot, fix: Fix) -> Fix:
        """By Gauss-Newton. A figure's matrices move with it, so only the rig's fields are new."""
        leg, fix = self._leg([shot]), replace(fix, number=shot.number, time=shot.time)
        witness, scales = (
            _CourseWitness(leg, figure, [fix]),
            np.array([figure.size, figure.size, 1]),
        )
        for _ in range(MOST_STEPS):
            witness.place(figure, [fix])
            model = witness.model([figure.scatterer])
            patterns = witness.by_own_motions(model) * scales[:, None]
            products = witness.products(model.added, patterns)
            # The prior is what holds a round figure's turn.
            step = np.linalg.solve(products[1:, 1:] + np.eye(3), products[0, 1:])
            left = (products[0, 0] - step @ products[0, 1:]) / ROUGH_SIGNAL
            step /= max(np.abs(step).max() / LONGEST_STEP, 1)
            shift = figure.size * np.exp(1j * fix.turn) * complex(*step[:2])
            fix = replace(fix, place=fix.place + shift, turn=fix.turn + step[2], left=float(left))
            if np.abs(step).max() < SETTLED:
                break
        return fix


class _CourseWitness(PathWitness):
    """In the figure's own frame, where it is the sensor that moves.

    The last pose is taken as exact, so the figure's errors of place are those that it has then.
    """

    free_errors = len(KINDS)  # the pose too

    def __init__(self, leg: Leg, figure: Figure, fixes: list[Fix], least: float = 0.0) -> None:
        super().__init__(
            [leg], least=least, known=Noise(position=LOOSE * figure.size**2, heading=LOOSE)
        )
        self.place(figure, fixes)

    @cached_property
    def water(self) -> shapely.Geometry:
        return shapely.box(-1e4, -1e4, 1e4, 1e4)

    def place(self, figure: Figure, fixes: list[Fix]) -> None:
        self._middle = figure.middle
        self._shifts, self._factors = np.array([fix.motion(figure) for fix in fixes]).T[..., None]

    def by_own_motions(self, model: Model) -> Real:
        return model.by_rigid_motions(np.array([self._middle]))

    def _as_met(self, points: Complex) -> Complex:
        return np.asarray(self._shifts + self._factors * points)

    def _by_pose(self, model: Model) -> Real:
        patterns = self.by_own_motions(model)
        patterns[-1] = 0
        return patterns
