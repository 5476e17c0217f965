"""Sensor files, requests and tables with electrodes and tanks."""

import copy
import json

import numpy as np
import pytest
import scipy.io

from electrosense import Frame, InputError, Scan, ScanRequest
from electrosense_client import read_recording
from electrosense_client.files.sensors import read_sensor
from electrosense_client.files.writers import write_recording
from electrosense_client.simulator.scenarios import scenario

RING = """
tank = { form = "circle", length = 2 }
electrodes = { count = 4, width = 0.2, first_deg = 90 }
"""
PAIRS = 'drives = { pattern = "adjacent", current = 2 }\n'
VALUES = np.arange(16.0) + 0.5


def sensor_file(folder, text):
    (folder / "sensor.toml").write_text(text)
    return folder / "sensor.toml"


@pytest.mark.parametrize(
    ("more", "places"),
    [("", [1j, -1, -1j, 1]), (", clockwise = true", [1j, 1, -1j, -1])],
)
def test_a_ring_starts_and_turns_as_it_is_told(tmp_path, more, places):
    request = read_sensor(sensor_file(tmp_path, RING.replace("90", "90" + more) + PAIRS))
    found = [complex(*electrode.at) for electrode in request.sensor.electrodes]
    np.testing.assert_allclose(found, places, atol=1e-5)
    assert request.measures == "voltage"


@pytest.mark.parametrize(
    ("line", "count", "second"),
    [
        ('{ pattern = "adjacent", current = 2 }', 4, [0, 2, -2, 0]),
        ('{ pattern = "adjacent", current = 2, wrap = false }', 3, [0, 2, -2, 0]),
        ('{ pattern = "opposite", voltage = 3 }', 4, [None, 3, None, 0]),
        ('{ pattern = "skip", skip = 2, current = 1 }', 4, [-1, 1, 0, 0]),
        ('{ pattern = "one-against-all", current = 3 }', 4, [-1, 3, -1, -1]),
        ('{ pattern = "one-against-all", voltage = 3 }', 4, [0, 3, 0, 0]),
        ('{ pattern = "trigonometric", current = 1 }', 3, [0, 1, 0, -1]),
        ("[{ currents = [1, -1, 0, 0] }, { voltages = [1, nan, 0, nan] }]", 2, [1, None, 0, None]),
    ],
)
def test_drive_patterns(tmp_path, line, count, second):
    text = f'{RING}drives = {line}\ncontact_impedance = 0.01\nmeasures = "voltage"\n'
    text += 'channels = "adjacent"\n'
    if "against" in line and "voltage" in line:
        text = text.replace('"voltage"', '"current"')
    sensor = read_sensor(sensor_file(tmp_path, text)).sensor
    assert len(sensor.drives) == count
    assert (sensor.drives[1].currents or sensor.drives[1].voltages) == pytest.approx(second)
    assert sensor.channels[3] == [-1, 0, 0, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RING + 'drives = { pattern = "adjacent" }', "drives: give either a current or a voltage"),
        (RING + 'drives = { pattern = "spiral", current = 1 }', "drives: pattern: Input should be"),
        (RING + 'drives = { pattern = "skip", skip = 3, current = 1 }', "3 is too many for 4"),
        (RING.replace("4", "5") + 'drives = { pattern = "opposite", current = 1 }', "even count"),
        (RING.replace("4", "400") + PAIRS, "electrodes: count: .* 128"),
        (RING.replace("tank", "# tank") + PAIRS, "a ring needs an outline or a tank"),
        (RING.replace("0.2", "1.6") + PAIRS, r"touches electrodes\[\d\]"),
        (RING.replace("circle", "rectangle") + PAIRS, "tank: width: a rectangle needs one"),
    ],
)
def test_a_bad_sensor_file_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"sensor.toml.*{cause}"):
        read_sensor(sensor_file(tmp_path, text))


WALL = scenario("tank", receptors=4).request.model_dump()
WALL["sensor"]["channels"] = None
ROBOT = scenario("robot").within(6, 5).request.model_dump()
SQUARE = [[1, 1], [2, 1], [2, 2], [1, 2]]


