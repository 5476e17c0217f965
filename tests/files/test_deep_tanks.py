"""Sensor files of electrodes on the wall of a box or a cylinder."""

import json

import numpy as np
import pytest

from electrosense import InputError, Scan
from electrosense_client.files.sensors import read_sensor
from tests.harness.processes import run

CYLINDER = "{ radius = 1, bottom = 0, surface = 1 }"
BOX = "{ x = [0, 2], y = [0, 1], bottom = 0, surface = 1 }"
RING = "{ rings = [0.5], count = 4, width = 0.1 }"


def sensor_file(folder, tank, electrodes):
    patterns = 'drives = { pattern = "adjacent", current = 0.001 }\nchannels = "adjacent"\n'
    (folder / "sensor.toml").write_text(f"tank = {tank}\nelectrodes = {electrodes}\n{patterns}")
    return folder / "sensor.toml"


@pytest.mark.parametrize(
    ("tank", "more", "places"),
    [
        (CYLINDER, "", [1, 1j, -1, -1j]),
        (CYLINDER, ", first_deg = 90, clockwise = true", [1j, 1, -1j, -1]),
        (BOX, "", [2 + 0.75j, 0.75 + 1j, 0.25j, 1.25]),
        (BOX, ", clockwise = true", [1.25, 0.25j, 0.75 + 1j, 2 + 0.75j]),
        (BOX, ", first_deg = 0", [2 + 0.5j, 1 + 1j, 0.5j, 1]),
        (BOX, ", first_deg = 90, clockwise = true", [1 + 1j, 2 + 0.5j, 1, 0.5j]),
    ],
)
def test_rings_start_and_turn_as_they_are_told(tmp_path, tank, more, places):
    rings = f"{{ rings = [0.3, 0.7], count = 4, width = 0.1, height = 0.2{more} }}"
    electrodes = read_sensor(sensor_file(tmp_path, tank, rings)).sensor.electrodes
    expected = [(each.real, each.imag, z) for z in (0.3, 0.7) for each in map(complex, places)]
    np.testing.assert_allclose([each.at for each in electrodes], expected, atol=1e-9)
    assert {(each.width, each.height) for each in electrodes} == {(0.1, 0.2)}


def test_rings_and_single_electrodes_are_numbered_as_they_are_listed(tmp_path):
    listed = f"[{{ at = [0, 0, 0], width = 0.2 }}, {RING}]"
    electrodes = read_sensor(sensor_file(tmp_path, CYLINDER, listed)).sensor.electrodes
    assert [each.at[2] for each in electrodes] == [0] + 4 * [0.5]


@pytest.mark.parametrize(
    ("tank", "electrodes", "cause"),
    [
        (CYLINDER, RING.replace("rings = [0.5], ", ""), "rings: give the z of each ring"),
        ('{ form = "circle", length = 2 }', RING, "need a tank with a depth"),
        ("{ radius = 1, bottom = 0 }", RING, "a cylinder has a radius, a bottom and a surface"),
        ("{ x = [0, 2], y = [0, 1], bottom = 0 }", RING, "needs a bottom, a surface"),
        (CYLINDER, RING.replace("0.5", "0.98"), r"electrodes\[0\]: reaches beyond its wall"),
        (CYLINDER, RING.replace("0.5", "50"), r"electrodes\[0\]: (reaches beyond|lies)"),
        (CYLINDER, RING.replace("0.5", "0.5, 0.55"), r"electrodes\[0\]: touches electrodes\[4\]"),
        (CYLINDER, f"[{RING}, {{ at = [0, 0.5, 0.5], width = 0.1 }}]", r"\[4\]: lies 0.5 from"),
        (CYLINDER, f"[{RING}, {{ at = [0, 1], width = 0.1 }}]", r"\[4\].at: must be \[x, y, z\]"),
    ],
)
def test_a_wall_that_cannot_be_is_refused_with_the_cause(tmp_path, tank, electrodes, cause):
    with pytest.raises(InputError, match=cause):
        Scan(read_sensor(sensor_file(tmp_path, tank, electrodes)))


@pytest.mark.slow
def test_a_simulation_keeps_the_files_own_heights(tmp_path):
    (tmp_path / "tank.toml").write_text(run("sensor", "example", "cylinder").stdout)
    dive = "simulate --sensor tank.toml --shape egg --bottom 0 --resting --scale 0.025 -o a.jsonl"
    run(*dive.split(), cwd=tmp_path, check=True)
    verdict = json.loads(run("classify", "a.jsonl", "--json", cwd=tmp_path).stdout)["verdict"]
    assert verdict["best_match"] == "egg"
    assert 0.01 < verdict["target"]["position"][2] < 0.025


@pytest.mark.slow
def test_a_box_with_an_electrode_on_each_wall_is_accepted(faults):
    checked = run("sensor", "check", faults / "instruments" / "box_wall.toml", check=True)
    assert "6 electrodes" in checked.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "place", "sign"), [("ball", (0, 0.054), -1), ("metal_rod", (0, 0.06), 1)]
)
def test_another_solvers_deep_tank_is_right_once_its_depth_is_given(
    faults, tmp_path, name, place, sign
):
    """The files do not give the depth. Of four that were tried, 0.2 fits their baseline best."""
    ring = "{ rings = [0.1], count = 16, width = 0.012, first_deg = 90 }"
    sensor = sensor_file(tmp_path, "{ radius = 0.12, bottom = 0, surface = 0.2 }", ring)
    recording = faults / "instruments" / f"deep_tank_{name}.csv"
    verdict = json.loads(run("classify", recording, "--sensor", sensor, "--json").stdout)["verdict"]
    (found,) = verdict["targets"]
    assert found["position"][:2] == pytest.approx(place, abs=0.01)
    assert np.sign(found["contrast"]) == sign
    assert {each["code"] for each in verdict["warnings"]}.isdisjoint({"not_plane", "more_targets"})
    if name == "ball":
        assert np.cbrt(np.prod(found["ellipsoid"]["semi_axes"])) == pytest.approx(0.02, rel=0.15)
