import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from electrosense.protocol import binary
from electrosense.storage.jetstream import STREAM
from tests.harness.dives import assert_same_estimate, dive, laps, offline
from tests.harness.ordeals import assert_stored_exactly, stream_during
from tests.harness.processes import NatsCluster, ServerProcess, eventually
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_scans import FRAMES, REQUEST

pytestmark = pytest.mark.slow


def ready(server):
    return server.http.get("/ready").is_success


@pytest.fixture
def fleet(tmp_path):
    def start(nodes, replicas=2):
        cluster = stack.enter_context(NatsCluster(tmp_path, nodes))
        flags = "--store", cluster.url, "--store-replicas", nodes
        servers = [
            stack.enter_context(ServerProcess(tmp_path / "unused", *flags)) for _ in range(replicas)
        ]
        eventually(lambda: all(map(ready, servers)), 60)
        return cluster, *servers

    with ExitStack() as stack:
        yield start


def test_the_robot_outlives_its_replica_and_then_the_streams_leader(fleet):
    cluster, first, second = fleet(3)
    scan_id = first.create(REQUEST)

    def disasters(robot):
        def advances():
            goal = robot.acknowledged + 300
            eventually(lambda: robot.acknowledged > goal, 90)

        advances()
        first.kill()
        advances()
        cluster.kill(int(eventually(lambda: cluster.leader(STREAM))[1:]))
        advances()

    frames = asyncio.run(stream_during(disasters, scan_id, f"{first.url},{second.url}", dive()))
    eventually(lambda: second.http.get(f"/v1/scans/{scan_id}").is_success, 60)
    assert_stored_exactly(second, scan_id, REQUEST, frames)


def test_two_replicas_fed_at_once_never_fork_a_scan(fleet):
    _, *replicas = fleet(3)
    scan_id = replicas[0].create(REQUEST)
    feeds = [list(laps(dive(), 300, seed)) for seed in (1, 2)]

    def rival(server, frames):
        lost = []
        with server.socket(scan_id) as socket:
            for seq, frame in enumerate(frames):
                socket.send(binary.encode(seq, frame))
                while (told := json.loads(socket.recv(60)))["type"] != "ack":
                    if told.get("code") == "storage_unavailable":  # it lost too many races
                        socket.send(binary.encode(seq, frame))
                    elif told["type"] == "error":
                        assert told["code"] == "seq_reused"
                        lost.append(told["seq"])
        return lost

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(rival, replicas, feeds)
    assert sorted(first + second) == list(range(300))  # each loser is told
    one, other = (server.http.get(f"/v1/scans/{scan_id}/recording").text for server in replicas)
    assert one == other
    stored = [json.loads(line)["values"] for line in one.splitlines()[1:]]
    winners = [
        next(f for f in pair if f.values.tolist() == values)
        for values, *pair in zip(stored, *feeds, strict=True)
    ]
    for server in replicas:
        assert_same_estimate(server.status(scan_id), offline(REQUEST, winners))


def test_any_replica_answers_and_feeds_watchers(fleet):
    _, first, second = fleet(1)
    shapes = {
        "name": "parts",
        "shapes": [{"name": "wedge", "conductivity": 0, "outline": [[0, 0], [2, 0], [0, 1]]}],
    }
    first.http.post("/v1/dictionaries", json=shapes).raise_for_status()
    assert list(first.status(second.create(REQUEST, dictionary="parts"))["verdict"]["betp"]) == [
        "wedge"
    ]

    scan_id = first.create(REQUEST)
    with second.socket(scan_id, "verdicts") as watcher:
        feed(first, scan_id, FRAMES[:100])
        assert second.status(scan_id)["frames"] == 100
        feed(first, scan_id, FRAMES[100:])
        assert receive(watcher, "verdict", frames=180)["best_match"] == "drop"
        assert second.http.get("/v1/scans").json()["scans"][0]["frames"] == 180
        assert first.stop() == 0  # and leaves a snapshot, which it then starts from
        assert_same_estimate(first.start().status(scan_id), offline(REQUEST, FRAMES))
        first.http.delete(f"/v1/scans/{scan_id}")
        receive(watcher, "error", code="not_found")
    assert second.http.get(f"/v1/scans/{scan_id}").status_code == 404


def test_with_nats_down_there_is_no_ack_and_no_readiness_until_it_returns(fleet):
    cluster, server = fleet(1, replicas=1)
    scan_id = server.create(REQUEST)
    feed(server, scan_id, FRAMES[:50])
    with server.socket(scan_id) as socket:
        receive(socket, "ready")
        cluster.kill(0)
        socket.send(frame_text(50, FRAMES[50]))
        receive(socket, "error", code="storage_unavailable", next_seq=50)
        assert not ready(server)
        assert server.http.get("/health").is_success
        cluster.start(0)
        eventually(lambda: ready(server))
        socket.send(frame_text(50, FRAMES[50]))
        receive(socket, "ack", next_seq=51)
    assert_stored_exactly(server, scan_id, REQUEST, FRAMES[:51])
