"""Cuts connections whose peer reads nothing, or has fallen silent.

uvicorn's own check is of no use here: it cuts a robot whose pong is queued behind its frames, and
it closes by flushing, which for a peer that reads nothing never ends.
"""

import asyncio
import time
from typing import Any

PING_SECONDS = 20.0
LOOKS = 4  # in each time-out


def watched(protocol: Any, timeout: float, pinged: bool) -> type[asyncio.Protocol]:
    """One of uvicorn's protocols, with the watch added. Only a `pinged` peer has to speak."""

    class Watched(protocol):  # type: ignore[misc]
        def connection_made(self, transport: asyncio.Transport) -> None:
            self._watch = _Watch(self, transport, timeout, PING_SECONDS + timeout, pinged)
            super().connection_made(transport)

        def data_received(self, data: bytes) -> None:
            self._watch.hear(data)
            super().data_received(data)

        def resume_writing(self) -> None:
            self._watch.drained = time.monotonic()
            super().resume_writing()

        def connection_lost(self, error: Exception | None) -> None:
            self._watch.timer.cancel()
            super().connection_lost(error)

    return Watched


class _Watch:
    def __init__(
        self, owner: object, link: asyncio.Transport, stall: float, silence: float, pinged: bool
    ) -> None:
        self._owner, self._link = owner, link
        self._stall, self._silence, self._pinged = stall, silence, pinged
        self._heard = self.drained = time.monotonic()
        self._asked, self._tail = False, b""  # whether a request's head has come whole
        self._unsent = 0
        self.timer = self._later()

    def hear(self, data: bytes) -> None:
        self._heard = time.monotonic()
        if not self._asked:
            seen = self._tail + data
            self._asked, self._tail = b"\n\r\n" in seen or b"\n\n" in seen, seen[-2:]

    def _later(self) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(self._stall / LOOKS, self._look)

    def _look(self) -> None:
        link, now = self._link, time.monotonic()
        try:
            if link.get_protocol() is not self._owner:
                return  # it became a WebSocket, which has a watch of its own
        except AttributeError:
            return  # asyncio's TLS forgets all once closed twice, and has a time-out of its own
        unsent, before = link.get_write_buffer_size(), self._unsent
        if not before or unsent < before:
            self.drained = now
        # While we do not read, or no word is due, the silence is not the peer's doing.
        if not (link.is_closing() or link.is_reading()) or (self._asked and not self._pinged):
            self._heard = now
        self._unsent = unsent
        if now - self.drained > self._stall or now - self._heard > self._silence:
            link.abort()
        else:
            self.timer = self._later()
