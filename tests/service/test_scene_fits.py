"""The slow fit: when it starts, and through a real server."""

import asyncio
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest import mock

import pytest

from electrosense.engine import scene_fits
from electrosense.engine.pool import SCENE_FITS
from electrosense.scan.scene_input import SceneQuery
from tests.harness import scenes
from tests.harness.dives import offline, scene
from tests.harness.processes import eventually
from tests.harness.scenes import dived
from tests.harness.talk import feed, frame_text, receive
from tests.numerics.test_scene_fit import BRIEF, crossing

TOLERANCE = 1e-6


def assert_close(found, wanted):
    if isinstance(wanted, dict):
        assert found.keys() == wanted.keys()
        found, wanted = [found[key] for key in wanted], list(wanted.values())
    if isinstance(wanted, list):
        for each, own in zip(found, wanted, strict=True):
            assert_close(each, own)
    elif isinstance(wanted, float):
        assert abs(found - wanted) < TOLERANCE * (1 + abs(wanted))
    else:
        assert found == wanted


def scene_fitter(server):
    """The worker that gives way most."""
    niceness = min(server.family()[0].nice() + SCENE_FITS.niceness, 19)
    return eventually(lambda: [each for each in server.family() if each.nice() == niceness])[-1]


@pytest.mark.parametrize(
    ("decides", "is_streaming", "delay", "is_made"),
    [
        (False, True, 3600, False),
        (False, True, 0, True),
        (False, False, 3600, True),
        (True, True, 3600, True),
    ],
)
def test_only_a_streaming_scans_sketch_is_put_off(
    monkeypatch, decides, is_streaming, delay, is_made
):
    due = SimpleNamespace(key=SimpleNamespace(query=SceneQuery("cgpt", 1, decides)))
    answers = iter([(due, True), (due, True), (None, False)])  # and then the target is named

    async def compute(*_):
        live.ledger.revision += is_streaming
        return next(answers)

    live = SimpleNamespace(
        ledger=SimpleNamespace(revision=0, finished=False),
        services=SimpleNamespace(spawn=asyncio.run),
        compute=compute,
        use_scene_fit=mock.AsyncMock(),
        fitting_scene=None,
        failed_scene_fits=0,
        scene_fit_ended=0.0,
    )
    monkeypatch.setattr(scene_fits, "_fit_scene", mock.AsyncMock())
    monkeypatch.setattr(scene_fits, "SKETCH_DELAY", delay)
    monkeypatch.setattr(scene_fits, "PAUSE", 0)
    scene_fits.start_if_due(live)
    assert live.use_scene_fit.called == is_made


@pytest.mark.slow
def test_a_sketch_follows_the_fast_verdict_and_is_the_librarys(server):
    request, frames = dived(scene("ell"))
    scan_id = server.create(request)
    with server.socket(scan_id, "verdicts") as watcher:
        feed(server, scan_id, frames)
        wanted = offline(request, frames)["verdict"]
        assert_close(server.status(scan_id)["verdict"], wanted)
        while (pushed := receive(watcher, "verdict", frames=180))["sketch"] is None:
            assert pushed["state"] == "unknown"
        assert scenes.overlap(pushed["sketch"], wanted["sketch"]) > 0.7


@pytest.mark.slow
def test_a_scene_fit_that_hangs_holds_up_only_the_finished_status(own_server):
    request, frames = dived(scenes.pair("drop", "ellipse-k10", 1, BRIEF), most_targets=2)
    scan_id = own_server.create(request)
    with own_server.socket(scan_id) as robot, ThreadPoolExecutor() as threads:
        (worker := scene_fitter(own_server)).suspend()
        for seq, frame in enumerate(frames):
            robot.send(frame_text(seq, frame))
            if seq % 30 == 29:
                assert len(receive(robot, "verdict", next_seq=seq + 1)["targets"]) < 2
        finishing = threads.submit(own_server.http.post, f"/v1/scans/{scan_id}/finish")
        eventually(lambda: own_server.http.get("/v1/scans").json()["scans"][0]["finished"])
        assert not finishing.done()
        worker.resume()
        wanted = offline(request, frames, finished=True)["verdict"]
        assert_close(finishing.result().json()["verdict"], wanted)
        assert len(receive(robot, "verdict", finished=True)["targets"]) == 2
    assert own_server.http.get("/v1/scans").json()["scans"][0]["best_match"] == "ellipse-k10"
    own_server.stop()
    assert_close(own_server.start().status(scan_id)["verdict"], wanted)
    assert not [line for line in own_server.log if "snapshot_ignored" in line]


@pytest.mark.slow
def test_a_track_comes_back_from_a_snapshot_and_a_lost_scene_fitter_is_replaced(own_server):
    _, request, frames = crossing()
    scan_id = own_server.create(request)
    with own_server.socket(scan_id) as robot, ThreadPoolExecutor() as threads:
        (worker := scene_fitter(own_server)).suspend()
        robot.send("[" + ",".join(frame_text(*each) for each in enumerate(frames[:20])) + "]")
        receive(robot, "verdict", next_seq=20)
        asked = threads.submit(own_server.status, scan_id)
        own_server.http.get("/v1/scans")  # answered after the brief, which has then gone out
        os.kill(worker.pid, signal.SIGKILL)
        assert_close(asked.result()["verdict"], offline(request, frames[:20])["verdict"])
    own_server.stop()
    feed(own_server.start(), scan_id, frames[20:])
    wanted = offline(request, frames)["verdict"]
    assert_close(own_server.status(scan_id)["verdict"], wanted)
    assert len(wanted["track"]) == 40
    assert not [line for line in own_server.log if "snapshot_ignored" in line]
    lines = own_server.http.get(f"/v1/scans/{scan_id}/recording?verdicts=true").text.splitlines()
    assert_close(json.loads(lines[-1])["track"], wanted["track"])
