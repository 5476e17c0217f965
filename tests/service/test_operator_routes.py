"""What the page asks of the server, beyond a scan's status."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from electrosense import Dictionary
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from tests.harness.dives import scene
from tests.harness.scenes import dived
from tests.harness.talk import feed, receive
from tests.numerics.test_scene_fit import crossing
from tests.service.test_scans import FRAMES, REQUEST


def wedge(name, length=2):
    return {"name": name, "conductivity": 0, "outline": [[0, 0], [length, 0], [0, 1]]}


def add(server, dictionary, shape, **query):
    return server.http.post(f"/v1/dictionaries/{dictionary}/shapes", json=shape, params=query)


def test_a_new_dictionary_begins_with_a_scans_shapes_or_with_none(server):
    standard = list(Dictionary.standard().names)
    begun = add(server, "from-a-scan", wedge("first"), scan=server.create(REQUEST))
    assert (begun.status_code, begun.json()["shapes"]) == (201, [*standard, "first"])
    assert add(server, "from-nothing", wedge("only")).json()["shapes"] == ["only"]


def test_shapes_that_are_added_at_once_are_all_kept(server):
    names = [f"wedge {n}" for n in range(4)]
    with ThreadPoolExecutor(len(names)) as threads:
        list(threads.map(lambda name: add(server, "at-once", wedge(name)), names))
    kept = server.http.get("/v1/dictionaries/at-once").json()["shapes"]
    assert sorted(shape["name"] for shape in kept) == names


@pytest.mark.parametrize(
    ("dictionary", "shape", "query", "status", "cause"),
    [
        ("standard", wedge("new"), {}, 409, "cannot be changed"),
        ("kept", wedge("there", 3), {}, 422, "two shapes are named 'there'"),
        ("kept", wedge("flat") | {"outline": [[0, 0], [1, 0], [2, 0]]}, {}, 422, "'flat'"),
        ("kept", {"name": "bare"}, {}, 422, "conductivity"),
        ("kept", wedge("new"), {"scan": "none"}, 404, "none"),
        ("solids", wedge("new"), {}, 422, "an outline and a mesh"),
        ("a.b", wedge("new"), {}, 422, "name"),
    ],
)
def test_a_shape_that_is_refused_changes_nothing(server, dictionary, shape, query, status, cause):
    server.http.post("/v1/dictionaries", json={"name": "kept", "shapes": [wedge("there")]})
    before = server.http.get("/v1/dictionaries").json()
    answer = add(server, dictionary, shape, **query)
    assert (answer.status_code, cause in answer.json()["message"]) == (status, True), answer.text
    assert server.http.get("/v1/dictionaries").json() == before


def test_a_dictionary_is_drawn_as_its_scans_draw_it(server):
    of_a_scan = server.http.get(f"/v1/scans/{server.create(REQUEST)}/drawings").json()["shapes"]
    assert server.http.get("/v1/dictionaries/standard/drawings").json()["shapes"] == of_a_scan


def test_the_track_is_the_path_and_the_latest_frame(server):
    feed(server, scan_id := server.create(REQUEST), FRAMES[:5])
    track = server.http.get(f"/v1/scans/{scan_id}/track").json()
    assert track["path"] == [[*frame.pose[:2], 0] for frame in FRAMES[:5]]
    assert track["latest"]["pose"] == list(FRAMES[4].pose)


def test_a_finished_scan_sends_no_robot_anywhere(server):
    source = Dive(Scene(scenario("robot"), find_shape("drop")), Effects(noise=0.6))
    feed(server, scan_id := server.create(source.request), list(source.frames())[:60])
    before = server.status(scan_id)["verdict"]["advice"]
    assert before["action"] == "go_closer"
    after = server.http.post(f"/v1/scans/{scan_id}/finish").json()["verdict"]["advice"]
    assert (after["action"], after["radius"]) == ("enough", None)
    assert re.fullmatch(
        f"The scan is finished. A new one .* {before['radius']:.3g}.", after["message"]
    )
    with server.socket(scan_id, "verdicts") as socket:
        assert receive(socket, "verdict")["advice"] == after


def history(server, request, frames):
    feed(server, scan_id := server.create(request), frames)
    return server.http.get(f"/v1/scans/{scan_id}/history", timeout=300).json()["moments"]


@pytest.mark.slow
def test_a_history_says_when_nothing_fitted(server):
    moments = history(server, *dived(scene("flower")))
    unknown = [each for each in moments if each["state"] == "unknown"]
    assert len(unknown) > 5
    assert all(each["stranger"] > 0.5 for each in unknown)


@pytest.mark.slow
def test_a_moving_targets_history_is_what_its_verdicts_were(server):
    _, request, frames = crossing()
    later = [each for each in history(server, request, frames) if each["frames"] >= 10]
    assert len(later) > 15
    assert {(each["state"], each["best_match"]) for each in later} == {("identified", "drop")}
