"""Large requests are counted first, and only then parsed, away from the event loop."""

import asyncio
import json
import tracemalloc

import pytest

from electrosense import InputError, ScanRequest
from electrosense.engine.pipes import PART_BYTES
from electrosense.engine.worker.requests import SMALL_REQUEST
from electrosense.protocol.messages import ErrorMessage
from electrosense.protocol.reading import frames_in
from electrosense.schema.requests import parse
from electrosense.server.counting import check_counts
from electrosense.settings import Settings
from tests.harness import costly
from tests.harness.talk import feed
from tests.service.test_scans import FRAMES, REQUEST

REFUSALS = costly.refusals(150_000)


def counted(body, **limits):
    return asyncio.run(check_counts(body, Settings(**limits)))


@pytest.mark.parametrize("case", REFUSALS)
def test_a_costly_refusal_needs_no_worker(server, case):
    fields, cause = REFUSALS[case]
    server.http.get("/ready").raise_for_status()  # so that the first worker is there already
    body, workers = costly.compact(fields), {each.pid for each in server.family()}
    assert len(body) > SMALL_REQUEST
    answer = server.http.post("/v1/scans", content=body)
    assert (answer.status_code, answer.json()["message"][: len(cause)]) == (422, cause)
    assert {each.pid for each in server.family()} <= workers


def test_a_small_body_of_countless_fields_is_refused_at_the_first(server):
    answer = server.http.post("/v1/scans", json={f"x{n}": 0 for n in range(10_000)})
    assert answer.json()["message"] == "x0: Extra inputs are not permitted"


def test_counting_holds_none_of_the_body():
    body = costly.compact({"sensor": costly.ring_hull(200, 200), "dictionary": "solids"})
    counted(b"{}")
    tracemalloc.start()
    dictionary, (_, peak) = counted(body), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (dictionary, peak < len(body) / 5) == ("solids", True)


@pytest.mark.parametrize("name", ["robot", "paper", "electrodes", "tank", "probe"])
@pytest.mark.parametrize("style", [{"separators": (",", ":")}, {"indent": 2}], ids=str)
def test_a_request_at_its_limits_passes_the_count(name, style):
    fields = costly.request(name, dictionary=costly.ovals(3, 9)) | {"name": '{"[,\\ née 🐟' * 16}
    request = parse(ScanRequest, fields | {"dictionary": "any"})
    sensor = request.sensor
    readings = sensor.layout[0] * sensor.layout[1]
    fields["baseline"] = [None] * 2 * readings
    limits = {
        "max_orbits": len(request.orbits) or 1,
        "max_receptors": readings,
        "max_outline_points": len(sensor.outline or request.tank or range(9)),
        "max_shapes": 3,
    }
    body = json.dumps(fields, **style).encode()
    assert counted(body, **limits) is None
    with pytest.raises(InputError, match=r"dictionary\.shapes: too long; the limit is 2"):
        counted(body, **limits | {"max_shapes": 2})


def test_too_many_meshes_are_counted():
    body = costly.compact(costly.tetrahedra(3))
    counted(body, max_solids=3)
    with pytest.raises(InputError, match="number of meshes is 3; the limit is 2"):
        counted(body, max_solids=2)


@pytest.mark.parametrize("field", ["orbits", "centre", "frequencies", "baseline", "tank"])
def test_the_schema_stops_at_a_lists_first_error(field):
    with pytest.raises(ValueError, match=field) as caught:
        ScanRequest.model_validate(costly.request() | {field: [""] * 15})
    assert caught.value.error_count() <= 2  # the second may be that no item is left


def test_a_message_of_countless_brackets_is_not_parsed():
    message = "[" + "{}," * 200_000 + "{}]"
    tracemalloc.start()
    answer, (_, peak) = frames_in(message), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (type(answer), peak < len(message)) == (ErrorMessage, True)


@pytest.mark.slow
def test_a_large_request_that_is_sound_makes_a_scan_like_any_other(own_server):
    shapes = costly.ovals(8, 8000)
    scan_id = own_server.create(REQUEST, dictionary=shapes, id="large")
    feed(own_server, scan_id, FRAMES[:20])
    again = own_server.http.post(
        "/v1/scans", json=costly.request(dictionary=shapes, id="large", name="another")
    )
    assert again.json()["code"] == "conflict"
    own_server.kill()
    assert len(own_server.start().status(scan_id)["verdict"]["betp"]) == 8
    header = own_server.http.get(f"/v1/scans/{scan_id}/recording").text.partition("\n")[0]
    assert json.loads(header)["dictionary"] == shapes


@pytest.mark.slow
def test_a_large_dictionary_comes_back_whole(server):
    shapes = costly.ovals(8, 8000, name="large-ovals")
    server.http.post("/v1/dictionaries", json=shapes, timeout=120).raise_for_status()
    answer = server.http.get(f"/v1/dictionaries/{shapes['name']}")
    server.http.delete(f"/v1/dictionaries/{shapes['name']}").raise_for_status()
    assert int(answer.headers["content-length"]) == len(answer.content) > 2 * PART_BYTES
    assert [each["outline"] for each in answer.json()["shapes"]] == [
        each["outline"] for each in shapes["shapes"]
    ]
