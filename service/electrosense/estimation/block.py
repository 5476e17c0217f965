"""An orbit's most recent frames, kept raw so that they can be judged again."""

import numpy as np
from numpy.typing import ArrayLike

from electrosense.arrays import Real
from electrosense.estimation.terms import Terms, expansions, reduce_frames
from electrosense.physics.body import Body

FEWEST_FRAMES, MOST_FRAMES, MOST_VALUES = 64, 256, 2**18
REMEMBERED_VIEWS = 6


class Block:
    """Up to `capacity` frames. Blocks end at fixed counts, so batching cannot change a result."""

    def __init__(self, body: Body, measures: str, order: int) -> None:
        self.body = body
        self.capacity = min(max(MOST_VALUES // len(body.receptors), FEWEST_FRAMES), MOST_FRAMES)
        self._measures = measures
        self._order = order
        self._poses = np.empty((self.capacity, 3))
        self._values = np.empty((self.capacity, len(body.receptors)))
        self._count = 0
        self._views: dict[tuple[complex, tuple[int, ...]], Terms] = {}

    def __len__(self) -> int:
        return self._count

    @property
    def poses(self) -> Real:
        return self._poses[: self._count]

    @property
    def values(self) -> Real:
        return self._values[: self._count]

    def append(self, pose: ArrayLike, values: Real) -> None:
        self._poses[self._count], self._values[self._count] = pose, values
        self._count += 1

    def terms(self, centre: complex, excluded: tuple[int, ...]) -> Terms:
        """The frames expanded about `centre`. Only frames new to this view are worked on."""
        known = self._views.pop((centre, excluded), None)
        done = 0 if known is None else len(known)
        if known is None or done < self._count:
            values = self.values[done:]
            if excluded:
                values = values.copy()
                values[:, excluded] = np.nan
            poses = self.poses[done:] - [centre.real, centre.imag, 0]
            fresh = reduce_frames(self.body, self._measures, self._order, poses, values)
            known = fresh if known is None else Terms.join([known, fresh])
        self._views[centre, excluded] = known
        if len(self._views) > REMEMBERED_VIEWS:
            del self._views[next(iter(self._views))]
        return known

    def predict(self, centre: complex, frames: Real, coefficients: Real) -> Real:
        """G c at every receptor, for the frames with these indices."""
        poses = self.poses[frames] - [centre.real, centre.imag, 0]
        predicted = np.empty((len(frames), len(self.body.receptors)))
        for some, expansion in expansions(self.body, poses, coefficients.shape[1] // 2):
            predicted[some] = expansion.readings(coefficients[some], self._measures)
        return predicted
