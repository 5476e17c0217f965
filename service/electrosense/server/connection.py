"""A peer's connection, whose bytes reach uvicorn's parser in turns with everyone else's work.

The event loop reads up to 256 KiB at once, and that many times over while more is waiting. In tiny
messages or chunks, those bytes take seconds to parse, and no robot would get an ack meanwhile.
"""

import asyncio
import time
from collections.abc import Callable
from typing import Any, cast

from electrosense.engine.loop_turns import TURN, LoopTurns
from electrosense.server.watchdog import Watchdog

PIECE_BYTES = 8192  # in the smallest messages that there are, about 10 ms of parsing


def connections(make_parser: Callable[..., Any], timeout: float) -> Any:
    """A protocol factory for uvicorn's `http` setting: it wraps each parser in a `Connection`."""
    turns = LoopTurns()
    return lambda **arguments: Connection(make_parser(**arguments), turns, timeout)


class Connection(asyncio.Protocol):
    """A layer between a socket and uvicorn's parser.

    In asyncio's terms, it is the socket's protocol and the parser's transport.
    """

    def __init__(self, parser: asyncio.Protocol, turns: LoopTurns, timeout: float) -> None:
        self._socket = asyncio.Transport()  # `__getattr__` needs one before the connection is made
        self._parser = parser
        self._turns = turns  # shared by all of a server's connections
        self._timeout = timeout
        self._unparsed = memoryview(b"")
        self._catching_up: asyncio.Task[None] | None = None
        self._parser_is_full = False

    # What the socket calls.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self._watchdog = Watchdog(self._socket, self._timeout)
        self._parser.connection_made(cast(asyncio.Transport, self))

    def data_received(self, data: bytes) -> None:
        self._watchdog.hear(data)
        self._unparsed = memoryview(bytes(self._unparsed) + data)
        if self._catching_up is None and self._parse_for_a_turn():
            self._socket.pause_reading()
            self._catching_up = asyncio.create_task(self._catch_up())

    def pause_writing(self) -> None:
        self._parser.pause_writing()

    def resume_writing(self) -> None:
        self._watchdog.drained = time.monotonic()
        self._parser.resume_writing()

    def connection_lost(self, error: Exception | None) -> None:
        self._watchdog.stop()
        if self._catching_up:
            self._catching_up.cancel()
        self._parser.connection_lost(error)

    # What the parser calls.

    def set_protocol(self, parser: asyncio.Protocol) -> None:
        """The connection has become a WebSocket."""
        self._parser = parser
        self._watchdog.is_pinged = True

    def pause_reading(self) -> None:
        self._parser_is_full = True
        self._socket.pause_reading()

    def resume_reading(self) -> None:
        self._parser_is_full = False
        if self._catching_up is None:
            self._socket.resume_reading()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def _parse_for_a_turn(self) -> bool:
        """Parse for about `TURN` seconds, and return whether any bytes are left."""
        ends = time.perf_counter() + TURN
        while self._unparsed and not self._socket.is_closing():
            if time.perf_counter() > ends:
                return True
            piece, self._unparsed = self._unparsed[:PIECE_BYTES], self._unparsed[PIECE_BYTES:]
            self._parser.data_received(bytes(piece))
        self._unparsed = memoryview(b"")  # an empty slice would keep all of the bytes in memory
        return False

    async def _catch_up(self) -> None:
        try:
            is_behind = True
            while is_behind:
                await self._turns.take()
                is_behind = self._parse_for_a_turn()
        except Exception:
            self._socket.abort()  # as the event loop does when a protocol fails
            raise
        self._catching_up = None
        if not (self._parser_is_full or self._socket.is_closing()):
            self._socket.resume_reading()
