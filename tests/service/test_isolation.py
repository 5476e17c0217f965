"""No scan harms another. Work is made endless here, so that no test needs to time anything."""

import json
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from electrosense.storage.sqlite import FILE_NAME
from tests.harness import costly
from tests.harness.dives import assert_same_estimate, offline, scene
from tests.harness.faults import Faulty
from tests.harness.processes import eventually
from tests.harness.scenes import dived
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_scans import FRAMES, REQUEST

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="calls cannot be interrupted")


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    with Faulty(tmp_path_factory.mktemp("faulty")) as server:
        yield server
        assert not [line for line in server.log if '"level": "error"' in line]


def assert_others_are_served(server, **fields):
    scan_id = server.create(REQUEST, **fields)
    with server.socket(scan_id) as robot:
        for seq, frame in enumerate(FRAMES[:3]):
            robot.send(frame_text(seq, frame))
            receive(robot, "verdict", frames=seq + 1)
    assert server.card(scan_id)["frames"] == 3
    assert len(server.http.get(f"/v1/scans/{scan_id}/recording").text.splitlines()) == 4


def in_a_tank(width):
    """The fields of a costly scan, which shares a worker only with those of the same width."""
    return {"tank": [[-width, -3], [width, -3], [width, 3], [-width, 3]]}


@pytest.mark.slow
def test_a_scan_that_overruns_is_moved_and_notices_only_the_wait(faulty):
    scan_id = faulty.create(REQUEST, name="victim")
    feed(faulty, scan_id, FRAMES[:30])
    with faulty.socket(scan_id) as robot:
        with faulty.fault("verdict spins"):
            for seq in range(30, 60):
                robot.send(frame_text(seq, FRAMES[seq]))
            receive(robot, "ack", next_seq=60)
            faulty.wait_until("verdict spins")
            assert_others_are_served(faulty)
            card = faulty.card(scan_id)
            assert (card["frames"], card["updating"]) == (60, True)
            robot.send(frame_text(60, FRAMES[60]))
            receive(robot, "ack", next_seq=61)
        receive(robot, "verdict", frames=61)
    assert "scan_moved" in faulty.events()
    assert_same_estimate(faulty.status(scan_id), offline(REQUEST, FRAMES[:61]))
    assert not faulty.card(scan_id, wait=True)["updating"]


@pytest.mark.slow
def test_costly_scans_share_a_worker_only_with_their_like_and_take_it_with_them(tmp_path):
    with Faulty(tmp_path) as server:
        scans = [server.create(REQUEST, **in_a_tank(width)) for width in (4, 4, 4, 5)]
        assert len(server.family()) == 4  # the server, the shared worker, and two
        with server.socket(scans[0], "verdicts") as watcher:
            receive(watcher, "verdict")
            scans.append(server.create(REQUEST, **in_a_tank(4)))
            assert len(server.family()) == 5  # since the first owes verdicts
        for scan_id in scans:
            server.http.delete(f"/v1/scans/{scan_id}")
        eventually(lambda: len(server.family()) == 2)


def test_a_dictionary_that_is_being_built_holds_up_no_one_and_ends_with_its_request(faulty):
    meshes = costly.tetrahedra(1)
    meshes["shapes"][0]["name"] = "victim"
    with faulty.fault("build spins"):
        with faulty.unread("POST", "/v1/dictionaries", costly.compact(meshes)):
            faulty.wait_until("build spins")
            assert_others_are_served(faulty, dictionary=costly.ovals(1, 12))
        faulty.wait_until("build spins", "interrupted")
    assert faulty.http.get("/v1/dictionaries/tetrahedra").status_code == 404


@pytest.mark.slow
def test_a_history_is_cancelled_when_nobody_waits_and_kept_once_it_is_made(tmp_path):
    with Faulty(tmp_path) as server:
        scan_id, other = server.create(REQUEST, name="victim"), server.create(REQUEST)
        path = f"/v1/scans/{scan_id}/history"
        for each in (scan_id, other):
            feed(server, each, FRAMES[:12])
        server.stop()
        server.start()
        with server.fault("verdict spins"):
            with server.unread("GET", path):
                server.wait_until("verdict spins")
                assert server.http.get(f"/v1/scans/{other}/history").json()["moments"]
            server.wait_until("verdict spins", "interrupted")

        with ThreadPoolExecutor() as threads, server.fault("verdict spins"):
            stays = threads.submit(server.http.get, path)
            server.wait_until("verdict spins")
            with server.unread("GET", path):
                assert_others_are_served(server)
            assert_others_are_served(server)
        history = stays.result().json()
        assert history["moments"][-1]["frames"] == 12

        server.kill()
        with server.fault("verdict raises"):
            assert server.start().http.get(path).json() == history
        feed(server, scan_id, FRAMES[12:13])
        assert server.http.get(path).json()["moments"][-1]["frames"] == 13
        for each in (scan_id, other):
            server.http.delete(f"/v1/scans/{each}")
        with closing(sqlite3.connect(server.data / FILE_NAME)) as db:
            assert not db.execute("SELECT key FROM documents WHERE kind = 'histories'").fetchall()


@pytest.mark.slow
def test_a_short_scene_fit_does_not_queue_behind_a_long_one(faulty):
    request, frames = dived(scene("ell"))
    long, short = faulty.create(request, name="victim"), faulty.create(request)
    with faulty.fault("fit_scene spins"):
        with faulty.socket(long, "verdicts"):
            feed(faulty, long, frames)
            faulty.wait_until("fit_scene spins")
        feed(faulty, short, frames)
        assert faulty.status(short)["verdict"]["sketch"]
    assert faulty.status(long)["verdict"]["sketch"]


@pytest.mark.slow
def test_memory_is_kept_to_by_unloading_idle_scans_and_else_by_refusing(tmp_path):
    too_large_to_share = costly.request(sensor=costly.finely_drawn(8000))
    with Faulty(tmp_path, "--max-memory-mb", 900) as server, ExitStack() as watchers:

        def watch(scan_id):
            watcher = watchers.enter_context(server.socket(scan_id, "verdicts"))
            return json.loads(watcher.recv(60))

        def created():
            answer = server.http.post("/v1/scans", json=too_large_to_share)
            assert answer.status_code in (201, 429)
            return answer.json().get("id")

        idle = [eventually(created) for _ in range(7)]
        assert len(server.family()) < 2 + len(idle)
        assert server.megabytes() < 900
        answers = list(map(watch, reversed(idle)))
        assert (answers[0]["type"], answers[-1]["code"]) == ("verdict", "busy")
        assert "--max-memory-mb" in answers[-1]["message"]
        assert_others_are_served(server)
        watchers.close()
        eventually(lambda: server.http.get(f"/v1/scans/{idle[0]}").is_success)


@pytest.mark.slow
def test_costly_scans_in_the_plane_share_workers_rather_than_be_refused(tmp_path):
    with Faulty(tmp_path, "--max-memory-mb", 900) as server, ThreadPoolExecutor(12) as threads:
        scans = threads.map(lambda n: server.create(REQUEST, frequencies=[1000 + n]), range(12))
        assert len(set(scans)) == 12


@pytest.mark.slow
def test_a_worker_that_outgrows_the_budget_is_stopped_alone(tmp_path):
    with Faulty(tmp_path, "--max-memory-mb", 900) as server:
        scan_id = server.create(REQUEST, name="victim", **in_a_tank(4))
        with server.fault("status swells"):
            assert server.http.get(f"/v1/scans/{scan_id}").json()["code"] == "busy"
            assert_others_are_served(server)
        assert "worker_stopped" in server.events()
        assert server.status(scan_id)["frames"] == 0
