"""Warnings of frames and readings that were left out."""

from electrosense.estimation.faults.driver import DriverWatch
from electrosense.estimation.orbit_state import OrbitState, silent_counts
from electrosense.physics.rig import Rig
from electrosense.scan.intake import Intake
from electrosense.wording import listed_numbers


def set_aside_warnings(
    orbits: list[OrbitState], driver: DriverWatch, intake: Intake
) -> dict[str, str]:
    """Of wild, frozen and silent frames, and of clipped readings."""
    found: dict[str, str] = {}
    if (wild := sum(orbit.wild for orbit in orbits) - driver.frozen) > 0:
        kinds = "Wild, blank or wall-grazing" if intake.rig(-1).wall else "Wild or blank"
        found["wild_frames"] = f"{kinds} frames left out of the estimates: {wild}."
        if intake.frequencies:
            found["wild_frames"] += " A reading counts only if it is there at every frequency."
    found |= frozen_warnings(driver, intake.rig(-1))
    if silent := sum(silent_counts(orbits)):
        found["no_signal"] = (
            f"Frames set aside because they hold no signal: {silent}. Check that the organ or the "
            "drive was on, and the target there."
        )
    return found | clipping_warnings(driver)


def undriven_warnings(frames: int) -> dict[str, str]:
    """Of a search's frames that read next to nothing of their baseline."""
    if not frames:
        return {}
    return {
        "no_signal": f"Frames that read next to nothing of the baseline: {frames}. If the drive "
        "was off, what was covered meanwhile has not been searched. If the baseline had already "
        "been subtracted from them, give no `baseline`."
    }


def clipping_warnings(driver: DriverWatch) -> dict[str, str]:
    """Of readings that are at the amplifier's limit."""
    if not driver.clipped:
        return {}
    return {
        "clipped_readings": "Readings left out because they are clipped at a limit: "
        f"{driver.clipped}. Lower the amplifier's gain, or the drive."
    }


def frozen_warnings(driver: DriverWatch, rig: Rig) -> dict[str, str]:
    """Of frames that repeat the last one's readings."""
    if not driver.frozen:
        return {}
    though = "the robot moved" if rig.moves else "those before them all differed"
    return {
        "frozen_readings": "Frames set aside because they repeat the last readings though "
        f"{though}: {driver.frozen}. Check that the sensor and its driver have not hung."
    }


def frame_warnings(spikes: list[int], current: OrbitState) -> dict[str, str]:
    """Of a still sensor's wild readings, and of a run of wild frames at its end."""
    found: dict[str, str] = {}
    if spikes:
        found["wild_readings"] = (
            f"Values left out, as each outweighs the rest: {listed_numbers(spikes)}."
        )
    if current.wild_run > 1:
        found["scene_changed"] = (
            f"The newest {current.wild_run} frames differ from those before, and are left out."
        )
    return found
