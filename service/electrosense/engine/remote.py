"""A child process that does arithmetic, and the objects that live in it.

Threads would share the interpreter's lock with the event loop, and under load each starves the
other. A child exits when its input closes, as it does if we are killed.
"""

import asyncio
import contextlib
import itertools
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Generic, Self, TypeVar, TypeVarTuple

import psutil
import structlog

from electrosense.engine.pipes import pickled, unpickled
from electrosense.engine.worker import process as child
from electrosense.engine.worker.turns import CrashError, Steps
from electrosense.errors import ElectrosenseError

Args = TypeVarTuple("Args")
T = TypeVar("T")
R = TypeVar("R")
START_SECONDS = 60
# The server decides when to stop, and needs its workers until it has saved its snapshots. A worker
# gives way from the first, since its imports take most of a second.
PROGRAM = (
    "import os, signal; "
    "[signal.signal(n, signal.SIG_IGN) for n in (signal.SIGINT, signal.SIGTERM)]; "
    "hasattr(os, 'nice') and os.nice({niceness}); "
    f"import {child.__name__} as child; child.serve({{patience}})"
)

log = structlog.get_logger()
_keys = itertools.count()


def lost(cause: str = "stopped") -> ElectrosenseError:
    return ElectrosenseError(
        "estimator_lost", f"the estimators {cause}; try again, and they are rebuilt from the log"
    )


class Worker:
    """One child process, for its lifetime. It takes calls at once, while it is still starting."""

    def __init__(self, niceness: int, patience: float | None) -> None:
        self.objects: dict[int, Remote[Any]] = {}
        self.started = self.emptied = time.monotonic()
        self.failure: ElectrosenseError | None = None  # why it is gone
        self._process: asyncio.subprocess.Process | None = None
        self._gauge: psutil.Process | None = None
        self._unsent: asyncio.Queue[bytes | memoryview] = asyncio.Queue()
        self._greeted = asyncio.Event()
        self._listening = asyncio.create_task(
            self._run(PROGRAM.format(niceness=niceness, patience=patience))
        )

    @property
    def is_ready(self) -> bool:
        return self._greeted.is_set()

    @property
    def idle(self) -> bool:
        return not any(each.answers for each in self.objects.values())

    @property
    def owes_verdicts(self) -> bool:
        return any(each.owes_verdicts for each in self.objects.values())

    def memory(self) -> int:
        """Resident bytes."""
        with contextlib.suppress(psutil.Error):
            if self._process and not self.failure:
                self._gauge = self._gauge or psutil.Process(self._process.pid)
                return int(self._gauge.memory_info().rss)
        return 0

    async def check(self) -> None:
        """Raise unless it starts."""
        await self._greeted.wait()
        if self.failure:
            raise self.failure

    def send(self, key: int, message: Sequence[memoryview], urgent: bool = False) -> None:
        """An empty message releases the object."""
        if not self.failure:
            self._unsent.put_nowait(child.CALL.pack(key, sum(map(len, message)), urgent))
            for part in message:
                self._unsent.put_nowait(part)

    def stop(self, reason: ElectrosenseError) -> None:
        """Every call to it then fails with this."""
        if self.failure is None:
            self.failure = reason
            self._greeted.set()
            for each in self.objects.values():
                each.fail(reason)
        with contextlib.suppress(ProcessLookupError):
            if self._process:
                self._process.kill()

    async def ended(self) -> None:
        await self._listening

    async def _run(self, program: str) -> None:
        pipe = asyncio.subprocess.PIPE
        command = sys.executable, "-P", "-c", program  # -P keeps the working folder off its path
        try:
            process = self._process = await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, limit=2**22
            )
            assert process.stdin
            assert process.stdout
            if not self.failure:
                writing = asyncio.create_task(self._write(process.stdin))
                try:
                    await self._listen(process.stdout)
                finally:
                    writing.cancel()
        except TimeoutError:
            log.error("estimator_process_did_not_start", seconds=START_SECONDS)
        except (asyncio.IncompleteReadError, OSError) as error:
            if not self.failure:
                log.error("estimator_process_ended", cause=getattr(error, "strerror", None))
        finally:
            self.stop(lost())
        if self._process:
            await self._process.wait()

    async def _write(self, stdin: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):  # it has ended, as `_listen` will find
            while True:
                part = await self._unsent.get()
                if stdin.is_closing():
                    return
                stdin.write(part)
                await stdin.drain()

    async def _listen(self, stdout: asyncio.StreamReader) -> None:
        await asyncio.wait_for(_skip_to_greeting(stdout), START_SECONDS)
        self._greeted.set()
        while True:
            key, length = child.ANSWER.unpack(await stdout.readexactly(child.ANSWER.size))
            answer = await unpickled(stdout, length)
            if remote := self.objects.get(key):
                remote.receive(*answer)


async def _skip_to_greeting(stdout: asyncio.StreamReader) -> None:
    while True:
        try:
            await stdout.readuntil(child.GREETING)
            return
        except asyncio.LimitOverrunError as overrun:
            await stdout.readexactly(overrun.consumed)


class Remote(Generic[T]):
    """An object in a worker, until it is closed. Closing it cancels its calls.

    Once one call has failed the object is gone, and every later call fails in the same way.
    """

    def __init__(
        self, worker: Worker, build: Callable[[*Args], Steps[T] | T], *args: *Args
    ) -> None:
        self.worker, self._key = worker, next(_keys)
        self.answers: deque[asyncio.Future[Any]] = deque()  # that are still to come
        self.failure = worker.failure
        self.owes_verdicts = False
        self.on_failure: Callable[[], None] | None = None
        worker.objects[self._key] = self
        self.built: asyncio.Future[None] = self._send(build, args, urgent=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(
        self, method: Callable[[T, *Args], Steps[R] | R], *args: *Args, urgent: bool = False
    ) -> asyncio.Future[R]:
        """It is sent at once, so calls run in the order they were made, awaited or not."""
        return self._send(method, args, urgent)

    def close(self, reason: ElectrosenseError | None = None) -> None:
        if self.worker.objects.pop(self._key, None):
            self.fail(reason or lost())
            self.worker.send(self._key, ())
            self.worker.emptied = time.monotonic()

    def receive(self, failed: bool, result: Any) -> None:
        if self.failure:
            return
        if isinstance(result, CrashError):
            log.error("estimator_failed", cause=result.message)
            result = lost(f"failed ({result.message.splitlines()[-1].partition(':')[0][-60:]})")
        if failed:
            self.fail(result)
        elif not (answer := self.answers.popleft()).cancelled():
            answer.set_result(result)

    def fail(self, error: ElectrosenseError) -> None:
        if self.failure is None:
            self.failure = error
            if self.on_failure:
                self.on_failure()
        while self.answers:
            if not (answer := self.answers.popleft()).cancelled():
                answer.set_exception(self.failure)
                answer.exception()  # so that it is no error if nobody awaits it

    def _send(self, function: Callable[..., Any], args: Any, urgent: bool) -> asyncio.Future[Any]:
        answer = asyncio.get_running_loop().create_future()
        self.answers.append(answer)
        if self.failure:
            self.fail(self.failure)
        else:
            self.worker.send(self._key, pickled((function, args)), urgent)
        return answer
