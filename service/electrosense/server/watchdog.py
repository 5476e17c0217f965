"""Cuts connections whose peer reads nothing, or has fallen silent.

uvicorn's own check is of no use here: it cuts a robot whose pong is queued behind its frames, and
it closes by flushing, which for a peer that reads nothing never ends.
"""

import asyncio
import time

PING_SECONDS = 20.0
LOOKS = 4  # in each time-out


class Watchdog:
    def __init__(self, link: asyncio.Transport, timeout: float) -> None:
        self.is_pinged = False  # only such a peer has to speak once it has made its request
        self._link = link
        self._stall, self._silence = timeout, PING_SECONDS + timeout
        self._heard = self.drained = time.monotonic()
        self._asked, self._tail = False, b""  # whether a request's head has come whole
        self._unsent = 0
        self._timer = self._later()

    def hear(self, data: bytes) -> None:
        self._heard = time.monotonic()
        if not self._asked:
            seen = self._tail + data
            self._asked, self._tail = b"\n\r\n" in seen or b"\n\n" in seen, seen[-2:]

    def stop(self) -> None:
        self._timer.cancel()

    def _later(self) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(self._stall / LOOKS, self._look)

    def _look(self) -> None:
        link, now = self._link, time.monotonic()
        try:
            unsent, before = link.get_write_buffer_size(), self._unsent
        except AttributeError:
            return  # asyncio's TLS forgets all once closed twice, and has a time-out of its own
        if not before or unsent < before:
            self.drained = now
        # While we do not read, or no word is due, the silence is not the peer's doing.
        if not (link.is_closing() or link.is_reading()) or (self._asked and not self.is_pinged):
            self._heard = now
        self._unsent = unsent
        if now - self.drained > self._stall or now - self._heard > self._silence:
            link.abort()
        else:
            self._timer = self._later()
