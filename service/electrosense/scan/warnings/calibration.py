"""Warnings of the instrument's gain, baseline and frequency response."""

import numpy as np

from electrosense.estimation.still.keyframe import Keyframe
from electrosense.estimation.still.view import LEVELS
from electrosense.model.baseline import Baseline, is_emptier
from electrosense.model.nuisances.heading_drift import HEADING_DRIFT
from electrosense.model.nuisances.reading_gains import ELECTRODE_GAINS, MESH_GAINS, PLAIN_MISMATCH
from electrosense.model.nuisances.shape_departure import HOPELESS_ERROR
from electrosense.physics.rig import Rig
from electrosense.recognition.frequency_response import is_unusual
from electrosense.recognition.hidden_errors import Explanation
from electrosense.recognition.model_selection import Fit
from electrosense.recognition.still_fit import StillFit
from electrosense.scan.intake import Intake
from electrosense.scan.warnings.orbits import NOISY_POSES_IF_CLEAN, suspect_warnings
from electrosense.scan.warnings.scene import ROUGH_GAIN
from electrosense.schema.reports import Calibration, Caution
from electrosense.wording import percent, two_figures

# Thresholds.
SAME_WATER = 1.5  # the baseline's level; 2 % a kelvin would take 20 K to change it so much
LAGGING = 0.15  # radians: three times what is expected of an amplifier
SAME_DEPTH = 0.02  # of the depth: about what a ruler and a meniscus leave
# The probability of a wrong gain. However often a sound dive is read, its odds reach these from the
# prior's in at most one dive of 300 (Ville's inequality).
SURELY_WRONG = 0.9

TOTALS = "Totals need a baseline before them, in the same water; differences need none."
BASELINE_MISMATCH = {
    "baseline_mismatch": "The baseline is not what this sensor would read in water, so the gain is "
    "as declared. Check the electrodes, the drives, the channels and the values' order."
}
UNSUITED_BASELINE = (
    "The baseline is not what this sensor would read in water, so no target can be sought. Check "
    "the values' order and signs, and the sensor's description."
)
NO_BASELINE = (
    "With no baseline, the readings are taken for differences. If they are totals, give a baseline "
    "and check the values' order."
)
NOT_PLANE = {
    "not_plane": "The baseline falls off as from small electrodes in deep water, so the field is "
    "not plane, as the model takes it to be. Places and sizes are only rough. Describe the tank's "
    "depth and the electrodes' height, as `electrosense sensor example cylinder` does."
}


def stray_warning(frequencies: list[float], mismatches: dict[int, float]) -> Caution:
    """Of the frequencies, by their places in the list, whose baseline does not suit the sensor."""
    each = " and ".join(f"{percent(own)} at {frequencies[n]:g} Hz" for n, own in mismatches.items())
    return Caution(
        code="stray_frequency",
        message=f"The baseline is off by {each}, as when current leaks through the cables' "
        "capacitance. The verdict is from the other frequencies alone.",
    )


def response_warnings(intake: Intake, fit: Fit, has_baseline: bool) -> dict[str, str]:
    """If the leader needs an unusual gain or phase, beyond any that a baseline has shown."""
    found: dict[str, str] = {}
    own, seen = fit.leader.responses / fit.leader.gain, fit.spectrum[0] * np.sign(fit.leader.gain)
    if not is_unusual(own, has_baseline):
        return found
    if fit.is_listed:
        each = ", ".join(
            f"{abs(response):.2f} and {np.angle(response, deg=True):.0f}° at {frequency:g} Hz"
            for frequency, response in zip(intake.frequencies, own, strict=True)
        )
        found["frequency_response"] = (
            f"The best match needs a gain and phase of {each}"
            + ", beyond what the baseline shows" * has_baseline
            + ". That is allowed for, but unless the amplifier is the cause, the material is not "
            "as listed. A fresh baseline tells which."
        )
    if seen.imag.max() < LAGGING * np.abs(seen).max() < -seen.imag.min():
        found["phase_sign"] = (
            "The target's phase lags, and a capacitive one's leads. Either the amplifier lags, or "
            "the values are for e^(−iωt): then negate their imaginary parts."
        )
    return found


