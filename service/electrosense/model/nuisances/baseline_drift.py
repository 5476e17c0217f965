"""A random walk in the baseline's level, as warming electronics give."""

import numpy as np

from electrosense.inference.robust import robust_variance
from electrosense.model.measurements import BASELINE, WALLS, Measurements
from electrosense.model.nuisances.base import Scope
from electrosense.model.nuisances.baseline_level import BaselineLevel


class BaselineDrift(BaselineLevel):
    """The level wanders about a constant, which each block of frames finds for itself.

    u[t] = u[t − 1] + N(0, σ²)
    """

    scope = Scope.WALK

    def least_variance(self, measurements: Measurements) -> float:
        """A mesh gives the walls' echo only roughly, and its error is much like the baseline.

        So as the echo changes along the path, the level seems to walk by that share of the change.
        """
        if not (measurements.rig.approximate and measurements.rig.wall) or len(measurements) < 2:
            return 0.0
        baseline = measurements.total(BASELINE, BASELINE) + 1e-300
        steps = np.diff(np.sqrt(measurements.total(WALLS, WALLS) / baseline))
        return measurements.layout.expansion_error**2 * robust_variance(steps**2)


BASELINE_DRIFT = BaselineDrift()
