"""What is kept under which key. docs/operations.md describes the same layout as format 1."""

import contextlib
import hashlib
import time
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass

from pydantic import BaseModel, ValidationError

from electrosense.errors import InputError
from electrosense.protocol.resources import DictionaryCard, Progress, Refusal
from electrosense.schema.reports import State
from electrosense.storage.records import RATE_WINDOW, Ledger, Record
from electrosense.storage.store import FullError, StorageError, Store


class ScanHeader(BaseModel):
    id: str
    log: str  # never reused, unlike an id, so a deleted scan's writers cannot reach its successor
    created: float
    name: str | None
    dictionary: str
    dictionary_digest: str
    request_digest: str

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

    ledger: Ledger
    frames: int
    state: State
    best_match: str | None


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass(frozen=True)
class Archive:
    store: Store

    async def create_scan(
        self, scan_id: str, name: str | None, request: bytes, dictionary: DictionaryCard
    ) -> tuple[ScanHeader, bool]:
        """The scan under this id, and whether it is new. Repeating a creation is harmless."""
        header = ScanHeader(
            id=scan_id,
            log=uuid.uuid4().hex,
            created=time.time(),
            name=name,
            dictionary=dictionary.name,
            dictionary_digest=dictionary.digest,
            request_digest=digest(request),
        )
        existing = await self.scan(scan_id)
        if existing is None:
            # The header goes last, so that a crash leaves no half-made scan. The empty first
            # record means that no writer ever appends at 0, where a dropped log also ends.
            await self.store.put("requests", header.log, request)
            await self.store.append(header.log, 0, Record(header.created).encode())
            if await self.store.put(
                "scans", scan_id, header.model_dump_json().encode(), replace=False
            ):
                return header, True
            await self._drop_parts(header)
            existing = await self.scan(scan_id)
        if existing is None or existing.request_digest != header.request_digest:
            raise InputError("conflict", f"id: a different scan is already called {scan_id!r}")
        return existing, False

    async def scan(self, scan_id: str) -> ScanHeader | None:
        data = await self.store.get("scans", scan_id)
        return None if data is None else ScanHeader.model_validate_json(data)

    async def scan_ids(self) -> list[str]:
        return await self.store.keys("scans")

    async def request(self, header: ScanHeader) -> bytes:
        return await self._needed("requests", header.log)

    async def pages(
        self, header: ScanHeader, after: int = 0
    ) -> AsyncIterator[list[tuple[int, bytes]]]:
        while page := await self.store.read(header.log, after):
            yield page
            after = page[-1][0]

    async def snapshot(self, header: ScanHeader) -> bytes | None:
        return await self.store.get("snapshots", header.log)

    async def save(
        self, header: ScanHeader, outcome: Outcome | None, snapshot: bytes | None
    ) -> None:
        if snapshot:
            await self.store.put("snapshots", header.log, snapshot)
        if outcome:
            await self.store.put("outcomes", header.log, outcome.model_dump_json().encode())

    async def current_outcome(self, header: ScanHeader) -> Outcome | None:
        """None unless one was saved and the log has not grown since."""
        try:
            outcome = Outcome.model_validate_json(
                await self.store.get("outcomes", header.log) or ""
            )
        except ValidationError:
            return None
        return None if await self.store.read(header.log, outcome.ledger.revision) else outcome

    async def delete_scan(self, header: ScanHeader) -> None:
        # The note outlives a crash, so that no log is left with nothing pointing to it.
        with contextlib.suppress(FullError):
            await self.store.put("deletions", header.log, header.model_dump_json().encode())
        current = await self.scan(header.id)
        if current and current.log == header.log:
            await self.store.delete("scans", header.id)
        await self._drop_parts(header)
        await self.store.delete("deletions", header.log)

    async def finish_deletions(self) -> None:
        for log in await self.store.keys("deletions"):
            if note := await self.store.get("deletions", log):
                await self.delete_scan(ScanHeader.model_validate_json(note))

    async def put_shapes(self, content: bytes) -> None:
        """Shapes are kept by digest and never replaced, so no scan's dictionary can change."""
        await self.store.put("shapes", digest(content), content, replace=False)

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

    async def _needed(self, kind: str, key: str) -> bytes:
        data = await self.store.get(kind, key)
        if data is None:
            raise StorageError(f"the store has lost {kind}/{key}")
        return data

    async def _drop_parts(self, header: ScanHeader) -> None:
        await self.store.drop(header.log)
        for kind in ("requests", "snapshots", "outcomes"):
            await self.store.delete(kind, header.log)
