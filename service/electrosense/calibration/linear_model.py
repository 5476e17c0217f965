"""One observation's part of the least-squares problem, about the present estimate.

    readings = gain · prediction(settings, object) + Σⱼ Zⱼ uⱼ + noise

The rows are the live readings of the frames, and then those of the baseline.
"""

from dataclasses import dataclass, replace

import numpy as np

from electrosense.arrays import Indices, Real
from electrosense.calibration.observation import Observation
from electrosense.calibration.prediction import Predicted
from electrosense.inference.random_effects import principal_columns
from electrosense.model.measurements import MOST_KEPT_READINGS
from electrosense.model.nuisances import baseline_gains, channel_offsets
from electrosense.model.nuisances.base import Nuisance, Scope, for_each_column
from electrosense.model.nuisances.baseline_level import BASELINE_LEVEL
from electrosense.model.nuisances.heading_drift import HEADING_DRIFT
from electrosense.model.nuisances.heading_jitter import HEADING_JITTER
from electrosense.model.nuisances.path_scale import PATH_SCALE
from electrosense.model.nuisances.position_drift import POSITION_DRIFT
from electrosense.model.nuisances.position_jitter import POSITION_JITTER
from electrosense.model.nuisances.reading_offsets import READING_OFFSETS
from electrosense.model.nuisances.shape_departure import SHAPE_DEPARTURE
from electrosense.model.prediction import Prediction

# The errors that could otherwise pass for the sensor's. Crosstalk and uneven gains are not among
# them, since those are what is being calibrated.
OF_POSITIONS = (POSITION_JITTER, POSITION_DRIFT, PATH_SCALE)  # the poses are corrected for these
OF_THE_PATH = (*OF_POSITIONS, HEADING_JITTER, HEADING_DRIFT)
OF_A_LARGE_FRAME = (
    channel_offsets.DRIVE_OFFSETS,
    channel_offsets.CHANNEL_OFFSETS,
    baseline_gains.OF_DRIVES,
    baseline_gains.OF_CHANNELS,
)
# The groups of unknowns that are no `Nuisance`.
OBJECT, GAINS, WARMING, LEAK = "object", "gains", "warming", "leak"
Group = Nuisance | str

# Priors: σ of the log of the object's size, as a ruler gives it, and of what is not known at all.
SIZE, VAGUE = 0.02, 1.0
LONGEST_STEP = 0.3  # a numerical tolerance: in the object's radii, radians and log factors


