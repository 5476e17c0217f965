import json

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from electrosense import Frame
from electrosense.protocol import binary
from electrosense_client import Robot, read_recording
from tests.harness.dives import assert_same_estimate, dive, offline
from tests.harness.talk import feed, frame_text, receive
from tests.numerics.test_physics import relative

FRAMES = list(dive().frames())
REQUEST = dive().request


@pytest.mark.slow
def test_reference_recordings_through_a_real_server(server, reference):
    named = {"greville": 0, "least_squares": 0}
    for facts in (facts for facts in reference.values() if facts["shape"]):
        header, *lines = facts["path"].read_text().splitlines()
        scan_id = server.http.post("/v1/scans", content=header).json()["id"]
        with server.socket(scan_id) as socket:
            for line in lines:
                socket.send(line)
            receive(socket, "ack", next_seq=len(lines))
        assert server.status(scan_id)["verdict"]["best_match"] == facts["shape"]
        for inverse in named:
            status = server.status(scan_id, method="descriptors", inverse=inverse, scores="plain")
            weighted = server.status(scan_id, inverse=inverse)["verdict"]["descriptors"]
            assert (status["scores"], weighted["best_match"]) == ("plain", facts["shape"])
            named[inverse] += status["verdict"]["best_match"] == facts["shape"]
            for orbit in status["orbits"]:
                assert (
                    relative(np.array(orbit["cgpt"])[:2, :2], np.array(facts["cgpt"])[:2, :2])
                    < 0.03
                )
    assert named["least_squares"] == 11
    assert named["greville"] >= 9


def test_a_pushed_verdict_has_the_descriptors_of_the_status(server):
    scan_id = server.create(REQUEST)
    with server.socket(scan_id, "verdicts") as watcher:
        feed(server, scan_id, FRAMES)
        pushed = receive(watcher, "verdict", frames=len(FRAMES))["descriptors"]
    asked = server.status(scan_id, method="descriptors")["verdict"]
    assert pushed["best_match"] == asked["best_match"] == "drop"
    assert pushed["bba"]["masses"] == pytest.approx(asked["bba"]["masses"], abs=1e-6)
    assert server.http.get(f"/v1/scans/{scan_id}?scores=fancy").status_code == 422


def test_a_scan_from_creation_to_deletion(server):
    scan_id = server.create(REQUEST, name="pier 4")
    path = f"/v1/scans/{scan_id}"
    assert server.status(scan_id)["verdict"]["state"] == "collecting"
    with server.socket(scan_id) as robot, server.socket(scan_id, "verdicts") as watcher:
        assert receive(robot, "ready") == {"type": "ready", "next_seq": 0}
        assert receive(watcher, "verdict")["frames"] == 0
        for seq, frame in enumerate(FRAMES):
            robot.send(binary.encode(seq, frame) if seq % 2 else frame_text(seq, frame))
        for socket in (robot, watcher):
            assert receive(socket, "verdict", frames=180)["best_match"] == "drop"
        assert_same_estimate(server.status(scan_id), offline(REQUEST, FRAMES))

        assert server.http.post(f"{path}/finish").json()["finished"]
        receive(watcher, "verdict", finished=True)
        robot.send(frame_text(180, FRAMES[0]))
        receive(robot, "error", code="scan_finished")
        card = next(c for c in server.http.get("/v1/scans").json()["scans"] if c["id"] == scan_id)
        assert (card["name"], card["state"], card["best_match"], card["frames"]) == (
            "pier 4",
            "identified",
            "drop",
            180,
        )

        assert server.http.delete(path).status_code == 204
        receive(watcher, "error", code="not_found")
    assert [server.http.request(verb, path).status_code for verb in ("GET", "DELETE")] == [404, 404]


def test_repeats_count_once_and_gaps_name_the_expected_seq(server):
    scan_id = server.create(REQUEST)
    with server.socket(scan_id) as socket:
        for seq in (0, 1, 0, 1):
            socket.send(frame_text(seq, FRAMES[seq]))
            receive(socket, "ack")
        socket.send(frame_text(5, FRAMES[5]))
        assert "expected 2" in receive(socket, "error", code="gap", seq=5, next_seq=2)["message"]
        socket.send(frame_text(2, FRAMES[2]))
        receive(socket, "ack", next_seq=3)
    assert server.status(scan_id)["frames"] == 3


def test_frames_sent_just_before_closing_are_kept(server):
    scan_id = server.create(REQUEST)
    with server.socket(scan_id) as socket:
        for seq, frame in enumerate(FRAMES):
            socket.send(binary.encode(seq, frame))
    with server.socket(scan_id, "verdicts") as watcher:
        assert receive(watcher, "verdict", frames=180)["state"] == "identified"


def test_a_new_connection_replaces_the_old(server):
    scan_id = server.create(REQUEST)
    with server.socket(scan_id) as old:
        old.send(frame_text(0, FRAMES[0]))
        receive(old, "ack")
        with server.socket(scan_id) as new:
            assert receive(new, "ready")["next_seq"] == 1
            receive(old, "error", code="replaced")
            with pytest.raises(ConnectionClosed):
                receive(old, "ack")
            new.send(frame_text(1, FRAMES[1]))
            receive(new, "ack", next_seq=2)


@pytest.mark.slow
def test_a_takeover_in_mid_flood_loses_none_of_the_new_robots_frames(server):
    scan_id = server.create(REQUEST)
    with server.socket(scan_id) as old:
        for seq in range(3000):
            old.send(binary.encode(seq, FRAMES[seq % 60]))
        with Robot(scan_id, server.url) as new:
            for frame in FRAMES[60:120] * 10:
                new.send(frame)
    assert server.status(scan_id)["orbits"][1]["frames"] == 600


