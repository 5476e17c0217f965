"""What `fit` makes of a scan's orbits: from all round the target, or from one station."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from electrosense.estimation.faults.driver import DriverWatch
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import least_clearance
from electrosense.estimation.still.contacts import UNCORRECTED, ContactFit
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.estimation.still.view import StillView
from electrosense.model.baseline import Baseline
from electrosense.model.layout import Layout
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.decision import NO_TARGET, Decision, decide, too_early, total_degrees
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.model_selection import Fit
from electrosense.recognition.moving_fit import MovingFit, fit_moving
from electrosense.recognition.still_fit import FEWEST_READINGS, fit_still
from electrosense.scan import advice, diagnosis, guidance, reporting
from electrosense.scan.intake import Intake
from electrosense.schema.reports import Advice, Calibration

UNSEEN = "No orbit has enough frames from enough sides yet."
BY_THE_MODEL = ("wild_frames", "no_signal")
UNSEEN_ERROR = 3  # how many times the model's measured error its unseen part may be
DOUBTS = {
    "scene_changed": "the newest frames show something else",
    "baseline_mismatch": "the baseline does not suit the sensor",
    "baseline_level": "the readings do not suit the baseline",
    "unexplained": "much of what is read comes from something else",
}


@dataclass(frozen=True)
class TargetFit:
    fit: Fit | None
    beliefs: list[Belief]  # one for each orbit
    decision: Decision
    advice: Advice
    warnings: dict[str, str]
    calibration: Calibration
    fused: Belief
    found: MovingFit | None = None
    mistake: diagnosis.Mistake | None = None
    early: bool = False  # whether a moving sensor has seen too little for any verdict
    degrees: float | None = None  # that it has covered
    keyframe: Keyframe | None = None  # of a sensor that has not moved
    moves: bool = False  # whether its target does, which only a scene fit can follow

    @property
    def gist(self) -> tuple[object, ...]:
        """What it concludes."""
        return self.decision.state, self.decision.best, *self.warnings

    @cached_property
    def doubt(self) -> float:
        """How far its probabilities are from certainty, and so how readily they move."""
        stranger = self.fit.stranger if self.fit else 0.5
        return max(1 - float(self.fused.pignistic().max()), stranger * (1 - stranger))


class TargetFitter:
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
        self._measured = bool(baseline and baseline.shown_gain)
        self._names = tuple(shape.name for shape in catalogue.shapes)

    def appraise(self, last: TargetFit | None = None) -> TargetFit:
        """Starting from the `last`, it is the same only to within the fit's tolerance."""
        determined = [orbit for orbit in self._orbits if orbit.determined]
        if not determined:
            heard = [orbit for orbit in self._orbits if orbit.evidence.counted]
            keyframe = _shared_keyframe(heard)
            if keyframe or not self._rig.moves:
                return self._from_a_keyframe(keyframe, heard)
        return self._from_all_round(determined, last)

    def of_a_moving_target(self) -> TargetFit:
        beliefs = self._beliefs(None, [])
        return TargetFit(
            None,
            beliefs,
            Decision("collecting", "The readings show something move; it is being sought.", None),
            advice.KEEP_TRACKING,
            self._baseline_warnings(),
            self._calibration(self._baseline),
            fuse(beliefs, len(self._names)),
            moves=True,
        )

    def _from_all_round(self, determined: list[Orbit], last: TargetFit | None) -> TargetFit:
        intake, baseline = self._intake, self._baseline
        orbits = [orbit for orbit in determined if orbit.evidence.heard]
        evidence, calibration = [o.evidence for o in orbits], self._calibration(baseline)
        # The readings' own gains, if they have those, account for most of a baseline's mismatch.
        share = UNCORRECTED if Layout.of_rig(self._rig).uneven else 1
        mismatch = share * (calibration.baseline_mismatch or 0)
        least = float(np.hypot(intake.request.model_error, mismatch))
        shown = baseline.shown_gain if baseline else None
        lead = last.found.lead if last and last.found else None
        found = fit_moving(self._catalogue, evidence, least, shown, lead) if orbits else None
        result, calibration.model_error = found.fit if found else None, least
        beliefs, warnings = self._beliefs(result, orbits), self._warnings()

        early, altered = too_early(evidence), guidance.alteration(self._catalogue, result)
        mistake = None if early else self._mistake(found, orbits, last)
        if mistake:  # what the model takes to be wrong may all follow from it
            own = {code: text for code, text in warnings.items() if code not in BY_THE_MODEL}
            warnings = {mistake.code: mistake.message} | own
        else:
            if found:
                calibration = reporting.calibration(intake, self._rig, baseline, found, calibration)
                clearance = intake.unit * least_clearance(evidence)
                warnings |= guidance.size_warnings(self._catalogue, result)
                warnings |= self._responses(found.fit, calibration)
                warnings |= guidance.calibration_warnings(calibration, found, clearance, altered)
            warnings |= guidance.orbit_warnings(intake, result, [o.evidence for o in self._orbits])

        doubt, fused = mistake.clause if mistake else None, fuse(beliefs, len(self._names))
        if found:
            # Jitter that was not declared may be the small part of an error that lasts.
            # A solid's free CGPT can hide much of a jump of position.
            jumpy = found.drift > 0 and intake.space.dimension == 3
            jitter = jumpy or guidance.undeclared_pose_error(intake, evidence)
            decision = decide(
                found.fit,
                fused.pignistic(),
                self._names,
                early=early,
                doubt=doubt,
                excuse="the background" if found.background else "the poses" if jitter else None,
                altered=altered,
                material_open=found.material_open,
            )
        elif determined:
            reason = f"{NO_TARGET[:-1]}, but {doubt}." if doubt else NO_TARGET
            decision = Decision("collecting", reason, None)
        else:
            decision = Decision("collecting", UNSEEN, None)
        current = self._orbits[self._current].evidence if self._orbits else None
        told = advice.for_orbits(intake, found, decision.state, evidence, current, bool(mistake))
        seen = [orbit.evidence for orbit in determined]
        return TargetFit(
            result,
            beliefs,
            decision,
            told,
            warnings,
            calibration,
            fused,
            found,
            mistake,
            early=bool(too_early(seen)),
            degrees=total_degrees(seen),
        )

    def _mistake(
        self, found: MovingFit | None, orbits: list[Orbit], last: TargetFit | None
    ) -> diagnosis.Mistake | None:
        """Looking takes long, so the last finding stands while frames have only been followed."""
        if found and found.warm and last and last.found:
            only_followed = found.lead.judged == last.found.lead.judged
            if only_followed or last.mistake:
                return last.mistake
        return diagnosis.mistake(self._intake, found, orbits)

    def _from_a_keyframe(self, keyframe: Keyframe | None, orbits: list[Orbit]) -> TargetFit:
        rig, baseline, still = self._rig, self._baseline, None
        reason, warnings = "No usable frame is in yet.", self._warnings()
        count = 2 * len(self._intake.frequencies)
        each = keyframe.split(count or 1) if keyframe else []
        if keyframe:
            spikes = list(dict.fromkeys(n for one in each for n in one.spikes(rig.baseline)))
            keyframe = each[0].without(spikes)
            warnings |= guidance.frame_warnings(spikes, self._orbits[self._current].evidence)
        if keyframe and (readings := rig.count(keyframe.counts > 0).sum()) < FEWEST_READINGS:
            reason = f"From one place it takes {FEWEST_READINGS} readings; a frame has {readings}."
        elif keyframe:
            contact_fit = ContactFit.of(rig, baseline)
            model_error = contact_fit.least_error(self._intake.request.model_error)
            means = np.array([one.mean for one in each]) if count else None
            view, baseline = StillView.adjusted(contact_fit, keyframe, means), contact_fit.baseline
            still = fit_still(self._catalogue, view, model_error, len(orbits), self._measured)
            reason = NO_TARGET
        result = still.fit if still else None
        beliefs, decision = self._beliefs(result, orbits), Decision("collecting", reason, None)
        calibration, fused = self._calibration(baseline), fuse(beliefs, len(self._names))
        if still:
            warnings |= guidance.keyframe_warnings(still)
            warnings |= guidance.size_warnings(self._catalogue, result)
            calibration.baseline_level, calibration.model_error = still.level, still.model_error
            warnings |= self._responses(still.fit, calibration)
            doubt = next((DOUBTS[code] for code in warnings if code in DOUBTS), None)
            excused = still.departure < UNSEEN_ERROR * still.model_error
            excuse = "the model's error" if excused else None
            decision = decide(
                still.fit,
                fused.pignistic(),
                self._names,
                doubt=doubt,
                excuse=excuse,
                altered=guidance.alteration(self._catalogue, result),
            )
        told = advice.for_a_keyframe(still, decision.state, rig.moves, warnings)
        return TargetFit(
            result,
            beliefs,
            decision,
            told,
            warnings,
            calibration,
            fused,
            early=True,
            keyframe=keyframe,
        )

    def _responses(self, fit: Fit, calibration: Calibration) -> dict[str, str]:
        """It fills them in, and warns of any that the baseline had not shown."""
        if not self._intake.frequencies:
            return {}
        calibration.responses = reporting.responses(self._intake, self._baseline, fit)
        return guidance.response_warnings(self._intake, fit, self._measured)

    def _beliefs(self, result: Fit | None, fitted: list[Orbit]) -> list[Belief]:
        own = dict(zip(fitted, result.beliefs, strict=True)) if result else {}
        return [own.get(orbit, Belief.vacuous(len(self._names))) for orbit in self._orbits]

    def _warnings(self) -> dict[str, str]:
        evidence = [orbit.evidence for orbit in self._orbits]
        found = guidance.set_aside_warnings(evidence, self._driver, self._intake)
        return found | self._baseline_warnings()

    def _baseline_warnings(self) -> dict[str, str]:
        if not self._baseline or self._baseline.recognised or self._rig.gain_groups is None:
            return {}
        return {
            "baseline_mismatch": (
                "The baseline is not what this sensor would read in water, so the gain is as "
                "declared. Check the electrodes, the drives, the channels and the values' order."
            )
        }

    def _calibration(self, baseline: Baseline | None) -> Calibration:
        if baseline is None or self._rig.gain_groups is None:
            return Calibration()
        gain = float(baseline.gain[0, 0]) if baseline.recognised else None
        return Calibration(gain=gain, baseline_mismatch=baseline.mismatch)


def _shared_keyframe(orbits: list[Orbit]) -> Keyframe | None:
    """Of all these orbits' frames, if one sensor took them at one pose."""
    if len({orbit.rig for orbit in orbits}) != 1:
        return None
    return reduce(lambda a, b: a and a.joined(b), [orbit.keyframe for orbit in orbits])
