import asyncio
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from benchmarks.soak import stalled_watcher
from electrosense.protocol import binary
from electrosense.storage.sqlite import FILE_NAME
from electrosense_client import AsyncRobot, Robot, ServiceError, read_recording
from tests.harness.dives import assert_same_estimate, dive, laps, offline
from tests.harness.ordeals import (
    assert_stored_exactly,
    stream_during,
    survive_bad_link,
    survive_kills,
)
from tests.harness.processes import ServerProcess, eventually, run
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_scans import FRAMES, REQUEST

LONG = list(laps(dive(), 1000))


def edit(server, statement):
    with closing(sqlite3.connect(server.data / FILE_NAME)) as db, db:
        return db.execute(statement).rowcount


@pytest.mark.slow
def test_kill_9_loses_and_doubles_nothing(own_server):
    assert survive_kills(own_server, kills=3) > 200


@pytest.mark.slow
def test_nor_does_a_link_that_cuts_and_stalls(server):
    _, cuts, stalls = survive_bad_link(server, breaks=6)
    assert min(cuts, stalls) >= 2


@pytest.mark.slow
def test_nor_does_the_death_of_the_estimators(own_server):
    def kill_worker(robot):
        eventually(lambda: robot.acknowledged > 300)
        own_server.family()[1].kill()

    scan_id = own_server.create(REQUEST)
    frames = asyncio.run(stream_during(kill_worker, scan_id, own_server.url, dive()))
    assert_stored_exactly(own_server, scan_id, REQUEST, frames)


@pytest.mark.slow
def test_scans_are_shared_among_the_estimators(tmp_path):
    with ServerProcess(tmp_path, "--estimators", 2) as server:
        scans = [server.create(REQUEST)]
        assert server.http.get(f"/v1/scans/{scans[0]}/recording").is_success
        assert len(server.family()) == 2  # an export is not worth starting one for
        scans += [server.create(REQUEST) for _ in range(2)]
        assert len(server.family()) == 3
        for scan_id in scans:
            feed(server, scan_id, FRAMES[:60])
            assert server.status(scan_id)["verdict"]["best_match"] == "drop"


@pytest.mark.slow
def test_workers_do_not_outlive_a_killed_server(own_server):
    own_server.create(REQUEST)
    _, worker = own_server.family()
    own_server.kill()
    assert eventually(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
@pytest.mark.slow
def test_a_full_disk_gives_an_error_and_no_ack_until_space_returns(own_server):
    scan_id, process = own_server.create(REQUEST), own_server.family()[0]
    feed(own_server, scan_id, FRAMES[:50])
    unlimited = process.rlimit(psutil.RLIMIT_FSIZE)
    with own_server.socket(scan_id) as socket:
        process.rlimit(psutil.RLIMIT_FSIZE, (1024, unlimited[1]))
        socket.send(frame_text(50, FRAMES[50]))
        receive(socket, "error", code="storage_unavailable", next_seq=50)
        assert own_server.status(scan_id)["frames"] == 50
        assert own_server.http.get("/ready").status_code == 503
        assert own_server.http.post("/v1/scans", json=REQUEST.model_dump()).status_code == 503
        process.rlimit(psutil.RLIMIT_FSIZE, unlimited)
        assert own_server.http.get("/ready").status_code == 200
        eventually(lambda: "store_recovered" in "".join(own_server.log))
        assert "".join(own_server.log).count("store_failed") in (1, 2)  # once for each cause
        for seq in range(50, 180):
            socket.send(frame_text(seq, FRAMES[seq]))
        receive(socket, "ack", next_seq=180)
    own_server.kill()
    assert_stored_exactly(own_server.start(), scan_id, REQUEST, FRAMES)


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE documents SET data = data WHERE kind = 'snapshots'",
        "UPDATE documents SET data = substr(data, 1, 5000) WHERE kind = 'snapshots'",
        "DELETE FROM documents WHERE kind IN ('snapshots', 'outcomes')",
    ],
    ids=["sound", "damaged", "absent"],
)
@pytest.mark.slow
def test_a_clean_stop_and_any_snapshot_give_the_same_scan(own_server, damage):
    scan_id = own_server.create(REQUEST)
    feed(own_server, scan_id, LONG[:900])
    with own_server.socket(scan_id, "verdicts"):
        assert own_server.stop() == 0
    assert edit(own_server, damage)
    own_server.start()
    assert own_server.http.get("/v1/scans").json()["scans"][0]["best_match"] == "drop"
    feed(own_server, scan_id, LONG[900:])
    assert_same_estimate(own_server.status(scan_id), offline(REQUEST, LONG))
    assert ("snapshot_ignored" in "".join(own_server.log)) == ("substr" in damage)


@pytest.mark.slow
def test_a_damaged_log_is_reported_and_hides_no_other_scan(own_server):
    scan_id = own_server.create(REQUEST)
    feed(own_server, scan_id, FRAMES[:5])
    own_server.create(REQUEST)
    own_server.kill()
    edit(own_server, "UPDATE records SET data = substr(data, 2) WHERE revision = 2")
    assert own_server.start().http.get(f"/v1/scans/{scan_id}").json()["code"] == "damaged_log"
    sound, damaged = own_server.http.get("/v1/scans").json()["scans"]
    assert (sound["error"], damaged["error"]["code"]) == (None, "damaged_log")


