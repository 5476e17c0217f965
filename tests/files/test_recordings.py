import codecs
import json
import math
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from electrosense import InputError
from electrosense.protocol.binary import encode
from electrosense_client import read_recording
from electrosense_client.files.text import FileWarning
from electrosense_client.files.writers import SUFFIXES, write_recording
from tests.harness.dives import assert_same_estimate, dive, offline

DIVE = dive(dead=0.1)
FRAMES = [replace(frame, time=n / 8) for n, frame in enumerate(DIVE.frames())]

pytestmark = pytest.mark.filterwarnings("error::electrosense_client.files.text.FileWarning")


@pytest.fixture
def saved(tmp_path):
    def save(suffix, frames=FRAMES):
        write_recording(tmp_path / f"dive{suffix}", DIVE.request, frames)
        return tmp_path / f"dive{suffix}"

    return save


def assert_reads_as(path, frames, **options):
    found = list(read_recording(path, **options).frames)
    np.testing.assert_array_equal([f.values for f in found], [f.values for f in frames])
    np.testing.assert_allclose(
        [(*f.pose, f.orbit) for f in found], [(*f.pose, f.orbit) for f in frames], atol=1e-12
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_round_trips_to_the_same_verdict(saved, suffix):
    recording = read_recording(saved(suffix))
    frames = list(recording.frames)
    assert [encode(0, frame) for frame in frames] == [encode(0, frame) for frame in FRAMES]
    assert recording.progress() == 1
    assert_same_estimate(offline(recording.request, frames), offline(DIVE.request, FRAMES), 0)


def in_degrees(text):
    rows = [line.split(",") for line in text.splitlines()]
    rows[0][5] = "Heading (°)"
    return "\n".join(
        ",".join([*r[:5], repr(math.degrees(float(r[5]))), *r[6:]] if n else r)
        for n, r in enumerate(rows)
    )


def in_german(text):
    return text.replace(",", ";").replace(".", ",")


ANY_TEXT = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}
TABLES = {
    "decimal commas": lambda text: in_german(text).encode(),
    "excel's hint": lambda text: ("sep=;\n" + in_german(text)).encode(),
    "header case and spaces": lambda text: (
        text.partition("\n")[0].upper().replace(",", " , ").replace("R1", "R 1")
        + "\n"
        + text.partition("\n")[2]
    ).encode(),
    "title": lambda text: ("Dive at Göteborg, 3 May\n,,,\n" + text).encode("cp1252"),
    "degrees": lambda text: in_degrees(text).encode("cp1252"),
    "a row of units": lambda text: (
        in_degrees(text)
        .replace(" (°)", "")
        .replace("\n", "\n-,s,-,m,m,°" + ",A/m" * 32 + "\n", 1)
        .encode()
    ),
    "rows of empty cells": lambda text: (text + "," * 37 + "\n").encode(),
    "columns reversed": lambda text: "\n".join(
        ",".join(line.split(",")[::-1]) for line in text.splitlines()
    ).encode(),
}


@pytest.mark.parametrize(
    ("suffix", "form"),
    [*((s, f) for s in (".csv", ".jsonl") for f in ANY_TEXT), *((".csv", f) for f in TABLES)],
)
def test_files_as_people_save_them(saved, suffix, form):
    path = saved(suffix)
    path.write_bytes((ANY_TEXT | TABLES)[form](path.read_text()))
    assert_reads_as(path, FRAMES)


@pytest.mark.parametrize("suffix", [".jsonl", ".csv"])
def test_a_cut_off_last_line_yields_the_rest(saved, suffix):
    path = saved(suffix)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.warns(FileWarning, match="line 181: the last line is cut off"):
        assert_reads_as(path, FRAMES[:-1])


def test_a_loggers_own_fields_and_whole_floats_are_read(saved):
    path = saved(".jsonl")
    path.write_text(path.read_text().replace(',"orbit"', '.0,"depth":3,"orbit"'))
    with pytest.warns(FileWarning, match="line 2: the field 'depth' is not used"):
        assert_reads_as(path, FRAMES)


def test_degrees_are_noticed_however_late_they_show(saved):
    path = saved(".csv", [replace(FRAMES[0], pose=(0, -1.2, 0.0))] * 300 + FRAMES)
    path.write_text(in_degrees(path.read_text()).replace(" (°)", ""))
    with pytest.raises(InputError, match="line 302: heading 90 looks like degrees"):
        list(read_recording(path).frames)


def test_radians_may_count_many_turns(saved):
    frames = [
        replace(f, pose=(*f.pose[:2], np.pi / 2 + n * np.pi / 30)) for n, f in enumerate(FRAMES)
    ]
    path = saved(".csv", frames)
    path.write_text(path.read_text().replace("heading_rad", "heading"))
    assert_reads_as(path, frames)


