"""A matched filter for a small round object, at each of many places.

Such an object adds a · j to a keyframe's readings, where j is its **signature** at that place and a
its amplitude. So each place needs only two sums over the keyframes: the information H = Σ jᵀ W j,
and η = Σ jᵀ W r for the residuals r. The best amplitude is η / H, and takes η² / H off χ².
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from electrosense.arrays import Real, dot, projected_out
from electrosense.mapping.keyframe_errors import KeyframeErrors
from electrosense.model.layout import EXPANSION_ERROR
from electrosense.physics.rig import Rig
from electrosense.physics.space import Point, Space
from electrosense.search.frames import BODY_LENGTH, Frames, keyframe_stride
from electrosense.search.landmark import Landmark, LandmarkSignal, usual_amplitude
from electrosense.search.landmark_fit import LEAST_NOISE, Instrument

# A threshold on the χ² that an object explains. In empty water a place's score passes it with a
# chance of 3 in 10¹⁰, and it then has to pass again in a fit.
DETECTED = 40.0

# Bounds on the cost, by dimension. A signal falls at least as the fourth power of the distance.
RANGE = {2: 3 * BODY_LENGTH, 3: 2 * BODY_LENGTH}  # from the pose, of the places that it updates
TABLE_STEP = {2: 1 / 6, 3: 1 / 4}  # between the places in the body's frame that have a signature
NEAREST = 0.3  # to the hull; what is nearer has been seen from farther off

# A threshold: a keyframe whose residual has more than this times the usual variance counts for
# less. So a wild frame cannot be a detection by itself.
OUTLYING = 2.0


class Signatures:
    """A table of them about the robot's body, in open water.

    The table is coarse, and has no walls. That costs a little sensitivity but no false alarm,
    since η / √H is a standard normal variable in empty water whatever j is.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig, space = rig.between(None), rig.space
        self.range = RANGE[space.dimension] + rig.reach - 1
        self._step = TABLE_STEP[space.dimension] * self.range / RANGE[space.dimension]
        self._half = int(np.ceil(self.range / self._step))

    def at(self, poses: Real, places: Point) -> Real:
        """(frames, drives, places, channels); 0 for a place that is in or against the hull.

        `places` has a first axis for the frames, or of 1 if they all have the same. Beyond the
        table a signature falls as the product of two dipoles' fields, the robot's and the object's.
        """
        space = self._rig.space
        seen = space.seen(poses, places)
        beyond = np.maximum(space.lengths(seen) / (self.range - self._step), 1)
        ticks = np.rint(space.coordinates(seen) / (self._step * beyond[..., None])).astype(int)
        rows, table = self._table
        found = table[rows[tuple(np.moveaxis(ticks + self._half, -1, 0))]]
        found *= (beyond ** (-2 * space.dimension))[..., None, None]
        return np.asarray(found.swapaxes(1, 2))

    def sideways_range(self, information: float, step: float) -> float:
        """How far to either side a straight pass gives a place this H, at a noise of 1.

        It has a frame at every `step` along its way.
        """
        distances, densities = self._information_of_a_pass
        return float(distances[densities / step >= information].max(initial=0))

    def information_at(self, distance: float, step: float) -> float:
        """The H that such a pass gives a place at this distance to its side."""
        distances, densities = self._information_of_a_pass
        return float(densities[distances >= distance].max() / step)

    @cached_property
    def _information_of_a_pass(self) -> tuple[Real, Real]:
        """Distances to the side, and their H from one frame for each unit of the way."""
        rig, space = self._rig, self._rig.space
        ahead, aside = np.eye(space.dimension)[:2]
        ticks = self._step * np.arange(-self._half, self._half + 1)
        poses = np.tile(space.rest, (len(ticks), 1))
        poses[:, : space.dimension] = np.outer(ticks, ahead)
        kept = slice(None, None, keyframe_stride(rig))
        places = space.points(np.outer(ticks, aside))[None]
        rows = self.at(poses, places).swapaxes(1, 2) * rig.used[:, kept]
        level = (rig.baseline * rig.used)[:, kept].ravel()
        rows = projected_out(rows.reshape(len(ticks), len(ticks), -1), level)
        densities = self._step * dot(rows, rows).sum(axis=0)
        return np.abs(ticks), np.minimum(densities, densities[::-1])

    @cached_property
    def _table(self) -> tuple[Real, Real]:
        """Each tick's row, and the rows. Row 0 is all zeros."""
        rig, space, axes = self._rig, self._rig.space, self._rig.space.dimension
        ticks = self._step * np.arange(-self._half, self._half + 1)
        places = space.points(np.array(list(itertools.product(ticks, repeat=axes))))
        has_one = space.lengths(places) < self.range
        near = np.flatnonzero(space.lengths(places) < rig.reach + NEAREST)
        is_inside = np.array([rig.sensor.keep_out.covers(each) for each in places[near]])
        has_one[near] = (rig.sensor.distances(places[near]) > NEAREST) & ~is_inside
        poses, stride = np.tile(space.rest, (has_one.sum(), 1)), keyframe_stride(rig)
        table = np.zeros((1 + len(poses), *rig.used[:, ::stride].shape), np.float32)
        for rows, expansion in rig.expand(poses, places[has_one], 1):
            table[1 + rows] = (expansion.source[:, :, None] @ expansion.design(stride))[:, :, 0]
        return (has_one.cumsum() * has_one).reshape((len(ticks),) * axes), table


