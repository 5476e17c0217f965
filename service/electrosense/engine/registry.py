"""Which scans are in memory. Idle ones leave, and come back from the store on demand."""

import asyncio
import contextlib
import re
import time
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

import structlog

from electrosense.engine.live_scan import LiveScan
from electrosense.engine.scheduler import Scheduler
from electrosense.engine.services import Services
from electrosense.errors import ElectrosenseError, InputError, check_limit, not_found
from electrosense.scan.intake import Intake
from electrosense.schema.requests import (
    NAME_PATTERN,
    DictionarySpec,
    ScanRequest,
)
from electrosense.storage.archive import ScanHeader

SNAPSHOT_FRAMES = 20_000
SWEEP_SECONDS = 2.0

log = structlog.get_logger()


@dataclass
class _Slot:
    loading: asyncio.Lock = field(default_factory=asyncio.Lock)
    live: LiveScan | None = None
    users: int = 0
    used: float = 0.0


class Registry:
    def __init__(self, services: Services) -> None:
        self.services = services
        self.scheduler = Scheduler(services)
        self._slots: dict[str, _Slot] = {}
        services.metrics.live_scans.set_function(lambda: len(self._slots))

    async def create(self, request: ScanRequest) -> tuple[ScanHeader, bool]:
        services = self.services
        services.settings.check_scan(request)
        if isinstance(request.dictionary, DictionarySpec):
            services.settings.check_dictionary(request.dictionary)
        scan_id = request.id or uuid.uuid4().hex[:12]
        self._check_room(scan_id)
        await asyncio.to_thread(Intake, request)
        card = await services.dictionaries.pin(request.dictionary)
        request.check_dictionary(card.name, card.dimension)
        stored = request.model_copy(update={"id": None, "dictionary": card.name})
        content = stored.model_dump_json().encode()
        header, created = await services.archive.create_scan(scan_id, request.name, content, card)
        if (
            isinstance(request.dictionary, DictionarySpec)
            and header.dictionary_digest != card.digest
        ):
            raise InputError("conflict", f"id: a different scan is already called {scan_id!r}")
        if created:
            log.info("scan_created", scan=scan_id)
        return header, created

    @contextlib.asynccontextmanager
    async def use(self, scan_id: str, counts_as_use: bool = True) -> AsyncIterator[LiveScan]:
        """The scan, up to date with every acknowledged frame, and held in memory meanwhile."""
        if not re.fullmatch(NAME_PATTERN, scan_id):
            raise not_found(scan_id)
        if counts_as_use:
            self._check_room(scan_id)
        slot = self._slots.setdefault(scan_id, _Slot())
        slot.users += 1
        try:
            async with slot.loading:
                if slot.live and slot.live.usable and self.services.store.shared:
                    with contextlib.suppress(InputError):
                        await slot.live.catch_up()
                if slot.live is None or not slot.live.usable:
                    slot.live = None
                    slot.live = await self._load(scan_id)
                    self._make_room()
            yield slot.live
        finally:
            slot.users -= 1
            if counts_as_use:  # a page that polls the list must not keep every scan in memory
                slot.used = time.monotonic()
            if not slot.users and (slot.live is None or not slot.live.usable):
                del self._slots[scan_id]

    def in_memory(self, header: ScanHeader) -> LiveScan | None:
        slot = self._slots.get(header.id)
        live = slot.live if slot else None
        return live if live and live.header.log == header.log else None

    async def delete(self, scan_id: str) -> None:
        valid = re.fullmatch(NAME_PATTERN, scan_id)
        header = await self.services.archive.scan(scan_id) if valid else None
        if header is None:
            raise not_found(scan_id)
        try:
            await self.services.archive.delete_scan(header)
        finally:
            if live := self.in_memory(header):
                with contextlib.suppress(ElectrosenseError):
                    await live.catch_up()  # which finds it gone, and tells its peers
        log.info("scan_deleted", scan=scan_id)

    async def sweep_forever(self) -> None:
        idle_seconds = self.services.settings.idle_seconds
        with contextlib.suppress(ElectrosenseError):
            await self.services.archive.finish_deletions()
        while True:
            await asyncio.sleep(min(SWEEP_SECONDS, idle_seconds))
            for scan_id, slot in list(self._slots.items()):
                if slot.live is None:
                    continue
                live, used = slot.live, slot.used
                idle = not slot.users and (
                    not live.usable or time.monotonic() - used > idle_seconds
                )
                if idle or live.ledger.next_seq - live.saved.next_seq >= SNAPSHOT_FRAMES:
                    await _save(live)
                if (
                    idle
                    and not slot.users
                    and slot.used == used
                    and self._slots.get(scan_id) is slot
                ):
                    del self._slots[scan_id]

    async def save_all(self) -> None:
        for slot in list(self._slots.values()):
            if slot.live:
                await _save(slot.live)

    def _check_room(self, scan_id: str) -> None:
        if scan_id not in self._slots or not self._slots[scan_id].users:
            busy = sum(slot.users > 0 for slot in self._slots.values())
            try:
                check_limit(
                    "the number of scans in use", busy + 1, self.services.settings.max_live_scans
                )
            except InputError as error:
                raise InputError("busy", error.message) from None

    def _make_room(self) -> None:
        idle = sorted((slot.used, key) for key, slot in self._slots.items() if not slot.users)
        for _, key in idle[: max(len(self._slots) - self.services.settings.max_live_scans, 0)]:
            if live := self._slots.pop(key).live:
                self.services.spawn(_save(live))

    async def _load(self, scan_id: str) -> LiveScan:
        header = await self.services.archive.scan(scan_id)
        if header is None:
            raise not_found(scan_id)
        return await LiveScan.load(self.services, header)


async def _save(live: LiveScan) -> None:
    try:
        await live.save()
    except ElectrosenseError as error:
        log.warning("snapshot_not_saved", scan=live.header.id, cause=error.message)
