"""What to look into, in words and in the user's units."""

import numpy as np

from electrosense.estimation.faults.driver import DriverWatch
from electrosense.estimation.moving.block_fit import FEWEST_TO_RELEARN
from electrosense.estimation.orbit_state import (
    OrbitState,
    least_clearance,
    silent_counts,
    suspect_receptors,
)
from electrosense.estimation.still.errors import HOPELESS_ERROR
from electrosense.model.layout import UNEVEN_GAIN
from electrosense.recognition import decision
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.frequency_response import is_strained
from electrosense.recognition.model_selection import Fit
from electrosense.recognition.moving_fit import MovingFit
from electrosense.recognition.pose_search import Candidates
from electrosense.recognition.still_fit import StillFit
from electrosense.scan.intake import Intake
from electrosense.scan.reporting import METAL, conductivity_at
from electrosense.schema.reports import Calibration

NOISY_POSES, NOISY_POSES_IF_CLEAN = 3e-3, 1.2e-2  # radians, or of the clearance
CLEAN = 1e5  # signal to noise
SAME_WATER = 1.5  # the baseline's level; 2 % a kelvin would take 20 K to change it so much
TOTALS = "Totals need a baseline before them, in the same water; differences need none."
NEARLY_PERFECT = 0.97  # (k − 1) / (k + 1), beyond which a conductivity is hardly known
UNFELT = 0.02  # Im k / (Re k + 1), which turns the phase by about as many radians
LAGGING = 0.15  # radians: three times what is expected of an amplifier
UNEXPLAINED = (
    "What these objects cannot cause is {:.0%} of their signal. Look for more of them, an old "
    "baseline or a bad electrode."
)
ROUGH_GAIN = "The gain is about {:.3g} times the one declared, and is allowed for."
SKETCH_GAIN = (
    "The sketch takes the gain to be about {:.2g} times the one declared, which leaves its "
    "conductivity in doubt."
)
SCENE_FIT_FAILED = {
    "survey_failed": "No sketch was drawn, and no other object sought. The server's log says why."
}
BYSTANDER = {
    "more_targets": "There is another object, outside the robot's path, which is allowed for. "
    "Raise `most_targets` to be told of it."
}


def crowd_warnings(found: int, most: int) -> dict[str, str]:
    if found <= most:
        return {}
    asked = "one object" if most == 1 else f"{most} objects"
    return {"more_targets": f"The data show more than {asked}. Raise `most_targets` in a new scan."}


def track_in_doubt(error: float) -> dict[str, str]:
    return {
        "track_in_doubt": f"One moving object leaves {_percent(error)} of the signal unexplained. "
        "If anything else is in the water, the track is wrong."
    }


def track_warnings(unseen: int, most: int) -> dict[str, str]:
    found: dict[str, str] = {}
    if unseen > 1:  # a single wild frame is no loss
        found["target_lost"] = (
            f"The newest {unseen} frames lack the target; it is shown as last seen."
        )
    if most > 1:
        found["one_tracked"] = (
            "Something moves, so all is taken for one object. Any other spoils its track, unless "
            "it stood there for the baseline too."
        )
    return found


def alteration(catalogue: Catalogue, fit: Fit | None) -> str | None:
    """How the target may differ from a shape whose outline it has."""
    if fit is None or (altered := fit.altered) is None:
        return None
    shape, conductivity = catalogue.shapes[altered.shape], conductivity_at(float(altered.contrast))
    words = f"the outline of {shape.name}, with a conductivity of about "
    if abs(altered.contrast) > NEARLY_PERFECT:
        words += f"{METAL:g} (a metal's)" if altered.contrast > 0 else "0 (an insulator's)"
    else:
        words += _rough(conductivity)
    susceptances = catalogue.susceptances(altered.contrast, altered.permittivity)
    if len(altered.responses):
        felt = susceptances.max() > UNFELT
        words += (
            f", and a permittivity of about {altered.permittivity:.2g} s"
            if felt
            else ", and no permittivity"
        )
    if shape.size_precision:
        words += f", and is {_times_its_size(catalogue, altered)}"
    return words


