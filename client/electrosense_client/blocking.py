"""The robot's client for code that has no event loop."""

import asyncio
import os
import threading
from collections import deque
from collections.abc import Coroutine
from typing import Any, Self, TypeVar

from electrosense.protocol.messages import ErrorMessage, VerdictMessage
from electrosense.schema.frame import Frame
from electrosense_client.address import DEFAULT_URL
from electrosense_client.robot import AsyncRobot, refuse_if_forked

T = TypeVar("T")


class Robot:
    """An AsyncRobot, with the same options, that runs on a thread of its own.

    >>> with Robot(scan_id, url) as robot:
    ...     robot.send(Frame(pose, values))
    ...     verdict = robot.verdict()
    """

    def __init__(self, scan_id: str, url: str = DEFAULT_URL, **options: Any) -> None:
        self._robot = AsyncRobot(scan_id, url, **options)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._process = os.getpid()

    @property
    def acknowledged(self) -> int:
        return self._robot.acknowledged

    @property
    def latest_verdict(self) -> VerdictMessage | None:
        return self._robot.latest_verdict

    @property
    def refusals(self) -> deque[ErrorMessage]:
        return self._robot.refusals

    def __enter__(self) -> Self:
        if self._loop:
            refuse_if_forked(self._process)
            raise RuntimeError("this robot's `with` block is open already")
        self._loop, self._process = asyncio.new_event_loop(), os.getpid()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self._wait(self._robot.__aenter__())
        except BaseException:
            self._stop()
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._process != os.getpid():
            return  # the frames and the connection are the parent's
        try:
            self._wait(self._robot.__aexit__(kind))
        finally:
            self._stop()

    def send(self, frame: Frame) -> int:
        return self._wait(self._robot.send(frame))

    def flush(self) -> None:
        self._wait(self._robot.flush())

    def verdict(self) -> VerdictMessage:
        return self._wait(self._robot.verdict())

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        if self._loop is None or self._process != os.getpid():
            work.close()  # a fork copies no thread, so nothing would ever run it
            refuse_if_forked(self._process)
            raise RuntimeError("use the robot in a `with` block")
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result()
        except KeyboardInterrupt:
            future.cancel()
            raise

    def _stop(self) -> None:
        loop, self._loop = self._loop, None
        assert loop
        asyncio.run_coroutine_threadsafe(_wind_up(), loop)
        self._thread.join()
        loop.close()


async def _wind_up() -> None:
    """What an interruption left running must end before its loop does."""
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
    asyncio.get_running_loop().stop()
