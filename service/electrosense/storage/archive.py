"""What is kept under which key. docs/operations.md describes the same layout as format 1."""

import asyncio
import contextlib
import hashlib
import time
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass

from pydantic import BaseModel, ValidationError

from electrosense.protocol.resources import DictionaryCard, FoundObject, Progress, Refusal
from electrosense.schema.reports import State
from electrosense.storage.records import RATE_WINDOW, Ledger, Record
from electrosense.storage.state import ESTIMATOR_VERSION
from electrosense.storage.store import FullError, StorageError, Store

RECORDS_AT_ONCE = 512  # decoding so many takes about 10 ms, for which the event loop is held


class ScanHeader(BaseModel):
    id: str
    log: str  # never reused, unlike an id, so a deleted scan's writers cannot reach its successor
    created: float
    name: str | None
    dictionary: str
    dictionary_digest: str
    request_digest: str

    @classmethod
    def new(
        cls, scan_id: str, name: str | None, request_digest: str, dictionary: DictionaryCard
    ) -> "ScanHeader":
        return cls(
            id=scan_id,
            log=uuid.uuid4().hex,
            created=time.time(),
            name=name,
            dictionary=dictionary.name,
            dictionary_digest=dictionary.digest,
            request_digest=request_digest,
        )

    def progress(self, ledger: Ledger) -> Progress:
        last, refusal = ledger.last_frame_time, ledger.last_refusal
        age = None if last is None else max(time.time() - last, 0)
        return Progress(
            id=self.id,
            name=self.name,
            dictionary=self.dictionary,
            created=self.created,
            finished=ledger.finished,
            next_seq=ledger.next_seq,
            refused_frames=ledger.refused,
            last_refusal=Refusal.model_validate_json(refusal) if refusal else None,
            last_frame_age=age,
            frame_rate=ledger.rate if age is not None and age < 3 * RATE_WINDOW else 0.0,
        )


class Outcome(BaseModel):
    """Enough to list a scan without loading it."""

    version: int = 0  # of the estimators
    ledger: Ledger
    frames: int
    state: State
    best_match: str | None
    objects: list[FoundObject] = []


class StoredHistories(BaseModel):
    """A scan's histories as JSON, by their options as JSON."""

    version: int  # of the estimators
    next_seq: int  # of the log that they were made from
    texts: dict[str, str] = {}


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Archive:
    store: Store

    async def create_scan(self, header: ScanHeader, request: bytes) -> bool:
        """False if its id is taken."""
        # The header goes last, so that a crash leaves no half-made scan. The empty first
        # record means that no writer ever appends at 0, where a dropped log also ends.
        await self.store.put("requests", header.log, request)
        await self.store.append(header.log, 0, Record(header.created).encode())
        content = header.model_dump_json().encode()
        if not (created := await self.store.put("scans", header.id, content, replace=False)):
            await self._drop_parts(header)
        return created

    async def scan(self, scan_id: str) -> ScanHeader | None:
        data = await self.store.get("scans", scan_id)
        return None if data is None else ScanHeader.model_validate_json(data)

    async def holds(self, header: ScanHeader) -> bool:
        """Whether that scan has not been deleted, though another may have its id."""
        current = await self.scan(header.id)
        return current is not None and current.log == header.log

    async def scan_ids(self) -> list[str]:
        return await self.store.keys("scans")

    async def request(self, header: ScanHeader) -> bytes:
        return await self._needed("requests", header.log)

    async def pages(
        self, header: ScanHeader, after: int = 0
    ) -> AsyncIterator[list[tuple[int, bytes]]]:
        while page := await self.store.read(header.log, after):
            for first in range(0, len(page), RECORDS_AT_ONCE):
                yield page[first : first + RECORDS_AT_ONCE]
                await asyncio.sleep(0)
            after = page[-1][0]

    async def ledger(self, header: ScanHeader, known: Ledger | None = None) -> Ledger:
        """At the log's end, read on from what is `known` or else from the scan's outcome."""
        if known is None:
            outcome = await self.outcome(header)
            known = outcome.ledger if outcome and outcome.version == ESTIMATOR_VERSION else Ledger()
        async for page in self.pages(header, known.revision):
            for revision, data in page:
                known = known.after(revision, Record.decode(data))
        return known

    async def snapshot(self, header: ScanHeader) -> bytes | None:
        return await self.store.get("snapshots", header.log)

    async def save(
        self, header: ScanHeader, outcome: Outcome | None, snapshot: bytes | None
    ) -> None:
        if snapshot:
            await self._keep("snapshots", header, snapshot)
        if outcome:
            await self._keep("outcomes", header, outcome.model_dump_json().encode())

    async def outcome(self, header: ScanHeader) -> Outcome | None:
        """The last that was saved. The log may have grown since."""
        try:
            return Outcome.model_validate_json(await self.store.get("outcomes", header.log) or "")
        except ValidationError:
            return None

    async def histories(self, header: ScanHeader, ledger: Ledger) -> StoredHistories:
        """Those that still hold at this ledger."""
        none = StoredHistories(version=ESTIMATOR_VERSION, next_seq=ledger.next_seq)
        try:
            kept = StoredHistories.model_validate_json(
                await self.store.get("histories", header.log) or ""
            )
        except ValidationError:
            return none
        return kept if (kept.version, kept.next_seq) == (none.version, none.next_seq) else none

    async def save_histories(self, header: ScanHeader, histories: StoredHistories) -> None:
        await self._keep("histories", header, histories.model_dump_json().encode())

    async def delete_scan(self, header: ScanHeader) -> None:
        # The note outlives a crash, so that no log is left with nothing pointing to it.
        with contextlib.suppress(FullError):
            await self.store.put("deletions", header.log, header.model_dump_json().encode())
        if await self.holds(header):
            await self.store.delete("scans", header.id)
        await self._drop_parts(header)
        await self.store.delete("deletions", header.log)

    async def finish_deletions(self) -> None:
        for log in await self.store.keys("deletions"):
            if note := await self.store.get("deletions", log):
                await self.delete_scan(ScanHeader.model_validate_json(note))

    async def put_shapes(self, shapes_digest: str, content: bytes) -> None:
        """Shapes are kept by digest and never replaced, so no scan's dictionary can change."""
        await self.store.put("shapes", shapes_digest, content, replace=False)

    async def shapes(self, shapes_digest: str) -> bytes:
        return await self._needed("shapes", shapes_digest)

    async def name_dictionary(self, card: DictionaryCard, replace: bool) -> bool:
        content = card.model_dump_json().encode()
        return await self.store.put("dictionaries", card.name, content, replace=replace)

    async def dictionary(self, name: str) -> DictionaryCard | None:
        data = await self.store.get("dictionaries", name)
        return None if data is None else DictionaryCard.model_validate_json(data)

    async def dictionary_names(self) -> list[str]:
        return await self.store.keys("dictionaries")

    async def forget_dictionary(self, name: str) -> None:
        await self.store.delete("dictionaries", name)

    async def _keep(self, kind: str, header: ScanHeader, data: bytes) -> None:
        await self.store.put(kind, header.log, data)
        if not await self.holds(header):  # it was deleted while this was being worked out
            await self.store.delete(kind, header.log)

    async def _needed(self, kind: str, key: str) -> bytes:
        data = await self.store.get(kind, key)
        if data is None:
            raise StorageError(f"the store has lost {kind}/{key}")
        return data

    async def _drop_parts(self, header: ScanHeader) -> None:
        await self.store.drop(header.log)
        for kind in ("requests", "snapshots", "outcomes", "histories"):
            await self.store.delete(kind, header.log)
