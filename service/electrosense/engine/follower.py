"""A scan's estimators, which follow behind its log in a worker."""

import asyncio
from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

import structlog

from electrosense.engine.pool import SHARED, costly
from electrosense.engine.remote import Remote, Worker, lost
from electrosense.engine.services import Services
from electrosense.engine.worker.estimator import Estimator, Recipe
from electrosense.engine.worker.requests import Cost
from electrosense.engine.worker.turns import OverrunError
from electrosense.errors import ElectrosenseError
from electrosense.scan.frame_check import FrameCheck
from electrosense.storage.archive import ScanHeader
from electrosense.storage.records import Ledger, Record
from electrosense.storage.store import StorageError

Args = TypeVarTuple("Args")
R = TypeVar("R")
HANDOVER_FRAMES, HANDOVER_BYTES = 256, 2**19  # the estimators may, and must, be sent what waits
HANDOVERS_UNDER_WAY = 8  # past this the robot waits for them

log = structlog.get_logger()


class Follower:
    """If the estimators overrun a shared worker, they are rebuilt in one of their own.

    Callers notice only the wait. After any other failure they are gone, and the scan must be loaded
    again.
    """

    recipe: Recipe  # these three are set by `start`
    frame_check: FrameCheck
    _remote: Remote[Estimator]

    def __init__(
        self, services: Services, header: ScanHeader, request: bytes, shapes: bytes
    ) -> None:
        self._services, self.header = services, header
        self._request, self._shapes = request, shapes
        self.cost = cost = Cost.of(request, header.request_digest)
        self._group = costly(f"{cost.rigs} {header.dictionary_digest}", may_share=cost.in_plane)
        if cost.alone:
            self._group = costly(header.log)
        elif not cost.rigs and services.dictionaries.is_small(header.dictionary_digest, shapes):
            self._group = SHARED
        self._handed_over = self._noted = Ledger()
        self._waiting: list[tuple[Ledger, bytes]] = []
        self._waiting_bytes = 0
        self._handovers: list[asyncio.Future[None]] = []
        self._moving: asyncio.Task[None] | None = None
        self._failure: ElectrosenseError | None = None
        self.on_failure: Callable[[], None] | None = None

    @property
    def worker(self) -> Worker:
        return self._remote.worker

    @property
    def is_costly(self) -> bool:
        return self._group is not SHARED

    @property
    def failure(self) -> ElectrosenseError | None:
        if self._failure or (self._moving and not self._moving.done()):
            return self._failure
        return None if isinstance(self._remote.failure, OverrunError) else self._remote.failure

    def owe_verdicts(self, owed: bool) -> None:
        self._remote.owes_verdicts = owed

    async def start(self) -> Ledger:
        """Where its snapshot leaves off. A sensor or shape that is unsound raises InputError."""
        try:
            await self._build()
        except OverrunError:
            self._leave_shared_workers()
            await self._build()
        self._noted = self._handed_over
        return self._noted

    def note(self, ledger: Ledger, data: bytes) -> None:
        """A new record, which ends at `ledger`."""
        self._noted = ledger
        self._waiting.append((ledger, data))
        self._waiting_bytes += len(data)

    async def keep_pace(self) -> None:
        """Hand frames to the estimators if enough wait, and wait for them if they fall behind."""
        frames = self._noted.next_seq - self._handed_over.next_seq
        # A busy worker is spared what can wait, since larger batches cost less.
        convenient = frames >= HANDOVER_FRAMES and self.worker.idle
        if convenient or self._waiting_bytes >= HANDOVER_BYTES:
            await self._in_place()
            self._hand_over()
        if len(self._handovers) > HANDOVERS_UNDER_WAY:
            await asyncio.wait([self._handovers.pop(0)])
        if failure := self.failure:
            raise failure

    async def compute(
        self, method: Callable[[Estimator, *Args], R], *args: *Args, urgent: bool = False
    ) -> R:
        """The answer reflects every record that has been noted."""
        while True:
            await self._in_place()
            self._hand_over()
            try:
                return await self._remote.call(method, *args, urgent=urgent)
            except OverrunError:
                continue

    def close(self, reason: ElectrosenseError | None = None) -> None:
        self._failure = self._failure or reason or lost()
        if self._moving:
            self._moving.cancel()
        self._remote.close(self._failure)
        self._tell_of_failure()
        self.on_failure = None

    async def _build(self) -> None:
        services, header = self._services, self.header
        remote = self._remote = Remote(services.pool.worker(self._group), Estimator, self._request)
        remote.on_failure = self._tell_of_failure
        try:
            self.frame_check = await remote.call(Estimator.frame_check)
            built = await services.dictionaries.built(header.dictionary_digest, self._shapes)
            self.recipe = Recipe(header, self._request, built)
            await remote.call(Estimator.begin, header, built)
            self._handed_over, self._handovers = await self._restore(), []
        except BaseException:
            remote.close()
            raise

    async def _restore(self) -> Ledger:
        """A snapshot only saves time, so one that cannot be read or used counts as absent."""
        restored: Ledger | str = Ledger()
        try:
            if snapshot := await self._services.archive.snapshot(self.header):
                restored = await self._remote.call(Estimator.restore, snapshot)
        except StorageError as error:
            restored = error.message
        if isinstance(restored, Ledger):
            return restored
        log.warning("snapshot_ignored", scan=self.header.id, cause=restored)
        return Ledger()

    def _leave_shared_workers(self) -> None:
        log.info("scan_moved", scan=self.header.id, cause="it kept other scans waiting")
        self._group = costly(self.header.log)

    async def _in_place(self) -> None:
        if isinstance(self._remote.failure, OverrunError) and not (self._moving or self._failure):
            self._moving = self._services.spawn(self._move())
        if self._moving and not self._moving.done():
            await asyncio.wait([self._moving])
        if failure := self.failure:
            raise failure

    async def _move(self) -> None:
        owed, reached = self._remote.owes_verdicts, self._handed_over
        self._handed_over = Ledger()
        self._remote.close()
        self._leave_shared_workers()
        try:
            await self._build()
            self.owe_verdicts(owed)
            await self._take_stored()
        except ElectrosenseError as error:
            self._failure = error
        finally:
            # Whatever cut this short, the records that still wait must not follow a gap.
            if self._handed_over.revision < reached.revision:
                self._failure = self._failure or lost()
            self._tell_of_failure()

    async def _take_stored(self) -> None:
        ledger = self._handed_over
        async for page in self._services.archive.pages(self.header, ledger.revision):
            records = []
            for revision, data in page:
                ledger = ledger.after(revision, Record.decode(data))
                records.append((ledger, data))
            await self._take(records)
            if ledger.revision >= self._noted.revision:
                return

    def _tell_of_failure(self) -> None:
        if self.on_failure and self.failure:
            self.on_failure()

    def _hand_over(self) -> None:
        # After a move, the estimators have read some of these from the store themselves.
        new = [each for each in self._waiting if each[0].revision > self._handed_over.revision]
        self._waiting, self._waiting_bytes = [], 0
        if new:
            self._handovers = [each for each in self._handovers if not each.done()]
            self._handovers.append(self._take(new))

    def _take(self, records: list[tuple[Ledger, bytes]]) -> asyncio.Future[None]:
        self._handed_over = ledger = records[-1][0]
        return self._remote.call(Estimator.take, [data for _, data in records], ledger)
