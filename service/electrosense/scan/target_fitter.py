"""The single-target fit of a scan's orbits: from all round the target, or from one keyframe."""

from functools import reduce

import numpy as np

from electrosense.estimation.moving.unknowns import nuisances_of, uneven_electrodes
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import (
    Checkpoint,
    OrbitState,
    degrees_covered,
    least_clearance,
)
from electrosense.estimation.still.contacts import UNCORRECTED, ContactFit
from electrosense.estimation.still.keyframe import Keyframe
from electrosense.model.baseline import Baseline
from electrosense.model.nuisances.reading_gains import MESH_GAINS
from electrosense.recognition.decision import NO_TARGET, Decision, decide, too_early
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.hidden_errors import Explanation
from electrosense.recognition.model_selection import Fit
from electrosense.recognition.moving_fit import MovingFit, fit_moving
from electrosense.recognition.still_fit import FEWEST_READINGS, StillFit, learn_still
from electrosense.scan import advice, diagnosis, reporting
from electrosense.scan.checkpoint_fits import CheckpointFits, explained
from electrosense.scan.estimators import Estimators
from electrosense.scan.intake import Intake
from electrosense.scan.target_fit import Beliefs, TargetFit, doubt_from, model_excuse
from electrosense.scan.warnings.calibration import (
    BASELINE_MISMATCH,
    calibration_warnings,
    response_warnings,
    still_warnings,
)
from electrosense.scan.warnings.frames import frame_warnings, set_aside_warnings
from electrosense.scan.warnings.orbits import orbit_warnings, undeclared_pose_error
from electrosense.scan.warnings.target import alteration, size_warnings
from electrosense.schema.reports import Calibration

UNSEEN = "No orbit has enough frames from enough sides yet."
SOUGHT = "The readings show something move; it is being sought."
BY_THE_MODEL = ("wild_frames", "no_signal")  # warnings that a mistake in the description can cause


