"""Calibration from a known object, of sensors that were not built as drawn."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from electrosense import InputError, Scan, ScanRequest
from electrosense.calibration.settings import Settings
from electrosense.physics.assembly import Assembly
from electrosense_client import read_recording
from electrosense_client.files.sensors import read_sensor_file
from electrosense_client.files.writers import write_recording
from electrosense_client.rods import Band, Rod, with_bands
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from tests.harness import as_built as rigs
from tests.harness import ring
from tests.harness.processes import run

DRAWN = rigs.drawn_robot()
BUILT, DISC, WIDTH = rigs.as_built(DRAWN, 1), DRAWN.request.dictionary.shapes[0], 2 * rigs.RADIUS


def with_sensor(setting, **fields):
    sensor = setting.request.sensor.model_dump() | fields
    return replace(setting, request=ScanRequest(**dict(setting.request) | {"sensor": sensor}))


@cache
def one_dive():
    return rigs.calibrate([rigs.dive(BUILT, DRAWN.request, "disc", 1)], DISC, WIDTH)


@pytest.mark.parametrize("name", ["robot", "electrodes", "tank"])
def test_gains_multiply_their_own_readings(name):
    plain = scenario(name, 8)
    drives, channels = plain.request.sensor.layout
    by_drive, by_channel = np.linspace(1, 2, drives), np.linspace(-3, 1, channels) + 0.01
    gains = {"gains": by_channel.tolist()} | (
        {} if name == "robot" else {"drive_gains": by_drive.tolist()}
    )
    scenes = [Scene(each, find_shape("drop")) for each in (plain, with_sensor(plain, **gains))]
    for read in (lambda s: s.open_water(0), lambda s: s.readings(*plain.stops()[0])):
        wanted = np.outer(by_drive, by_channel).ravel() * read(scenes[0])
        assert_allclose(read(scenes[1]), wanted, atol=1e-9 * np.abs(wanted).max())


def test_each_contact_adds_its_own_impedance():
    def impedance(contacts):
        return Assembly.of(with_sensor(DRAWN, contact_impedance=contacts).request).main.impedance

    assert_allclose(impedance([0.1] * 12), impedance(0.1))
    # Contacts this poor spread the current evenly, so each is a resistance of z over its width.
    more = 0.01 * np.arange(12)
    assert_allclose(
        impedance((0.1 + more).tolist()) - impedance(0.1), np.diag(more / 0.015), atol=0.03
    )


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (
            {"contact_impedance": [1, 2]},
            "contact_impedance has 2 numbers, but there are 12 electrodes",
        ),
        (
            {"contact_impedance": [-1] * 12},
            r"sensor.contact_impedance\[0\]: Input should be greater",
        ),
        ({"gains": [1] * 11}, "gains has 11 numbers, but there are 12 channels"),
        ({"gains": [0] * 12}, r"gains\[0\]: must be from"),
        ({"uncertainty": {"errors": {"a": [1, 1]}, "correlations": [[1]]}}, "rows of 0 to 1"),
    ],
)
def test_settings_that_do_not_suit_the_sensor_are_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        Scan({"sensor": DRAWN.request.sensor.model_dump() | fields})


@pytest.mark.slow
def test_one_dive_finds_the_sensor_and_knows_how_well():
    found, report = one_dive()
    before, after = (rigs.misprediction(BUILT, each, "square") for each in (DRAWN.request, found))
    assert (before > 0.04, after < 0.005) == (True, True)
    assert report.model_error / 3 < after < 3 * report.model_error
    assert report.signal.before == pytest.approx(np.hypot(before, 0.02), rel=0.3)
    assert report.signal.after == pytest.approx(report.noise, rel=0.05)
    assert report.baseline.after < report.baseline.before / 20
    assert report.warnings == []

    truth, sensor = BUILT.request.sensor, found.sensor
    misses = np.linalg.norm(np.subtract(sensor.places, truth.places), axis=1)
    assert (misses < 4 * np.array(sensor.uncertainty.errors["places"])).all()
    gains = np.divide(sensor.gains, truth.gains) * np.mean(truth.gains) - 1
    assert (np.abs(gains) < 4 * np.array(sensor.uncertainty.errors["gains"])).all()
    # The robot keeps the disc to its left, so those that it cannot place are on its right.
    places = report.changes[0]
    assert places.undetermined
    assert all(truth.places[n][1] < 0 for n in places.undetermined)


@pytest.mark.slow
def test_a_later_calibration_builds_on_the_last_unless_the_sensor_has_changed():
    found, first = one_dive()
    assert Settings(found).kept is not None
    for built, is_the_same in ((BUILT, True), (rigs.as_built(DRAWN, 2), False)):
        again, report = rigs.calibrate([rigs.dive(built, found, "disc", 5)], DISC, WIDTH)
        assert report.builds_on_the_last == is_the_same
        assert rigs.misprediction(built, again, "square") < 0.005
        assert report.model_error < first.model_error or not is_the_same


@pytest.mark.slow
def test_a_circle_the_other_way_round_determines_the_rest():
    recordings = [rigs.dive(BUILT, DRAWN.request, "disc", 1)]
    scene = Scene(BUILT, find_shape("disc", rigs.parts()))
    request, frames = recordings[0]
    turned = [replace(each, pose=(*each.pose[:2], each.pose[2] + np.pi)) for each in frames]
    totals = (scene.open_water(0) + scene.readings(each.orbit, each.pose) for each in turned)
    recordings.append(
        (request, [replace(f, values=v) for f, v in zip(turned, totals, strict=True)])
    )
    _, report = rigs.calibrate(recordings, DISC, WIDTH)
    assert [each.undetermined for each in report.changes] == [[]] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "effects"),
    [
        (DRAWN, {"walk": 0.01, "pose_error": (0.002, 0.01)}),
        (DRAWN, {"odometer": 1.05}),
        (DRAWN, {"wild": 0.05, "dead": 0.1}),
        (DRAWN, {"baseline": "recorded", "gain": -4096}),
        (DRAWN, {"baseline": "none"}),
        (DRAWN.within(1.2, 1.0), {"baseline_drift": 0.02}),
        (DRAWN.at([1e3, 1e4]), {"phase_lag": 0.3}),
    ],
)
def test_a_dives_own_errors_are_not_taken_for_the_sensors(setting, effects):
    built = rigs.as_built(setting, 1)
    found, report = rigs.calibrate(
        [rigs.dive(built, setting.request, "disc", 1, **effects)], DISC, WIDTH
    )
    assert rigs.misprediction(BUILT, found, "square") < 0.007
    assert ["no baseline" in each for each in report.warnings] == [True] * (
        effects.get("baseline") == "none"
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count", "place"), [("robot", 32, 0.007), ("tank", 16, 0.015)])
def test_other_rigs_in_the_plane(name, count, place):
    drawn = scenario(name, count)
    built, circle = rigs.as_built(drawn, 1, place), rigs.shapes_of(drawn).shapes[0]
    found, _ = rigs.calibrate(
        [rigs.dive(built, drawn.request, "circle", 1)], circle, 2 * drawn.scale
    )
    before, after = (rigs.misprediction(built, each, "triangle") for each in (drawn.request, found))
    assert after < before / 8


def rod(rings):
    bands = [Band(cap="tail", length=0.1), Band(rings=rings, sectors=4, length=0.05)]
    return with_bands(Rod(form="rod", length=1, diameter=0.12).mesh(bands), bands)


@pytest.mark.slow
def test_a_shift_on_a_mesh_does_what_cutting_it_anew_does():
    drawn = scenario("probe")
    electrodes = [each.model_dump() for each in drawn.request.sensor.electrodes]
    for each in electrodes[1:5]:
        each["shift"] = (-0.03, 0, 0)
    settings = (
        drawn,
        with_sensor(drawn, electrodes=electrodes),
        with_sensor(drawn, **rod([-0.13, 0.15, 0.4])),
    )
    plain, slid, cut = (Assembly.of(each.request).main.baseline for each in settings)
    assert np.linalg.norm(slid - cut) < 0.2 * np.linalg.norm(plain - cut)
    electrodes[1]["shift"] = (0, 5, -5)
    with pytest.raises(InputError, match=r"electrodes\[1\].shift: too far"):
        Assembly.of(with_sensor(drawn, electrodes=electrodes).request)


@pytest.mark.slow
def test_a_rod_in_three_dimensions():
    drawn = scenario("probe", frames=20)
    built = rigs.as_built(with_sensor(drawn, **rod([-0.107, 0.156, 0.395])), 1)
    sphere = next(each for each in rigs.shapes_of(drawn).shapes if each.name == "sphere")
    found, _ = rigs.calibrate([rigs.dive(built, drawn.request, "sphere", 1)], sphere, 0.4)
    before, after = (rigs.misprediction(built, each, "brick") for each in (drawn.request, found))
    assert after < before / 3


@pytest.mark.parametrize(
    ("shape", "width", "cause"),
    [
        ("disc", WIDTH / 2, r"reads as (1\.9|2) times its given size"),
        ("oval", WIDTH, "Check its shape"),
    ],
)
def test_the_wrong_object_is_refused(shape, width, cause):
    with pytest.raises(InputError, match=cause):
        rigs.calibrate([rigs.dive(BUILT, DRAWN.request, shape, 1)], DISC, width)


def test_the_wrong_material_is_refused():
    metal = DISC.model_copy(update={"conductivity": 1e6})
    with pytest.raises(InputError, match=r"[Cc]heck its (shape and )?material"):
        rigs.calibrate([rigs.dive(BUILT, DRAWN.request, "disc", 1)], metal, WIDTH)


@pytest.mark.slow
def test_the_command_on_another_solvers_dives(faults, tmp_path):
    dives, output = faults / "dives", tmp_path / "robot.json"
    result = run(
        "calibrate",
        dives / "as_built_disc.jsonl.gz",
        "--shape",
        "disc",
        "--size",
        0.1,
        "-o",
        output,
    )
    assert result.returncode == 0, result.stderr
    assert "Error in the baseline: 7 % before" in result.stdout
    assert "cannot determine" in result.stdout
    written = ScanRequest.model_validate_json(output.read_text())
    assert written.model_fields_set == {"type", "sensor", "measures", "model_error"}
    for name in rigs.OUTLINES:
        recording = read_recording(dives / f"as_built_{name}.jsonl.gz", output)
        scan = Scan(recording.request)
        scan.extend(recording.frames)
        verdict = scan.verdict()
        assert (verdict.state, verdict.best_match) == ("identified", name)
        assert_allclose(verdict.target.position, (0.01, 0), atol=3e-4)
        assert {each.code for each in verdict.warnings} == {"baseline_level", "baseline_drift"}


@pytest.mark.slow
def test_a_bracket_that_is_learnt_is_known_again(tmp_path):
    bracket, sensor = find_shape("L", rigs.insulators(L=rigs.BRACKET)), tmp_path / "robot.json"
    for seed, shape in enumerate(("disc", bracket, bracket)):
        write_recording(tmp_path / f"{seed}.jsonl", *rigs.dive(BUILT, DRAWN.request, shape, seed))
    shapes = tmp_path / "shapes.json"
    run(
        "calibrate",
        tmp_path / "0.jsonl",
        "--shape",
        "disc",
        "--size",
        WIDTH,
        "-o",
        sensor,
        check=True,
    )
    run(
        "dictionary",
        "learn",
        tmp_path / "1.jsonl",
        "L",
        "--sensor",
        sensor,
        "-o",
        shapes,
        check=True,
    )
    result = run("classify", tmp_path / "2.jsonl", "--sensor", sensor, "--dictionary", shapes)
    assert result.stdout.startswith("identified: L\n")


@pytest.mark.slow
def test_the_result_keeps_what_the_sensor_file_said_of_its_logs(tmp_path):
    channels = '{ pattern = "adjacent", rotating = true }'
    sensor = ring.sensor_file(tmp_path, channels=channels, more='units = { readings = "V" }')
    for name, values in zip(("water", "scene"), ring.readings(sensor), strict=True):
        (tmp_path / f"{name}.csv").write_text(ring.lines([values[ring.ROTATING.ravel()]]))
    known = "--shape", "triangle", "--size", 0.052, "--baseline-file", tmp_path / "water.csv"
    output = tmp_path / "tank.json"
    result = run(
        "calibrate", tmp_path / "scene.csv", *known, "--sensor", sensor, "-o", output, "--json"
    )
    assert json.loads(result.stdout)["signal"]["after"] < 1e-3
    request, units, order = read_sensor_file(output)
    assert (units.readings, order.rotating, request.baseline) == ("V", True, None)
    assert_allclose(
        request.sensor.places, read_sensor_file(sensor).request.sensor.places, atol=2e-5
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--shape", "ball"), "'ball' is not in the dictionary (disc, oval"),
        (("--shape", "disc"), "gives disc no size; give its --size"),
    ],
)
def test_the_command_asks_for_what_it_lacks(tmp_path, flags, cause):
    request, frames = rigs.dive(DRAWN, DRAWN.request, "disc", 1)
    write_recording(tmp_path / "a.jsonl", request, frames[:1])
    result = run("calibrate", tmp_path / "a.jsonl", *flags, "-o", tmp_path / "out.json")
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out.json").exists()