@pytest.mark.parametrize(
    ("base", "path", "value", "cause"),
    [
        (WALL, "tank", None, "tank: needed"),
        (WALL, "tank", [[0, 0], [1, 1], [1, 0], [0, 1]], "tank: the outline crosses itself"),
        (WALL, "measures", "potential", "electrodes read voltage or current"),
        (WALL, "measures", "current", "sensor.drives: every current that is read is imposed"),
        (WALL, "centre", [3, 0], r"centre: \(3, 0\) is not inside the tank"),
        (WALL, "baseline", [1, 2], "2 given, but the sensor has 4 drives of 4 channels"),
        (WALL, "orbits", [{"sensor": WALL["sensor"]}], "a wall's electrodes cannot change"),
        (WALL, "sensor.organ", [0, 0], "^sensor.organ: Extra inputs"),
        (
            WALL,
            "sensor.electrodes.2.at",
            [0, 0.5],
            r"sensor.electrodes\[2\]: lies 0.5 from the wall",
        ),
        (WALL, "sensor.electrodes.2.at", [0, 1], r"touches electrodes\[[12]\]"),
        (WALL, "sensor.electrodes.2.width", 0, r"^sensor.electrodes\[2\].width: .*greater than 0"),
        (WALL, "sensor.electrodes.2.width", 1e-9, r"electrodes\[2\].width: the least is"),
        (WALL, "sensor.drives.1", {}, r"drives\[1\]: give either currents or voltages"),
        (WALL, "sensor.drives.1", {"currents": [1, 0, 0, 0]}, "must sum to 0, but they sum to 1"),
        (WALL, "sensor.drives.1", {"currents": [0, 0, 0, 0]}, "must not all be zero"),
        (
            WALL,
            "sensor.drives.1",
            {"currents": [1, -1]},
            r"drives\[1\] has 2 numbers, but there are 4",
        ),
        (WALL, "sensor.drives.1", {"voltages": [1, 1, None, None]}, "at different values"),
        (WALL, "sensor.drives", [{"currents": [1, -1, 1, -1]}], "contact_impedance: needed"),
        (WALL, "sensor.drives", [{"currents": [1, -1, 0, 0]}] * 257, "at most 256"),
        (WALL, "sensor.channels", [[1, -1, 0, 0], [0, 0, 0, 0]], r"channels\[1\] is all zero"),
        (ROBOT, "measures", "voltage", "a dipole sensor reads potential or current"),
        (ROBOT | {"centre": [-3, 0]}, "tank", SQUARE, r"centre: \(-3, 0\) is not inside the tank"),
        (ROBOT, "tank", (0.1 * np.array(SQUARE) - 0.15).tolist(), "same units"),
    ],
)
def test_a_bad_description_is_named(base, path, value, cause):
    request = owner = copy.deepcopy(base)
    *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        owner = owner[step]
    owner[last] = value
    with pytest.raises(InputError, match=cause):
        Scan(request)


def test_a_request_with_no_tank_is_stored_as_it_always_was():
    assert list(json.loads(scenario("robot").request.model_dump_json())) == [
        *("type", "sensor", "id", "name", "measures", "orbits", "centre", "pose_sigma"),
        *("water_conductivity", "baseline", "model_error", "dictionary", "method", "inverse"),
        "ignorance",
    ]


@pytest.mark.parametrize("suffix", ["jsonl", "mcap", "csv", "tsv", "npz", "mat"])
def test_every_format_keeps_drives_and_a_baselines_pose(tmp_path, suffix):
    request = scenario("electrodes", receptors=4).within(6, 5).request
    frames = [Frame((1, 2, 3), VALUES, baseline=True), Frame((1, 0, 1), -VALUES)]
    write_recording(tmp_path / f"a.{suffix}", request, frames)
    recording = read_recording(tmp_path / f"a.{suffix}")
    assert recording.request == request
    for read, frame in zip(recording.frames, frames, strict=True):
        assert (tuple(read.pose), read.baseline) == (frame.pose, frame.baseline)
        np.testing.assert_array_equal(read.values, frame.values)


def read_table(folder, names, order=range(16)):
    rows = [[names[n] for n in order], VALUES[list(order)]]
    (folder / "log.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return list(read_recording(folder / "log.csv", sensor_file(folder, RING + PAIRS)).frames)


@pytest.mark.parametrize("name", ["d{d}_c{c}", "Ch {C} Drive {D}", "r{n}", "V{N}", "{n}"])
def test_a_walls_table_needs_no_pose_and_goes_by_its_names(tmp_path, name):
    names = [
        name.format(n=n, N=n + 1, d=n // 4, c=n % 4, D=n // 4 + 1, C=n % 4 + 1) for n in range(16)
    ]
    (frame,) = read_table(tmp_path, names, np.random.default_rng(0).permutation(16))
    np.testing.assert_array_equal(frame.values, VALUES)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([f"d{n // 8}_c{n % 8}" for n in range(16)], "name them d0_c0 to d3_c3"),
        ([f"e{n % 4}_inj{n // 4}" for n in range(16)], "name them d0_c0 to d3_c3"),
        ([f"V{n % 4 + 1}_{n // 4 + 1}" for n in range(16)], "name them d0_c0 to d3_c3"),
    ],
)
def test_the_order_of_a_tables_drives_is_never_guessed(tmp_path, names, cause):
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path, names)


def test_a_walls_matrix_needs_no_poses(tmp_path):
    sensor = sensor_file(tmp_path, RING + PAIRS)
    scipy.io.savemat(tmp_path / "a.mat", {"Q": np.column_stack([VALUES, 2 * VALUES])})
    frames = list(read_recording(tmp_path / "a.mat", sensor).frames)
    np.testing.assert_array_equal([frame.values for frame in frames], [VALUES, 2 * VALUES])
    np.savez(tmp_path / "b.npz", values=VALUES[1:].reshape(3, 5))
    with pytest.raises(InputError, match="needs 16 values for each frame"):
        list(read_recording(tmp_path / "b.npz", sensor).frames)


def test_what_is_read_must_be_said_where_it_could_be_either():
    sensor = WALL["sensor"] | {"drives": [{"voltages": [1, 0, None, None]}]}
    with pytest.raises(ValueError, match="say whether these electrodes read voltage or current"):
        ScanRequest(sensor=sensor, tank=WALL["tank"])


@pytest.mark.parametrize("centre", [(0, 0), (3000, 2)])
def test_a_tank_that_is_too_narrow_is_not_said_to_lack_its_middle(centre):
    tank = (np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (3000, 2) + centre).tolist()
    with pytest.raises(InputError, match="tank: 6000 by 4 is too narrow for its length"):
        Scan(dict(scenario("robot").request) | {"tank": tank, "centre": centre})
