"""Work that is done once for all who wait for it, and cancelled when the last of them leaves."""

import asyncio
from collections import Counter
from collections.abc import Callable, Coroutine, Hashable
from typing import Any, Generic, TypeVar

R = TypeVar("R")


class SharedWork(Generic[R]):
    def __init__(self) -> None:
        self._tasks: dict[Hashable, asyncio.Task[R]] = {}
        self._waiting: Counter[Hashable] = Counter()

    async def result(self, key: Hashable, work: Callable[[], Coroutine[Any, Any, R]]) -> R:
        """Of the work under way for this key, or else of this `work`."""
        if key not in self._tasks:
            self._tasks[key] = asyncio.create_task(work())
        self._waiting[key] += 1
        try:
            return await asyncio.shield(self._tasks[key])
        finally:
            self._waiting[key] -= 1
            if not self._waiting[key]:
                del self._waiting[key]
                self._tasks.pop(key).cancel()
