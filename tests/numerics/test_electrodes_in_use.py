"""A quick seeded version of benchmarks/rigs.py, and what it leaves out."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import rigs
from electrosense import Dictionary, Frame, InputError, Scan
from electrosense_client.patterns import Drives
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario, scenario_for
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.trials import scan_of
from tests.harness.dives import assert_same_estimate, offline, scene
from tests.numerics.test_physics import relative

WALL = scenario("tank", receptors=16, frames=4)


def on_the_wall(shape="drop", setting=WALL, place=0.2 - 0.1j, scale=None, **effects):
    target = Scene(setting, find_shape(shape), 2.1, place, scale)
    return Dive(target, Effects(**{"noise": 0.01, "baseline": "given"} | effects))


def verdict_of(request, frames, **fields):
    scan = Scan(dict(request) | fields)
    scan.extend(frames)
    return scan.verdict()


def assert_found(verdict, source, within=0.005):
    assert (verdict.state, verdict.best_match) == ("identified", source.scene.shape.name)
    assert abs(complex(*verdict.target.position) - source.scene.position) < within
    assert verdict.target.radius == pytest.approx(source.scene.scale, rel=0.02)


def codes(verdict):
    return [warning.code for warning in verdict.warnings]


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(Dictionary.standard().names))[1::4])
@pytest.mark.slow
def test_every_rig_identifies_its_target(seed, shape):
    outcomes = rigs.trial((shape, seed, tuple(rigs.ROWS)))
    assert dict(zip(rigs.ROWS, outcomes, strict=True)) == dict.fromkeys(
        rigs.ROWS, rigs.Outcome("identified", True, False)
    )


@pytest.mark.slow
def test_a_tank_that_is_not_declared_spoils_the_verdict():
    source = Dive(Scene(scenario("robot").within(6, 5), find_shape("drop")), Effects(noise=0.05))
    assert_found(verdict_of(source.request, source.frames()), source)
    assert verdict_of(source.request, source.frames(), tank=None).state != "identified"


@pytest.mark.parametrize("gain", [4096, -1e-3])
@pytest.mark.parametrize("moving", [False, True])
def test_the_baseline_gives_the_gain(moving, gain):
    setting = scenario("electrodes", frames=20).within(6, 5) if moving else WALL
    source = on_the_wall(setting=setting, place=0.03)
    frames = [replace(frame, values=gain * frame.values) for frame in source.frames()]
    baseline = [gain * value for value in source.request.baseline]
    verdict = verdict_of(source.request, frames, baseline=baseline)
    assert_found(verdict, source)
    assert verdict.calibration.gain == pytest.approx(gain, rel=1e-4)


@pytest.mark.parametrize("level", [0.9, 1.05])
def test_the_baselines_level_is_estimated(level):
    source = on_the_wall()
    verdict = verdict_of(
        source.request, (replace(f, values=level * f.values) for f in source.frames())
    )
    assert_found(verdict, source)
    assert verdict.calibration.baseline_level == pytest.approx(level, abs=1e-3)


def test_the_models_error_is_estimated_and_noise_is_not_taken_for_it():
    source, random = on_the_wall(noise=0.03), np.random.default_rng(0)
    gains = np.outer(*random.normal(1, 0.03, (2, 16))).ravel()
    # Only on the target's signal, or the baseline would show the gains and they would be corrected.
    water = np.array(source.request.baseline)
    frames = [replace(f, values=water + gains * (f.values - water)) for f in source.frames()]
    uneven = verdict_of(source.request, frames)
    assert uneven.best_match == "drop"
    assert 0.02 < uneven.calibration.model_error < 0.07
    assert scan_of(source).verdict().calibration.model_error < 0.01


@pytest.mark.parametrize(
    ("shape", "place", "scale"), [("triangle", 0.05j, 0.85), ("drop", 0.62, 0.3)]
)
def test_the_order_rises_for_a_large_or_close_target(shape, place, scale):
    source = on_the_wall(shape, place=place, scale=scale, noise=0.001)
    assert_found(scan_of(source).verdict(), source)


PATTERNS = {
    "voltages on pairs": (Drives(pattern="opposite", voltage=2), "voltage", None),
    "voltages on all": (Drives(pattern="one-against-all", voltage=2), "current", 0.01),
    "trigonometric": (Drives(pattern="trigonometric", current=1e-3), "voltage", 0.01),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_other_drives_with_each_electrode_read_by_itself(name):
    drives, measures, contact = PATTERNS[name]
    sensor = {"drives": drives.drives(16), "channels": None, "contact_impedance": contact}
    source = on_the_wall(setting=rigs.changed(WALL, sensor, measures=measures), noise=0.002)
    assert_found(scan_of(source).verdict(), source)


@pytest.mark.parametrize("name", ["tank", "electrodes"])
def test_the_zero_of_voltage_does_not_matter(name):
    sensor = {"drives": Drives(pattern="adjacent", current=1).drives(16), "channels": None}
    setting = rigs.changed(scenario(name, 16, frames=12), sensor, measures="voltage")
    source, random = on_the_wall(setting=setting, place=0.03), np.random.default_rng(0)
    frames = list(source.frames())
    floated = [replace(f, values=f.values + random.normal(size=16).repeat(16)) for f in frames]
    status = offline(source.request, floated)
    assert_same_estimate(status, offline(source.request, frames), 1e-6)
    assert (status["verdict"]["best_match"], status["wild_frames"]) == ("drop", 0)


def test_a_tank_anywhere_in_any_units_with_no_centre_and_any_pose():
    source = on_the_wall(units=115, origin=(4000, -250))
    frames = [replace(frame, pose=(n, 7e5, n)) for n, frame in enumerate(source.frames())]
    verdict = verdict_of(source.request, frames, centre=(0, 0))
    assert (verdict.state, verdict.best_match) == ("identified", "drop")
    np.testing.assert_allclose(verdict.target.position, (4023, -261.5), atol=0.5)


def test_wild_frames_and_dead_readings_of_a_still_rig_are_left_out():
    source = on_the_wall(setting=replace(WALL, frames=300), dead=0.1)
    frames = [
        replace(frame, values=2 * frame.values) if n in (0, 270) else frame
        for n, frame in enumerate(source.frames())
    ]
    scan = Scan(source.request)
    scan.extend(frames)
    assert_found(scan.verdict(), source)
    assert scan.status().wild_frames == 2


def test_orbits_of_a_still_rig_do_not_count_its_errors_twice():
    source = on_the_wall(noise=1.0)
    frames = list(source.frames())
    whole = verdict_of(source.request, frames)
    split = verdict_of(source.request, [replace(f, orbit=n // 2) for n, f in enumerate(frames)])
    assert max(whole.betp.values()) < 0.99
    np.testing.assert_allclose([*split.betp.values()], [*whole.betp.values()], atol=0.05)
    assert whole.advice.action == "keep_measuring"


def test_a_target_moved_half_way_is_not_identified():
    before, after = (on_the_wall("circle", place=place) for place in (0.2, -0.2))
    verdict = verdict_of(before.request, [*before.frames(), *after.frames()])
    assert verdict.state != "identified"
    assert "unexplained" in codes(verdict)


@pytest.mark.parametrize("earlier", [6, 256])
def test_a_scene_that_changes_is_said_to(earlier):
    before = on_the_wall(setting=replace(WALL, frames=earlier))
    verdict = verdict_of(before.request, [*before.frames(), *on_the_wall("circle").frames()])
    assert (verdict.state, codes(verdict)) == ("ambiguous", ["wild_frames", "scene_changed"])
    assert "start a new scan" in verdict.advice.message


def test_one_wild_reading_is_named_and_hides_nothing():
    source = on_the_wall()
    frame = next(source.frames())
    verdict = verdict_of(source.request, [replace(frame, values=frame.values + np.eye(256)[40])])
    assert_found(verdict, source)
    assert [(w.code, w.message[-5:]) for w in verdict.warnings] == [("wild_readings", ": 40.")]


@pytest.mark.parametrize(
    ("drives", "measures", "declared"),
    [
        (Drives(pattern="one-against-all", voltage=1), "current", None),
        (Drives(pattern="one-against-all", voltage=1), "current", 0.1),
        (Drives(pattern="adjacent", current=1), "voltage", 0.005),
    ],
)
def test_the_baseline_corrects_the_contact_impedance(drives, measures, declared):
    sensor = {"drives": drives.drives(16), "channels": None, "contact_impedance": 0.03}
    source = on_the_wall(setting=rigs.changed(WALL, sensor, measures=measures))
    told = source.request.sensor.model_copy(update={"contact_impedance": declared})
    verdict = verdict_of(source.request, source.frames(), sensor=told)
    assert verdict.best_match == "drop"
    assert verdict.target.radius == pytest.approx(0.4, rel=0.02)
    assert verdict.calibration.gain == pytest.approx(1, rel=0.05)


def test_baseline_frames_may_each_have_their_own_zero_and_dead_readings():
    source, random = (
        on_the_wall(setting=rigs.changed(WALL, {"channels": None})),
        np.random.default_rng(0),
    )
    water = source.request.baseline + random.normal(size=(20, 16)).repeat(16, axis=1)
    water[random.random(water.shape) < 0.05] = np.nan
    frames = [*(Frame((0, 0, 0), values, baseline=True) for values in water), *source.frames()]
    assert_found(verdict_of(source.request, frames, baseline=None), source)


def test_a_simulation_stays_in_the_world_that_its_tank_was_given_in():
    tank = (np.array(rigs.ELL) + np.array([100, 50])).tolist()
    request = rigs.changed(scenario("robot"), tank=tank, centre=(99.8, 50)).request
    source = Dive(Scene(scenario_for(request), find_shape("drop")), Effects(noise=0.05))
    verdict = verdict_of(request, source.frames())
    assert (verdict.state, verdict.best_match) == ("identified", "drop")
    np.testing.assert_allclose(verdict.target.position, (99.8, 50), atol=0.005)


def test_water_alone_is_no_target():
    source, random = on_the_wall(), np.random.default_rng(0)
    for level, noise in [(1, 0), (1, 1e-3), (1.05, 1e-4)]:
        values = random.normal(level * np.array(source.request.baseline), noise)
        verdict = verdict_of(source.request, [Frame((0, 0, 0), values)])
        assert (verdict.state, verdict.advice.action) == ("collecting", "keep_measuring")


def test_a_stranger_is_unknown_to_a_still_rig():
    verdict = scan_of(on_the_wall("ell")).verdict()
    assert (verdict.state, verdict.advice.action) == ("unknown", "enough")


def test_a_wrong_or_missing_baseline_is_said_to_be():
    source = on_the_wall()
    missing = verdict_of(source.request, source.frames(), baseline=None)
    assert ("baseline_level" in codes(missing), missing.state == "identified") == (True, False)
    order = np.random.default_rng(0).permutation(256)
    frames = [replace(frame, values=frame.values[order]) for frame in source.frames()]
    shuffled = verdict_of(
        source.request, frames, baseline=np.take(source.request.baseline, order).tolist()
    )
    assert "baseline_mismatch" in codes(shuffled)
    assert (shuffled.calibration.gain, shuffled.state == "identified") == (None, False)


@pytest.mark.parametrize(("drives", "readings"), [(1, 13), (3, 39)])
def test_too_few_readings_for_one_place_are_said_to_be(drives, readings):
    sensor = {"drives": Drives(pattern="adjacent", current=1).drives(16)[:drives]}
    verdict = scan_of(on_the_wall(setting=rigs.changed(WALL, sensor))).verdict()
    assert verdict.state == "collecting"
    assert f"it takes 40 readings; a frame has {readings}" in verdict.reason


def test_a_robot_of_many_drives_has_a_verdict_where_it_stands():
    sensor = {"drives": Drives(pattern="one-against-all", voltage=1).drives(16)}
    setting = rigs.changed(scenario("electrodes", radii=(0.5,)), sensor)
    source = on_the_wall("triangle", setting, place=0.02, noise=1e-3)
    assert_found(verdict_of(source.request, [next(source.frames())]), source)


def test_a_bad_channel_of_a_robot_with_many_drives_is_named():
    source = Dive(scene(name="electrodes"), Effects(noise=0.05, double_gain=5, dead=0.05))
    status = scan_of(source).status()
    assert (status.suspect_receptors, status.verdict.best_match) == ([5], "drop")


def test_each_drive_adds_a_row_to_s_and_the_estimates_equal_the_batch_formula():
    source = Dive(scene(name="electrodes", frames=30, radii=(0.9,)), Effects(noise=0.05))
    scan, frames = Scan(source.request, keep_sources=True), list(source.frames())
    scan.extend(frames)
    matrices, rig = scan.matrices(0), source.scene.assembly.main
    assert np.shape(matrices.sources) == (120, 4)
    assert relative(np.array(matrices.pseudoinverse), np.linalg.pinv(matrices.sources)) < 1e-8
    # The rig's unit of length is the robot's radius, which is 0.5.
    design = rig.expansion(np.array([f.pose for f in frames]) * [2, 2, 1], 0j, 2).design()
    values = np.reshape([frame.values for frame in frames], (30, 4, 16))
    solved = values @ np.linalg.pinv(design[:, 0] * [[2], [2], [4], [4]])
    wanted = np.linalg.pinv(matrices.sources) @ solved.reshape(120, 4)
    assert relative(np.array(scan.status().orbits[0].cgpt), wanted) < 1e-5


@pytest.mark.parametrize("baseline", [False, True])
@pytest.mark.parametrize("pose", [(2.6, 0, 0), (4, 0, 0), (2.2, 2.0, 0)])
def test_a_pose_outside_the_tank_is_refused(pose, baseline):
    scan = Scan(dict(scenario("robot").request) | {"tank": rigs.ELL})
    with pytest.raises(InputError, match="outside the tank") as refusal:
        scan.add(Frame(pose, np.ones(32), baseline=baseline))
    assert refusal.value.code == "outside_tank"


@pytest.mark.slow
def test_a_frame_that_grazes_the_wall_is_kept_but_not_believed():
    source = Dive(Scene(scenario("robot").within(6, 5), find_shape("drop")), Effects(noise=0.05))
    verdict = verdict_of(source.request, [*source.frames(), Frame((0, 2.37, 0), np.ones(32), 3)])
    assert_found(verdict, source)
    assert (verdict.frames, codes(verdict)) == (181, ["wild_frames"])
    with pytest.raises(InputError, match="too near the tank's wall for a baseline"):
        Scan(source.request).add(Frame((0, 2.37, 0), np.ones(32), baseline=True))
