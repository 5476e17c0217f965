"""Bytes that are slow to parse hold up no one else, and all of them arrive."""

import asyncio
import json
import socket
import time

import numpy as np
import pytest

from electrosense.engine.loop_turns import ROUNDS_OF_AN_ACK, TURN
from electrosense.server.connection import PIECE_BYTES, connections
from electrosense.server.run import LARGEST_HEAD
from tests.harness import costly
from tests.harness.talk import frame_text, receive
from tests.service.test_scans import FRAMES, REQUEST

SENT = np.random.default_rng(0).bytes(10 * PIECE_BYTES)


class SlowParser(asyncio.Protocol):
    """Each piece takes it longer than a turn. It notes the round of the loop in which each came."""

    def __init__(self, rounds, after_a_piece):
        self.received, self.rounds_seen, self.ended = b"", [], False
        self._rounds, self._after_a_piece = rounds, after_a_piece

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        time.sleep(2 * TURN)
        self.received += data
        self.rounds_seen.append(len(self._rounds))
        self._after_a_piece(self.transport)

    def connection_lost(self, error):
        self.ended = True


def parsed(after_a_piece=lambda transport: None, until=lambda parser: parser.ended):
    """The parser of a peer that sends everything at once and leaves, well after `until` holds."""

    async def run():
        rounds, (ours, theirs) = [], socket.socketpair()
        parser = SlowParser(rounds, after_a_piece)
        with theirs:
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2 * len(SENT))
            theirs.sendall(SENT)
        link, _ = await asyncio.get_running_loop().connect_accepted_socket(
            connections(lambda: parser, timeout=60), ours
        )
        while not until(parser):
            rounds.append(await asyncio.sleep(0))
        for _ in range(10 * ROUNDS_OF_AN_ACK):
            await asyncio.sleep(0)
        has_ended = parser.ended
        link.close()
        return parser, has_ended

    return asyncio.run(asyncio.wait_for(run(), 60))


def test_an_ack_could_pass_between_any_two_slow_pieces():
    parser, _ = parsed()
    assert parser.received == SENT
    assert len(parser.rounds_seen) == 10
    assert min(np.diff(parser.rounds_seen)) >= ROUNDS_OF_AN_ACK


def test_the_peers_leaving_is_not_read_before_its_last_bytes_are_parsed():
    parser, _ = parsed(lambda transport: transport.resume_reading())
    assert parser.received == SENT


def test_a_parser_that_is_full_stays_paused_once_it_has_caught_up():
    _, has_ended = parsed(
        lambda transport: transport.pause_reading(), until=lambda parser: parser.received == SENT
    )
    assert not has_ended


def test_a_parser_that_has_closed_the_connection_is_given_no_more():
    parser, _ = parsed(lambda transport: transport.close())
    assert parser.received == SENT[:PIECE_BYTES]


def test_a_request_sent_a_byte_to_a_chunk_is_read_whole(server):
    body = costly.compact(REQUEST.model_dump(mode="json") | {"name": "in chunks"})
    assert json.loads(costly.post_in_chunks(server.port, body))["name"] == "in chunks"


def test_frames_among_many_pongs_are_all_stored(server):
    with server.socket(server.create(REQUEST)) as robot:
        for seq, frame in enumerate(FRAMES[:3]):
            robot.socket.sendall(costly.EMPTY_PONG * 10_000)
            robot.send(frame_text(seq, frame))
        assert receive(robot, "ack", next_seq=3)


@pytest.mark.parametrize(("beyond", "status"), [(-1000, 200), (PIECE_BYTES + 1, 400)])
def test_the_limit_on_headers(server, beyond, status):
    headers = {"padding": "x" * (LARGEST_HEAD + beyond)}
    assert server.http.get("/health", headers=headers).status_code == status
