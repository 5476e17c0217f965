"""A scan in memory: the end of its log, and the estimators that follow behind it."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Concatenate, ParamSpec, TypeVar

import structlog

from electrosense.engine.outbox import Outbox
from electrosense.engine.pool import Remote
from electrosense.engine.recall import Recall
from electrosense.engine.services import Services
from electrosense.engine.worker.estimator import Estimator, Recipe
from electrosense.errors import ElectrosenseError, not_found
from electrosense.protocol.reading import Accepted, Arrival
from electrosense.protocol.sequencing import Plan, fingerprint, plan, reused, send_again
from electrosense.scan.intake import Intake
from electrosense.scan.surveying import Survey
from electrosense.schema.requests import Options, ScanRequest, parse_json
from electrosense.storage.archive import ScanHeader
from electrosense.storage.records import Ledger, Record
from electrosense.storage.store import FencedError, StorageError

P = ParamSpec("P")
R = TypeVar("R")
HANDOVER_FRAMES, HANDOVER_BYTES = 256, 2**19  # the estimators may, and must, be sent what waits
HANDOVERS_UNDER_WAY = 8  # past this the robot waits for them
MOST_FENCES = 50

log = structlog.get_logger()


@dataclass
class Robot:
    """A connection that feeds a scan. One `client` numbers its attempts in rising order."""

    outbox: Outbox
    client: str | None = None
    attempt: int = 0
    has_reused: bool = False

    def succeeds(self, other: "Robot") -> bool:
        return not self.client or self.client != other.client or self.attempt >= other.attempt


class LiveScan:
    """`ledger` is where the log ends. `compute` first brings the estimators up to it."""

    def __init__(
        self,
        services: Services,
        recipe: Recipe,
        intake: Intake,
        remote: Remote[Estimator],
        ledger: Ledger,
    ) -> None:
        self.services = services
        self.recipe = recipe
        self.header = recipe.header
        self.intake = intake
        self.ledger = self.saved = self._handed_over = ledger
        self.deleted = False
        self.on_change: Callable[[], None] | None = None
        self.histories: dict[Options, tuple[int, bytes]] = {}  # with the revision of each
        self.worker = remote.worker
        self.surveying: asyncio.Task[None] | None = None
        self._surveys = 0
        self._remote = remote
        self._robot: Robot | None = None  # the latest, connected or not
        self._recall = Recall(services.archive, self.header)
        self._recall.note(ledger)
        self._log_lock = asyncio.Lock()
        self._waiting: list[tuple[Ledger, bytes]] = []
        self._waiting_bytes = 0
        self._handovers: list[asyncio.Future[None]] = []

    @classmethod
    async def load(cls, services: Services, header: ScanHeader) -> "LiveScan":
        request, snapshot = (
            await services.archive.request(header),
            await services.archive.snapshot(header),
        )
        recipe = Recipe(
            header, request, await services.dictionaries.built(header.dictionary_digest)
        )
        remote = Remote(await services.estimators.worker(), Estimator, recipe)
        intake = await asyncio.to_thread(lambda: Intake(parse_json(ScanRequest, request)))
        await remote.built
        ledger = Ledger() if snapshot is None else await remote.call(Estimator.restore, snapshot)
        if isinstance(ledger, str):
            log.warning("snapshot_ignored", scan=header.id, cause=ledger)
            ledger = Ledger()
        live = cls(services, recipe, intake, remote, ledger)
        await live.catch_up()
        return live

    @property
    def usable(self) -> bool:
        return not self.deleted and self.worker.alive

    @property
    def edition(self) -> int:
        """It rises whenever the verdict may have changed."""
        return self.ledger.revision + self._surveys

    async def take_up(self, survey: Survey) -> None:
        taken = self.compute(Estimator.take_up, survey)
        self._surveys += 1
        self._tell()
        await taken

    async def take_over(self, robot: Robot) -> int:
        """Shut out every earlier robot, and give the `seq` that this one starts from."""
        replaced = ElectrosenseError("replaced", "a newer connection has taken over this scan")
        if earlier := self._robot:
            if not robot.succeeds(earlier):  # it gave this handshake up, and a link held it back
                raise replaced
            earlier.outbox.dismiss(replaced)
        self._robot = robot
        async with self._log_lock:  # a commit may be under way
            return self.ledger.next_seq

    async def commit(self, arrivals: list[Arrival], robot: Robot) -> Plan:
        """Store what is new among these. When this returns, it may be acknowledged."""
        async with self._log_lock:
            if robot is not self._robot:
                return Plan()
            for attempt in range(MOST_FENCES):
                result = plan(arrivals, self.ledger.next_seq, self.ledger.finished)
                if result.has_gap and self.services.store.shared and not attempt:
                    await self._catch_up()  # another replica may have taken the missing frames
                elif not result.entries or await self._append(Record(time.time(), result.entries)):
                    if result.repeats:
                        await self._check_repeats(result, robot)
                    return result
        raise StorageError("other replicas keep writing to this scan")

    async def finish(self) -> None:
        async with self._log_lock:
            while not self.ledger.finished:
                await self._append(Record(time.time(), finishes=True))

    async def catch_up(self) -> None:
        """Take in whatever the log holds beyond `ledger`."""
        async with self._log_lock:
            await self._catch_up()

    async def keep_pace(self) -> None:
        """Hand frames to the estimators if enough wait, and wait for them if they fall behind."""
        frames = self.ledger.next_seq - self._handed_over.next_seq
        # A busy worker is spared what can wait, since a query would have to queue behind it.
        convenient = frames >= HANDOVER_FRAMES and self.worker.idle
        if convenient or self._waiting_bytes >= HANDOVER_BYTES:
            self._hand_over()
        if len(self._handovers) > HANDOVERS_UNDER_WAY:
            await asyncio.shield(self._handovers.pop(0))

    def compute(
        self, method: Callable[Concatenate[Estimator, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> asyncio.Future[R]:
        """The answer reflects the log exactly as it stands at this call."""
        self._hand_over()
        return self._remote.call(method, *args, **kwargs)

    async def save(self) -> None:
        """A snapshot only shortens the next load; the log alone would rebuild the same state."""
        if self.saved == self.ledger or not self.usable:
            return
        ledger = self.ledger
        outcome, snapshot = await self.compute(Estimator.outcome_and_snapshot)
        if not self.deleted:
            await self.services.archive.save(self.header, outcome, snapshot)
            self.saved = ledger

    async def _check_repeats(self, result: Plan, robot: Robot) -> None:
        self.services.metrics.repeats.inc(len(result.repeats))
        for repeat in result.repeats:
            assert repeat.seq is not None
            try:
                stored = await self._recall.fingerprint(repeat.seq)
            except StorageError as error:  # the rest of the plan is stored, and must be told
                result.errors.append(send_again(error, self.ledger.next_seq))
                return
            if fingerprint(repeat) != stored:
                result.errors.append(reused(repeat.seq, self.ledger.next_seq))
                if not robot.has_reused:
                    log.warning("seq_reused", scan=self.header.id, seq=repeat.seq)
                robot.has_reused = True

    def _hand_over(self) -> None:
        if self._waiting:
            # One that failed stays, so that `keep_pace` comes to raise its error.
            self._handovers = [
                each for each in self._handovers if not each.done() or each.exception()
            ]
            self._handovers.append(self._remote.call(Estimator.take, self._waiting))
            self._waiting, self._waiting_bytes, self._handed_over = [], 0, self.ledger

    async def _append(self, record: Record) -> bool:
        data = record.encode()
        try:
            with self.services.metrics.commit_seconds.time():
                revision = await self.services.store.append(
                    self.header.log, self.ledger.revision, data
                )
        except FencedError:
            await self._catch_up()
            return False
        self.services.metrics.frames.inc(
            sum(isinstance(entry, Accepted) for entry in record.entries)
        )
        self._take(revision, record, data)
        return True

    async def _catch_up(self) -> None:
        archive = self.services.archive
        async for page in archive.pages(self.header, self.ledger.revision):
            for revision, data in page:
                self._take(revision, Record.decode(data), data)
            await self.keep_pace()
        current = await archive.scan(self.header.id)
        if current is None or current.log != self.header.log:
            self.deleted = True
            self._tell()
            raise not_found(self.header.id)

    def _take(self, revision: int, record: Record, data: bytes) -> None:
        self.ledger = self.ledger.after(revision, record)
        self._waiting.append((self.ledger, data))
        self._waiting_bytes += len(data)
        self._recall.note(self.ledger)
        self._tell()

    def _tell(self) -> None:
        if self.on_change:
            self.on_change()
