"""What all of a server's scans share: the store, the workers and the metrics."""

import asyncio
from collections.abc import Coroutine
from typing import Any

import structlog

from electrosense.engine.dictionaries import Dictionaries
from electrosense.engine.loop_turns import LoopTurns
from electrosense.engine.metrics import Metrics
from electrosense.engine.pool import Pool
from electrosense.settings import Settings
from electrosense.storage.archive import Archive
from electrosense.storage.store import Store

log = structlog.get_logger()


class Services:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings = settings
        self.store = store
        self.archive = Archive(store)
        self.pool = Pool(settings.estimators, settings.memory_budget())
        self.robots = 0  # that are connected
        self.turns = LoopTurns()
        self.metrics = Metrics()
        self.dictionaries = Dictionaries(self.archive, self.pool, settings)
        self.metrics.memory.set_function(self.pool.memory)
        self._tasks: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run in the background. A failure is logged rather than lost."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._reap)
        return task

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.pool.close()
        await self.store.close()

    def _reap(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and task.exception():
            log.error("background_task_failed", exc_info=task.exception())
