"""Several frames in a message, numbers as C prints them, and numbers used twice."""

import asyncio
import json
from dataclasses import replace

import numpy as np
import pytest
from websockets.asyncio.server import serve

from electrosense.protocol import binary
from electrosense.protocol.messages import FRAMES_HEADER
from electrosense.protocol.reading import Accepted, frames_in
from electrosense_client import AsyncRobot
from tests.harness.dives import dive, laps
from tests.harness.ordeals import assert_stored_exactly
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_protocol import read
from tests.service.test_scans import FRAMES, REQUEST

ENCODINGS = {
    "binary": (binary.encode, b"".join),
    "json": (frame_text, lambda parts: f"[{', '.join(parts)}]"),
}


def metric(server, name):
    lines = server.http.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(name))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_message_of_several_frames_is_those_frames(server, encoding):
    (encode, join), scan_id = ENCODINGS[encoding], server.create(REQUEST)
    frames = [*FRAMES[:25], replace(FRAMES[25], values=np.ones(31)), *FRAMES[25:59]]
    parts = [encode(seq, frame) for seq, frame in enumerate(frames)]
    with server.socket(scan_id) as socket:
        assert int(socket.response.headers[FRAMES_HEADER]) == 1024
        for first, last in ((0, 20), (10, 30), (30, 31), (31, 60)):
            socket.send(join(parts[first:last]))
        receive(socket, "error", code="wrong_length", seq=25)
        receive(socket, "ack", next_seq=60)
        socket.send(join([encode(60 + n, FRAMES[0]) for n in range(1025)]))
        assert "1024" in receive(socket, "error", code="bad_message")["message"]
    assert_stored_exactly(server, scan_id, REQUEST, FRAMES[:59])


@pytest.mark.parametrize(("sound", "faulty"), [("]}", ",]}"), ("{", '{"extra": {"a": 1}, ')])
def test_a_faulty_frame_costs_its_neighbours_nothing(sound, faulty):
    parts = [frame_text(seq, FRAMES[seq]) for seq in range(3)]
    parts[1] = parts[1].replace(sound, faulty)
    arrivals = [read(part) for part in frames_in(f"[{','.join(parts)}]")]
    assert [(each.seq, isinstance(each, Accepted)) for each in arrivals] == [
        (0, True),
        (1, False),
        (2, True),
    ]


@pytest.mark.parametrize("as_binary", [True, False])
@pytest.mark.parametrize("offered", [True, False])
def test_the_client_joins_waiting_frames_only_for_a_server_that_takes_them(as_binary, offered):
    sizes, seqs = [], []

    async def acknowledge(socket):
        await socket.send('{"type": "ready", "next_seq": 0}')
        async for message in socket:
            parts = frames_in(message)
            sizes.append(len(parts))
            seqs.extend(read(part).seq for part in parts)
            await socket.send(json.dumps({"type": "ack", "next_seq": len(seqs)}))

    def offer(_, request, response):
        if offered:
            response.headers[FRAMES_HEADER] = "7"

    async def stream():
        async with serve(acknowledge, "127.0.0.1", 0, process_response=offer) as mock:
            url = f"http://127.0.0.1:{mock.sockets[0].getsockname()[1]}"
            async with AsyncRobot("any", url, binary=as_binary) as robot:
                for frame in 4 * FRAMES:
                    await robot.send(frame)

    asyncio.run(stream())
    assert seqs == list(range(4 * len(FRAMES)))
    assert 1 + offered <= max(sizes) <= (7 if offered else 1)


def printed(word):
    return frame_text(3, FRAMES[3], values=["?", *FRAMES[3].values[1:]]).replace('"?"', word)


@pytest.mark.parametrize("word", ["nan", "-nan", "NAN", "-nan(ind)", "1.#QNAN", "-1.#IND00"])
def test_not_a_number_as_c_prints_it_is_a_dead_receptor(word):
    values = read(printed(word)).frame.values
    np.testing.assert_array_equal(values, [np.nan, *FRAMES[3].values[1:]])


@pytest.mark.parametrize("word", ["inf", "-inf", "INF", "1.#INF", "ovf", ".5", "", "0x1p-3"])
def test_any_other_misprint_uses_up_its_seq(word):
    refusal = read(printed(word))
    assert (refusal.code, refusal.seq) == ("bad_frame", 3)
    assert ("values[0]" in refusal.message) == any(part in word.lower() for part in ("inf", "ovf"))


def test_a_frame_cut_short_uses_up_its_seq_only_if_that_is_whole():
    text = frame_text(123, FRAMES[3])
    assert read(text[:100]).seq == 123
    assert read(text[: text.index("123") + 2]).seq is None


@pytest.mark.slow
def test_other_frames_under_old_numbers_are_told_and_counted(own_server):
    server, frames = own_server, list(laps(dive(), 1200))
    scan_id = server.create(REQUEST)
    for first in range(0, 1200, 100):
        feed(server, scan_id, frames[first : first + 100])
    server.stop()  # so that the frames are in no memory
    with server.start().socket(scan_id) as socket:
        for seq in (0, 700, 1199, 3):
            socket.send(binary.encode(seq, replace(frames[seq], time=5.0)))
            receive(socket, "ack", next_seq=1200)
            socket.send(frame_text(seq, frames[seq - 1]))
            assert "1200" in receive(socket, "error", code="seq_reused", seq=seq)["message"]
            receive(socket, "ack", next_seq=1200)
    assert metric(server, "electrosense_repeated_frames_total") == 8
    assert metric(server, 'electrosense_errors_total{code="seq_reused"}') == 4
    assert "".join(server.log).count("seq_reused") == 1
    assert_stored_exactly(server, scan_id, REQUEST, frames)
