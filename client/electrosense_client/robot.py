"""The robot's client for asyncio."""

import asyncio
import contextlib
import itertools
import json
import os
import random
import struct
import time
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any, Self

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidProxy, InvalidStatus, WebSocketException

from electrosense.errors import ElectrosenseError, InputError
from electrosense.protocol import binary
from electrosense.protocol.messages import FRAMES_HEADER, ErrorMessage, FrameMessage, VerdictMessage
from electrosense.schema.frame import Frame
from electrosense_client.address import (
    DEFAULT_URL,
    Address,
    ServiceError,
    refusal,
    scan_path,
    unusable_proxy,
)
from electrosense_client.window import BehindError, Window

FIRST_BACKOFF, LONGEST_BACKOFF = 0.05, 2.0
FIRST_CONTACT = 5.0  # seconds; a wrong address should not take long to say so
FINAL_ERRORS = (
    "not_found",
    "replaced",
    "scan_finished",
    "bad_request",
    "bad_message",
    "damaged_log",
)
FINAL_REFUSALS = ("unauthorized", "forbidden")  # all that the server itself refuses a handshake for
GATHERING = 0.002  # seconds after a message, in which further frames wait for one another
# A message holds what the link carries in this long, so that a slow one still gets its acks.
MESSAGE_SECONDS, MESSAGE_BYTES = 0.5, 2**17
SILENCE = 45.0  # seconds with neither a message nor a pong, after which a link is dead
KEPT_REFUSALS = 1000
TOO_BIG, TOO_MANY = 1009, 429  # a close code, and an HTTP status


def refuse_if_forked(process: int) -> None:
    if process != os.getpid():
        raise RuntimeError(
            "this robot belongs to the process that forked this one: open a new Robot in the child"
        )


