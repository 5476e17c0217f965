"""What `fit` makes of a scan's orbits: from all round the target, or from one station."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from electrosense import advice, guidance
from electrosense.arrays import Real
from electrosense.estimation.adjustment import Adjustment
from electrosense.estimation.baseline import Baseline
from electrosense.estimation.driver import DriverWatch
from electrosense.estimation.misreading import Sample
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.station import Station
from electrosense.estimation.view import View
from electrosense.intake import Intake
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.fit import MovingFit, fit_moving
from electrosense.recognition.pose import GAIN
from electrosense.recognition.still import FEWEST_READINGS, fit_still
from electrosense.recognition.verdict import LIKELY_STRANGER, NO_TARGET, Decision, decide, too_early
from electrosense.recognition.weighing import Fit
from electrosense.schema.reports import Advice, Calibration

SAMPLED_ORBITS = 3
UNSEEN_ERROR = 3  # how many times the model's measured error its unseen part may be
DOUBTS = {
    "scene_changed": "the newest frames show something else",
    "baseline_mismatch": "the baseline does not suit the sensor",
    "baseline_level": "the readings do not suit the baseline",
    "unexplained": "much of what is read comes from something else",
}


@dataclass(frozen=True)
class Appraisal:
    fit: Fit | None
    beliefs: list[Belief]  # one for each orbit
    decision: Decision
    advice: Advice
    warnings: dict[str, str]
    calibration: Calibration


class Appraiser:
    """`baseline` is the one in force on the orbit that is `current`."""

    def __init__(
        self,
        intake: Intake,
        catalogue: Catalogue,
        orbits: list[Orbit],
        current: int,
        baseline: Baseline | None,
        driver: DriverWatch,
    ) -> None:
        self._intake, self._catalogue, self._driver = intake, catalogue, driver
        self._orbits, self._current = orbits, current
        self._rig, self._baseline = intake.rig(current), baseline
        self._names = tuple(shape.name for shape in catalogue.shapes)

    def appraise(self) -> Appraisal:
        determined = [orbit for orbit in self._orbits if orbit.determined]
        if not determined:
            heard = [orbit for orbit in self._orbits if orbit.evidence.counted]
            station = _shared_station(heard)
            if station or not self._rig.moves:
                return self._from_a_station(station, heard)
        return self._from_all_round(determined)

    def _from_all_round(self, determined: list[Orbit]) -> Appraisal:
        intake, baseline = self._intake, self._baseline
        orbits = [orbit for orbit in determined if orbit.evidence.heard]
        evidence, calibration = [o.evidence for o in orbits], self._calibration(baseline)
        model_error = float(
            np.hypot(intake.request.model_error, calibration.baseline_mismatch or 0)
        )
        shown = baseline.shown_gain if baseline else None
        found = fit_moving(self._catalogue, evidence, model_error, shown) if orbits else None
        result, calibration.model_error = found.fit if found else None, model_error
        beliefs, warnings = self._beliefs(result, orbits), self._warnings()
        early, doubt = too_early(evidence), None
        if not early and (mistake := self._mistake(result, orbits)):
            warnings[mistake.code], doubt = mistake.message, mistake.reason
        elif found:
            self._calibrate(calibration, found, orbits)
            warnings |= guidance.calibration_warnings(
                calibration,
                not shown or bool(found.fit.poses.kind[found.fit.log_likelihoods.argmax()]),
            )
        warnings |= guidance.orbit_warnings(intake, result, [o.evidence for o in self._orbits])
        if result and found:
            # Jitter that was not declared may be the small part of an error that lasts.
            excuse = "the poses" if guidance.undeclared_pose_error(intake, evidence) else None
            altered = guidance.alteration(self._catalogue, result)
            betp, words = self._betp(beliefs), {"excuse": excuse, "altered": altered}
            decision = decide(
                result,
                betp,
                self._names,
                early=early,
                doubt=doubt,
                material_open=found.material_open,
                **words,
            )
        else:
            reason = (
                NO_TARGET if determined else "No orbit has enough frames from enough sides yet."
            )
            reason = f"{reason[:-1]}, but {doubt}." if doubt else reason
            decision = Decision("collecting", reason, None)
        current = self._orbits[self._current].evidence if self._orbits else None
        told = advice.for_orbits(
            intake, None if doubt else found, decision.state, evidence, current
        )
        return Appraisal(result, beliefs, decision, told, warnings, calibration)

    def _mistake(self, result: Fit | None, orbits: list[Orbit]) -> guidance.Mistake | None:
        """Looked for only once something is amiss, since that takes a while."""
        evidence = [orbit.evidence for orbit in orbits]
        if (
            result
            and result.stranger < LIKELY_STRANGER
            and not any(each.unexplained for each in evidence)
            and not guidance.undeclared_pose_error(self._intake, evidence)
        ):
            return None
        longest = sorted(orbits, key=lambda orbit: orbit.evidence.counted)[-SAMPLED_ORBITS:]
        return guidance.mistake([Sample(orbit.rig, *orbit.sample) for orbit in longest])

    def _calibrate(self, calibration: Calibration, found: MovingFit, orbits: list[Orbit]) -> None:
        fit, baseline = found.fit, self._baseline
        leader, taken_out = (
            int(fit.log_likelihoods.argmax()),
            baseline.gain[0, 0] if baseline else 1,
        )
        gain = float(fit.poses.gain[leader]) if fit.stranger < LIKELY_STRANGER else None
        if gain:
            calibration.gain = float(gain * taken_out)
            calibration.gain_error = (
                abs(calibration.gain) * abs(fit.covariance(leader)[GAIN, GAIN]) ** 0.5
            )
        if self._rig.baseline.any():
            lows, highs = np.array([orbit.evidence.levels for orbit in orbits]).T
            ends = np.array([lows.min(), highs.max()])
            if ends[1] <= 0 <= ends[0]:
                ends[:] = 0
            drift = max(ends[1] - ends[0], 0)
            unit = 1 if baseline and baseline.shown_gain else gain or 1  # the model's has gain 1
            calibration.baseline_level = float(1 + ends.mean() / unit)
            calibration.baseline_drift = float(drift / abs(unit))
        calibration.channel_offset = found.offset * float(abs(taken_out)) * self._rig.reading_unit
        calibration.position_drift = found.drift * self._intake.unit
        calibration.model_error = found.model_error

    def _from_a_station(self, station: Station | None, orbits: list[Orbit]) -> Appraisal:
        rig, baseline, still = self._rig, self._baseline, None
        reason, warnings = "No usable frame is in yet.", self._warnings()
        if station:
            spikes = station.spikes(rig.baseline)
            station = station.without(spikes)
            warnings |= guidance.frame_warnings(spikes, self._orbits[self._current].evidence)
        if station and (readings := rig.count(station.counts > 0).sum()) < FEWEST_READINGS:
            reason = f"From one place it takes {FEWEST_READINGS} readings; a frame has {readings}."
        elif station:
            model_error, measured = self._intake.request.model_error, None
            if baseline:
                adjustment = Adjustment.of(rig, baseline)
                rig, baseline = adjustment.rig, adjustment.baseline
                station, measured = station.over(adjustment.gain), baseline.readings / baseline.gain
                model_error = float(np.hypot(model_error, adjustment.error))
            view = View(rig, station, measured)
            still = fit_still(self._catalogue, view, model_error, len(orbits))
            reason = NO_TARGET
        result = still.fit if still else None
        beliefs, decision = self._beliefs(result, orbits), Decision("collecting", reason, None)
        calibration = self._calibration(baseline)
        if still:
            warnings |= guidance.station_warnings(still)
            calibration.baseline_level, calibration.model_error = still.level, still.model_error
            doubt = next((DOUBTS[code] for code in warnings if code in DOUBTS), None)
            excused = still.departure < UNSEEN_ERROR * still.model_error
            excuse = "the model's error" if excused else None
            decision = decide(
                still.fit, self._betp(beliefs), self._names, doubt=doubt, excuse=excuse
            )
        told = advice.for_a_station(still, decision.state, rig.moves, warnings)
        return Appraisal(result, beliefs, decision, told, warnings, calibration)

    def _beliefs(self, result: Fit | None, fitted: list[Orbit]) -> list[Belief]:
        own = dict(zip(fitted, result.beliefs, strict=True)) if result else {}
        return [own.get(orbit, Belief.vacuous(len(self._names))) for orbit in self._orbits]

    def _betp(self, beliefs: list[Belief]) -> Real:
        return fuse(beliefs, len(self._names)).pignistic()

    def _warnings(self) -> dict[str, str]:
        evidence = [orbit.evidence for orbit in self._orbits]
        found = guidance.set_aside_warnings(evidence, self._driver, self._rig.wall is not None)
        if self._baseline and not self._baseline.recognised and self._rig.gain_groups is not None:
            found["baseline_mismatch"] = (
                "The baseline is not what this sensor would read in water, so the gain is as "
                "declared. Check the electrodes, the drives, the channels and the values' order."
            )
        return found

    def _calibration(self, baseline: Baseline | None) -> Calibration:
        if baseline is None or self._rig.gain_groups is None:
            return Calibration()
        gain = float(baseline.gain[0, 0]) if baseline.recognised else None
        return Calibration(gain=gain, baseline_mismatch=baseline.mismatch)


def _shared_station(orbits: list[Orbit]) -> Station | None:
    """Of all these orbits' frames, if one sensor took them at one pose."""
    if len({orbit.rig for orbit in orbits}) != 1:
        return None
    return reduce(lambda a, b: a and a.joined(b), [orbit.station for orbit in orbits])
