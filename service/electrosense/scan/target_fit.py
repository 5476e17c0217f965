"""What `fit` concludes of one object: its beliefs, its state, the advice and the warnings."""

from dataclasses import dataclass, field
from functools import cached_property

from electrosense.arrays import Real
from electrosense.estimation.orbit_state import OrbitState
from electrosense.estimation.still.calibrated_rig import Corrections
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.decision import Decision
from electrosense.recognition.model_selection import Fit
from electrosense.recognition.moving_fit import MovingFit
from electrosense.schema.reports import Advice, Calibration

UNSEEN_ERROR = 3  # a prior: how many times the model's measured error its unseen part may be
# The warnings under which no shape can be sure, with the clause that says why.
DOUBTS = {
    "scene_changed": "the newest frames show something else",
    "baseline_mismatch": "the baseline does not suit the sensor",
    "baseline_level": "the readings do not suit the baseline",
    "baseline_not_empty": "the baseline seems to hold the object",
    "not_plane": "the field is not plane",
    "unexplained": "much of what is read comes from something else",
}


# The warnings that the data give by themselves, with no model of the targets. Any other may be the
# doing of a second object, or of a mistake in the description.
DATA_WARNINGS = frozenset(
    {
        "baseline_mismatch",
        "baseline_not_empty",
        "clipped_readings",
        "frozen_readings",
        "not_plane",
        "water_level",
        "scene_changed",
        "wild_readings",
    }
)


@dataclass(frozen=True)
class Beliefs:
    """A basic belief assignment for each orbit, and their fusion."""

    by_orbit: list[Belief]
    fused: Belief

    @classmethod
    def of(cls, known: dict[int, Belief], orbits: int, shapes: int) -> "Beliefs":
        """An orbit whose number is not in `known` has a vacuous belief."""
        by_orbit = [known.get(number) or Belief.vacuous(shapes) for number in range(orbits)]
        return cls(by_orbit, fuse(by_orbit, shapes))

    @cached_property
    def betp(self) -> Real:
        """(shapes,): the pignistic probabilities of the fused belief."""
        return self.fused.pignistic()

    def betp_by_name(self, names: tuple[str, ...]) -> dict[str, float]:
        """`betp`, keyed by the shapes' names."""
        return dict(zip(names, self.betp.tolist(), strict=True))


@dataclass(frozen=True)
class TargetFit:
    """It takes the scan to hold one still target, unless it was made from a scene fit."""

    fit: Fit | None
    beliefs: Beliefs
    decision: Decision
    advice: Advice
    warnings: dict[str, str]
    calibration: Calibration
    moving_fit: MovingFit | None = None
    early: bool = False  # whether a moving sensor has seen too little for any verdict
    degrees: float | None = None  # that it has covered
    circles: int = 0  # how many of its orbits go most of the way round
    current: OrbitState | None = None  # of the orbit that it is on
    keyframe: Keyframe | None = None  # of a sensor that has not moved
    corrections: Corrections = field(default_factory=Corrections)  # that its fit has found for it
    explains_the_frames: bool = False  # whether one free CGPT does, whatever its shape
    moves: bool = False  # whether its target does, which only a scene fit can follow


def doubt_from(warnings: dict[str, str]) -> str | None:
    """Why no shape can be sure, if any of these warnings says so."""
    return next((DOUBTS[code] for code in warnings if code in DOUBTS), None)


def model_excuse(departure: float, model_error: float) -> str | None:
    """What to blame for a departure from the nearest shape, if the model's error may be all."""
    return "the model's error" if departure < UNSEEN_ERROR * model_error else None
