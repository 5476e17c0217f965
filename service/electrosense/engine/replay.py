"""Feeds a scan's log to a view of it. That needs the store alone, and not the scan's estimators."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from typing import Any

from electrosense.engine.registry import Registry
from electrosense.engine.remote import Remote
from electrosense.engine.services import Services
from electrosense.engine.shared_work import SharedWork
from electrosense.engine.worker.estimator import Recipe
from electrosense.engine.worker.log_views import (
    AsAnnotatedRecording,
    AsHistory,
    AsMatrices,
    AsRecording,
    LogView,
)
from electrosense.engine.worker.requests import SMALL_REQUEST
from electrosense.engine.worker.turns import OverrunError
from electrosense.errors import not_found
from electrosense.schema.requests import Options
from electrosense.storage.archive import ScanHeader
from electrosense.storage.records import Ledger, checked_length
from electrosense.storage.store import StorageError

SHORT_EXPORT = 1024  # frames; so few take their turns with the robots' verdicts
Parts = AsyncGenerator[bytes, None]  # of an answer, which is cancelled by closing it


@dataclass(frozen=True)
class Replay:
    """Of the log as far as `ledger`."""

    services: Services
    header: ScanHeader
    ledger: Ledger

    @classmethod
    async def of(cls, registry: Registry, scan_id: str) -> "Replay":
        header = await registry.header(scan_id)
        return cls(registry.services, header, await registry.ledger(header))

    async def verify(self) -> None:
        """Find any damage now: once a download has begun, there is no way to say why it ends."""
        async for page in self.services.archive.pages(self.header):
            for _, data in page:
                checked_length(data)
            if page[-1][0] >= self.ledger.revision:
                return

    async def recording(self, kind: str, verdicts: Options | None) -> Parts:
        services, header = self.services, self.header
        shapes = None
        if header.dictionary_digest != services.dictionaries.standard.digest:
            shapes = await services.dictionaries.content(header.dictionary_digest)
        if verdicts:
            recipe, frames = await self._recipe(), self.ledger.frames
            return self._parts(AsAnnotatedRecording, kind, recipe, shapes, verdicts, frames)
        request = await services.archive.request(header)
        # Writing frames out is quick, and so need not wait for another worker to start.
        is_small = len(request) + len(shapes or b"") <= 4 * SMALL_REQUEST
        return self._parts(AsRecording, kind, request, shapes, quick=is_small)

    async def matrices(self, options: Options, orbit: int, target: int | None) -> Parts:
        return self._parts(AsMatrices, await self._recipe(), options, orbit, target)

    async def history(self, options: Options) -> bytes:
        parts = self._parts(AsHistory, await self._recipe(), options, self.ledger.frames)
        return b"".join([part async for part in parts])

    async def _recipe(self) -> Recipe:
        dictionaries, shapes_digest = self.services.dictionaries, self.header.dictionary_digest
        built = await dictionaries.built(shapes_digest, await dictionaries.content(shapes_digest))
        return Recipe(self.header, await self.services.archive.request(self.header), built)

    async def _parts(self, view: Callable[..., LogView], *args: Any, quick: bool = False) -> Parts:
        """No part is empty, so a failure to begin the answer is raised before any is sent."""
        revision, has_begun = self.ledger.revision, False
        is_short = quick and self.ledger.frames <= SHORT_EXPORT
        try:
            with Remote(self.services.pool.worker_for_a_job(quick), view, *args) as remote:
                async for page in self.services.archive.pages(self.header):
                    records = [data for number, data in page if number <= revision]
                    is_last, more = page[-1][0] >= revision, True
                    taken: asyncio.Future[None] = remote.call(
                        LogView.take, records, is_last, urgent=is_short
                    )
                    await taken
                    while more:
                        part, more = await remote.call(LogView.read, urgent=is_short)
                        if part:
                            has_begun = True
                            yield part
                    if is_last:
                        return
            raise not_found(self.header.id)  # deleted meanwhile: a part must not pass for all
        except OverrunError:
            if has_begun:
                raise
        async with contextlib.aclosing(self._parts(view, *args)) as parts:
            async for part in parts:
                yield part


class Histories:
    """Each is worked out once, and kept in the store until the scan has more frames."""

    def __init__(self) -> None:
        self._under_way: SharedWork[bytes] = SharedWork()

    async def of(self, replay: Replay, options: Options) -> bytes:
        archive, header, ledger = replay.services.archive, replay.header, replay.ledger
        key = options.model_dump_json(exclude_none=True)
        if kept := (await archive.histories(header, ledger)).texts.get(key):
            return kept.encode()

        async def work_out() -> bytes:
            text = await replay.history(options)
            with contextlib.suppress(StorageError):
                histories = await archive.histories(header, ledger)
                histories.texts[key] = text.decode()
                await archive.save_histories(header, histories)
            return text

        return await self._under_way.result((header.log, ledger.next_seq, key), work_out)
