"""Tables as laboratories write them, each against the same dive in a clean one."""

import gzip
import json
import math
from dataclasses import replace
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from electrosense import Frame, InputError
from electrosense_client import read_recording
from electrosense_client.cli import app, streaming
from electrosense_client.files.sensors import read_sensor
from electrosense_client.files.writers import write_recording
from tests.harness.files import SAMPLES, warned

ROBOT = SAMPLES / "robot.toml"
GOOD = np.loadtxt(SAMPLES / "good.csv", delimiter=",", skiprows=1)
X, Y, HEADING, VALUES = GOOD[:, 1], GOOD[:, 2], GOOD[:, 3], GOOD[:, 4:]
TIMES, BEARING = np.arange(36) / 10, (90 - np.degrees(HEADING)) % 360
POSE = {"x": X, "y": Y, "heading": HEADING}
UNUSED = "columns not used"


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    """The sensor as a request, which reads faster, and the same with its units stated."""
    folder, request = (
        tmp_path_factory.mktemp("robot"),
        read_recording(SAMPLES / "good.csv", ROBOT).request,
    )
    (folder / "plain.json").write_text(request.model_dump_json())
    (folder / "units.toml").write_text(
        ROBOT.read_text() + 'units = { length = "m", readings = "A" }'
    )
    return folder


@pytest.fixture
def read(tmp_path, robot):
    def read(table, sensor="plain.json", **options):
        path = written(tmp_path / "log.csv", table) if isinstance(table, dict) else table
        return list(read_recording(path, robot / sensor, **options).frames)

    return read


def written(path, columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return path


def channels(name="ch{N}", gain=1):
    names = [
        name.format(
            n=n, N=n + 1, next=(n + 1) % 12 + 1, a="abcdefghijkl"[n], board=n // 6, pin=n % 6
        )
        for n in range(12)
    ]
    return {names[n]: gain * VALUES[:, n] for n in (9, 10, 11, 0, 2, 1, 3, 4, 5, 6, 7, 8)}


def assert_good(frames, rows=slice(None), turn=1e-4):
    poses = np.array([frame.pose for frame in frames])
    np.testing.assert_allclose(poses[:, :2], GOOD[rows, 1:3], atol=1e-4)
    np.testing.assert_allclose(np.exp(1j * poses[:, 2]), np.exp(1j * HEADING[rows]), atol=turn)
    np.testing.assert_allclose([frame.values for frame in frames], VALUES[rows], rtol=1e-4)


def assert_timed(frames):
    times = np.array([frame.time for frame in frames])
    np.testing.assert_allclose(times - times[0], TIMES, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "says"),
    [
        *(
            (f"{name}.csv", ())
            for name in ("suffix_sorted", "compass", "psi", "pos_x", "quaternion")
        ),
        *((f"time_{name}.csv", ()) for name in ("ns", "clock", "min")),
        *((name, ()) for name in ("good.csv.gz", "good.xlsx", "v73.mat")),
        ("suffix_plus_temp.csv", [f"{UNUSED}: temp"]),
        ("time_and_T.csv", [f"{UNUSED}: T "]),
    ],
)
def test_the_sample_logs(read, name, says):
    with warned(*says):
        frames = read(SAMPLES / name)
    assert_good(frames)
    if name.startswith("time"):
        assert_timed(frames)


@pytest.mark.parametrize(
    ("name", "says", "units"),
    [
        ("suffix_mA.csv", ["readings are in mA and are not converted"], {}),
        ("mm.csv", ["poses are in mm and are not converted", "may differ in unit"], {}),
        ("mm_unmarked.csv", ["may differ in unit"], {"length": "mm"}),
    ],
)
def test_units_are_converted_to_those_the_sensor_states_and_else_warned_of(read, name, says, units):
    with warned(*says):
        read(SAMPLES / name)
    with warned():
        assert_good(read(SAMPLES / name, "units.toml", units=units))