@dataclass(frozen=True)
class LinearModel:
    """Each Jacobian has shape (rows, k)."""

    predicted: Predicted
    residual: Real  # (rows,)
    signal: Real  # (rows,): which is 0 in the baseline's
    frames: Indices  # (rows,): the frame that each is of; the baseline counts as one more
    by_settings: Real
    jacobians: dict[Group, Real]

    @classmethod
    def of(cls, predicted: Predicted, by_settings: Real) -> "LinearModel":
        """`by_settings` has shape (frames + 1, drives, settings, channels), at a gain of 1."""
        seen, rig, prediction = predicted.seen, predicted.rig, predicted.prediction
        measured, is_live = seen.readings, np.isfinite(seen.readings)

        def rows(columns: Real, gain: Real | float = seen.gain[:, None]) -> Real:
            """From (frames, drives, k, channels), with or without a frame for the baseline."""
            whole = np.pad(columns * gain, [(0, len(measured) - len(columns))] + [(0, 0)] * 3)
            return np.asarray(rig.referenced(whole, is_live[:, :, None]).mT[is_live])

        modelled = predicted.readings
        groups = _gain_groups(predicted)
        jacobians: dict[Group, Real] = {
            OBJECT: rows(predicted.by_object),
            GAINS: rows(modelled[:, :, None] * groups[:, :, None]),
        }
        # If it is the water that changes the level, then the signal and the walls' echo follow it.
        baseline = rig.referenced(rig.baseline, is_live[:-1])
        left = np.nan_to_num(seen.values / seen.gain - modelled[:-1])
        levels = np.sum(left * baseline, axis=(1, 2)) / (np.sum(baseline**2, axis=(1, 2)) + 1e-100)
        jacobians[WARMING] = rows((levels[:, None, None] * modelled[:-1])[:, :, None])
        for each in _nuisances(predicted):
            columns = rows(_for_all_frames(each, prediction))
            jacobians[each] = principal_columns(columns) if each.compression else columns
        if (common := seen.zeros[:, 0] + rig.common_voltages).any():
            # Each channel lets a little of the common voltage through, which no setting describes.
            leaks = np.zeros((len(measured), *rig.used.shape, len(rig.used.T)))
            leaks[-1] = common[:, None, None] * np.eye(len(rig.used.T))
            jacobians[LEAK] = rows(leaks)
        residual = rows((measured - seen.gain * modelled)[:, :, None], 1.0)[:, 0]
        signal = rows(predicted.signal[:, :, None])[:, 0]
        shown = {group: each for group, each in jacobians.items() if each.any()}
        return cls(predicted, residual, signal, is_live.nonzero()[0], rows(by_settings), shown)

    @property
    def is_baseline(self) -> Real:
        """(rows,): whether each is one of the baseline's."""
        return np.asarray(self.frames == len(self.predicted.seen.poses))

    @property
    def baseline_norm(self) -> float:
        """Of the baseline's readings in use, less their common mode. It is never quite 0."""
        seen = self.predicted.seen
        baseline = self.predicted.rig.referenced(seen.readings[-1], np.isfinite(seen.readings[-1]))
        return float(np.linalg.norm(baseline)) + 1e-100

    def prior_mean(self, group: Group) -> Real:
        """A group's unknowns are steps, and this one leads back to the values that were given."""
        seen, means = self.predicted.seen, np.zeros(self.jacobians[group].shape[1])
        if group == OBJECT:
            means[self.predicted.rig.space.dimension] = -seen.size_error
        return means if isinstance(group, str) else means - seen.path_errors.get(group, 0.0)

    def prior_sigmas(self, group: Group, learnt: float) -> Real:
        """Of a group's unknowns. Only some groups have the σ that was `learnt` for them."""
        is_fixed = group in (OBJECT, GAINS, WARMING, BASELINE_LEVEL)
        sigmas = np.full(self.jacobians[group].shape[1], VAGUE if is_fixed else learnt)
        if group == OBJECT:
            sigmas[self.predicted.rig.space.dimension] = SIZE
        return sigmas

    def stepped(self, unknowns: dict[Group, Real]) -> Observation:
        """With the object, the gain and the path moved by these steps."""
        seen, space = self.predicted.seen, self.predicted.rig.space
        step = unknowns[OBJECT].clip(-LONGEST_STEP, LONGEST_STEP)
        shift, size, turns = np.split(step, [space.dimension, space.dimension + 1])
        factor = space.composed(space.factors(np.exp(size[0]), turns), seen.factor)
        gain = seen.gain * np.exp(_gain_groups(self.predicted) @ unknowns[GAINS])[:, None]
        path_errors: dict[Nuisance, Real] = {}
        corrections = np.zeros(seen.poses.shape)
        for each in filter(unknowns.__contains__, OF_POSITIONS):
            path_errors[each] = unknowns[each] - self.prior_mean(each)
            loadings = _loadings(each, self.predicted.prediction, space.dimension)
            corrections[:, : space.dimension] -= loadings @ path_errors[each]
        return replace(
            seen,
            path_errors=path_errors,
            corrections=corrections,
            position=seen.position + space.points(shift * space.scales(seen.factor)),
            factor=factor,
            gain=gain,
            size_error=seen.size_error + size[0],
        )


def _gain_groups(predicted: Predicted) -> Real:
    """(drives, groups): 1 where a drive has that group's gain."""
    rig = predicted.rig
    owners = np.zeros(len(rig.used)) if rig.gain_groups is None else rig.gain_groups
    return np.asarray(1.0 * (owners[:, None] == np.unique(owners)))


def _nuisances(predicted: Predicted) -> list[Nuisance]:
    if len(predicted.seen.poses) == 1:
        return [BASELINE_LEVEL, SHAPE_DEPARTURE, *OF_A_LARGE_FRAME]
    is_small = predicted.rig.used.size <= MOST_KEPT_READINGS
    return [BASELINE_LEVEL, SHAPE_DEPARTURE, *OF_THE_PATH, *[READING_OFFSETS] * is_small]


def _for_all_frames(nuisance: Nuisance, prediction: Prediction) -> Real:
    """(frames, drives, k, channels), with columns of their own for each frame's own unknowns."""
    jacobian = nuisance.jacobian(prediction)
    if nuisance.scope is Scope.SCAN and type(nuisance).profile is Nuisance.profile:
        return jacobian
    return np.asarray(_loadings(nuisance, prediction, jacobian.shape[2]).mT[:, None] @ jacobian)


def _loadings(nuisance: Nuisance, prediction: Prediction, columns: int) -> Real:
    """(frames, columns, k): what each of the k unknowns adds to each column of the Jacobian."""
    if nuisance.scope in (Scope.ORBIT, Scope.SCAN):
        return nuisance.loadings(prediction, columns)
    frames = len(prediction.signal)
    by_frame = np.tri(frames) if nuisance.scope is Scope.WALK else np.eye(frames)
    return for_each_column(by_frame, columns)
