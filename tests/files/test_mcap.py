"""MCAP as it is written: for viewers, and to be read again."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from mcap.reader import make_reader

from electrosense import InputError
from electrosense.protocol.binary import encode
from electrosense_client import read_recording
from electrosense_client.files.writers import write_recording
from tests.harness.dives import dive
from tests.harness.files import SAMPLES, warned
from tests.harness.talk import feed

DIVE = dive()
FRAMES = list(DIVE.frames())


def contents(path):
    """Each topic's schema, and its messages with their times."""
    topics = {}
    with path.open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            entries = topics.setdefault(channel.topic, (schema, []))[1]
            entries.append((message.log_time, json.loads(message.data)))
    return topics


def assert_plain(schema, value):
    """All that Lichtblick's parser takes, and true of the message wherever it says anything."""
    assert schema.keys() <= {"type", "properties", "items"}
    kinds = {"object": dict, "array": list, "string": str, "boolean": bool, "integer": int}
    assert value is None or isinstance(value, (kinds | {"number": int | float})[schema["type"]])
    if schema["type"] == "object":
        for name, field in schema["properties"].items():
            assert_plain(field, (value or {}).get(name))
    elif schema["type"] == "array":
        assert schema["items"]["type"] != "array"
        assert_plain(schema["items"], value[0] if value else None)


@pytest.mark.slow
def test_an_export_plays_in_a_viewer(server, tmp_path):
    scan_id = server.create(DIVE.request)
    feed(server, scan_id, FRAMES)
    with server.client() as client:
        client.download(scan_id, tmp_path / "a.mcap", verdicts=True)
    topics = {name.rpartition("/")[2]: each for name, each in contents(tmp_path / "a.mcap").items()}
    for schema, messages in topics.values():
        assert_plain(json.loads(schema.data), messages[-1][1])
    assert json.loads(topics["frames"][0].data)["properties"].keys() >= {"pose", "values", "time"}
    assert [topics[name][0].name for name in ("pose", "tf", "rig", "target")] == [
        f"foxglove.{name}"
        for name in ("PoseInFrame", "FrameTransform", "SceneUpdate", "SceneUpdate")
    ]

    times = [time for time, _ in topics["frames"][1]]
    assert np.diff(times).min() >= 0.02e9
    assert times == [time for time, _ in topics["tf"][1]]
    time, last = topics["pose"][1][-1]
    place, turn = last["pose"]["position"], last["pose"]["orientation"]
    assert last["timestamp"] == {"sec": time // 10**9, "nsec": time % 10**9}
    assert (place["x"], place["y"], (turn["w"] + 1j * turn["z"]) ** 2) == pytest.approx(
        (*FRAMES[-1].pose[:2], np.exp(1j * FRAMES[-1].pose[2]))
    )

    points = topics["target"][1][-1][1]["entities"][0]["lines"][0]["points"]
    fitted = shapely.Polygon([(point["x"], point["y"]) for point in points])
    true = shapely.Polygon([(point.real, point.imag) for point in DIVE.scene.target.points])
    assert fitted.intersection(true).area > 0.95 * fitted.union(true).area


def test_the_robots_clock_sets_the_times_and_its_jumps_do_not(tmp_path):
    clocks = [1.7e9, 1.7e9 + 0.5, 1.7e9 + 0.5, 3.0, 3.25, None, 1e300]
    frames = [replace(frame, time=time) for frame, time in zip(FRAMES, clocks, strict=False)]
    write_recording(tmp_path / "a.mcap", DIVE.request, frames)
    topics = contents(tmp_path / "a.mcap")
    times = [time for time, _ in topics["/electrosense/frames"][1]]
    assert times[0] == topics["/electrosense/scan"][1][0][0] == 17 * 10**17
    assert list(np.diff(times) / 1e9) == [0.5, 0.02, 0.02, 0.25, 0.02, 0.02]
    assert [frame.time for frame in read_recording(tmp_path / "a.mcap").frames] == clocks


def test_a_small_file_that_was_cut_off_yields_what_it_holds(tmp_path):
    write_recording(tmp_path / "a.mcap", DIVE.request, FRAMES[:60])
    data = (tmp_path / "a.mcap").read_bytes()
    for share in (0.3, 0.5, 0.7, 0.9):
        (tmp_path / "a.mcap").write_bytes(data[: int(share * len(data))])
        with warned("cut off"):
            frames = list(read_recording(tmp_path / "a.mcap").frames)
        assert len(frames) >= 60 * (share - 0.2)
        assert [encode(0, f) for f in frames] == [encode(0, f) for f in FRAMES[: len(frames)]]
    (tmp_path / "a.mcap").write_bytes(data[:200])
    with pytest.raises(InputError, match="cut off"):
        read_recording(tmp_path / "a.mcap")


def test_a_file_of_the_first_release_still_reads():
    stored = SAMPLES.parent / "format-1"
    mcap, lines = (read_recording(stored / f"finished.{suffix}") for suffix in ("mcap", "jsonl"))
    assert mcap.request == lines.request
    assert [encode(0, f) for f in mcap.frames] == [encode(0, f) for f in lines.frames]
