"""No failure sticks: whatever goes wrong in a worker, the log gives the right answer afterwards."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness.dives import assert_same_estimate, offline
from tests.harness.faults import Faulty
from tests.harness.processes import eventually
from tests.harness.talk import feed, frame_text, receive
from tests.numerics.test_scene_fit import crossing
from tests.service.test_scans import FRAMES, REQUEST
from tests.service.test_scene_fits import assert_close


@pytest.fixture
def faulty(tmp_path):
    with Faulty(tmp_path) as server:
        yield server


def store_one(server, scan_id, seq):
    """The socket may be closed for a failure before the ack is sent."""
    with server.socket(scan_id) as robot:
        receive(robot, "ready", next_seq=seq)
        robot.send(frame_text(seq, FRAMES[seq]))
        path = f"/v1/scans/{scan_id}/recording"
        eventually(lambda: len(server.http.get(path).text.splitlines()) == 2 + seq)


@pytest.mark.parametrize(
    "fault", ["add raises", pytest.param("status raises", marks=pytest.mark.slow)]
)
def test_a_scan_whose_estimators_raised_is_rebuilt_from_its_log(faulty, fault):
    scan_id, other = faulty.create(REQUEST, name="victim"), faulty.create(REQUEST)
    feed(faulty, scan_id, FRAMES[:20])
    faulty.status(scan_id)
    with faulty.socket(other, "verdicts") as neighbour:
        with faulty.fault(fault):
            store_one(faulty, scan_id, 20)
            answer = faulty.http.get(f"/v1/scans/{scan_id}")
            assert (answer.status_code, answer.json()["code"]) == (503, "estimator_lost")
            assert "MemoryError" in answer.json()["message"]
        feed(faulty, other, FRAMES[:3])
        receive(neighbour, "verdict", frames=3)
    feed(faulty, scan_id, FRAMES[21:60])
    assert_same_estimate(faulty.status(scan_id), offline(REQUEST, FRAMES[:60]))
    assert {"estimator_failed", "scan_to_be_rebuilt"} <= set(faulty.events())
    assert "MemoryError" in "".join(faulty.log)


@pytest.mark.slow
def test_the_idle_sockets_of_a_lost_worker_are_closed(faulty):
    """Left open, they would belong to a scan that is no longer the one in memory."""
    scan_id = faulty.create(REQUEST)
    with faulty.socket(scan_id) as robot, faulty.socket(scan_id, "verdicts") as watcher:
        robot.send(frame_text(0, FRAMES[0]))
        for peer in (robot, watcher):
            receive(peer, "verdict", frames=1)
        faulty.family()[1].kill()
        for peer in (robot, watcher):
            receive(peer, "error", code="estimator_lost")
    feed(faulty, scan_id, FRAMES[1:5])
    assert faulty.status(scan_id)["frames"] == 5


@pytest.mark.slow
def test_after_a_crash_the_list_waits_unless_told_not_to(faulty):
    scan_id = faulty.create(REQUEST, name="victim")
    feed(faulty, scan_id, FRAMES[:60])
    faulty.kill()
    with ThreadPoolExecutor() as threads, faulty.fault("verdict spins"):
        waiting = threads.submit(faulty.start().card, scan_id)
        faulty.wait_until("verdict spins")
        assert faulty.card(scan_id, wait=False)["updating"]
        assert faulty.card(scan_id, wait=False)["frames"] == 60
    assert (waiting.result()["best_match"], waiting.result()["updating"]) == ("drop", False)


@pytest.mark.slow
def test_a_state_that_failed_is_never_saved(faulty):
    scan_id = faulty.create(REQUEST, name="victim")
    feed(faulty, scan_id, FRAMES[:59])
    faulty.status(scan_id)
    with faulty.fault("add raises"):
        store_one(faulty, scan_id, 59)
        assert faulty.stop() == 0
    assert faulty.start().card(scan_id, wait=True)["frames"] == 60
    assert_same_estimate(faulty.status(scan_id), offline(REQUEST, FRAMES[:60]))


@pytest.mark.slow
def test_what_an_older_version_worked_out_is_not_trusted(faulty):
    scan_id = faulty.create(REQUEST, name="victim")
    faulty.stop()
    with faulty.fault("older version"), faulty.fault("add skips"):
        feed(faulty.start(), scan_id, FRAMES[:60])
        faulty.stop()
    with faulty.fault("older version"):
        assert faulty.start().card(scan_id)["frames"] == faulty.status(scan_id)["frames"] == 0
        faulty.stop()
    card = faulty.start().card(scan_id, wait=True)
    assert (card["frames"], card["best_match"], card["updating"]) == (60, "drop", False)
    assert_same_estimate(faulty.status(scan_id), offline(REQUEST, FRAMES[:60]))


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["fit_scene dies", "fit_scene raises"])
def test_a_failed_scene_fit_is_told_of_and_then_made_again(faulty, fault):
    _, request, frames = crossing()
    wanted = offline(request, frames, finished=True)["verdict"]
    asked, watched, stored = (faulty.create(request, name="victim") for _ in range(3))

    def finish(scan_id):
        feed(faulty, scan_id, frames)
        verdict = faulty.http.post(f"/v1/scans/{scan_id}/finish").json()["verdict"]
        assert "survey_failed" in [each["code"] for each in verdict["warnings"]]

    with faulty.fault(fault):
        finish(asked)
        finish(watched)
    assert_close(faulty.status(asked)["verdict"], wanted)
    with faulty.socket(watched, "verdicts") as watcher:
        eventually(lambda: receive(watcher, "verdict")["best_match"] == wanted["best_match"])
    with faulty.fault(fault):
        finish(stored)
        assert faulty.card(stored)["updating"]
        faulty.stop()
    card = faulty.start().card(stored, wait=True)
    assert (card["state"], card["best_match"]) == (wanted["state"], wanted["best_match"])
