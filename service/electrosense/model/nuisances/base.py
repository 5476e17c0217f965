"""The interface of a nuisance: an error that the model allows for, but does not want to know.

    readings = prediction + Σⱼ Zⱼ uⱼ + noise,    uⱼ ~ N(0, σⱼ² I)

Nuisance j gives the Jacobian Zⱼ, a prior on σⱼ, and a scope that says which frames share uⱼ. The
estimators learn σⱼ and integrate uⱼ out.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from electrosense.arrays import Real
from electrosense.model.measurements import Measurements
from electrosense.model.prediction import Prediction
from electrosense.physics.rig import Rig


class Scope(Enum):
    """Which frames share a nuisance's unknowns. A still sensor has one frame, their mean."""

    FRAME = auto()  # each frame has its own
    WALK = auto()  # they take a random step from each frame to the next, and σ is the step's
    ORBIT = auto()  # each orbit has its own
    SCAN = auto()  # all frames share them


@dataclass(frozen=True)
class Prior:
    """What is known of σ before any data. Between `least` and `most` it is learnt."""

    least: float = 0.0
    most: float = math.inf
    most_is_relative: bool = False  # whether `most` is a share of the clearance
    first_guess: float = 1.0  # where the search for σ starts, among keyframes
    # For an error of an orbit or a scan that a free CGPT can mimic: the σ that is tried if the fit
    # finds a stranger, or blames another error.
    if_present: float = 0.0
    penalty_in_3d: float = 0.0  # χ² that the error must explain there, beyond the usual

    def search_range(
        self, effect: float, directions: float, least_effect: float, clearance: float
    ) -> tuple[float, float] | None:
        """The σ² from which the error would just show, and its most. None if it is not learnt.

        A unit of σ² adds `effect` to χ², spread over so many `directions`. To show, it must add
        more than chance does, about 3 √directions, and more than `least_effect`.
        """
        most = self.most * (clearance if self.most_is_relative else 1)
        if not (effect > 1e-100 and most > self.least):
            return None
        return float(max(3 * math.sqrt(directions), least_effect) / effect), most**2


class Perturbation(NamedTuple):
    """The exact effect of a nuisance on every frame."""

    added: Real | float = 0.0  # (frames, drives, channels): to the readings
    shift: Real | float = 0.0  # (frames, axes): of the targets and walls
    turn: Real | float = 0.0  # (frames, turns): of the same, about the sensor's position


@dataclass(frozen=True, eq=False)
class Nuisance(ABC):
    """One error. docs/architecture.md says how to add another."""

    scope: ClassVar[Scope]
    prior: ClassVar[Prior] = Prior()
    # Set this if, within each frame and drive, the Jacobian only scales and adds the prediction's
    # arrays and treats all channels alike. A moving sensor then never forms it channel by channel,
    # which is faster, and works for frames of any size.
    is_in_span: ClassVar[bool] = False
    # Set this if a target could have caused it. One view cannot measure such an error, so a still
    # sensor takes σ to be the relative size of the errors that it can measure, up to `prior.most`.
    mimics_target: ClassVar[bool] = False
    # For a still sensor, directions with less than this share of the energy are dropped.
    compression: ClassVar[float] = 0.0

    @cached_property
    def name(self) -> str:
        """The name of its block in a Gaussian, and of its variance in a `Noise`."""
        return repr(self)

    def applies_to(self, rig: Rig) -> bool:
        """Whether this kind of sensor can have the error."""
        return True

    def least_variance(self, measurements: Measurements) -> float:
        """The σ² that the model's own error gives it in these frames of a moving sensor."""
        return 0.0

    @abstractmethod
    def jacobian(self, predicted: Prediction) -> Real:
        """Z = ∂ readings / ∂ u at u = 0, of shape (frames, drives, unknowns, channels)."""

    def profile(self, predicted: Prediction) -> Real:
        """For an error of an orbit or a scan that varies in a known way: (frames, modes).

        There is then one u for each mode, and frame t has Σₘ profile[t, m] uₘ. If one number moves
        the Jacobian's columns by different factors, the shape is (frames, columns, modes) instead.
        A still sensor does not use it. It may depend on the frames' positions and `numbers`.
        """
        return np.ones((len(predicted.signal), 1))

    def loadings(self, predicted: Prediction, columns: int) -> Real:
        """(frames, columns, unknowns): the `profile`, as what each unknown adds to each column."""
        profile = self.profile(predicted)
        return profile if profile.ndim > 2 else for_each_column(profile, columns)

    @abstractmethod
    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """The error's definition, if every frame has these `unknowns`, of shape (unknowns,).

        The tests apply it to the simulator, and compare `jacobian` with its finite differences.
        """


@dataclass(frozen=True, eq=False)
class ElectronicError(Nuisance):
    """An error with one unknown for each drive, each channel or each reading.

        readings[drive, channel] += u[drive, channel or both] · scale[drive, channel]

    All frames share the unknowns, unless a subclass gives another scope.
    """

    per: Literal["drive", "channel", "reading"]
    scope = Scope.SCAN

    @abstractmethod
    def scale(self, predicted: Prediction) -> Real:
        """What a unit of its unknown adds to each reading: (frames, drives, channels)."""

    def jacobian(self, predicted: Prediction) -> Real:
        """Each unknown's column is the scale on its own readings, and zero elsewhere."""
        owners = self._owners(predicted)
        is_own = owners[:, None] == np.arange(owners.max() + 1)[:, None]
        return np.asarray(self.scale(predicted)[:, :, None] * is_own)

    def perturbation(self, predicted: Prediction, unknowns: Real) -> Perturbation:
        """As in the class's equation."""
        return Perturbation(added=unknowns[self._owners(predicted)] * self.scale(predicted))

    def _owners(self, predicted: Prediction) -> Real:
        """(drives, channels): the number of the unknown that each reading has."""
        drive, channel = np.indices(predicted.signal.shape[1:])
        reading = drive * channel.shape[1] + channel
        return np.asarray({"drive": drive, "channel": channel, "reading": reading}[self.per])


def for_each_column(profile: Real, columns: int) -> Real:
    """(frames, modes) → (frames, columns, modes · columns): each column has all the modes."""
    by_mode = profile[:, None, :, None] * np.eye(columns)[:, None]
    return by_mode.reshape(len(profile), columns, -1)
