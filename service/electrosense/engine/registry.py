"""Which scans are in memory. Idle ones leave, and come back from the store on demand."""

import asyncio
import contextlib
import re
import time
import uuid
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass, field

import structlog

from electrosense.engine.follower import Follower
from electrosense.engine.live_scan import LiveScan
from electrosense.engine.scheduler import Scheduler
from electrosense.engine.services import Services
from electrosense.engine.worker.requests import NewScan, Shapes
from electrosense.errors import ElectrosenseError, InputError, check_limit, not_found
from electrosense.schema.requests import NAME_PATTERN, check_dimensions
from electrosense.storage.archive import ScanHeader
from electrosense.storage.records import Ledger

log = structlog.get_logger()


@dataclass
class Slot:
    loading: asyncio.Lock = field(default_factory=asyncio.Lock)
    live: LiveScan | None = None
    users: int = 0
    used: float = 0.0


class Registry:
    def __init__(self, services: Services) -> None:
        self.services = services
        self.scheduler = Scheduler(services)
        self.slots: dict[str, Slot] = {}
        self.on_change: Callable[[str], None] = lambda _: None  # a scan is being loaded or deleted
        services.metrics.live_scans.set_function(lambda: len(self.slots))

    async def create(self, request: NewScan) -> tuple[ScanHeader, bool]:
        """The scan under its id, and whether it is new. The cheapest checks come first."""
        services, choice = self.services, request.dictionary
        scan_id = request.id or uuid.uuid4().hex[:12]
        self._check_room(scan_id)
        card = await services.dictionaries.named(choice) if isinstance(choice, str) else choice.card
        check_dimensions(card.name, card.dimension, request.dimension)
        header = ScanHeader.new(scan_id, request.name, request.digest, card)
        if await services.archive.scan(scan_id) is None:
            shapes = (
                choice.content
                if isinstance(choice, Shapes)
                else await services.dictionaries.content(card.digest)
            )
            await services.turns.take()
            follower = Follower(services, header, request.content, shapes)
            await follower.start()
            # Cancelled halfway, this would leave parts in the store that nothing points to.
            if await asyncio.shield(asyncio.create_task(self._store(follower, shapes))):
                return header, True
        existing = await services.archive.scan(scan_id)
        if (
            existing is None
            or existing.request_digest != header.request_digest
            or (isinstance(choice, Shapes) and existing.dictionary_digest != card.digest)
        ):
            raise InputError("conflict", f"id: a different scan is already called {scan_id!r}")
        return existing, False

    @contextlib.asynccontextmanager
    async def use(self, scan_id: str, counts_as_use: bool = True) -> AsyncIterator[LiveScan]:
        """The scan, up to date with every acknowledged frame, and held in memory meanwhile."""
        if not re.fullmatch(NAME_PATTERN, scan_id):
            raise not_found(scan_id)
        if counts_as_use:
            self._check_room(scan_id)
        with self._held(scan_id, counts_as_use) as slot:
            async with slot.loading:
                if slot.live and slot.live.usable and self.services.store.shared:
                    with contextlib.suppress(InputError):
                        await slot.live.catch_up()
                if slot.live is None or not slot.live.usable:
                    if slot.live:
                        await slot.live.await_commit()
                    self._discard(slot)
                    slot.live = await self._load(scan_id)
                live = slot.live
            yield live

    async def header(self, scan_id: str) -> ScanHeader:
        valid = re.fullmatch(NAME_PATTERN, scan_id)
        header = await self.services.archive.scan(scan_id) if valid else None
        if header is None:
            raise not_found(scan_id)
        return header

    def in_memory(self, header: ScanHeader) -> LiveScan | None:
        slot = self.slots.get(header.id)
        live = slot.live if slot else None
        return live if live and live.header.log == header.log else None

    async def ledger(self, header: ScanHeader) -> Ledger:
        """Where a scan's log ends, found without its estimators."""
        live = self.in_memory(header)
        return await self.services.archive.ledger(header, live.ledger if live else None)

    async def delete(self, scan_id: str) -> None:
        header = await self.header(scan_id)
        try:
            await self.services.archive.delete_scan(header)
        finally:
            self.on_change(scan_id)
            if live := self.in_memory(header):
                with contextlib.suppress(ElectrosenseError):
                    await live.check_stored()
        log.info("scan_deleted", scan=scan_id)

    async def unload(self, scan_id: str, slot: Slot) -> None:
        """Save an idle scan and free it, unless it is used again meanwhile."""
        used = slot.used
        try:
            if slot.live:
                await slot.live.save()
        finally:  # a snapshot that takes too long is given up
            if not slot.users and slot.used == used and self.slots.get(scan_id) is slot:
                self._discard(self.slots.pop(scan_id))

    async def save_all(self) -> None:
        await asyncio.gather(*(slot.live.save() for slot in self.slots.values() if slot.live))

    @contextlib.contextmanager
    def _held(self, scan_id: str, counts_as_use: bool) -> Iterator[Slot]:
        if scan_id not in self.slots:
            self.on_change(scan_id)
        slot = self.slots.setdefault(scan_id, Slot())
        slot.users += 1
        try:
            yield slot
        finally:
            slot.users -= 1
            if counts_as_use:  # a page that polls the list must not keep every scan in memory
                slot.used = time.monotonic()
            if not slot.users and (slot.live is None or not slot.live.usable):
                self._discard(self.slots.pop(scan_id))

    @staticmethod
    def _discard(slot: Slot) -> None:
        live, slot.live = slot.live, None
        if live is None:
            return
        if (failure := live.follower.failure) and not live.deleted:
            log.warning("scan_to_be_rebuilt", scan=live.header.id, cause=failure.message)
        live.close()

    def _check_room(self, scan_id: str) -> None:
        if scan_id not in self.slots or not self.slots[scan_id].users:
            busy = sum(slot.users > 0 for slot in self.slots.values())
            try:
                check_limit(
                    "the number of scans in use", busy + 1, self.services.settings.max_live_scans
                )
            except InputError as error:
                raise InputError("busy", error.message) from None

    async def _store(self, follower: Follower, shapes: bytes) -> bool:
        """A new scan, with the estimators that checked it. False if its id was taken meanwhile."""
        archive, header = self.services.archive, follower.header
        with contextlib.ExitStack() as unless_kept:
            unless_kept.callback(follower.close)
            await archive.put_shapes(header.dictionary_digest, shapes)
            with self._held(header.id, counts_as_use=True) as slot:
                async with slot.loading:
                    if not await archive.create_scan(header, follower.recipe.request):
                        return False
                    log.info("scan_created", scan=header.id)
                    live = LiveScan(self.services, follower, Ledger())
                    await live.catch_up()
                    self._discard(slot)
                    slot.live = live
            unless_kept.pop_all()
        return True

    async def _load(self, scan_id: str) -> LiveScan:
        services, header = self.services, await self.header(scan_id)
        request = await services.archive.request(header)
        shapes = await services.dictionaries.content(header.dictionary_digest)
        follower = Follower(services, header, request, shapes)
        live = LiveScan(services, follower, await follower.start())
        try:
            await live.catch_up()
        except BaseException:
            live.close()
            raise
        return live