def test_a_late_handshake_does_not_replace_its_successor(server):
    scan_id = server.create(REQUEST)
    with server.socket(scan_id, "frames?client=a&attempt=1") as current:
        receive(current, "ready")
        with server.socket(scan_id, "frames?client=a&attempt=0") as late:
            receive(late, "error", code="replaced")
        current.send(frame_text(0, FRAMES[0]))
        receive(current, "ack", next_seq=1)


def test_a_late_watcher_gets_everything_at_once(server):
    scan_id = server.create(REQUEST)
    feed(server, scan_id, FRAMES)
    with server.socket(scan_id, "verdicts?detail=full&method=descriptors") as watcher:
        status = json.loads(watcher.recv(30))
    assert (status["frames"], len(status["orbits"]), status["method"]) == (180, 3, "descriptors")
    assert len(status["track"]["path"]) == 180
    assert status["track"]["latest"]["values"] == FRAMES[-1].values.tolist()


def test_creating_twice_makes_one_scan(server):
    body = REQUEST.model_dump() | {"id": "dive-7"}
    assert server.http.post("/v1/scans", json=body).status_code == 201
    feed(server, "dive-7", FRAMES[:3])
    again = server.http.post("/v1/scans", json=body)
    assert (again.status_code, again.json()["frames"]) == (200, 3)
    assert server.http.post("/v1/scans", json=body | {"name": "other"}).status_code == 409
    server.http.delete("/v1/scans/dive-7")
    assert server.http.post("/v1/scans", json=body).json()["frames"] == 0


@pytest.mark.parametrize("suffix", [".jsonl", ".mcap"])
@pytest.mark.slow
def test_a_download_replays_to_the_same_verdict(server, tmp_path, suffix):
    source = dive(wild=0.05, dead=0.1, baseline="recorded")
    frames = [
        Frame(f.pose, f.values, f.orbit, 1.7e9 + n, f.baseline)
        for n, f in enumerate(source.frames())
    ]
    with server.client() as client:
        scan_id = client.create_scan(source.request).id
        with Robot(scan_id, server.url) as robot:
            for frame in [*frames[:250], Frame((1e9, 0, 0), frames[0].values), *frames[250:]]:
                robot.send(frame)
        assert [(refusal.seq, refusal.code) for refusal in robot.refusals] == [(250, "bad_frame")]
        client.download(scan_id, tmp_path / f"scan{suffix}", verdicts=True)
    recording = read_recording(tmp_path / f"scan{suffix}")
    replayed = list(recording.frames)
    np.testing.assert_array_equal([f.values for f in replayed], [f.values for f in frames])
    assert [f.time for f in replayed] == [f.time for f in frames]
    assert server.status(scan_id)["wild_frames"] > 0
    assert_same_estimate(server.status(scan_id), offline(recording.request, replayed))


@pytest.mark.slow
def test_history_and_the_pseudoinverse_are_served(server):
    scan_id = server.create(REQUEST)
    feed(server, scan_id, FRAMES)
    moments = server.http.get(f"/v1/scans/{scan_id}/history").json()["moments"]
    assert (moments[0]["state"], moments[-1]["state"], moments[-1]["frames"]) == (
        "collecting",
        "identified",
        180,
    )
    matrices = server.http.get(f"/v1/scans/{scan_id}/orbits/2").json()
    assert relative(np.array(matrices["pseudoinverse"]), np.linalg.pinv(matrices["sources"])) < 1e-8
    errors = np.ravel(server.status(scan_id)["orbits"][2]["cgpt_error"])
    np.testing.assert_allclose(np.sqrt(np.diag(matrices["covariance"])), errors, rtol=1e-6)
    assert server.http.get(f"/v1/scans/{scan_id}/orbits/3").status_code == 404


@pytest.mark.slow
def test_a_dictionary_never_changes_under_a_scan(own_server):
    def spec(*names):
        return {
            "name": "parts",
            "shapes": [
                {"name": n, "conductivity": 0, "outline": [[0, 0], [i + 1, 0], [0, 1]]}
                for i, n in enumerate(names)
            ],
        }

    http = own_server.http
    assert [http.post("/v1/dictionaries", json=spec("a", "b")).status_code for _ in range(2)] == [
        201,
        201,
    ]
    scan_id = own_server.create(REQUEST, dictionary="parts")
    assert http.post("/v1/dictionaries", json=spec("c")).status_code == 409
    assert http.post("/v1/dictionaries?replace=true", json=spec("c")).status_code == 201
    assert (
        http.post(
            "/v1/dictionaries?replace=true", json=spec("c") | {"name": "standard"}
        ).status_code
        == 409
    )
    listed = {d["name"]: d["shapes"] for d in http.get("/v1/dictionaries").json()["dictionaries"]}
    assert (list(listed), listed["parts"]) == (["standard", "parts", "solids"], ["c"])
    assert http.delete("/v1/dictionaries/parts").status_code == 204
    own_server.kill()
    own_server.start()
    assert list(own_server.status(scan_id)["verdict"]["betp"]) == ["a", "b"]
    assert json.loads(http.get(f"/v1/scans/{scan_id}/recording").text)["dictionary"] == spec(
        "a", "b"
    )


def test_health_readiness_and_metrics(server):
    feed(server, server.create(REQUEST), FRAMES[:2])
    assert [server.http.get(path).json()["status"] for path in ("/health", "/ready")] == [
        "ok",
        "ok",
    ]
    metrics = dict(
        line.rsplit(" ", 1)
        for line in server.http.get("/metrics").text.splitlines()
        if line[0] != "#"
    )
    assert float(metrics["electrosense_frames_total"]) >= 2
    assert all("event" in json.loads(line) for line in server.log)