class TargetFitter:
    """Of the frames that the `estimators` hold now."""

    def __init__(
        self, intake: Intake, catalogue: Catalogue, estimators: Estimators, known: CheckpointFits
    ) -> None:
        self._intake, self._catalogue, self._known = intake, catalogue, known
        self._orbits, self._driver = estimators.orbits, estimators.driver
        self._current = current = estimators.latest_orbit
        self._rig, self._baseline = intake.rig(current), estimators.baseline(current)
        self._shown_gain = self._baseline.shown_gain if self._baseline else None

    def fit(self) -> TargetFit:
        """As for a still sensor, until an orbit has seen the target from enough sides."""
        for orbit in self._orbits:
            orbit.advance()
        determined = [orbit for orbit in self._orbits if orbit.is_determined_by(orbit.state)]
        if not determined:
            with_frames = [orbit for orbit in self._orbits if orbit.state.counted]
            keyframe = _shared_keyframe(with_frames)
            if keyframe or not self._rig.moves:
                return self._of_a_still_sensor(keyframe, with_frames)
        return self._of_a_moving_sensor(determined)

    def of_a_moving_target(self) -> TargetFit:
        """No fit at all, since only the scene fit can follow one."""
        decision = Decision("collecting", SOUGHT, None)
        warnings, calibration = self._baseline_warnings(), self._calibration(self._baseline)
        beliefs = self._beliefs(None, [])
        return TargetFit(
            None, beliefs, decision, advice.KEEP_TRACKING, warnings, calibration, moves=True
        )

    def _of_a_moving_sensor(self, determined: list[Orbit]) -> TargetFit:
        intake, calibration = self._intake, self._calibration(self._baseline)
        orbits = [orbit for orbit in determined if orbit.state.has_target]
        states, found = [orbit.state for orbit in orbits], None
        # The readings' own gains, if they have those, account for most of a baseline's mismatch.
        has_gains = MESH_GAINS in nuisances_of(self._rig) or uneven_electrodes(
            self._rig, self._baseline
        )
        share = UNCORRECTED if has_gains else 1
        mismatch = share * (calibration.baseline_mismatch or 0)
        calibration.model_error = least = float(np.hypot(intake.request.model_error, mismatch))
        current = (
            self._orbits[self._current].state if self._orbits else OrbitState.empty(intake.space)
        )
        if explanation := self._explanation(orbits, least):
            found, calibration.path_scale = explanation.found, explanation.path_scale
            current = dict(zip(states, explanation.orbits, strict=True)).get(current, current)
            states = explanation.orbits
        fit = found.fit if found else None
        beliefs, warnings = self._beliefs(fit, orbits), self._warnings()

        mistake = (
            None if too_early(states) else diagnosis.mistake(intake, found, orbits, self._known)
        )
        if mistake:  # what the model takes to be wrong may all follow from it
            others = {code: text for code, text in warnings.items() if code not in BY_THE_MODEL}
            warnings = {mistake.code: mistake.message} | others
        else:
            if found:
                rig, baseline = self._rig, self._baseline
                calibration = reporting.calibration(intake, rig, baseline, found, calibration)
                clearance = intake.unit * least_clearance(states)
                altered = alteration(self._catalogue, fit)
                warnings |= self._leader_warnings(found.fit, calibration)
                warnings |= calibration_warnings(calibration, found, clearance, altered)
            warnings |= orbit_warnings(intake, fit, [orbit.state for orbit in self._orbits])

        doubt = mistake.clause if mistake else None
        if found:
            decision = self._decided(found, beliefs, states, doubt)
        else:
            reason = f"{NO_TARGET[:-1]}, but {doubt}." if doubt else NO_TARGET
            decision = Decision("collecting", reason if determined else UNSEEN, None)
        next_step = advice.for_orbits(intake, found, decision.state, states, current, bool(mistake))
        seen = [orbit.state for orbit in determined]
        coverage = bool(too_early(seen)), degrees_covered(seen)
        return TargetFit(fit, beliefs, decision, next_step, warnings, calibration, found, *coverage)

    def _explanation(self, orbits: list[Orbit], model_error: float) -> Explanation | None:
        """The checkpoints' fit, brought up to the newest frames. None if no target stands out."""
        settings, states = (model_error, self._shown_gain), [orbit.state for orbit in orbits]
        known = self._known.explained(_checkpoints(orbits), *settings)
        start, assumed, correction = None, {}, 1.0
        if known:
            start, assumed, correction = (
                known.found.warm_start,
                dict(known.assumed),
                known.correction,
            )
        if correction != 1:
            corrected = [orbit.refitted(correction).state for orbit in orbits]
            if all(each.has_target for each in corrected):
                states = corrected
            else:  # as when a new orbit's corrected path passes over the centre
                start, correction = None, 1.0
        found = fit_moving(self._catalogue, states, *settings, start, assumed) if states else None
        now = Explanation(found, states, assumed, correction) if found else None
        if now and known and now.is_amiss and not known.is_amiss:
            # The cause may be an error that was too slow for the innovation tests.
            newest = tuple((orbit, orbit.refitted()) for orbit in orbits)
            if all(each.state.has_target for _, each in newest):
                return explained(self._catalogue, newest, *settings)
        return now

    def _decided(
        self, found: MovingFit, beliefs: Beliefs, states: list[OrbitState], doubt: str | None
    ) -> Decision:
        # Jitter that was not declared may be the small part of an error that lasts, and a solid's
        # free CGPT can hide much of a jump of position.
        may_have_jumped = found.drift > 0 and self._intake.space.dimension == 3
        poses_are_off = may_have_jumped or undeclared_pose_error(self._intake, states)
        return decide(
            found.fit,
            beliefs.betp,
            self._catalogue.names,
            early=too_early(states),
            doubt=doubt,
            excuse="the background" if found.background else "the poses" if poses_are_off else None,
            altered=alteration(self._catalogue, found.fit),
            material_open=found.material_open,
        )

    def _of_a_still_sensor(self, keyframe: Keyframe | None, orbits: list[Orbit]) -> TargetFit:
        rig, baseline, still = self._rig, self._baseline, None
        reason, warnings = "No usable frame is in yet.", self._warnings()
        whole, count = keyframe, 2 * len(self._intake.frequencies)
        if keyframe:
            keyframe, _, spikes = keyframe.by_component(count, rig.baseline)
            warnings |= frame_warnings(spikes, self._orbits[self._current].state)
        if keyframe and (readings := rig.count(keyframe.counts > 0).sum()) < FEWEST_READINGS:
            reason = f"From one place it takes {FEWEST_READINGS} readings; a frame has {readings}."
        elif whole:
            contacts, reason = self._known.contacts(rig, baseline), NO_TARGET
            baseline, still = contacts.baseline, self._still_fit(contacts, whole, orbits)
        fit, calibration = still.fit if still else None, self._calibration(baseline)
        beliefs, decision = self._beliefs(fit, orbits), Decision("collecting", reason, None)
        if still:
            calibration.baseline_level = still.level
            calibration.model_error = still.errors.model_error
            warnings |= still_warnings(still) | self._leader_warnings(still.fit, calibration)
            decision = decide(
                still.fit,
                beliefs.betp,
                self._catalogue.names,
                doubt=doubt_from(warnings),
                excuse=model_excuse(still.errors.departure, still.errors.model_error),
                altered=alteration(self._catalogue, fit),
            )
        next_step = advice.for_a_still_sensor(still, decision.state, rig.moves, warnings)
        return TargetFit(
            fit, beliefs, decision, next_step, warnings, calibration, early=True, keyframe=keyframe
        )

    def _still_fit(
        self, contacts: ContactFit, keyframe: Keyframe, orbits: list[Orbit]
    ) -> StillFit | None:
        """Under the errors as they were learnt at the checkpoints, if the newer frames allow it."""
        settings = contacts, self._intake.request.model_error, bool(self._shown_gain)
        earlier = tuple(each for orbit in orbits if (each := orbit.checkpoint_keyframe))
        model = self._known.still_model(earlier, *settings) if earlier else None
        if model and (found := model.fit(keyframe, len(orbits))):
            return found
        if sum(each.counts.sum() for each in earlier) == keyframe.counts.sum() and not model:
            return None
        model = learn_still(self._catalogue, (keyframe,), *settings)
        return model.fit(keyframe, len(orbits)) if model else None

    def _leader_warnings(self, fit: Fit, calibration: Calibration) -> dict[str, str]:
        """Of its size and its frequency response, which this also writes into `calibration`."""
        warnings = size_warnings(self._catalogue, fit)
        if self._intake.frequencies:
            calibration.responses = reporting.responses(self._intake, self._baseline, fit)
            warnings |= response_warnings(self._intake, fit, bool(self._shown_gain))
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


def _checkpoints(orbits: list[Orbit]) -> tuple[tuple[Orbit, Checkpoint], ...]:
    """Those that could be fitted as the orbits themselves are."""
    each = [(orbit, own) for orbit in orbits if (own := orbit.result.checkpoint)]
    return tuple(
        (o, own) for o, own in each if own.state.has_target and o.is_determined_by(own.state)
    )


def _shared_keyframe(orbits: list[Orbit]) -> Keyframe | None:
    """Of all these orbits' frames, if one sensor took them at one pose."""
    keyframes = [each for orbit in orbits if (each := orbit.keyframe)]
    places = {(orbit.rig, *each.pose) for orbit, each in zip(orbits, keyframes, strict=False)}
    is_shared = len(keyframes) == len(orbits) and len(places) == 1
    return reduce(Keyframe.joined, keyframes) if is_shared else None