class AsyncRobot:
    """Streams frames to one scan, each exactly once, through any number of broken connections.

    `send` returns once a frame is queued, and waits while `window` frames are unacknowledged.
    Leaving the block waits for every ack. A link that acknowledges nothing for `stall` seconds
    is replaced; after `patience` seconds of that (by default, never) ServiceError is raised.
    Frames that wait are sent several to a message. Each block starts where the scan left off.

    >>> async with AsyncRobot(scan_id, url) as robot:
    ...     await robot.send(Frame(pose, values))
    ...     verdict = await robot.verdict()
    """

    def __init__(
        self,
        scan_id: str,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        window: int = 1024,
        stall: float = 10.0,
        patience: float | None = None,
        binary: bool = True,
    ) -> None:
        self.latest_verdict: VerdictMessage | None = None
        self.refusals: deque[ErrorMessage] = deque(maxlen=KEPT_REFUSALS)
        self._path = f"{scan_path(scan_id)}/frames?client={uuid.uuid4().hex}"
        self._attempts = itertools.count()
        self._address = Address(url, token)
        self._capacity, self._stall, self._patience, self._binary = (
            max(window, 1),
            stall,
            patience,
            binary,
        )
        self._window = Window(0)
        self._message_bytes = MESSAGE_BYTES
        self._joined = False
        self._changed, self._queued = asyncio.Event(), asyncio.Event()
        self._progressed = self._heard = time.monotonic()
        self._process = os.getpid()
        self._link: asyncio.Task[None] | None = None

    @property
    def acknowledged(self) -> int:
        """Every frame below this `seq` is safe. On entry, it is where the scan left off."""
        return self._window.acknowledged

    async def __aenter__(self) -> Self:
        if self._link:
            refuse_if_forked(self._process)
            raise RuntimeError("this robot's `with` block is open already")
        self._process, self._joined = os.getpid(), False
        self._changed, self._queued = asyncio.Event(), asyncio.Event()  # each belongs to one loop
        self._progressed = time.monotonic()
        self._link = asyncio.create_task(self._keep_connected())
        self._link.add_done_callback(lambda _: self._changed.set())
        try:
            await self._until(lambda: self._joined)
        except BaseException:
            await self._disconnect()
            raise
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._process != os.getpid():
            return
        try:
            if kind is None:
                await self.flush()
            elif issubclass(kind, Exception):  # the caller's failure should not cost its frames
                with contextlib.suppress(ElectrosenseError, TimeoutError):
                    await asyncio.wait_for(self.flush(), self._stall)
        finally:
            await self._disconnect()

    async def send(self, frame: Frame) -> int:
        """Queue a frame and give its `seq`. If the server refuses it, `refusals` will say why."""
        await self._until(lambda: len(self._window) < self._capacity)
        seq = self._window.next_seq
        try:
            message = (
                binary.encode(seq, frame) if self._binary else FrameMessage.of(seq, frame).text()
            )
        except (TypeError, ValueError, struct.error):
            raise InputError(
                "bad_frame",
                "a frame needs a pose of 3 or 7 numbers, numeric values and an orbit from 0",
            ) from None
        if not len(self._window):
            self._progressed = time.monotonic()
        self._window.add(message)
        self._queued.set()
        await asyncio.sleep(0)  # so that frames leave even if the caller never waits for anything
        return seq

    async def flush(self) -> None:
        """Wait until every frame is acknowledged."""
        await self._until(lambda: not len(self._window))

    async def verdict(self) -> VerdictMessage:
        """Wait for the verdict that reflects every frame sent."""
        seq = self._window.next_seq
        if not seq:
            raise InputError("bad_request", "there is no verdict before the first frame")
        await self._until(
            lambda: self.latest_verdict is not None and self.latest_verdict.next_seq >= seq
        )
        assert self.latest_verdict
        return self.latest_verdict

    async def _disconnect(self) -> None:
        link, self._link = self._link, None
        assert link
        link.cancel()
        await asyncio.gather(link, return_exceptions=True)

    async def _until(self, done: Callable[[], bool]) -> None:
        refuse_if_forked(self._process)
        while True:
            if self._link is None:
                raise RuntimeError("use the robot in a `with` block")
            if self._link.done():
                self._link.result()
            if done():
                return
            self._changed.clear()
            await self._changed.wait()

    async def _keep_connected(self) -> None:
        backoff, behind_since = FIRST_BACKOFF, None
        while True:
            failure: ElectrosenseError | None = None
            progressed = self._progressed
            patience = self._patience if self._joined else self._patience or FIRST_CONTACT
            try:
                await self._session()
            except BehindError as error:
                # A replica that is cut off may not know it yet, and another may be well.
                behind_since = behind_since or time.monotonic()
                if time.monotonic() - behind_since > self._stall:
                    raise
                failure = error
            except InvalidStatus as error:
                status, cause = error.response.status_code, str(error)
                answer = refusal(status, bytes(error.response.body))
                if answer.code in FINAL_REFUSALS:
                    raise answer from None
                if status < 500 and status != TOO_MANY and not self._joined:
                    failure, patience = answer, min(patience or FIRST_CONTACT, FIRST_CONTACT)
            except (ImportError, InvalidProxy):
                raise unusable_proxy("python-socks") from None
            except (OSError, WebSocketException) as error:
                cause = str(error) or "no answer"
                if (
                    isinstance(error, ConnectionClosed)
                    and error.rcvd
                    and error.rcvd.code == TOO_BIG
                ):
                    self._send_less(error.rcvd.reason)
            if self._progressed > progressed:
                patience, behind_since = self._patience, None
            if patience is not None and time.monotonic() - self._progressed > patience:
                raise failure or ServiceError(
                    "unreachable",
                    f"gave up on {self._address.url} ({cause}); frames below seq "
                    f"{self.acknowledged} are stored",
                )
            backoff = (
                FIRST_BACKOFF
                if self._progressed > progressed
                else min(2 * backoff, LONGEST_BACKOFF)
            )
            self._address.try_another()
            await asyncio.sleep(random.uniform(backoff / 2, backoff))

    def _send_less(self, reason: str) -> None:
        """The server, or a proxy, found a message too large."""
        if not self._window.longest_joined:
            raise InputError("limit_exceeded", f"a frame is too large: {reason}") from None
        self._message_bytes = self._window.longest_joined // 2

    async def _session(self) -> None:
        async with connect(
            "ws" + self._address.url[4:] + f"{self._path}&attempt={next(self._attempts)}",
            additional_headers=self._address.headers,
            proxy=None if self._address.is_direct else True,
            compression=None,
            max_size=2**26,
            open_timeout=self._stall,
            ping_interval=None,  # it would cut a link whose ping is queued behind frames
            close_timeout=0.5,
        ) as socket:
            try:
                # A long scan may have to be loaded before the server can say where it stands.
                self._receive(json.loads(await asyncio.wait_for(socket.recv(), 6 * self._stall)))
                await self._exchange(socket)
            except OSError:
                socket.transport.abort()  # a polite close would wait behind the unsent frames
                raise

    async def _exchange(self, socket: ClientConnection) -> None:
        window, started, before = self._window, time.monotonic(), self._window.delivered
        offered = socket.response.headers.get(FRAMES_HEADER, "") if socket.response else ""
        most_frames = max(int(offered), 1) if offered.isdecimal() else 1

        def most_bytes() -> float:
            share = MESSAGE_SECONDS / max(time.monotonic() - started, MESSAGE_SECONDS)
            return min(share * (window.delivered - before), self._message_bytes)

        async def write() -> None:
            while True:
                self._queued.clear()
                while (message := window.take(most_frames, most_bytes())) is not None:
                    await socket.send(message)
                await asyncio.sleep(GATHERING)
                await self._queued.wait()

        async def read() -> None:
            while True:
                self._receive(json.loads(await socket.recv()))

        async def ping() -> None:
            while True:
                await asyncio.sleep(SILENCE / 3)
                await (await socket.ping())
                self._heard = time.monotonic()

        tasks = [asyncio.create_task(work()) for work in (read, write, ping)]
        try:
            while True:
                # Only reading can end it: a failed write is followed by the server's last words.
                await asyncio.wait(tasks[:1], timeout=self._stall / 4)
                if tasks[0].done():
                    tasks[0].result()
                if not len(window):
                    self._progressed = time.monotonic()
                elif time.monotonic() - max(self._progressed, started) > self._stall:
                    raise TimeoutError("no acknowledgement")
                if time.monotonic() - self._heard > max(SILENCE, self._stall):
                    raise TimeoutError("no answer")
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _receive(self, message: dict[str, Any]) -> None:
        kind, before = message["type"], self._window.acknowledged
        self._heard = time.monotonic()
        if kind == "ready":
            if not self._joined:
                self._window, self.latest_verdict = Window(message["next_seq"]), None
                self._joined, self._progressed = True, self._heard
            self._window.resume(message["next_seq"])
        elif kind == "ack":
            self._window.acknowledge(message["next_seq"])
        elif kind == "verdict":
            self.latest_verdict = VerdictMessage.model_validate(message)
        elif kind == "error":
            error = ErrorMessage.model_validate(message)
            if error.code in FINAL_ERRORS:
                raise ServiceError(error.code, error.message)
            if error.seq is None or error.next_seq is not None:
                raise ConnectionError(error.message)  # a new connection resumes at the right place
            self.refusals.append(error)
        if self._window.acknowledged > before:
            self._progressed = time.monotonic()
        self._changed.set()