def size_warnings(catalogue: Catalogue, fit: Fit | None) -> dict[str, str]:
    if (
        fit is None
        or fit.stranger > decision.LIKELY_STRANGER
        or not fit.outside_its_size(catalogue)
    ):
        return {}
    size = _times_its_size(catalogue, fit.leader)
    return {"size": f"The best match is {size}, which is beyond its tolerance."}


def _times_its_size(catalogue: Catalogue, found: Candidates) -> str:
    ratio = catalogue.space.scales(found.factor) / catalogue.radii[found.shape]
    units = "" if 1 / 5 < ratio < 5 else " (is that in the scan's unit of length?)"
    return f"{ratio:.3g} times its listed size{units}"


def set_aside_warnings(
    orbits: list[OrbitState], driver: DriverWatch, intake: Intake
) -> dict[str, str]:
    found: dict[str, str] = {}
    if wild := sum(orbit.wild for orbit in orbits) - driver.frozen:
        kinds = "Wild, blank or wall-grazing" if intake.rig(-1).wall else "Wild or blank"
        found["wild_frames"] = f"{kinds} frames left out of the estimates: {wild}."
        if intake.frequencies:
            found["wild_frames"] += " A reading counts only if it is there at every frequency."
    if driver.frozen:
        found["frozen_readings"] = (
            "Frames set aside because they repeat the last readings though the robot moved: "
            f"{driver.frozen}. Check that the sensor and its driver have not hung."
        )
    if silent := sum(silent_counts(orbits)):
        found["no_signal"] = (
            f"Frames set aside because they hold no signal: {silent}. Check that the organ or the "
            "drive was on, and the target there."
        )
    if driver.clipped:
        found["clipped_readings"] = (
            f"Readings left out because they are clipped at a limit: {driver.clipped}. Lower the "
            "amplifier's gain, or the drive."
        )
    return found


def response_warnings(intake: Intake, fit: Fit, measured: bool) -> dict[str, str]:
    """`measured` is whether a baseline has shown each frequency's gain and phase."""
    found: dict[str, str] = {}
    own, seen = fit.leader.responses / fit.leader.gain, fit.spectrum[0] * np.sign(fit.leader.gain)
    if not is_strained(own, measured):
        return found
    if fit.stranger < decision.LIKELY_STRANGER:
        each = ", ".join(
            f"{abs(response):.2f} and {np.angle(response, deg=True):.0f}° at {frequency:g} Hz"
            for frequency, response in zip(intake.frequencies, own, strict=True)
        )
        found["frequency_response"] = (
            f"The best match needs a gain and phase of {each}"
            + ", beyond what the baseline shows" * measured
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
    found: Calibration, fitted: MovingFit, clearance: float, altered: str | None
) -> dict[str, str]:
    """`clearance` is in the user's units."""
    warnings: dict[str, str] = {}
    if fitted.gain_is_wrong and abs((found.gain or 1) - 1) > 3 * (found.gain_error or 0):
        warnings["gain"] = (
            f"The gain is {found.gain:.4g} ± {_rough(found.gain_error or 0)} times the one "
            "declared, and is allowed for. To be surer of the size, divide the readings by it."
            + (f" Or the gain is right, and the target has {altered}." if altered else "")
        )
    if found.baseline_drift:
        warnings["baseline_drift"] = (
            f"The baseline drifted by {_percent(found.baseline_drift)}, which is allowed for. Let "
            "the electronics warm up, and record it just before the dive."
        )
    level = 1 if found.baseline_level is None else found.baseline_level
    if not 1 / SAME_WATER < level < SAME_WATER:
        warnings["baseline_level"] = f"The baseline is off by {_percent(level - 1)}. {TOTALS}"
    elif abs(level - 1) > (found.baseline_drift or 0) / 2:
        warnings["baseline_level"] = (
            f"The baseline is off by {_percent(level - 1)}, which is allowed for. "
            "Record it afresh, in the same water."
        )
    if fitted.background:
        warnings["background"] = (
            "Something besides the target is in the readings, such as walls. Only what differs "
            "between frequencies is trusted. If there are walls, give them as `tank`."
        )
    if found.channel_offset:
        warnings["channel_offsets"] = (
            f"Each channel's zero is off by about {found.channel_offset:.2g}, which is allowed "
            "for. Record a fresh baseline, or if walls are near, give them as `tank`."
        )
    if fitted.unevenness > UNEVEN_GAIN and fitted.fit.stranger < decision.LIKELY_STRANGER:
        warnings["channel_gains"] = (
            f"The channels' gains differ by about {_percent(fitted.unevenness)}, which is allowed "
            "for. Check the electrodes against the mesh, and look for one that is stuck or fouled."
        )
    if (found.position_drift or 0) > NOISY_POSES_IF_CLEAN * clearance:
        warnings["position_drift"] = (
            f"The frames disagree on where the target is, by up to {found.position_drift:.2g}, "
            "which is allowed for. The navigation drifted or jumped, or the target moved."
        )
    return warnings


