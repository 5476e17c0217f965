"""Electrodes on a wall that are not as they were drawn, and what their baseline shows of it."""

from dataclasses import replace

import numpy as np
import pytest

from electrosense import Frame, ScanRequest
from electrosense.estimation.still.calibrated_rig import CalibratedRig
from electrosense.model.baseline import Baseline
from electrosense.physics.rig import Setting
from electrosense.scan.intake import Intake
from electrosense_client.simulator.scenarios import scenario
from tests.numerics.test_electrodes_in_use import assert_found, on_the_wall, verdict_of

COUNT = 24
DRAWN = scenario("tank", receptors=COUNT, frames=2)


def oval(measures, drives):
    """A tank that is not round, so that its own shape matters as an electrode slides."""
    angles = 2 * np.pi * np.arange(96) / 96
    wall = np.column_stack([1.5 * np.cos(angles), np.sin(angles)]).tolist()
    sensor = {
        "electrodes": [{"at": place, "width": 0.3} for place in wall[::12]],
        "drives": drives,
        "contact_impedance": 0.01,
    }
    return Intake({"sensor": sensor, "measures": measures, "tank": wall}).rig(0)


@pytest.mark.parametrize("setting", [each for each in Setting if each is not Setting.SURFACE])
@pytest.mark.parametrize("measures", ["voltage", "current"])
def test_each_settings_jacobian_is_its_finite_difference(setting, measures):
    pairs = np.eye(8) - np.roll(np.eye(8), 3, axis=1)
    kind = "currents" if measures == "voltage" else "voltages"
    rig = oval(measures, [{kind: each} for each in pairs.tolist()])
    gains = {
        Setting.ELECTRODE_GAINS: np.linspace(-0.4, 0.4, 8),
        Setting.DRIVE_GAINS: np.full(8, 0.3),
    }
    start = rig.adjusted(gains)[0]
    jacobian = start.by_setting(setting)
    step = 1e-5 * np.random.default_rng(0).normal(size=len(jacobian))
    change = (
        rig.adjusted(gains | {setting: gains.get(setting, 0) + step})[0].baseline - start.baseline
    )
    assert np.linalg.norm(change - np.tensordot(step, jacobian, 1)) < 1e-3 * np.linalg.norm(change)


def as_built(seed):
    """A dive, and its baseline and frames as single-ended amplifiers of uneven gains read them.

    The electrodes are off by 3 % of their spacing, and the drives by 2 %. Each sink is grounded.
    """
    random, request = np.random.default_rng(seed), DRAWN.request.model_dump()
    sensor = request["sensor"]
    channels, currents = np.array(sensor["channels"]), [d["currents"] for d in sensor["drives"]]
    for electrode in sensor["electrodes"]:
        place = complex(*electrode["at"]) * np.exp(2j * np.pi / COUNT * random.normal(0, 0.03))
        electrode["at"] = place.real, place.imag
    sensor |= {"channels": None, "contact_impedance": 0.001}
    source = on_the_wall(setting=replace(DRAWN, request=ScanRequest(**request)), noise=0.002)
    drive_gains, gains = random.normal(1, 0.02, (len(currents), 1)), random.normal(1, 0.02, COUNT)

    def read(values):
        voltages = np.reshape(values, (-1, COUNT))
        grounded = voltages - voltages[np.arange(len(currents)), np.argmin(currents, axis=1), None]
        return ((drive_gains * grounded * gains) @ channels.T).ravel()

    frames = [Frame(each.pose, read(each.values)) for each in source.frames()]
    return source, read(source.request.baseline), frames


@pytest.mark.parametrize("seed", [0, 1])
def test_a_wall_that_is_not_built_as_drawn_is_calibrated_by_its_baseline(seed):
    source, baseline, frames = as_built(seed)
    rig = Intake(DRAWN.request).rig(0)
    assert Baseline.of(rig, baseline.reshape(rig.used.shape) / rig.reading_unit).mismatch > 0.1
    verdict = verdict_of(DRAWN.request, frames, baseline=baseline.tolist())
    assert_found(verdict, source, within=0.02)
    assert verdict.calibration.baseline_mismatch < 0.02
    assert verdict.warnings == []


def test_noise_in_a_baseline_moves_no_electrode():
    rig, random = Intake(DRAWN.request).rig(0), np.random.default_rng(0)
    noisy = rig.baseline + random.normal(0, 0.05 * rig.baseline[rig.used].std(), rig.used.shape)
    fitted = CalibratedRig.of(rig, Baseline.of(rig, noisy))
    assert fitted.baseline.mismatch > 0.01
    assert fitted.rig.sensor is rig.sensor


@pytest.mark.parametrize("gain", [0, -1, 0.4])
def test_a_faulty_amplifier_is_reported_and_not_calibrated_away(gain):
    sensor = DRAWN.request.sensor.model_copy(update={"channels": None})
    source = on_the_wall(
        setting=replace(DRAWN, request=DRAWN.request.model_copy(update={"sensor": sensor}))
    )
    gains = np.tile(np.where(np.arange(COUNT) == 3, gain, 1), len(sensor.drives))
    frames = [Frame(each.pose, gains * each.values) for each in source.frames()]
    verdict = verdict_of(
        source.request, frames, baseline=(gains * source.request.baseline).tolist()
    )
    assert verdict.warnings
    assert verdict.calibration.baseline_mismatch > 0.05


def test_one_narrow_gap_holds_back_only_the_electrodes_beside_it():
    request = DRAWN.request.model_dump()
    request["sensor"]["electrodes"][0]["width"] *= 2.9
    least, most = Intake(request).rig(0).sensor.room_to_move
    assert np.flatnonzero(most < most.max() / 10).tolist() == [0, COUNT - 1]
    assert np.flatnonzero(least > least.min() / 10).tolist() == [0, 1]