@dataclass(frozen=True)
class Residuals:
    """What the landmarks, the walls and the instrument's known errors leave of some keyframes."""

    keyframes: Frames
    values: Real
    variances: Real  # (keyframes,): of a single frame's reading, as each keyframe alone shows it
    _errors: KeyframeErrors

    @classmethod
    def of(
        cls,
        rig: Rig,
        keyframes: Frames,
        baseline: Real,
        landmarks: list[Landmark],
        instrument: Instrument,
    ) -> "Residuals":
        """`landmarks` are all those within range of the keyframes."""
        signal = LandmarkSignal(rig, keyframes.poses, landmarks, keyframe_stride(rig))
        predicted, is_live = signal.prediction(baseline, keyframes.numbers), keyframes.is_live
        known = predicted.signal + predicted.walls + instrument.lasting_effect(rig, predicted)
        values = np.where(is_live, keyframes.values - known, 0)
        errors = instrument.errors(rig, predicted, 1.0 * is_live)
        # The level, and each drive's zero of voltage, take a degree of freedom each.
        lost = 1 + len(rig.used) * (rig.common_mode is not None)
        freedom = np.maximum(is_live.sum(axis=(1, 2)) - lost, 1)
        variances = errors.level_free_squares(values) / freedom * keyframes.counts
        return cls(keyframes, values, variances, errors)

    def usual_variance(self) -> float:
        """The median of the `variances`."""
        return float(np.median(self.variances))

    def errors(self, usual_variance: float) -> KeyframeErrors:
        """With each keyframe weighted by the noise, and by the model's own error there."""
        predicted, keyframes = self._errors.predicted, self.keyframes
        modelled = _energy(predicted.signal) + _energy(predicted.walls)
        variances = np.maximum(usual_variance, self.variances / OUTLYING) / keyframes.counts
        variances += EXPANSION_ERROR[predicted.space.dimension] ** 2 * modelled + LEAST_NOISE**2
        return replace(self._errors, weights=keyframes.is_live / np.sqrt(variances)[:, None, None])

    def matched(self, signatures: Signatures, places: Point, usual_variance: float) -> Real:
        """(2, keyframes, places): what each adds to H and to η. `places` are as for `at`."""
        columns = signatures.at(self.keyframes.poses, places)
        return self.errors(usual_variance).each_alone(columns, self.values)


def log_evidence(space: Space, information: Real, vector: Real) -> Real:
    """Twice the log of the odds for an object of a usual amplitude at each place, against none.

    Unlike χ², it does not favour a huge object that is far off.
    """
    variance = usual_amplitude(space) ** 2
    return np.asarray(vector**2 / (information + 1 / variance) - np.log1p(variance * information))


def _energy(readings: Real) -> Real:
    return np.asarray(dot(readings, readings).sum(axis=1))
