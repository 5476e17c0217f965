"""The threads that do the arithmetic, so that the event loop never does."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TypeVar

T = TypeVar("T")


class Lane:
    def __init__(self, name: str, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, name)

    async def run(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._pool, work)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Turnstile:
    """One at a time, first come first served, and idle for `rest` times as long as it was busy."""

    def __init__(self, rest: float) -> None:
        self._rest = rest
        self._lock = asyncio.Lock()
        self._opens = 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        async with self._lock:
            await asyncio.sleep(max(self._opens - time.monotonic(), 0))
            started = time.monotonic()
            yield
            now = time.monotonic()
            self._opens = now + min(self._rest * (now - started), 0.5)


class Workers:
    """Separate lanes keep one kind of work from queueing behind another."""

    def __init__(self) -> None:
        self.ingest = Lane("ingest", 1)
        self.verdicts = Lane("verdicts", 2)
        self.queries = Lane("queries", 2)
        self.bulk = Lane("bulk", 2)  # dictionaries, replays of the log, exports
        # Pushed verdicts get a bounded share of the processor; watched scans queue apart.
        self.watched_turns = Turnstile(rest=2)
        self.unwatched_turns = Turnstile(rest=2)

    def close(self) -> None:
        for lane in (self.ingest, self.verdicts, self.queries, self.bulk):
            lane.close()