def test_units_that_differ_between_columns_or_from_the_sensors_kind(read):
    mixed = {"x [cm]": 100 * X, "y_mm": 1000 * Y, "heading": HEADING} | channels("I{N}uA", 1e6)
    mixed["I3 (mA)"] = mixed.pop("I3uA") / 1000
    with warned():
        assert_good(read({n.replace("uA", "_uA"): c for n, c in mixed.items()}, "units.toml"))
        assert_good(read(POSE | channels("mA_{N}", 1000), "units.toml"))
        assert_good(read(POSE | channels("ch{N}_mArms", 1000), "units.toml"))
    with warned("readings in V cannot be converted to A"):
        assert_good(read(SAMPLES / "suffix_sorted.csv", "units.toml"))


@pytest.mark.parametrize(
    "name",
    [
        *("Ch {N} (V)", "E{N}_rms", "adc2_in{n}_16bit", "data[{n}]", "field.data{n}", "{N}_raw"),
        *(
            "Dev1/ai{n}",
            "E{N}-E{next}",
            "board{board}_ch{pin}",
            "ch{N}_{a}{a}",
            "I (ch{N})",
            "{a}{a}_{N}",
        ),
    ],
)
def test_channels_go_by_their_number_among_other_columns(read, name):
    with warned(f"{UNUSED}: depth, temp1, aux"):
        assert_good(read(POSE | {"depth": X, "temp1": X} | channels(name) | {"aux": X}))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (SAMPLES / "suffix_missing_channel.csv", "12 receptors, but 11 columns"),
        (POSE | dict(list(channels("on_{a}{a}").items())[1:]) | {"depth": X}, "but 11 columns"),
        (POSE | dict(list(channels().items())[1:]) | {"aux13": X}, "but 11 columns"),
        (
            POSE | channels("amp{N}") | channels("phase{N}"),
            "'amp1' and 'phase1'.*--column channels=",
        ),
        (POSE | dict(list(channels().items())[1:]) | {"ch0_ref": X}, "but 11 columns"),
        (POSE | dict(list(channels().items())[3:]) | {f"a{a}": X for a in "xyz"}, "but 9 columns"),
        (SAMPLES / "split_readings.csv", "no column for x .*pos_x.*--poses"),
        ({"x": X, "y": Y, "dir": HEADING} | channels(), r"for heading \(.*yaw.*--column heading="),
        (POSE | {"heading": HEADING * math.nan} | channels(), "none of its 36 frames has a pose"),
    ],
)
def test_what_cannot_be_guessed_is_named(read, table, cause):
    with pytest.raises(InputError, match=cause):
        read(table)


