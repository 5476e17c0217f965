"""Feeds a scan's log to a view of it, in a worker of its own so that live scans are not held up."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

from electrosense.engine.live_scan import LiveScan
from electrosense.engine.pool import Remote
from electrosense.engine.worker.estimator import Estimator
from electrosense.engine.worker.log_views import LogView
from electrosense.errors import not_found
from electrosense.schema.requests import Options
from electrosense.storage.records import checked_length


@dataclass(frozen=True)
class Replay:
    """Of the log up to `revision`, which holds `frames` frames."""

    live: LiveScan
    revision: int
    frames: int

    @classmethod
    async def of(cls, live: LiveScan) -> "Replay":
        return cls(live, live.ledger.revision, await live.compute(Estimator.frames))

    async def verify(self) -> None:
        """Find any damage now: once a download has begun, there is no way to say why it ends."""
        async for page in self.live.services.archive.pages(self.live.header):
            for _, data in page:
                checked_length(data)
            if page[-1][0] >= self.revision:
                return

    async def stream(
        self, kind: Callable[..., LogView], options: Options, *more: Any
    ) -> AsyncIterator[bytes]:
        services, recipe = self.live.services, self.live.recipe
        remote = Remote(await services.bulk.worker(), kind, recipe, options, self.frames, *more)
        await remote.built
        async for page in services.archive.pages(recipe.header):
            records = [data for revision, data in page if revision <= self.revision]
            yield await remote.call(methodcaller("take", records))
            if page[-1][0] >= self.revision:
                yield await remote.call(methodcaller("finish"))
                return
        raise not_found(recipe.header.id)  # deleted meanwhile: what was read must not pass for all

    async def whole(self, kind: Callable[..., LogView], options: Options, *more: Any) -> bytes:
        return b"".join([part async for part in self.stream(kind, options, *more)])
