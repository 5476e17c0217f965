import json
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from electrosense import InputError
from electrosense.protocol import binary
from electrosense_client import Robot
from tests.harness.dives import assert_same_estimate, offline
from tests.harness.processes import tool
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_scans import FRAMES, REQUEST

FRAME = FRAMES[60]
GOOD = binary.encode(60, FRAME)
SENSOR = REQUEST.sensor.model_dump()


def with_value(value):
    return replace(FRAME, values=np.append(FRAME.values[:-1], value))


# The message, what its error must name, and whether it uses up its seq.
BAD_MESSAGES = {
    "malformed": ('{"type": "frame", ', "Invalid JSON", False),
    "deep": ("[" * 100_000, "Invalid JSON", False),
    "countless fields": (frame_text(60, FRAME, **{f"x{n}": 0 for n in range(5000)}), "5008", True),
    "not an object": ("[1]", "object", False),
    "wrong type": ('{"type": "hello", "seq": 60}', "type", False),
    "negative seq": (frame_text(-1, FRAME), "seq", False),
    "short pose": (frame_text(60, FRAME, pose=[1, 2]), "pose: has 2 numbers", True),
    "text value": (frame_text(60, FRAME, values=["1"] * 32), "values[0]", True),
    "misspelt": (frame_text(60, FRAME, orbits=1), "orbits", True),
    "too few": (frame_text(60, FRAME, values=[1.0] * 31), "31 given, but the sensor has 32", True),
    "all dead": (frame_text(60, FRAME, values=[None] * 32), "every receptor is dead", True),
    "infinite": (frame_text(60, with_value(np.inf)), "values[31]: inf", True),
    "huge": (frame_text(60, with_value(1e308)), "values[31]: 1e+308", True),
    "far": (frame_text(60, FRAME, pose=[1e308, 1e308, 0]), "pose", True),
    "farther": (frame_text(60, FRAME, pose=[1.7e308, 1.7e308, 0]), "pose", True),
    "nan pose": (frame_text(60, FRAME, pose=[np.nan, 0, 0]), "pose", True),
    "orbit": (frame_text(60, FRAME, orbit=10**6), "1000000; the limit is 63", True),
    "empty binary": (b"", "magic", False),
    "no magic": (b"XXXX" + GOOD[4:], "magic", False),
    "short header": (GOOD[:30], "30 bytes", True),
    "short binary": (GOOD[:-1], "312 bytes, but it has 311", True),
    "long binary": (GOOD + bytes(8), "312 bytes, but it has 320", True),
    "flags": (GOOD[:6] + struct.pack("<H", 64) + GOOD[8:], "flags", True),
    "binary infinite": (binary.encode(60, with_value(-np.inf)), "values[31]", True),
}


@pytest.fixture(scope="module")
def undisturbed():
    return offline(REQUEST, FRAMES[:61])


@pytest.mark.parametrize("case", BAD_MESSAGES)
def test_a_bad_message_is_named_and_changes_no_estimate(server, undisturbed, case):
    message, cause, uses_seq = BAD_MESSAGES[case]
    scan_id = server.create(REQUEST)
    feed(server, scan_id, FRAMES[:60])
    with server.socket(scan_id) as socket:
        socket.send(message)
        error = receive(socket, "error", seq=60 if uses_seq else None)
        assert cause in error["message"]
        socket.send(frame_text(60 + uses_seq, FRAME))
        receive(socket, "ack", next_seq=61 + uses_seq)
    status = server.status(scan_id)
    assert status["refused_frames"] == uses_seq
    assert_same_estimate(status, undisturbed)


def test_all_zeros_is_harmless(server):
    scan_id = server.create(REQUEST)
    feed(server, scan_id, [replace(frame, values=np.zeros(32)) for frame in FRAMES[:60]])
    assert server.status(scan_id)["verdict"]["state"] == "collecting"
    feed(server, scan_id, FRAMES)
    status = server.status(scan_id)
    assert (status["verdict"]["best_match"], status["wild_frames"]) == ("drop", 60)