def test_options_name_the_columns_and_their_units(tmp_path):
    table = {"A": 100 * X, "B": 100 * Y, "C": BEARING, "orbit": GOOD[:, 0]}
    path = written(tmp_path / "log.csv", table | channels("amp{N}") | channels("phase{N}", 0))
    sensor = tmp_path / "robot.toml"
    sensor.write_text(ROBOT.read_text() + 'units = { length = "m" }')
    options = "--column x=A --column y=b --column heading=C --column channels=amp* --unit length=cm"
    arguments = [str(path), "--sensor", str(sensor), *options.split(), "--unit", "heading=compass"]
    with warned(f"{UNUSED}: phase"):
        result = CliRunner().invoke(app, ["classify", *arguments, "--json"], catch_exceptions=False)
    verdict = json.loads(result.stdout)["verdict"]
    assert (verdict["state"], verdict["best_match"]) == ("identified", "triangle")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"x": "east"}}, "has no column 'east', only orbit, x"),
        ({"columns": {"depth": "x"}}, "'depth' is not one of x, y"),
        ({"columns": {"channels": "ch1*"}}, "12 readings, but 'ch1.' names 4"),
        ({"units": {"length": "s"}}, "not a known unit of length"),
        ({"topics": ["/odom"]}, "--topic does not apply"),
    ],
)
def test_a_mistaken_option_is_named(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read(SAMPLES / "good.csv", **options)


QZ, QW = np.sin(HEADING / 2), np.cos(HEADING / 2)


@pytest.mark.parametrize(
    ("pose", "says"),
    [
        ({"Position X (m)": X, "Position Y (m)": Y, "yawDeg": np.degrees(HEADING)}, ()),
        ({"x_pos": X, "y_pos": Y, "θ [mrad]": 1000 * HEADING}, ()),
        ({"Easting": X, "Northing": Y, "compass": BEARING}, ()),
        ({"east": X, "north": Y, "heading": HEADING}, ["counter-clockwise from east"]),
        ({"x": X, "y": Y, "Heading (°T)": BEARING}, ()),
        ({"x": X, "y": Y, "bearing_rad": np.radians(BEARING)}, ()),
        ({"x": X, "y": Y, "heading_deg_cw": -np.degrees(HEADING)}, ()),
        ({"x": X, "y": Y, "yaw (deg CCW from east)": np.degrees(HEADING)}, ()),
        ({"x": X, "y": Y, "phi": 0 * X, "theta": 0 * X, "psi": HEADING}, ["not used: phi, theta"]),
        ({"x": X, "y": Y, "bearing": X, "qz": QZ, "qw": QW}, [f"{UNUSED}: bearing"]),
        ({"x_true": X, "y_true": Y, "theta_true": HEADING}, ()),
        ({"x": X, "y": Y, "heading_true": BEARING}, ()),
        ({"x": X, "y": Y, "heading (deg east of north)": BEARING}, ()),
        (POSE | {"x_min": X, "pos_y": X}, [f"{UNUSED}: x_min, pos_y"]),
        ({"tx": X, "ty": Y, "qw": -QW, "qz": -QZ}, ()),
        ({"x": X, "y": Y, "q0": QW, "q1": 0 * X, "q2": 0 * X, "q3": QZ}, ()),
        (
            {f"field.pose.pose.position.{a}": c for a, c in zip("xy", (X, Y), strict=True)}
            | {f"field.pose.pose.orientation.{a}": c for a, c in zip("zw", (QZ, QW), strict=True)},
            (),
        ),
    ],
)
def test_the_usual_names_and_conventions_of_a_pose(read, pose, says):
    with warned(*says):
        assert_good(read(pose | channels()))


def test_an_unmarked_compass_is_noticed(read):
    with warned("--unit heading=compass"):
        read({"x": X, "y": Y, "heading_deg": BEARING} | channels())


def moments(form):
    start = datetime(2026, 3, 4, 23, 59, 58)
    return [(start + timedelta(seconds=time)).strftime(form) for time in TIMES]


@pytest.mark.parametrize(
    "times",
    [
        {"timeMs": 1000 * TIMES},
        {"millis": 1000 * TIMES},
        {"Elapsed time [h]": TIMES / 3600},
        {"%time": 1e9 * TIMES},
        {"stamp": 1.77e15 + 1e6 * TIMES},
        {"Time": moments("%H:%M:%S"), "Millis": np.rint(1e3 * (TIMES % 1))},
        {"t": 1.77e12 + 1e3 * TIMES},
        {"time": 46085.4 + TIMES / 86400},
        {"time": 36000 + TIMES},
        {"stamp.sec": TIMES.astype(int), "stamp.nanosec": np.rint(1e9 * (TIMES % 1))},
        *(
            {"time": moments(form)}
            for form in (
                "%H:%M:%S,%f",
                "%d/%m/%Y %I:%M:%S.%f %p",
                "%M:%S.%f",
                "%Y%m%d%H%M%S.%f",
                "%Y-%m-%dT%H:%M:%S.%fZ",
            )
        ),
    ],
)
def test_times_in_any_form(read, times):
    with warned():
        assert_timed(read(times | POSE | channels()))


def test_a_time_that_cannot_be_read_costs_only_the_time(read):
    with warned("line 5: the time 'soon' cannot be read"):
        frames = read({"time": [*TIMES[:3], "soon", "inf", *TIMES[5:]]} | POSE | channels())
    assert_good(frames)
    assert [frame.time for frame in frames[2:6]] == [0.2, None, None, 0.5]


def test_a_row_with_no_pose_is_skipped_and_counted(read):
    with warned("no pose skipped: 1"):
        assert_good(read(SAMPLES / "pose_gap.csv"), np.arange(36) != 5)


def test_a_sensor_file_without_measures_is_warned_of_unless_the_recording_says(tmp_path, robot):
    with warned("no_measures.toml: `measures` is unset"):
        read_recording(SAMPLES / "good.csv", SAMPLES / "no_measures.toml")
    (tmp_path / "a.jsonl").write_text((robot / "plain.json").read_text())
    with warned():
        recording = read_recording(tmp_path / "a.jsonl", SAMPLES / "no_measures.toml")
    assert recording.request.measures == "current"


def test_the_sample_of_two_files_is_joined(read):
    frames = read(SAMPLES / "split_readings.csv", poses=SAMPLES / "split_poses.csv")
    assert_good(frames, turn=5e-4)  # its headings run past 10, in five digits


def circling(times):
    return 1.2 * np.cos(times * 3), 1.2 * np.sin(times * 3), (times * 3 + math.pi) % (2 * math.pi)


def test_slower_poses_are_followed_round_the_curve_and_through_the_wrap(read, tmp_path):
    slow = np.arange(-0.47, 4, 0.13)
    x, y, heading = circling(slow)
    poses = {
        "t_ms": 1000 * slow,
        "x": x,
        "y": y,
        "yaw_deg": np.degrees(heading),
        "orbit": 1 * (slow > 2),
    }
    frames = read({"time": TIMES} | channels(), poses=written(tmp_path / "poses.csv", poses))
    found, (x, y, heading) = np.array([frame.pose for frame in frames]).T, circling(TIMES)
    by_chords = 1.2 * (1 - math.cos(3 * 0.13 / 2))
    np.testing.assert_allclose(found[:2], [x, y], atol=by_chords / 4)
    np.testing.assert_allclose(np.exp(1j * found[2]), np.exp(1j * heading), atol=1e-9)
    assert [frame.orbit for frame in frames] == [0] * 22 + [1] * 14


def test_readings_that_the_poses_do_not_reach_are_skipped(read, tmp_path):
    kept = (TIMES > 0.25) & ((TIMES < 1.05) | (TIMES > 1.95))
    poses = {name: column[kept] for name, column in ({"time": TIMES} | POSE).items()}
    with warned("no pose skipped: 12"):
        frames = read({"time": TIMES} | channels(), poses=written(tmp_path / "poses.csv", poses))
    assert_good(frames, kept)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ({"time": TIMES + 3600}, "0 to 3.5 s, do not match .* 3600 to 3603.5 s"),
        ({"time": 1000 * TIMES}, "do not match .*--unit pose_time=ms"),
        ({"time": TIMES % 2.05}, "clock goes back"),
        ({"when": TIMES}, "no column for time"),
    ],
)
def test_a_join_that_cannot_be_trusted_is_refused(read, tmp_path, times, cause):
    with pytest.raises(InputError, match=cause):
        read({"time": TIMES} | channels(), poses=written(tmp_path / "poses.csv", times | POSE))


