"""A random walk in the baseline's level, as warming electronics give."""

from electrosense.model.nuisances.base import Scope
from electrosense.model.nuisances.baseline_level import BaselineLevel


class BaselineDrift(BaselineLevel):
    """The level wanders about a constant, which each block of frames finds for itself.

    u[t] = u[t − 1] + N(0, σ²)
    """

    scope = Scope.WALK


BASELINE_DRIFT = BaselineDrift()
