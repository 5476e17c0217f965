"""An image of the water from one keyframe: how surely each place differs from water, and which way.

Every place has a small disc of unknown contrast, and all are estimated at once, under a prior. The
estimate at each place is divided by its own spread, since otherwise only those beside the
electrodes would show. That is the standardisation of sLORETA (Pascual-Marqui, 2002).
"""

from dataclasses import dataclass

import numpy as np

from electrosense.arrays import Real
from electrosense.estimation.still.errors import rough_errors
from electrosense.estimation.still.view import StillView
from electrosense.inference.gaussian import Gaussian
from electrosense.physics.space import Point, Space

CONTRAST = 0.5  # a prior: the σ of each place's contrast, if the water is crowded
# Thresholds, which only choose where a fit starts. A peak stands out more than all within so many
# steps, and by at least this share of the highest.
NEIGHBOURS, LEAST_PEAK = 2.5, 0.3


@dataclass(frozen=True)
class Image:
    """Of places on a square or cubic grid, that `step` apart."""

    space: Space
    places: Point
    step: float
    significance: Real  # it is negative where the water seems to insulate
    explained: float  # how far the whole image lowers χ², beyond what it would for noise alone

    @classmethod
    def of(cls, view: StillView) -> "Image":
        """Under the errors of single drives and channels."""
        space = view.rig.space
        step = float(space.lengths(np.diff(view.places, axis=0)).min())
        columns = np.column_stack([view.readings, view.dipoles[:, :, 0]])
        gaussian = Gaussian.of_products(rough_errors(view, with_a_contact=True).products(columns))
        sigma = 2 * CONTRAST * step**space.dimension  # an amplitude is twice the content times that
        posterior = gaussian.posterior(np.full(len(gaussian), sigma))
        # What the data explain of a prior's variance is the variance of the estimate itself.
        spread = sigma * np.sqrt(posterior.determined + 1e-12)
        explained = posterior.mean @ gaussian.vector - posterior.determined.sum()
        return cls(space, view.places, step, posterior.mean / spread, max(float(explained), 0.0))

    @property
    def scores(self) -> Real:
        """The squares of `significance`, with their signs. The largest is the χ² of the whole."""
        squares = self.significance * np.abs(self.significance)
        return np.asarray(self.explained * squares / (np.abs(squares).max() + 1e-300))

    def peaks(self) -> list[tuple[Point, float]]:
        """Each place that stands out more than all its neighbours, and its sign; the best first."""
        sizes = np.abs(self.significance)
        is_beside = self.space.lengths(self.places[:, None] - self.places) < NEIGHBOURS * self.step
        is_peak = (sizes >= (is_beside * sizes).max(axis=1)) & (sizes > LEAST_PEAK * sizes.max())
        order = np.flatnonzero(is_peak)[np.argsort(-sizes[is_peak])]
        return [(self.places[n], float(np.sign(self.significance[n]))) for n in order]
