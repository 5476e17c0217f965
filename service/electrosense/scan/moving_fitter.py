"""The single-target fit of a sensor that has seen its target from several sides."""

import numpy as np

from electrosense.estimation.moving.unknowns import nuisances_of, uneven_electrodes
from electrosense.estimation.orbit import Orbit
from electrosense.estimation.orbit_state import (
    Checkpoint,
    OrbitState,
    degrees_covered,
    least_clearance,
)
from electrosense.estimation.still.calibrated_rig import LEFT_BY_GAINS
from electrosense.model.nuisances.reading_gains import MESH_GAINS
from electrosense.recognition.decision import NO_TARGET, Decision, decide, too_early
from electrosense.recognition.hidden_errors import Explanation
from electrosense.recognition.moving_fit import MovingFit, fit_moving
from electrosense.scan import advice, diagnosis, reporting
from electrosense.scan.checkpoint_fits import explained
from electrosense.scan.fitter import Fitter
from electrosense.scan.target_fit import DATA_WARNINGS, Beliefs, TargetFit
from electrosense.scan.warnings.calibration import calibration_warnings
from electrosense.scan.warnings.orbits import orbit_warnings, undeclared_pose_error
from electrosense.scan.warnings.target import alteration
from electrosense.schema.reports import Calibration

UNSEEN = "No orbit has enough frames from enough sides yet."


class MovingFitter(Fitter):
    """From the orbits' Gaussians over the CGPT."""

    def fit(self, determined: list[Orbit]) -> TargetFit:
        """`determined` are the orbits that have seen enough to know their own noise."""
        intake, of_the_baseline = self._intake, self._calibration(self._baseline)
        model_error = self._least_model_error(of_the_baseline.baseline_mismatch or 0)
        of_the_baseline.model_error = model_error
        with_target = [orbit for orbit in determined if orbit.state.has_target]
        states, current = [orbit.state for orbit in with_target], self._current_state
        explanation = self._explanation(with_target, model_error)
        found = explanation.found if explanation else None
        if explanation:  # its states may be those of a corrected path
            current = dict(zip(states, explanation.orbits, strict=True)).get(current, current)
            states = explanation.orbits
        fit = found.fit if found else None
        beliefs = self._beliefs(fit, with_target)

        calibration, warnings = self._findings(explanation, of_the_baseline)
        all_states = [orbit.state for orbit in determined]
        early, mistake = bool(too_early(all_states)), None
        if not too_early(states):
            blames = bool(warnings.keys() - DATA_WARNINGS)
            mistake = diagnosis.mistake(intake, found, with_target, blames, self._checkpoint_fits)
        # What the model takes to be wrong may all follow from a mistake, or from one that it is too
        # early to test for.
        if mistake or (early and determined):
            calibration = of_the_baseline
            of_the_data = {code: text for code, text in warnings.items() if code in DATA_WARNINGS}
            warnings = ({mistake.code: mistake.message} if mistake else {}) | of_the_data

        is_explained = bool(
            found and not mistake and not diagnosis.fits_badly(intake, found, with_target)
        )
        doubt = mistake.clause if mistake else None
        if found:
            decision = self._decided(found, beliefs, states, doubt)
        else:
            reason = f"{NO_TARGET.removesuffix('.')}, but {doubt}." if doubt else NO_TARGET
            decision = Decision("collecting", reason if determined else UNSEEN, None)
        next_step = advice.for_orbits(intake, found, decision.state, states, current, bool(mistake))
        return TargetFit(
            fit,
            beliefs,
            decision,
            next_step,
            warnings,
            calibration,
            moving_fit=found,
            early=early,
            degrees=degrees_covered(all_states),
            circles=sum(degrees_covered([each]) >= advice.DEGREES_TO_STOP for each in all_states),
            current=current,
            explains_the_frames=is_explained,
        )

    def _least_model_error(self, mismatch: float) -> float:
        """The readings' own gains, if they have any, account for most of a baseline's mismatch."""
        is_uneven = uneven_electrodes(self._rig, self._baseline)
        share = LEFT_BY_GAINS if is_uneven or MESH_GAINS in nuisances_of(self._rig) else 1
        return float(np.hypot(self._intake.request.model_error, share * mismatch))

    def _findings(
        self, explanation: Explanation | None, calibration: Calibration
    ) -> tuple[Calibration, dict[str, str]]:
        """What the fit says of the instrument, if the dive is as it was described."""
        intake, warnings, fit = self._intake, self._warnings(), None
        if explanation:
            found, fit = explanation.found, explanation.found.fit
            calibration = reporting.calibration(
                intake, self._rig, self._baseline, found, calibration
            )
            calibration.path_scale = explanation.path_scale
            clearance = intake.unit * least_clearance(explanation.orbits)
            altered = alteration(self._catalogue, fit)
            warnings |= self._leader_warnings(fit, calibration)
            warnings |= calibration_warnings(calibration, explanation, clearance, altered)
        warnings |= orbit_warnings(intake, fit, [orbit.state for orbit in self._orbits])
        return calibration, warnings

    def _explanation(self, orbits: list[Orbit], model_error: float) -> Explanation | None:
        """The checkpoints' fit, brought up to the newest frames. None if no target stands out."""
        settings = model_error, self._gain_from_baseline
        states = [orbit.state for orbit in orbits]
        earlier = self._checkpoint_fits.explained(_checkpoints(orbits), *settings)
        start, assumed, correction = None, {}, 1.0
        if earlier:
            start, correction = earlier.found.warm_start, earlier.correction
            assumed = dict(earlier.assumed)
        if correction != 1:
            corrected = [orbit.refitted(correction).state for orbit in orbits]
            if all(each.has_target for each in corrected):
                states = corrected
            else:  # as when a new orbit's corrected path passes over the centre
                start, assumed, correction = None, {}, 1.0
        found = fit_moving(self._catalogue, states, *settings, start, assumed) if states else None
        if found is None:
            return None
        could_be_off = bool(earlier and earlier.path_could_be_off)
        now = Explanation(found, states, assumed, correction, could_be_off)
        if earlier and now.is_worse_than(earlier):
            # The cause may be an error that was too slow for the innovation tests.
            newest = tuple((orbit, orbit.refitted()) for orbit in orbits)
            if all(each.state.has_target for _, each in newest):
                return explained(self._catalogue, newest, *settings) or now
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


def _checkpoints(orbits: list[Orbit]) -> tuple[tuple[Orbit, Checkpoint], ...]:
    """Each orbit with its checkpoint, if that already showed a target and had enough frames."""
    each = [(orbit, own) for orbit in orbits if (own := orbit.result.checkpoint)]
    return tuple(
        (o, own) for o, own in each if own.state.has_target and o.is_determined_by(own.state)
    )