def sensor(**changes):
    return json.dumps({"sensor": SENSOR | changes})


BAD_REQUESTS = {
    "malformed": ("{", "Invalid JSON"),
    "deep": ('{"a":' * 900, "Invalid JSON"),
    "deep and large": ('{"sensor":' * 100_000, "nested over"),
    "not text": (b"\xff\xfe\x00", "Invalid JSON"),
    "no sensor": ("{}", "sensor: Field required"),
    "crossing": (
        sensor(outline=[[-1, -1], [1, 1], [1, -1], [-1, 1]]),
        "sensor.outline: the outline crosses itself",
    ),
    "organ outside": (sensor(organ=[3, 0]), "sensor.organ: lies outside"),
    "organ on the skin": (sensor(organ=[0, 0.119999]), "sensor.organ"),
    "stray receptor": (sensor(receptors=[[0.5, 0], [0, 2]]), "sensor.receptors[1]"),
    "no moment": (sensor(moment=[0, 0]), "moment must not be zero"),
    "infinite": (sensor(organ=[np.inf, 0]), "sensor.organ[0]"),
    "huge": (sensor(organ=[1e308, 0]), "sensor.organ[0]"),
    "negative impedance": (sensor(impedance=-1), "sensor.impedance"),
    "misspelt": (json.dumps({"sensor": SENSOR, "center": [0, 0]}), "center"),
    "dictionary": (json.dumps({"sensor": SENSOR, "dictionary": "nope"}), "none called 'nope'"),
    "baseline": (json.dumps({"sensor": SENSOR, "baseline": [1]}), "baseline: 1 given"),
    "orbit's sensor": (
        json.dumps({"sensor": SENSOR, "orbits": [{"sensor": SENSOR | {"organ": [3, 0]}}]}),
        "orbits[0].sensor.organ",
    ),
}


@pytest.mark.parametrize("case", BAD_REQUESTS)
def test_a_bad_request_names_the_field_and_makes_no_scan(server, case):
    body, cause = BAD_REQUESTS[case]
    before = server.http.get("/v1/scans?limit=1").json()["total"]
    response = server.http.post("/v1/scans", content=body)
    assert response.status_code == 422
    assert cause in response.json()["message"]
    assert server.http.get("/v1/scans?limit=1").json()["total"] == before


def test_a_frame_too_large_for_the_socket_ends_the_client_with_an_error(server):
    with (
        pytest.raises(InputError, match="too large"),
        Robot(server.create(REQUEST), server.url, patience=20) as robot,
    ):
        robot.send(replace(FRAME, values=np.zeros(600_000)))


def test_a_bad_shape_is_named(server):
    shape = {"name": "bow", "conductivity": 3, "outline": [[0, 0], [1, 1], [1, 0], [0, 1]]}
    response = server.http.post("/v1/dictionaries", json={"name": "bad", "shapes": [shape]})
    assert (response.status_code, response.json()["message"][:39]) == (
        422,
        "shape 'bow': the outline crosses itself",
    )


@pytest.mark.parametrize("route", ["frames", "verdicts"])
def test_a_socket_to_no_scan_says_so(server, route):
    with server.socket("absent", route) as socket:
        assert "absent" in receive(socket, "error", code="not_found")["message"]


@pytest.mark.slow
def test_schemathesis_finds_no_fault(own_server, tmp_path):
    feed(own_server, own_server.create(REQUEST, id="3f9a1c07b2de"), FRAMES[:20])  # the example's id
    checks = (
        "not_a_server_error,status_code_conformance,"
        "content_type_conformance,response_schema_conformance"
    )
    command = [tool("schemathesis"), "run", f"{own_server.url}/openapi.json", "--checks", checks]
    options = ["--max-examples", "10", "--seed", "1", "--phases", "examples,coverage,fuzzing"]
    options += ["--request-timeout", "120", "--suppress-health-check", "too_slow"]
    result = subprocess.run([*command, *options], capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 0, result.stdout
