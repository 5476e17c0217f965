"""The single-target fit of a sensor that has not moved, from its one keyframe."""

from electrosense.estimation.orbit import Orbit
from electrosense.estimation.still.calibrated_rig import CalibratedRig
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.recognition.decision import NO_TARGET, Decision, decide
from electrosense.recognition.still_fit import FEWEST_READINGS, StillFit, learn_still
from electrosense.scan import advice
from electrosense.scan.fitter import Fitter
from electrosense.scan.target_fit import TargetFit, doubt_from, model_excuse
from electrosense.scan.warnings.calibration import (
    NOT_PLANE,
    still_warnings,
    surface_warnings,
    swapped_baseline_warnings,
)
from electrosense.scan.warnings.frames import frame_warnings, frozen_warnings
from electrosense.scan.warnings.target import alteration

GAIN_IN_DOUBT = "only at another gain, as a stranger might"
SOUGHT = "The readings show something move; it is being sought."


class StillFitter(Fitter):
    """From the mean of the frames."""

    def fit(self, keyframe: Keyframe | None, orbits: list[Orbit]) -> TargetFit:
        """The `keyframe` is that of these orbits together, or None before any usable frame."""
        rig, still = self._rig, None
        calibrated = self._checkpoint_fits.calibrated(rig, self._baseline)
        reason, warnings = "No usable frame is in yet.", self._warnings()
        if calibrated.is_deep:
            warnings |= NOT_PLANE
        warnings |= surface_warnings(self._intake, calibrated.rig)
        if keyframe:
            first, _, spikes = keyframe.by_component(
                2 * len(self._intake.frequencies), rig.baseline
            )
            warnings |= frame_warnings(spikes, self._current_state)
            if self._baseline and self._baseline.recognised and not rig.moves:
                warnings |= swapped_baseline_warnings(rig, self._baseline, first)
            readings = rig.count(first.counts > 0).sum()
            reason = f"From one place it takes {FEWEST_READINGS} readings; a frame has {readings}."
            if readings >= FEWEST_READINGS:
                still, reason = self._still_fit(calibrated, keyframe, orbits), NO_TARGET
        fit, calibration = still.fit if still else None, self._calibration(calibrated.baseline)
        beliefs, decision = self._beliefs(fit, orbits), Decision("collecting", reason, None)
        if still:
            calibrated = still.calibrated
            calibration.baseline_level = still.level
            calibration.model_error = still.errors.model_error
            calibration.gain = still.gain or calibration.gain
            warnings |= still_warnings(still) | self._leader_warnings(still.fit, calibration)
            decision = decide(
                still.fit,
                beliefs.betp,
                self._catalogue.names,
                doubt=doubt_from(warnings) or (GAIN_IN_DOUBT if still.gain_is_in_doubt else None),
                excuse=model_excuse(still.errors.departure, still.errors.model_error),
                altered=alteration(self._catalogue, fit),
            )
        next_step = advice.for_a_still_sensor(still, decision.state, rig.moves, warnings)
        return TargetFit(
            fit,
            beliefs,
            decision,
            next_step,
            warnings,
            calibration,
            early=True,
            keyframe=keyframe,
            corrections=calibrated.corrections,
        )

    def of_a_moving_target(self) -> TargetFit:
        """No fit at all, since only the scene fit can follow one."""
        decision, beliefs = Decision("collecting", SOUGHT, None), self._beliefs(None, [])
        warnings = frozen_warnings(self._driver, self._rig) | self._baseline_warnings()
        calibration = self._calibration(self._baseline)
        return TargetFit(
            None, beliefs, decision, advice.KEEP_TRACKING, warnings, calibration, moves=True
        )

    def _still_fit(
        self, calibrated: CalibratedRig, keyframe: Keyframe, orbits: list[Orbit]
    ) -> StillFit | None:
        """Under the errors as they were learnt at the checkpoints, if the newer frames allow it."""
        settings = calibrated, self._intake.request.model_error, bool(self._gain_from_baseline)
        earlier = tuple(each for orbit in orbits if (each := orbit.checkpoint_keyframe))
        model = self._checkpoint_fits.still_model(earlier, *settings) if earlier else None
        if model and (found := model.fit(keyframe, len(orbits))):
            return found
        if sum(each.counts.sum() for each in earlier) == keyframe.counts.sum() and not model:
            return None
        model = learn_still(self._catalogue, (keyframe,), *settings)
        return model.fit(keyframe, len(orbits)) if model else None