def test_each_of_two_files_may_have_its_own_clock(read, tmp_path):
    poses = written(tmp_path / "poses.csv", {"tick": 1000 * TIMES} | POSE)
    options = {"columns": {"time": "when", "pose_time": "tick"}, "units": {"pose_time": "ms"}}
    assert_good(read({"when": TIMES} | channels(), poses=poses, **options))


@pytest.mark.parametrize(
    ("names", "says"),
    [
        ([f"ch{n // 2}{'LR'[n % 2]}" for n in range(12)], "as listed"),
        ([f"el_{angle}deg" for angle in range(-150, 210, 30)], "as listed"),
        (["Voltage", *(f"Voltage_{n}" for n in range(11))], "as listed"),
        ([f"ch{n}" for n in (*range(1, 12), 16)], "numbers have gaps"),
    ],
)
def test_an_order_that_is_in_doubt_is_warned_of(read, names, says):
    with warned(says):
        assert_good(read(POSE | dict(zip(names, VALUES.T, strict=True))))


def test_a_commented_header_with_units_and_a_footer(read, tmp_path):
    header, rows = (
        written(tmp_path / "a.csv", POSE | channels(gain=1000)).read_text().split("\n", 1)
    )
    units = "\t".join(["m", "m", "rad", *["mA"] * 12])
    (tmp_path / "a.csv").write_text(f"# {header}\n# {units}\n{rows}Stopped after 36 rows\n")
    with warned("line 39: the notes at the end"):
        assert_good(read(tmp_path / "a.csv", "units.toml"))
    (tmp_path / "a.csv").write_text(f"{units}\n{header}\n{rows}")
    assert_good(read(tmp_path / "a.csv", "units.toml"))
    (tmp_path / "a.csv").write_text(f"{header}\n{rows}Restarted\n{rows}")
    with pytest.raises(InputError, match="line 38: 1 cells"):
        read(tmp_path / "a.csv")