def calibration_warnings(
    found: Calibration, explanation: Explanation, clearance: float, altered: str | None
) -> dict[str, str]:
    """Of each error that a moving sensor's fit has found. `clearance` is in the user's units."""
    fitted = explanation.found
    warnings: dict[str, str] = {}
    if fitted.gain_is_wrong and fitted.fit.wrong_gain > SURELY_WRONG:
        warnings["gain"] = (
            f"The gain is {found.gain:.4g} ± {two_figures(found.gain_error or 0)} times the one "
            "declared, and is allowed for. To be surer of the size, divide the readings by it."
            + (f" Or the gain is right, and the target has {altered}." if altered else "")
            + (" Or the path's scale or heading is a little off." * explanation.path_could_be_off)
        )
    if found.baseline_drift:
        warnings["baseline_drift"] = (
            f"The baseline drifted by {percent(found.baseline_drift)}, which is allowed for. Let "
            "the electronics warm up, and record it just before the dive."
        )
    level = 1 if found.baseline_level is None else found.baseline_level
    if not 1 / SAME_WATER < level < SAME_WATER:
        warnings["baseline_level"] = f"The baseline is off by {percent(level - 1)}. {TOTALS}"
    elif abs(level - 1) > (found.baseline_drift or 0) / 2:
        warnings["baseline_level"] = (
            f"The baseline is off by {percent(level - 1)}, which is allowed for. "
            "Record it afresh, in the same water."
        )
    if fitted.background:
        warnings["background"] = (
            "Something besides the target is in the readings, such as walls. Only what differs "
            "between frequencies is trusted. If there are walls, give them as `tank`."
        )
    fits, is_uneven = fitted.fit.is_listed, bool(fitted.noise[ELECTRODE_GAINS])
    if fitted.gain_spread > MESH_GAINS.prior.most and fits and not is_uneven:
        warnings["channel_gains"] = (
            f"The channels' gains differ by about {percent(fitted.gain_spread)}, which is allowed "
            "for. Check the electrodes against the mesh, and look for one that is stuck or fouled."
        )
    # An orbit whose model is worse than the heading's error cannot show that error.
    headings = np.sqrt([each.noise[HEADING_DRIFT] for each in fitted.combined.priors])
    heading = headings.max(where=headings > fitted.errors_by_orbit, initial=0)
    return with_lasting_errors(warnings, found, fits, heading, is_uneven, clearance)


def with_lasting_errors(
    others: dict[str, str],
    found: Calibration,
    fits: bool,
    heading: float,
    is_uneven: bool,
    clearance: float,
) -> dict[str, str]:
    """The `others`, and the warnings of a robot's offsets, navigation and electrodes.

    `fits` says that a listed shape fits. A wrong scale or heading is warned of only then, since a
    stranger can pass for either. `heading` is the σ of the heading's error, in radians, and
    `is_uneven` says that the electrodes' gains differ.
    """
    warnings = dict(others)
    if found.channel_offset:
        warnings["channel_offsets"] = (
            f"Each channel's zero is off by about {found.channel_offset:.2g}, which is allowed "
            "for. Record a fresh baseline, or if walls are near, give them as `tank`."
        )
    if fits and abs((scale := found.path_scale or 1) - 1) > NOISY_POSES_IF_CLEAN:
        warnings["path_scale"] = (
            f"Distances along the path read {percent(abs(scale - 1))} "
            f"{'long' if scale > 1 else 'short'}, which is allowed for. Calibrate the odometer, "
            "and check that the sensor is described at its true size."
        )
    if fits and heading > NOISY_POSES_IF_CLEAN:
        warnings["heading_drift"] = (
            "The heading drifts or is askew, or the target turns slowly, which is allowed for. "
            "Check the gyroscope's bias and the compass's mounting."
        )
    if (found.position_drift or 0) > NOISY_POSES_IF_CLEAN * clearance:
        warnings["position_drift"] = (
            f"The frames disagree on where the target is, by up to {found.position_drift:.2g}, "
            "which is allowed for. The navigation drifted or jumped, or the target moved."
        )
    # A wrong scale and a drift also leave the path displaced as a whole.
    has_an_offset = (found.path_offset or 0) > NOISY_POSES_IF_CLEAN * clearance
    if has_an_offset and warnings.keys().isdisjoint({"path_scale", "position_drift"}):
        warnings["path_offset"] = (
            f"The walls' echo shows the whole path to be about {found.path_offset:.2g} off, which "
            "is allowed for. Check that the poses and `tank` have the same origin."
        )
    mismatch = max(found.baseline_mismatch or 0, fits * (found.channel_gain or 0))
    if is_uneven and mismatch >= PLAIN_MISMATCH:
        return _with_sensor_mismatch(warnings, found, mismatch)
    return warnings


