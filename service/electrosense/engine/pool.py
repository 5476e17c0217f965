"""Child processes that do the arithmetic.

Threads would share the interpreter's lock with the event loop, and under load each starves the
other. A child answers calls in order, and exits when its input closes, as it does if we are killed.
"""

import asyncio
import itertools
import os
import pickle
import sys
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import structlog

from electrosense.engine.worker import process as child
from electrosense.errors import ElectrosenseError

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")
START_SECONDS = 60
# Else glibc hands each large array's memory back, and faults it in again for the next.
ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(2**22), "MALLOC_TRIM_THRESHOLD_": str(2**24)}
# The server decides when to stop, and needs its workers until it has saved its snapshots.
PROGRAM = (
    "import signal; [signal.signal(n, signal.SIG_IGN) for n in (signal.SIGINT, signal.SIGTERM)]; "
    f"import {child.__name__} as child; child.serve({{}})"
)

log = structlog.get_logger()
_keys = itertools.count()


def lost() -> ElectrosenseError:
    return ElectrosenseError(
        "estimator_lost", "the estimators stopped; try again, and they are rebuilt from the log"
    )


class Worker:
    """One child process, for its lifetime."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self.objects = 0
        self._process = process
        self._answers: deque[asyncio.Future[Any]] = deque()
        self._greeted = asyncio.Event()
        self._listening = asyncio.create_task(self._listen())

    @classmethod
    async def start(cls, nicer: int = 0) -> "Worker":
        pipe = asyncio.subprocess.PIPE
        # -P keeps the working folder off the child's import path.
        command = sys.executable, "-P", "-c", PROGRAM.format(nicer)
        return cls(
            await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, env=ALLOCATOR | dict(os.environ), limit=2**22
            )
        )

    @property
    def alive(self) -> bool:
        return not self._listening.done()

    @property
    def idle(self) -> bool:
        return not self._answers

    async def check(self) -> None:
        """Raise unless it starts."""
        await self._greeted.wait()
        if not self.alive:
            raise lost()

    def call(
        self, function: Callable[P, R], *args: P.args, **kwargs: P.kwargs
    ) -> asyncio.Future[R]:
        """It is sent at once, so calls run in the order they were made, awaited or not."""
        answer: asyncio.Future[R] = self._listening.get_loop().create_future()
        answer.add_done_callback(
            lambda done: done.cancelled() or done.exception()
        )  # so unawaited is no error
        stdin = self._process.stdin
        if not self.alive or stdin is None or stdin.is_closing():
            answer.set_exception(lost())
            return answer
        message = pickle.dumps((function, args, kwargs), pickle.HIGHEST_PROTOCOL)
        stdin.writelines([child.LENGTH.pack(len(message)), message])
        self._answers.append(answer)
        return answer

    async def close(self) -> None:
        self._listening.cancel()
        if self._process.returncode is None:
            self._process.kill()
        await self._process.wait()

    async def _listen(self) -> None:
        stdout = self._process.stdout
        assert stdout
        try:
            await asyncio.wait_for(self._skip_to_greeting(stdout), START_SECONDS)
            self._greeted.set()
            while True:
                (length,) = child.LENGTH.unpack(await stdout.readexactly(child.LENGTH.size))
                failed, result = pickle.loads(await stdout.readexactly(length))
                answer = self._answers.popleft()
                if not answer.cancelled():
                    (answer.set_exception if failed else answer.set_result)(result)
        except TimeoutError:
            log.error("estimator_process_did_not_start", seconds=START_SECONDS)
            self._process.kill()
        except (asyncio.IncompleteReadError, ConnectionError):
            log.error("estimator_process_ended")
        finally:
            self._greeted.set()
            for answer in self._answers:
                if not answer.done():
                    answer.set_exception(lost())

    @staticmethod
    async def _skip_to_greeting(stdout: asyncio.StreamReader) -> None:
        while True:
            try:
                await stdout.readuntil(child.GREETING)
                return
            except asyncio.LimitOverrunError as overrun:
                await stdout.readexactly(overrun.consumed)


class Remote(Generic[T]):
    """An object that lives in a worker for as long as this handle does."""

    def __init__(
        self, worker: Worker, build: Callable[P, T], *args: P.args, **kwargs: P.kwargs
    ) -> None:
        self.worker, self._key = worker, next(_keys)
        self.built = worker.call(child.keep, self._key, build, args, kwargs)
        worker.objects += 1
        weakref.finalize(
            self, _release, asyncio.get_running_loop(), worker, self._key
        ).atexit = False

    def call(
        self, method: Callable[Concatenate[T, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> asyncio.Future[R]:
        return self.worker.call(child.use, self._key, method, args, kwargs)


def _release(loop: asyncio.AbstractEventLoop, worker: Worker, key: int) -> None:
    def release() -> None:
        worker.objects -= 1
        worker.call(child.forget, key)

    if not loop.is_closed():
        loop.call_soon_threadsafe(release)


class Pool:
    """Workers are started when first needed, and again if they die."""

    def __init__(self, size: int, nicer: int = 0) -> None:
        self._size, self._nicer = size, nicer
        self._workers: list[Worker] = []
        self._starting = asyncio.Lock()

    async def worker(self) -> Worker:
        async with self._starting:
            self._workers = [worker for worker in self._workers if worker.alive]
            if len(self._workers) < self._size and all(worker.objects for worker in self._workers):
                self._workers.append(await Worker.start(self._nicer))
        return min(self._workers, key=lambda worker: worker.objects)

    async def check(self) -> None:
        """Raise unless there is a worker, or one can be started."""
        living = [worker for worker in self._workers if worker.alive]
        await (living[0] if living else await self.worker()).check()

    async def close(self) -> None:
        for worker in self._workers:
            await worker.close()
