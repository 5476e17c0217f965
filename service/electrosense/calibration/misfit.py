"""How much of the recordings the sensor's description leaves unexplained, before and after."""

import numpy as np

from electrosense.arrays import Mask, Real
from electrosense.calibration.fit import WILD, Solved
from electrosense.calibration.linear_model import LEAK, OF_THE_PATH, WARMING
from electrosense.calibration.observation import Observation
from electrosense.calibration.prediction import Predicted
from electrosense.model.baseline import Baseline
from electrosense.model.nuisances.baseline_level import BASELINE_LEVEL
from electrosense.physics.assembly import Assembly
from electrosense.schema.calibration import Misfit


def misfits(observations: list[Solved]) -> tuple[Misfit, Misfit | None, float | None]:
    """Of the signal and of the baseline, and the share of the signal that is noise.

    Both descriptions have the object where the calibration found it. Neither is charged with the
    errors of the path or the water's level, which are no faults of the sensor.
    """
    # The squares that are left before and after, and then those of what was to be explained.
    of_signal, of_baseline, of_noise = np.zeros(3), np.zeros(3), 0.0
    for solved in observations:
        model = solved.model
        after = model.residual - solved.effect(BASELINE_LEVEL, WARMING, LEAK, *OF_THE_PATH)
        squares = np.array([after + _change_of(model.predicted), after, model.signal]) ** 2
        is_tame = _is_tame(solved)
        of_signal += squares[:, is_tame].sum(axis=1)
        of_baseline += [*squares[:2, model.is_baseline].sum(axis=1), model.baseline_norm**2]
        of_noise += _noise(model.predicted.seen, after[~model.is_baseline]) * is_tame.sum()

    def shares(sums: Real) -> Misfit:
        before, after = np.sqrt(sums[:2] / sums[2])
        return Misfit(before=before, after=after)

    noise = float(np.sqrt(of_noise / of_signal[2])) or None
    return shares(of_signal), shares(of_baseline) if of_baseline[0] else None, noise


def _change_of(built: Predicted) -> Real:
    """(rows,): what the calibration has added to the readings that the drawing predicts."""
    seen, rig = built.seen, Assembly.of(built.seen.request).main
    gain, is_live = seen.gain, np.isfinite(seen.readings)
    if seen.baseline is not None:  # a scan takes its gain from that
        baseline = Baseline.of(rig, seen.baseline)
        gain = baseline.gain * (baseline.shown_gain or 1)
    change = seen.gain * built.readings - gain * Predicted(rig, seen).readings
    return np.asarray(built.rig.referenced(change, is_live)[is_live])


def _is_tame(solved: Solved) -> Mask:
    """(rows,): those of the frames that are not wild."""
    model, noise = solved.model, solved.errors.noise[:-1]
    power = np.mean(model.predicted.signal**2, axis=(1, 2)) + 1e-100
    is_tame = noise / power <= WILD * np.median(noise / power)
    return np.asarray(np.append(is_tame, False)[model.frames])


def _noise(seen: Observation, left: Real) -> float:
    """The variance of a reading, from how the residual changes between frames; or 0 if unknown."""
    if len(seen.poses) == 1:
        return seen.noise or 0.0
    residuals = np.full(seen.values.shape, np.nan)
    residuals[np.isfinite(seen.values)] = left
    steps = np.diff(residuals, axis=0) ** 2 / 2
    by_frame = np.nansum(steps, axis=(1, 2)) / np.maximum(np.isfinite(steps).sum(axis=(1, 2)), 1)
    return float(by_frame[by_frame <= WILD * np.median(by_frame)].mean())
