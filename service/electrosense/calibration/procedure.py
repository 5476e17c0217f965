"""From recordings of a known object to a calibrated sensor, and a report of what that changed."""

from collections.abc import Callable

import numpy as np

from electrosense.arrays import Real
from electrosense.calibration.fit import CalibrationFit
from electrosense.calibration.linear_model import LEAK, SIZE
from electrosense.calibration.misfit import misfits
from electrosense.calibration.observation import Observation
from electrosense.calibration.settings import Kind, Settings
from electrosense.errors import InputError
from electrosense.inference.solver import SolverSettings, levenberg_marquardt
from electrosense.model.nuisances.shape_departure import HOPELESS_ERROR, SHAPE_DEPARTURE
from electrosense.schema.calibration import CalibrationReport, Change
from electrosense.schema.requests import ScanRequest
from electrosense.wording import percent

SOLVER = SolverSettings(iterations=16)
# Bounds on the cost, which goes as the cube of the frames: each has unknowns of its own.
MOST_FRAMES, MOST_ENTRIES, FEWEST_FRAMES = 200, 2e7, 4

# Thresholds.
UNDETERMINED = 0.5  # the share of its prior variance that such a setting is left with
PLAIN_DEPARTURE = 0.03  # of the signal: measured objects that were traced with care leave 0.02
PLAIN_LEAK = 0.01  # of the baseline, as for any other mismatch


def calibrated(
    request: ScanRequest, seen: list[Observation], on_progress: Callable[[float], None]
) -> tuple[ScanRequest, CalibrationReport]:
    """The request with its sensor as built, which the observations must all be of."""
    settings = Settings(request)
    seen = [each.thinned(_affordable(each, len(settings.sigmas))) for each in seen]
    fit = levenberg_marquardt(CalibrationFit.of(settings, seen, on_progress), SOLVER)
    signal, baseline, noise = misfits(fit.solved)
    # A sensor that was bent to fit the wrong object would spoil every later scan.
    if (unexplained := max(signal.after**2 - (noise or 0) ** 2, 0) ** 0.5) > HOPELESS_ERROR:
        doubts = "".join(dict.fromkeys(f" {doubt}" for each in seen for doubt in each.doubts))
        raise InputError(
            "bad_request",
            f"no such sensor would read this of the object: {percent(unexplained)} of the signal "
            f"is left. Check its shape and material, and that it is alone in the water.{doubts}",
        )
    errors = np.sqrt(fit.covariance.diagonal())
    is_open = errors**2 > UNDETERMINED * settings.prior(0 * errors).diagonal()
    changes, errors_of, is_open_of = map(settings.split, (fit.changes, errors, is_open))
    report = CalibrationReport(
        frames=sum(len(each.poses) for each in seen),
        changes=[_change(k, changes[k], errors_of[k], is_open_of[k]) for k in settings.kinds],
        signal=signal,
        baseline=baseline,
        noise=noise,
        model_error=_model_error(fit),
        builds_on_the_last=fit.builds_on_the_last,
        warnings=_warnings(fit),
    )
    as_built = settings.applied(request, fit.changes)
    as_built.sensor.uncertainty = settings.uncertainty(fit.covariance)
    as_built.model_error = report.model_error
    return as_built, report


def _affordable(seen: Observation, settings: int) -> int:
    """How many of its frames to use."""
    counts = np.arange(FEWEST_FRAMES, MOST_FRAMES + 1)
    unknowns = settings + 2 * seen.poses.shape[1] * counts
    return int(
        counts.max(
            where=counts * seen.values[0].size * unknowns < MOST_ENTRIES, initial=FEWEST_FRAMES
        )
    )


def _change(kind: Kind, changes: Real, errors: Real, is_open: Real) -> Change:
    def by_part(values: Real) -> list[float]:
        grouped = values.reshape(-1, kind.each)
        own: list[float] = (np.linalg.norm(grouped, axis=1) if kind.each > 1 else values).tolist()
        return own

    return Change(
        setting=kind.name,
        part=kind.part,
        unit=kind.unit,
        changes=by_part(changes),
        errors=by_part(errors),
        undetermined=np.flatnonzero(is_open.reshape(-1, kind.each).any(axis=1)).tolist(),
    )


def _model_error(fit: CalibrationFit) -> float:
    """The relative error that the settings' joint uncertainty leaves in a predicted signal."""
    variance, energy = 0.0, 0.0
    for model in (each.model for each in fit.solved):
        # What only scales the whole signal is a gain, which each scan finds for itself.
        signal = model.signal[~model.is_baseline]
        jacobian = model.by_settings[~model.is_baseline]
        jacobian = jacobian - np.outer(signal, signal @ jacobian) / (signal @ signal)
        variance += np.vdot(jacobian @ fit.covariance, jacobian)
        energy += signal @ signal
    least = ScanRequest.model_fields["model_error"].default
    return float(np.clip(np.sqrt(variance / energy), least, 1))


def _warnings(fit: CalibrationFit) -> list[str]:
    found = []
    if not fit.has_converged:
        found.append("The fit had not settled. Calibrate again, with the result as the sensor.")
    for number, solved in enumerate(fit.solved):
        which = f" of recording {number + 1}" * (len(fit.solved) > 1)
        seen, signal = solved.model.predicted.seen, np.linalg.norm(solved.model.signal)
        if seen.baseline is None and solved.model.predicted.rig.baseline.any():
            found.append(
                f"There is no baseline{which}, which would show the contacts and the gain."
            )
        if (leak := np.linalg.norm(solved.effect(LEAK)) / solved.model.baseline_norm) > PLAIN_LEAK:
            found.append(
                f"The channels let the common voltage through, as {percent(leak)} of the baseline"
                f"{which}. No setting holds that, so the figures above leave it out."
            )
        if abs(seen.size_error) > 3 * SIZE:
            found.append(
                f"The object{which} reads as {np.exp(seen.size_error):.3g} times its given size. "
                "Check that size, and its material."
            )
        departure = float(np.linalg.norm(solved.effect(SHAPE_DEPARTURE)) / signal)
        if departure > PLAIN_DEPARTURE:
            found.append(
                f"The object{which} differs from its shape by {percent(departure)} of its signal, "
                "which is allowed for. Check its shape and its material."
            )
    return found
