"""Finding a scan among many."""

import json
from dataclasses import replace

import pytest

from tests.harness.processes import ServerProcess, eventually
from tests.harness.talk import feed, frame_text
from tests.service.test_scans import FRAMES, REQUEST


def refuse_a_frame(server, scan_id):
    with server.socket(scan_id) as socket:
        seq = json.loads(socket.recv(60))["next_seq"]
        socket.send(frame_text(seq, replace(FRAMES[0], values=FRAMES[0].values[:31])))
        while json.loads(socket.recv(60))["type"] != "ack":
            continue


def found(server, **query):
    answer = server.http.get("/v1/scans", params={"wait": True} | query).raise_for_status().json()
    return [card["id"] for card in answer["scans"]]


@pytest.fixture(scope="module")
def four(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("data")) as server:
        for scan_id, name in (("a", "Straße 7"), ("b", " "), ("c", "pier 100%"), ("d", "Pier 7")):
            server.create(REQUEST, id=scan_id, name=name)
        feed(server, "c", FRAMES[:60])
        feed(server, "a", FRAMES[:2])
        refuse_a_frame(server, "d")
        server.http.post("/v1/scans/b/finish")
        yield server


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({}, "dcba"),
        ({"search": "PIER"}, "dc"),
        ({"search": " 7  pier "}, "d"),
        ({"search": "strasse"}, "a"),
        ({"search": "%"}, "c"),
        ({"search": "drop"}, "c"),
        ({"search": "b"}, "b"),
        ({"search": ".*"}, ""),
        ({"state": "identified"}, "c"),
        ({"state": "collecting"}, "ba"),
        ({"state": "refused"}, "d"),
        ({"state": "collecting", "search": "7"}, "a"),
        ({"finished": True}, "b"),
        ({"finished": False, "state": "collecting"}, "a"),
        ({"sort": "oldest"}, "abcd"),
        ({"sort": "name"}, "bdca"),
        ({"sort": "state"}, "cbad"),
        ({"sort": "frames"}, "cadb"),
        ({"sort": "last_frame"}, "dacb"),
    ],
)
def test_search_filter_and_sort(four, query, expected):
    assert found(four, **query) == list(expected)


def test_a_page_is_of_all_that_match(four):
    query = {"search": "pier", "sort": "oldest", "limit": 1, "offset": 1, "wait": True}
    answer = four.http.get("/v1/scans", params=query).json()
    assert ([card["id"] for card in answer["scans"]], answer["total"]) == (["d"], 2)


@pytest.mark.parametrize("field", ["state", "sort"])
def test_a_misspelt_choice_is_refused(four, field):
    answer = four.http.get("/v1/scans", params={field: "best"})
    assert (answer.status_code, field in answer.json()["message"]) == (422, True)


@pytest.mark.slow
def test_what_is_remembered_of_a_scan_at_rest_never_outlives_a_change(tmp_path):
    def at_rest():
        eventually(lambda: "electrosense_live_scans 0.0" in server.http.get("/metrics").text)

    with ServerProcess(tmp_path, "--idle-seconds", 0.2) as server:
        server.create(REQUEST, id="one", name="before")
        for _ in range(2):  # the first list may have to work its state out
            at_rest()
            assert found(server, state="collecting") == ["one"]
        feed(server, "one", FRAMES[:60])
        at_rest()
        assert (found(server, state="collecting"), found(server, state="identified")) == (
            [],
            ["one"],
        )

        server.http.delete("/v1/scans/one")
        server.create(REQUEST, id="one", name="after")
        at_rest()
        assert (found(server, search="before"), found(server, search="after")) == ([], ["one"])


@pytest.mark.slow
def test_a_filter_finds_a_scan_whose_state_was_lost_in_a_crash(own_server):
    feed(own_server, own_server.create(REQUEST, id="one"), FRAMES[:60])
    own_server.kill()
    answer = own_server.start().http.get("/v1/scans", params={"state": "identified"}).json()
    assert ([card["id"] for card in answer["scans"]], answer["undecided"]) == (["one"], 0)
