"""Three dimensions through the server and the commands."""

import json
import shutil
import struct
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pytest
import trimesh

from electrosense import Frame, Scan
from electrosense.protocol import binary
from electrosense_client import Robot, read_recording
from tests.harness import solids
from tests.harness.processes import ServerProcess, run
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_scans import REQUEST
from tests.service.test_scene_fits import assert_close

pytestmark = pytest.mark.slow


def test_the_binary_frame_has_its_documented_bytes():
    frame = Frame((1, 2, 3, 0, 0.6, 0, 0.8), [5.0], 4, 9.5)
    head = b"ESF1" + struct.pack("<HHQII", 88, 4, 7, 4, 1)
    assert binary.encode(7, frame) == head + struct.pack("<9d", 1, 2, 3, 9.5, 0, 0.6, 0, 0.8, 5)
    parts = list(binary.split(2 * binary.encode(7, frame)))
    assert [binary.decode(part).pose for part in parts] == [frame.pose] * 2


def test_a_scan_is_the_librarys_after_a_restart(own_server):
    source, random = solids.dive(solids.scene("brick")), np.random.default_rng(0)
    frames = list(source.frames())
    frames += [  # so that a block is folded
        replace(frame, values=frame.values * random.normal(1, 0.05, 12))
        for frame in islice(cycle(frames[-60:]), 210)
    ]
    scan_id = own_server.create(source.request, dictionary=solids.few())
    with Robot(scan_id, own_server.url) as robot:
        for frame in frames[:-1]:
            robot.send(frame)
    own_server.status(scan_id)
    own_server.stop()
    own_server.start()
    with own_server.socket(scan_id) as socket:
        socket.send(frame_text(len(frames) - 1, frames[-1]))
        socket.send(frame_text(len(frames), Frame((1, 0, 0), np.ones(12))))
        assert "seven numbers" in receive(socket, "error")["message"]
    scan = Scan(source.request, solids.dictionary())
    scan.extend(frames)
    status, wanted = own_server.status(scan_id), json.loads(scan.status().model_dump_json())
    assert (status["verdict"]["state"], status["verdict"]["best_match"]) == ("identified", "brick")
    assert_close(status["verdict"]["target"], wanted["verdict"]["target"])
    assert_close(status["orbits"][2]["cgpt"], wanted["orbits"][2]["cgpt"])
    assert not [line for line in own_server.log if '"level": "warning"' in line]


def test_a_dictionary_must_suit_the_sensor_and_a_user_may_have_the_name_solids(own_server):
    http, rod = own_server.http, solids.setting().request.model_dump(mode="json")
    refused = http.post("/v1/scans", json=rod | {"dictionary": "standard"})
    assert (refused.status_code, "holds outlines" in refused.json()["message"]) == (422, True)
    assert len(http.get("/v1/dictionaries/solids").json()["shapes"]) == 8
    assert http.delete("/v1/dictionaries/solids").status_code == 409
    square = {"name": "square", "conductivity": 0, "outline": [[0, 0], [1, 0], [1, 1], [0, 1]]}
    assert http.post("/v1/dictionaries", json={"name": "solids", "shapes": [square]}).is_success
    status = own_server.status(own_server.create(REQUEST, dictionary="solids"))
    assert list(status["verdict"]["betp"]) == ["square"]
    assert http.delete("/v1/dictionaries/solids").is_success
    assert http.get("/v1/dictionaries").json()["dictionaries"][1]["dimension"] == 3


def test_a_folder_with_a_solids_scan_opens_whole(tmp_path):
    """Never regenerate this folder: it stands for what users have stored."""
    stored = Path(__file__).parents[1] / "data" / "format-1-solids"
    shutil.copytree(stored, tmp_path / "data")
    with ServerProcess(tmp_path / "data") as server, server.client() as client:
        status = client.status("rod")
        assert (status.frames, status.baseline_frames, status.verdict.best_match) == (
            60,
            2,
            "brick",
        )
        client.download("rod", tmp_path / "now.jsonl")
        now, then = read_recording(tmp_path / "now.jsonl"), read_recording(stored / "rod.jsonl")
        frames = list(then.frames)
        assert now.request == then.request
        assert [binary.encode(0, f) for f in now.frames] == [binary.encode(0, f) for f in frames]
        feed(server, "rod", frames[-1:])
        assert client.status("rod").frames == 61
        assert server.http.get("/v1/scans/rod/recording?format=mcap&verdicts=true").is_success


