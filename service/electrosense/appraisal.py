"""What `fit` makes of a scan's orbits: from all round the target, or from one station."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from electrosense import guidance
from electrosense.arrays import Real
from electrosense.estimation.adjustment import Adjustment
from electrosense.estimation.baseline import Baseline
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.station import Station
from electrosense.estimation.view import View
from electrosense.intake import Intake
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.fit import Fit, fit
from electrosense.recognition.still import FEWEST_READINGS, fit_still
from electrosense.recognition.verdict import NO_TARGET, Decision, decide, too_early
from electrosense.schema.reports import Advice, Calibration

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
    ) -> None:
        self._intake, self._catalogue = intake, catalogue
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

    def _from_all_round(self, orbits: list[Orbit]) -> Appraisal:
        intake, evidence = self._intake, [orbit.evidence for orbit in orbits]
        mismatch = self._baseline.mismatch if self._baseline else 0.0
        model_error = float(np.hypot(intake.request.model_error, mismatch))
        result = fit(self._catalogue, evidence, model_error) if orbits else None
        beliefs, warnings = self._beliefs(result, orbits), self._warnings()
        warnings |= guidance.orbit_warnings(intake, result, [o.evidence for o in self._orbits])
        if result:
            # Slow drift distorts the target, and only its jitter can be measured.
            excuse = "the poses" if guidance.undeclared_pose_error(intake, evidence) else None
            betp = self._betp(beliefs)
            decision = decide(result, betp, self._names, early=too_early(evidence), excuse=excuse)
        else:
            unseen = "No orbit has enough frames from enough sides yet."
            decision = Decision("collecting", NO_TARGET if orbits else unseen, None)
        current = self._orbits[self._current].evidence if self._orbits else None
        advice = guidance.orbit_advice(intake, result, decision.state, evidence, current)
        calibration = self._calibration(self._baseline)
        calibration.model_error = model_error
        return Appraisal(result, beliefs, decision, advice, warnings, calibration)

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
        advice = guidance.station_advice(still, decision.state, rig.moves, warnings)
        return Appraisal(result, beliefs, decision, advice, warnings, calibration)

    def _beliefs(self, result: Fit | None, fitted: list[Orbit]) -> list[Belief]:
        own = dict(zip(fitted, result.beliefs, strict=True)) if result else {}
        return [own.get(orbit, Belief.vacuous(len(self._names))) for orbit in self._orbits]

    def _betp(self, beliefs: list[Belief]) -> Real:
        return fuse(beliefs, len(self._names)).pignistic()

    def _warnings(self) -> dict[str, str]:
        found = {}
        if wild := sum(orbit.evidence.wild for orbit in self._orbits):
            kinds = "Wild, blank or wall-grazing" if self._rig.wall else "Wild or blank"
            found["wild_frames"] = f"{kinds} frames left out of the estimates: {wild}."
        if self._baseline and not self._baseline.recognised:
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