def _with_sensor_mismatch(
    warnings: dict[str, str], found: Calibration, mismatch: float
) -> dict[str, str]:
    """One warning, in place of those of errors that misplaced electrodes alone would explain."""
    # Readings fall off as about the fourth power of the distance, so these errors are about as
    # large in the readings as twice the mismatch is.
    is_explained = {
        "channel_offsets": True,
        "heading_drift": True,
        "gain": abs((found.gain or 1) - 1) < 2 * mismatch,
        "path_scale": abs((found.path_scale or 1) - 1) < mismatch / 2,
    }
    others = {code: text for code, text in warnings.items() if not is_explained.get(code)}
    return others | {
        "sensor_mismatch": f"The sensor differs from its description, by about {percent(mismatch)} "
        "of each reading, which is allowed for. Check the electrodes' places, their contacts and "
        "the channels' gains, or have `electrosense calibrate` find them."
    }


def contact_warnings(electrode: int | None, have_drifted: bool) -> dict[str, str]:
    """If this electrode's contact has changed, or many have."""
    if have_drifted:
        return {
            "contact_changed": "The electrodes' contacts, or the water beside them, seem to have "
            "changed since the baseline, which is allowed for. A fresh baseline would show more."
        }
    if electrode is None:
        return {}
    return {
        "contact_changed": f"The contact of electrode {electrode} seems to have changed since the "
        "baseline, which is allowed for. Clean it, and record the baseline afresh."
    }


def swapped_baseline_warnings(rig: Rig, baseline: Baseline, keyframe: Keyframe) -> dict[str, str]:
    """If the frames are plainly more like the empty tank than their baseline is.

    An object that was taken away reads as one of the opposite contrast, or as none.
    """
    of_their_mean = Baseline.of(rig, baseline.readings + baseline.gain * keyframe.mean).mismatch
    # The baseline may be a single frame, so it is allowed the noise that their mean has lost.
    noise = np.sqrt(keyframe.noise / np.mean(rig.baseline[rig.used] ** 2))
    if not is_emptier(float(np.hypot(of_their_mean, noise)), baseline.mismatch):
        return {}
    return {
        "baseline_not_empty": "The frames are more like the empty tank than the baseline is, so an "
        "object would be missed, or pass for its opposite. Check that the two are not swapped."
    }


def surface_warnings(intake: Intake, calibrated: Rig) -> dict[str, str]:
    """If the baseline shows deep water at another level than the request gives."""
    declared, found = intake.rig(-1).container, calibrated.container
    if declared is None or found is None or calibrated.moves:
        return {}
    (bottom, surface), level = declared.limits[2], found.limits[2, 1]
    if abs(level - surface) < SAME_DEPTH * (surface - bottom):
        return {}
    z = intake.in_world(found.limits[:, 1])[2]
    return {"water_level": f"The baseline shows the surface at z = {z:.3g}, which is allowed for."}


def still_warnings(still: StillFit) -> dict[str, str]:
    """Of a still sensor's level, its model error, and a target that the expansion cannot reach."""
    found: dict[str, str] = {}
    if not 1 / SAME_WATER < still.level < SAME_WATER:
        beyond = {LEVELS[0]: "at most ", LEVELS[1]: "at least "}.get(still.level, "")
        found["baseline_level"] = (
            f"The readings' level is {beyond}{still.level:.2g} times the baseline's. {TOTALS}"
        )
    if suspects := still.calibrated.corrections.suspects:
        found |= suspect_warnings(suspects)
    if still.gain:
        found["gain"] = ROUGH_GAIN.format(still.gain)
    if still.gain_is_in_doubt:
        found["gain"] += " Or it is right, and the target is a stranger. A baseline tells which."
    found |= contact_warnings(still.errors.changed_contact, still.errors.contacts_drifted)
    if (error := still.errors.model_error) > HOPELESS_ERROR and not still.calibrated.is_deep:
        found["unexplained"] = (
            f"What no one target here could cause is {error:.0%} of this one's signal. "
            "Look for a second object, a target that moved, an old baseline or a bad electrode."
        )
    if still.closeness > 1:
        found["too_close"] = "The target is too near the electrodes or the wall for the expansion."
    return found