def orbit_warnings(intake: Intake, fit: Fit | None, orbits: list[OrbitState]) -> dict[str, str]:
    found: dict[str, str] = {}
    if suspects := suspect_receptors(orbits):
        found["suspect_receptors"] = (
            f"Receptors that look stuck or miscalibrated: {_listed(suspects)}."
        )
    if sigma := undeclared_pose_error(intake, orbits):
        found["noisy_poses"] = (
            f"The poses look noisy: about {sigma[0]:.2g} in position and "
            f"{np.degrees(sigma[1]):.2g}° in heading. Declare that in pose_sigma."
            + (" Or the tank is not quite as it was given." if intake.request.tank else "")
        )
    if fit:
        size = fit.size
        if size > decision.TOO_CLOSE * least_clearance(orbits):
            found["too_close"] = (
                "The target is too large or too close for the expansion: its radius is "
                f"{size / least_clearance(orbits):.0%} of its distance from the skin"
                f"{' or the wall' if intake.request.tank else ''}. Circle wider."
            )
    return found


def undeclared_pose_error(intake: Intake, orbits: list[OrbitState]) -> tuple[float, float] | None:
    """The pose error that the data show, if it is well beyond what was declared."""
    position, heading = intake.request.pose_sigma or (0, 0)
    for orbit in reversed(orbits):
        if (prior := orbit.prior) and orbit.counted >= FEWEST_TO_RELEARN:
            found = np.sqrt(prior.noise.position / prior.clearance**2 + prior.noise.heading)
            declared = np.hypot(position / intake.unit / prior.clearance, heading)
            # On nearly clean data the expansion's own error can pass for a slight one of pose.
            clean = orbit.signal > CLEAN * orbit.readings
            if found > 1.5 * declared + (NOISY_POSES_IF_CLEAN if clean else NOISY_POSES):
                return intake.unit * prior.noise.position**0.5, prior.noise.heading**0.5
    return None


def frame_warnings(spikes: list[int], current: OrbitState) -> dict[str, str]:
    found: dict[str, str] = {}
    if spikes:
        found["wild_readings"] = f"Values left out, as each outweighs the rest: {_listed(spikes)}."
    if current.wild_run > 1:
        found["scene_changed"] = (
            f"The newest {current.wild_run} frames differ from those before, and are left out."
        )
    return found


def keyframe_warnings(still: StillFit) -> dict[str, str]:
    found: dict[str, str] = {}
    if not 1 / SAME_WATER < still.level < SAME_WATER:
        found["baseline_level"] = (
            f"The readings' level is {still.level:.2g} times the baseline's. {TOTALS}"
        )
    if still.model_error > HOPELESS_ERROR:
        found["unexplained"] = (
            f"What no one target here could cause is {still.model_error:.0%} of this one's signal. "
            "Look for a second object, a target that moved, an old baseline or a bad electrode."
        )
    if still.closeness > 1:
        found["too_close"] = "The target is too near the electrodes or the wall for the expansion."
    return found


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:20])) + (", …" if len(numbers) > 20 else "")


def _rough(value: float) -> str:
    """To two figures, with no exponent for a hundred."""
    return f"{float(f'{value:.2g}'):g}"


def _percent(share: float) -> str:
    return f"{_rough(100 * share)} %"