def test_from_meshes_to_a_verdict(tmp_path):
    trimesh.creation.box((3, 2, 1)).export(tmp_path / "crate.stl")
    trimesh.creation.cone(1, 2, 12).export(tmp_path / "buoy.obj")
    run("dictionary", "build", "crate.stl", "buoy.obj=metal", "--conductivity", 0, cwd=tmp_path)
    (tmp_path / "rod.toml").write_text(run("sensor", "example", "rod").stdout)
    dive = "simulate --sensor rod.toml --dictionary dictionary.json --shape buoy --frames 24"
    run(
        *dive.split(), "--height", 0.03, "--bottom", -0.8, "--weave", 0, "-o", "a.csv", cwd=tmp_path
    )
    told = run("classify", "a.csv", "--json", cwd=tmp_path)
    verdict = json.loads(told.stdout)["verdict"]
    assert verdict["best_match"] == "buoy"
    assert verdict["target"]["position"] == pytest.approx([0, 0, 0.03], abs=0.01)


def test_a_deep_tanks_scan_is_the_librarys_after_a_restart(own_server):
    source = solids.dive(solids.wall_scene("dome"), noise=0.02, baseline="recorded")
    frames = list(source.frames())
    feed(own_server, scan_id := own_server.create(source.request, dictionary=solids.few()), frames)
    own_server.stop()
    own_server.start()
    scan = Scan(source.request, solids.dictionary())
    scan.extend(frames)
    (found,), (wanted,) = (
        own_server.status(scan_id)["verdict"]["targets"],
        scan.status().verdict.targets,
    )
    assert found["state"] == wanted.state != "identified"
    assert found["ellipsoid"]["semi_axes"] == pytest.approx(wanted.ellipsoid.semi_axes, rel=1e-3)
    for route in ("map", "drawings", "recording?format=mcap&verdicts=true"):
        assert own_server.http.get(f"/v1/scans/{scan_id}/{route}").is_success
    assert not [line for line in own_server.log if '"level": "warning"' in line]


def test_a_solid_on_the_bottom_is_learnt_by_the_commands(tmp_path):
    dive = "simulate --scenario probe --shape dumbbell --frames 30"
    for line in (
        f"{dive} -o first.jsonl",
        "dictionary learn first.jsonl weight -o met.json",
        f"{dive} --angle 2 --seed 1 --bottom -0.2 --resting -o second.jsonl",
        "export first.jsonl first.png",
    ):
        run(*line.split(), cwd=tmp_path, check=True)
    told = run("classify", "second.jsonl", "--dictionary", "met.json", "--json", cwd=tmp_path)
    assert json.loads(told.stdout)["verdict"]["best_match"] == "weight"


def test_two_sensors_are_planned_side_by_side():
    both = json.loads(
        run(*["plan", "--scenario", "probe", "--scenario", "cylinder", "--json"]).stdout
    )
    louder = json.loads(run(*["plan", "--scenario", "probe", "--noise", "0.1", "--json"]).stdout)
    assert both["sensors"] == ["probe", "cylinder"]
    errors, doubled = ([o["size_error"] for o in p["orbits"]] for p in (both["plans"][0], louder))
    assert doubled == pytest.approx(2 * np.array(errors), rel=0.02)
    assert "cylinder" in run(*["plan", "--scenario", "probe", "--scenario", "cylinder"]).stdout
    assert (
        "one in three dimensions"
        in run(*["plan", "--scenario", "probe", "--scenario", "tank"]).stderr
    )