def test_a_workbooks_sheets_are_found_by_their_columns(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "dive.xlsx"
    book.active.append(["Dive 4", "pier"])
    clock = {"Time": [datetime(2026, 3, 4, 10) + timedelta(seconds=time) for time in TIMES]}
    for name, table in ("nav", POSE), ("zeros", channels(gain=0)), ("adc", channels()):
        sheet = book.create_sheet(name)
        for row in [list(clock | table), *zip(*(clock | table).values(), strict=True)]:
            sheet.append(row)
    book.save(path)
    with warned("of the sheets zeros, adc, the first is read"):
        read(path, poses=path)
    with warned():
        frames = read(path, poses=path, sheet="adc")
    assert_good(frames)
    assert_timed(frames)


@pytest.mark.parametrize("suffix", [".npz", ".jsonl"])
def test_units_can_be_given_for_a_file_with_no_header(read, tmp_path, robot, suffix):
    poses = np.c_[1000 * X, 1000 * Y, BEARING]
    frames = [
        Frame(*each, 0, 1000 * t) for *each, t in zip(poses, 1e6 * VALUES, TIMES, strict=True)
    ]
    write_recording(path := tmp_path / f"a{suffix}", read_sensor(robot / "plain.json"), frames)
    units = {"length": "mm", "readings": "µA", "time": "ms", "heading": "compass"}
    frames = read(path, "units.toml", units=units)
    assert_good(frames)
    assert_timed(frames)


def test_the_sheet_that_is_named_gives_its_own_poses(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    for name, x in ("first", X + 1), ("second", X):
        sheet, table = book.create_sheet(name), {"time": TIMES} | POSE | {"x": x} | channels()
        for row in [list(table), *zip(*table.values(), strict=True)]:
            sheet.append(row)
    book.save(path)
    assert_good(read(path, poses=path, sheet="second", decimal=","))


def test_matlab_7_3_holds_its_request_as_text(tmp_path, robot):
    text = np.frombuffer((robot / "plain.json").read_text().encode("utf-16-le"), "<u2")
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as store:
        store["values"], store["poses"] = VALUES[:12].T, GOOD[:12, 1:4].T
        store.create_dataset("scan", data=text[:, None]).attrs["MATLAB_class"] = np.bytes_("char")
    with warned("is square"):
        assert_good(list(read_recording(tmp_path / "a.mat").frames), slice(12))


def test_a_gzip_file_that_was_cut_off_yields_its_rows(read, tmp_path):
    packed = gzip.compress((SAMPLES / "good.csv").read_bytes())
    (tmp_path / "a.csv.gz").write_bytes(packed[:-600])
    with warned("cut off"):
        frames = read(tmp_path / "a.csv.gz")
    assert len(frames) > 18
    assert_good(frames, slice(len(frames)))


@pytest.mark.parametrize("command", ["classify", "replay"])
def test_a_file_with_no_frames_is_an_error(tmp_path, robot, command):
    (tmp_path / "a.jsonl").write_text((robot / "plain.json").read_text())
    with pytest.raises(InputError, match="holds no frames"):
        CliRunner().invoke(app, [command, str(tmp_path / "a.jsonl")], catch_exceptions=False)


@pytest.mark.parametrize(("jump", "wait", "says"), [(3600, 5, "ahead"), (-3600, 0, "back")])
def test_the_pace_survives_a_clocks_jump(monkeypatch, capsys, jump, wait, says):
    dues = []
    monkeypatch.setattr(streaming, "_sleep_until", dues.append)
    frame = Frame((0, 0, 0), [])
    list(streaming.paced(replace(frame, time=t) for t in (7, 7.5, 8 + jump, 8.25 + jump)))
    np.testing.assert_allclose(np.diff(dues), [0.5, wait, 0.25], atol=1e-6)
    assert f"the clock jumps {says}" in capsys.readouterr().err