def test_a_sensor_file_overrides_only_what_it_sets(tmp_path):
    request = DIVE.request.model_copy(update={"centre": (500.0, 500.0)})
    write_recording(tmp_path / "far.jsonl", request, FRAMES)
    (tmp_path / "sensor.json").write_text(
        json.dumps({"sensor": request.sensor.model_dump() | {"impedance": 0.1}})
    )
    merged = read_recording(tmp_path / "far.jsonl", tmp_path / "sensor.json").request
    assert (merged.centre, merged.measures, merged.sensor.impedance) == ((500, 500), "current", 0.1)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_an_array_that_is_not_used_is_named(saved, suffix):
    path, arrays = saved(suffix), dict(np.load(saved(".npz"))) | {"times": [1.0]}
    np.savez(path, **arrays) if suffix == ".npz" else savemat(path, arrays)
    with pytest.warns(FileWarning, match="arrays not used: times"):
        assert_reads_as(path, FRAMES)


def on_line(number, change):
    return lambda text: "\n".join(
        change(line) if n == number else line for n, line in enumerate(text.split("\n"), 1)
    )


@pytest.mark.parametrize(
    ("suffix", "spoil", "message"),
    [
        (".csv", on_line(9, lambda line: line + "x"), "line 9: column r31: .* is not a number"),
        (".csv", on_line(9, lambda line: line[:100]), r"line 9: \d+ cells, but 38 columns"),
        (".csv", lambda text: text.replace(".", ","), "decimal commas need semicolons"),
        (
            ".csv",
            lambda text: on_line(9, lambda line: line.replace(",", "."))(in_german(text)),
            "line 9: .* decimal mark",
        ),
        (
            ".csv",
            lambda text: in_degrees(text).replace(" (°)", ""),
            "line 2: heading 90 looks like degrees",
        ),
        (
            ".csv",
            lambda text: text.replace("heading_rad", "bearing"),
            "compass bearings .* may be radians",
        ),
        (".csv", lambda text: text.replace("r31", "depth"), "32 receptors, but 31 columns"),
        (".csv", lambda text: text.replace("time", "yaw"), "line 1: .* mean the same"),
        (".csv", on_line(9, lambda line: "#DIV/0!" + line[1:]), "line 9: column orbit"),
        (".jsonl", on_line(9, lambda line: line[:50]), "line 9: not valid JSON"),
        (
            ".jsonl",
            on_line(9, lambda line: line.replace('"pose":[', '"pose":[1,')),
            "line 9: .*pose",
        ),
        (
            ".jsonl",
            on_line(9, lambda line: line.replace('"seq":7', '"seq":2')),
            "line 9: seq goes back",
        ),
        (".jsonl", lambda text: text + text, "line 182: a second scan"),
    ],
)
def test_faults_and_doubts_name_their_line_and_cause(saved, suffix, spoil, message):
    path = saved(suffix)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=f"{re.escape(str(path))}.*{message}"):
        list(read_recording(path).frames)


def test_a_mark_that_may_be_for_thousands_must_be_explained(saved):
    path = saved(".csv")
    path.write_text(
        "x;y;heading;" + ";".join(f"r{n}" for n in range(32)) + "\n1,200;0;1" + ";5" * 32 + "\n"
    )
    with pytest.raises(InputError, match=r"line 2: .*give --decimal"):
        read_recording(path)
    assert [next(read_recording(path, decimal=mark).frames).pose[0] for mark in ",."] == [1.2, 1200]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("content", [b"", bytes(range(256)) * 20])
def test_a_file_of_something_else_is_named(saved, suffix, content):
    path = saved(suffix)
    path.with_suffix(".scan.json").unlink(missing_ok=True)
    path.write_bytes(content)
    with (
        pytest.raises(InputError, match=re.escape(str(path))),
        warnings.catch_warnings(action="ignore"),
    ):
        list(read_recording(path).frames)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    "arrange", [np.array, np.transpose, np.asfortranarray, lambda a: a.T.copy()]
)
def test_a_bare_response_matrix_and_poses_either_way_round(saved, tmp_path, suffix, arrange):
    frames, path = FRAMES[:60], tmp_path / f"bare{suffix}"
    arrays = {
        "Q": arrange(np.array([f.values for f in frames])),
        "poses": arrange(np.array([f.pose for f in frames])),
    }
    np.savez(path, **arrays) if suffix == ".npz" else savemat(path, arrays)
    with pytest.raises(InputError, match="--sensor"):
        read_recording(path)
    assert_reads_as(path, frames, sensor=saved(".csv").with_suffix(".scan.json"))


@pytest.mark.parametrize("suffix", [".jsonl", ".csv", ".npz", ".mcap"])
def test_long_files_are_read_as_they_are_used(saved, suffix):
    recording = read_recording(
        saved(
            suffix, [replace(f, values=f.values * (1 + n / 7)) for n in range(12) for f in FRAMES]
        )
    )
    next(recording.frames)
    assert recording.progress() < 0.3
