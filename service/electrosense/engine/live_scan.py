"""A scan in memory: the end of its log, and the estimators that follow behind it."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

import structlog

from electrosense.engine.follower import Follower
from electrosense.engine.outbox import Outbox
from electrosense.engine.recall import Recall
from electrosense.engine.services import Services
from electrosense.engine.worker.estimator import Estimator
from electrosense.errors import ElectrosenseError, not_found
from electrosense.protocol.reading import Accepted, Arrival
from electrosense.protocol.sequencing import Plan, fingerprint, plan, reused, send_again
from electrosense.scan.scene_input import SceneResult
from electrosense.storage.archive import Outcome
from electrosense.storage.records import Ledger, Record
from electrosense.storage.store import FencedError, StorageError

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

    def __init__(self, services: Services, follower: Follower, ledger: Ledger) -> None:
        """The `follower` has been started, and is at this `ledger`."""
        self.services = services
        self.follower, self.header = follower, follower.header
        self.compute, self.keep_pace = follower.compute, follower.keep_pace
        self.ledger = self.saved = ledger
        self.deleted = False
        self.on_change: Callable[[], None] | None = None
        self.outcome: Outcome | None = None  # the latest that the list worked out
        self.drawings: str | None = None
        self.fitting_scene: asyncio.Task[None] | None = None
        self.failed_scene_fits = 0  # in a row
        self.scene_fit_ended = 0.0
        self._scene_fits = 0
        self._robot: Robot | None = None  # the latest, connected or not
        self._recall = Recall(services.archive, self.header)
        self._recall.note(ledger)
        self._log_lock = asyncio.Lock()
        follower.on_failure = self._tell  # so that its peers are sent away, to come back

    @property
    def usable(self) -> bool:
        return self.follower.failure is None

    @property
    def edition(self) -> int:
        """It rises whenever the verdict may have changed."""
        return self.ledger.revision + self._scene_fits

    async def use_scene_fit(self, scene_fit: SceneResult) -> None:
        await self.compute(Estimator.use_scene_fit, scene_fit)
        self.failed_scene_fits = self.failed_scene_fits + 1 if scene_fit.failed else 0
        self.scene_fit_ended = time.monotonic()
        self._scene_fits += 1
        self._tell()

    def close(self) -> None:
        """Free the estimators, and cancel what is being worked out for the scan."""
        self.follower.close(not_found(self.header.id) if self.deleted else None)
        if self.fitting_scene:
            self.fitting_scene.cancel()

    async def await_commit(self) -> None:
        """Wait for any commit that is under way. A scan that is not `usable` begins no other."""
        async with self._log_lock:
            return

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

    async def check_stored(self) -> None:
        """If the scan was deleted, tell its peers, free its estimators and raise."""
        if not await self.services.archive.holds(self.header):
            self.deleted = True
            self.close()
            raise not_found(self.header.id)

    async def save(self) -> None:
        """A snapshot only shortens the next load; the log alone would rebuild the same state."""
        if self.saved == self.ledger or not self.usable:
            return
        ledger = self.ledger
        try:
            outcome, snapshot = await self.compute(Estimator.outcome_and_snapshot)
            await self.services.archive.save(self.header, outcome, snapshot)
            self.saved = ledger
        except ElectrosenseError as error:
            if not self.deleted:
                log.warning("snapshot_not_saved", scan=self.header.id, cause=error.message)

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

    async def _append(self, record: Record) -> bool:
        if failure := self.follower.failure:  # a successor may have read the log to its end
            raise failure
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
        async for page in self.services.archive.pages(self.header, self.ledger.revision):
            for revision, data in page:
                self._take(revision, Record.decode(data), data)
            await self.keep_pace()
        await self.check_stored()

    def _take(self, revision: int, record: Record, data: bytes) -> None:
        self.ledger = self.ledger.after(revision, record)
        self.follower.note(self.ledger, data)
        self._recall.note(self.ledger)
        self._tell()

    def _tell(self) -> None:
        if self.on_change:
            self.on_change()