@pytest.mark.slow
def test_damage_behind_a_snapshot_refuses_the_download(own_server):
    scan_id = own_server.create(REQUEST)
    feed(own_server, scan_id, FRAMES[:5])
    own_server.stop()
    edit(own_server, "UPDATE records SET data = substr(data, 2) WHERE revision = 2")
    assert (
        own_server.start().http.get(f"/v1/scans/{scan_id}/recording").json()["code"]
        == "damaged_log"
    )


@pytest.mark.slow
def test_a_restart_finishes_an_interrupted_deletion(own_server):
    feed(own_server, own_server.create(REQUEST), FRAMES[:5])
    own_server.kill()
    edit(
        own_server,
        "UPDATE documents SET kind = 'deletions', key = (SELECT log FROM records) WHERE "
        "kind = 'scans'",
    )
    own_server.start()
    assert eventually(lambda: edit(own_server, "UPDATE records SET log = log") == 0)


@pytest.mark.slow
def test_idle_scans_leave_memory_and_come_back(tmp_path):
    with ServerProcess(tmp_path, "--idle-seconds", 0.2) as server:
        scan_id = server.create(REQUEST)
        feed(server, scan_id, FRAMES)
        eventually(
            lambda: (
                server.http.get("/v1/scans")
                and "electrosense_live_scans 0.0" in server.http.get("/metrics").text
            )
        )
        assert_same_estimate(server.status(scan_id), offline(REQUEST, FRAMES))


@pytest.mark.slow
def test_a_folder_in_use_or_of_a_newer_format_is_refused(own_server):
    second = run("serve", "--data", own_server.data, "--port", 0)
    assert (second.returncode, "another server is using" in second.stderr) == (3, True)
    own_server.stop()
    edit(own_server, "PRAGMA user_version = 99")
    newer = run("serve", "--data", own_server.data, "--port", 0)
    assert (newer.returncode, "format 99" in newer.stderr) == (3, True)


def test_a_format_1_folder_opens_whole(tmp_path):
    """Never regenerate this folder: it stands for what users have stored."""
    stored = Path(__file__).parents[1] / "data" / "format-1"
    shutil.copytree(stored, tmp_path / "data")
    with ServerProcess(tmp_path / "data") as server, server.client() as client:
        assert {card.id: (card.frames, card.finished) for card in client.scans()} == {
            "finished": (36, True),
            "crashed": (36, False),
        }
        assert client.dictionary("parts").names == ("plate", "wedge")
        for scan_id, best_match in (("finished", "drop"), ("crashed", "wedge")):
            assert client.status(scan_id).verdict.best_match == best_match
            client.download(scan_id, tmp_path / "now.jsonl")
            now, then = (
                read_recording(tmp_path / "now.jsonl"),
                read_recording(stored / f"{scan_id}.jsonl"),
            )
            assert now.request == then.request
            assert [binary.encode(0, f) for f in now.frames] == [
                binary.encode(0, f) for f in then.frames
            ]
        status = client.status("finished")
        assert (status.name, status.last_refusal.code, status.baseline_frames) == (
            "Pier 4 – née «north»",
            "wrong_length",
            2,
        )
        feed(server, "crashed", list(read_recording(stored / "crashed.jsonl").frames)[:1])
        assert client.status("crashed").frames == 37


@pytest.mark.slow
def test_peers_that_never_read_hold_up_no_one(server):
    scan_id, deaf_id = server.create(REQUEST), server.create(REQUEST)
    with (
        stalled_watcher(server, scan_id),
        server.socket(deaf_id, max_queue=1, close_timeout=0) as deaf,
    ):
        for _ in range(30_000):  # far more errors than the sockets between can hold
            deaf.send('{"type": "frame", "' + "x" * 40 + '": 1}')
        for seq, frame in enumerate(FRAMES):
            deaf.send(binary.encode(seq, frame))
        feed(server, scan_id, LONG)
        assert eventually(lambda: server.status(deaf_id)["frames"] == 180)
    assert server.status(scan_id)["frames"] == 1000


@pytest.mark.slow
def test_the_client_holds_a_bounded_window_and_gives_up_only_when_told(own_server):
    scan_id = own_server.create(REQUEST)

    async def stream():
        async with AsyncRobot(scan_id, own_server.url, window=10, patience=1) as robot:
            own_server.kill()
            for frame in FRAMES:
                queued.append(await robot.send(frame))

    queued = []
    with pytest.raises(ServiceError, match="below seq 0 are stored"):
        asyncio.run(stream())
    assert queued == list(range(10))


def test_a_new_client_resumes_where_the_scan_left_off(server):
    scan_id = server.create(REQUEST)
    feed(server, scan_id, FRAMES[:100])
    with Robot(scan_id, server.url, binary=False) as robot:
        for frame in FRAMES[robot.acknowledged :]:
            robot.send(frame)
        assert robot.verdict().frames == 180
    with pytest.raises(ServiceError, match="no scan"), Robot("absent", server.url):
        pass
