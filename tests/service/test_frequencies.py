"""Complex readings through the server and the commands."""

import json
from dataclasses import replace

import numpy as np
import pytest

from electrosense import Frame
from electrosense_client import Robot
from tests.harness import tones
from tests.harness.dives import offline
from tests.harness.processes import run
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_scene_fits import assert_close


def described(source):
    return source.request.model_copy(update={"dictionary": tones.dictionary().spec})


@pytest.mark.slow
def test_a_scan_is_the_librarys_after_a_restart(own_server):
    scene = tones.scene("drop/low", frames=30)
    source = tones.dive(scene, baseline="recorded", phase_lag=1)
    request, frames = described(source), list(source.frames())
    for seed in range(1, 9):  # more laps, each with its own noise, so that a block is folded
        lap = tones.dive(scene, seed, baseline="recorded", phase_lag=1)
        lap.responses = source.responses
        frames += list(lap.frames())[-30:]
    scan_id = own_server.create(request)
    with Robot(scan_id, own_server.url) as robot:
        for frame in frames[:-1]:
            robot.send(replace(frame, values=frame.values.view(complex)))
    own_server.status(scan_id)
    own_server.stop()
    own_server.start()
    with own_server.socket(scan_id) as socket:
        socket.send(frame_text(len(frames) - 1, frames[-1]))
        socket.send(frame_text(len(frames), Frame(frames[-1].pose, np.ones(32))))
        assert "4 frequencies" in receive(socket, "error")["message"]
    status, wanted = own_server.status(scan_id), offline(request, frames)
    assert status["verdict"]["best_match"] == "drop/low"
    assert_close(status["verdict"]["spectrum"], wanted["verdict"]["spectrum"])
    assert_close(status["orbits"][2]["cgpts"], wanted["orbits"][2]["cgpts"])
    assert not [line for line in own_server.log if '"level": "warning"' in line]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["robot", "tank"])
def test_a_frequency_that_leaks_stays_out_of_a_scene_fit_and_after_a_restart(own_server, name):
    source = tones.dive(tones.scene("drop/low", name=name), baseline="recorded", noise=0.02)
    request = described(source).model_copy(update={"most_targets": 2})
    frames = list(source.frames())
    water = np.nan_to_num(frames[0].values).view(complex).reshape(4, -1)
    leak = np.zeros_like(water)
    leak[3] = 0.4j * np.random.default_rng(0).normal(size=water.shape[1]) * np.abs(water[3])
    frames = [replace(each, values=each.values + leak.ravel().view(float)) for each in frames]
    scan_id = own_server.create(request)
    feed(own_server, scan_id, frames[:-1])
    own_server.status(scan_id)
    own_server.stop()
    own_server.start()
    with own_server.socket(scan_id) as socket:
        socket.send(frame_text(len(frames) - 1, frames[-1]))
        receive(socket, "verdict", next_seq=len(frames))
    verdict = own_server.http.post(f"/v1/scans/{scan_id}/finish").json()["verdict"]
    assert (verdict["best_match"], len(verdict["targets"])) == ("drop/low", 1)
    assert "stray_frequency" in [warning["code"] for warning in verdict["warnings"]]
    assert [tone["frequency"] for tone in verdict["spectrum"]] == list(tones.FREQUENCIES[:3])
    assert_close(verdict, offline(request, frames, finished=True)["verdict"])
    assert not [line for line in own_server.log if '"level": "warning"' in line]


def test_too_many_readings_are_refused(server):
    request = tones.dive(tones.scene("drop/low", name="tank")).request.model_dump(mode="json")
    refused = server.http.post("/v1/scans", json=request | {"frequencies": list(range(1, 10))})
    assert (refused.status_code, refused.json()["code"]) == (422, "limit_exceeded")


@pytest.mark.slow
def test_from_drawings_to_a_measured_permittivity(tmp_path):
    for name in ("stone", "fish"):
        (tmp_path / f"{name}.csv").write_text(
            "x,y\n0,0\n3,0\n3,1\n0,1\n" if name == "stone" else "x,y\n0,0\n2,0\n1,2\n"
        )
    built = run(
        "dictionary", "build", "stone.csv", "fish.csv", "--permittivity", "fish=any", cwd=tmp_path
    )
    assert "permittivity any" in built.stdout
    shapes = json.loads((tmp_path / "dictionary.json").read_text())["shapes"]
    assert [shape.get("permittivity", 0) for shape in shapes] == [0, None]
    dive = "simulate --dictionary dictionary.json --shape fish --frames 20 --frequencies 3e3,2e4"
    assert "permittivity: give one" in run(*dive.split(), "-o", "a.npz", cwd=tmp_path).stderr
    run(*dive.split(), "--permittivity", 2e-5, "--phase-lag", 0.05, "-o", "a.npz", cwd=tmp_path)
    told = run("classify", "a.npz", "--check", cwd=tmp_path)
    assert told.returncode == 0, told.stderr
    assert abs(float(told.stdout.partition("permittivity ")[2].split()[0]) / 2e-5 - 1) < 0.1
    assert "20000" in told.stdout
