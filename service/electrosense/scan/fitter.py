"""What the single-target fits of a moving sensor and of a still one have in common."""

from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import OrbitState
from electrosense.model.baseline import Baseline
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.model_selection import Fit
from electrosense.scan import reporting
from electrosense.scan.checkpoint_fits import CheckpointFits
from electrosense.scan.estimators import Estimators
from electrosense.scan.intake import Intake
from electrosense.scan.target_fit import Beliefs
from electrosense.scan.warnings.calibration import BASELINE_MISMATCH, response_warnings
from electrosense.scan.warnings.frames import set_aside_warnings
from electrosense.scan.warnings.target import size_warnings
from electrosense.schema.reports import Calibration


class Fitter:
    """Of the frames that the `estimators` hold now."""

    def __init__(
        self,
        intake: Intake,
        catalogue: Catalogue,
        estimators: Estimators,
        checkpoint_fits: CheckpointFits,
    ) -> None:
        self._intake, self._catalogue, self._checkpoint_fits = intake, catalogue, checkpoint_fits
        self._orbits, self._driver = estimators.orbits, estimators.preprocessor.driver
        self._current = current = estimators.latest_orbit
        self._rig, self._baseline = intake.rig(current), estimators.preprocessor.baseline(current)
        self._gain_from_baseline = self._baseline.shown_gain if self._baseline else None

    @property
    def _current_state(self) -> OrbitState:
        orbits = self._orbits
        return orbits[self._current].state if orbits else OrbitState.empty(self._intake.space)

    def _leader_warnings(self, fit: Fit, calibration: Calibration) -> dict[str, str]:
        """Of its size and its frequency response, which this also writes into `calibration`."""
        warnings = size_warnings(self._catalogue, fit)
        if self._intake.frequencies:
            calibration.responses = reporting.responses(self._intake, self._baseline, fit)
            warnings |= response_warnings(self._intake, fit, bool(self._gain_from_baseline))
        return warnings

    def _beliefs(self, fit: Fit | None, fitted: list[Orbit]) -> Beliefs:
        known = dict(zip(map(self._orbits.index, fitted), fit.beliefs, strict=True)) if fit else {}
        return Beliefs.of(known, len(self._orbits), len(self._catalogue.names))

    def _warnings(self) -> dict[str, str]:
        states = [orbit.state for orbit in self._orbits]
        return set_aside_warnings(states, self._driver, self._intake) | self._baseline_warnings()

    def _baseline_warnings(self) -> dict[str, str]:
        is_sound = not self._baseline or self._baseline.recognised or self._rig.gain_groups is None
        return {} if is_sound else dict(BASELINE_MISMATCH)

    def _calibration(self, baseline: Baseline | None) -> Calibration:
        if baseline is None or self._rig.gain_groups is None:
            return Calibration()
        gain = float(baseline.gain[0, 0]) if baseline.recognised else None
        return Calibration(gain=gain, baseline_mismatch=baseline.mismatch)
