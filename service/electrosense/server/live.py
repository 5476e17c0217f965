"""A scan in memory: the end of its log, and the estimators that follow behind it."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from electrosense.errors import InputError
from electrosense.protocol.messages import ErrorMessage
from electrosense.protocol.resources import Progress, Refusal
from electrosense.protocol.sequencing import Arrival, Plan, plan
from electrosense.schema.frame import Frame
from electrosense.schema.requests import Options
from electrosense.server.context import Context
from electrosense.server.workers import Lane
from electrosense.storage.archive import Outcome, ScanHeader
from electrosense.storage.records import RATE_WINDOW, Ledger, Record
from electrosense.storage.state import ScanState
from electrosense.storage.store import FencedError, StorageError

T = TypeVar("T")
FOLD_FRAMES = 256  # the estimators are run once this many frames wait
MOST_WAITING_VALUES = 2**20  # past this the robot waits for them
MOST_WAITING_FRAMES = 4096
MOST_FENCES = 50


def not_found(scan_id: str) -> InputError:
    return InputError("not_found", f"there is no scan {scan_id[:80]!r}")


def progress(header: ScanHeader, ledger: Ledger) -> Progress:
    age = None if ledger.last_frame_time is None else max(time.time() - ledger.last_frame_time, 0)
    return Progress(
        id=header.id,
        name=header.name,
        dictionary=header.dictionary,
        created=header.created,
        finished=ledger.finished,
        next_seq=ledger.next_seq,
        refused_frames=ledger.refused,
        last_refusal=Refusal.model_validate_json(ledger.last_refusal)
        if ledger.last_refusal
        else None,
        last_frame_age=age,
        frame_rate=ledger.rate if age is not None and age < 3 * RATE_WINDOW else 0.0,
    )


class LiveScan:
    """`ledger` is where the log ends. `compute` first brings the estimators up to it."""

    def __init__(self, context: Context, header: ScanHeader, state: ScanState) -> None:
        self.context = context
        self.header = header
        self.intake = state.pipeline.intake
        self.dictionary = state.pipeline.dictionary
        self.ledger = self.saved = state.ledger
        self.deleted = False
        self.changed = asyncio.Event()
        self._state = state
        self._state_lock = threading.Lock()
        self._log_lock = asyncio.Lock()
        self._waiting: deque[tuple[Ledger, list[Frame]]] = deque()
        self._folding: asyncio.Task[None] | None = None
        receptors = len(self.intake.request.sensor.receptors)
        self._most_waiting = min(MOST_WAITING_FRAMES, MOST_WAITING_VALUES // receptors)

    async def commit(self, arrivals: list[Arrival]) -> Plan:
        """Store what is new among these. When this returns, it may be acknowledged."""
        async with self._log_lock:
            for attempt in range(MOST_FENCES):
                result = plan(arrivals, self.ledger.next_seq, self.ledger.finished)
                if result.has_gap and self.context.store.shared and not attempt:
                    await self._catch_up()  # another replica may have taken the missing frames
                elif not result.entries or await self._append(Record(time.time(), result.entries)):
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
        """Start the estimators if enough frames wait, and wait for them if too many do."""
        behind = self.ledger.next_seq - self._state.ledger.next_seq
        if behind >= min(FOLD_FRAMES, self._most_waiting):
            if self._folding is None or self._folding.done():
                self._folding = self.context.spawn(
                    self.compute(self.context.workers.ingest, lambda _: None)
                )
            if behind >= self._most_waiting:
                await asyncio.shield(self._folding)

    async def compute(self, lane: Lane, work: Callable[[ScanState], T]) -> T:
        def locked() -> T:
            with self._state_lock:
                for _ in range(len(self._waiting)):
                    self._state.apply(*self._waiting.popleft())
                return work(self._state)

        return await lane.run(locked)

    async def outcome(self, lane: Lane) -> Outcome:
        return await self.compute(lane, _outcome)

    async def save(self) -> None:
        """A snapshot only shortens the next load; the log alone would rebuild the same state."""
        if self.saved is self.ledger or self.deleted:
            return
        bulk = self.context.workers.bulk
        outcome, snapshot = await self.compute(
            bulk, lambda state: (_outcome(state), state.snapshot())
        )
        if not self.deleted:
            await self.context.archive.save(self.header, outcome, snapshot)
            self.saved = outcome.ledger

    async def _append(self, record: Record) -> bool:
        try:
            with self.context.metrics.commit_seconds.time():
                revision = await self.context.store.append(
                    self.header.log, self.ledger.revision, record.encode()
                )
        except FencedError:
            await self._catch_up()
            return False
        self.context.metrics.frames.inc(
            sum(not isinstance(e, ErrorMessage) for e in record.entries)
        )
        self._take(revision, record)
        return True

    async def _catch_up(self) -> None:
        archive = self.context.archive
        async for page in archive.pages(self.header, self.ledger.revision):
            for revision, data in page:
                self._take(revision, Record.decode(data))
            await self.keep_pace()
        current = await archive.scan(self.header.id)
        if current is None or current.log != self.header.log:
            self.deleted = True
            self.changed.set()
            raise not_found(self.header.id)

    def _take(self, revision: int, record: Record) -> None:
        self.ledger = self.ledger.after(revision, record)
        self._waiting.append((self.ledger, record.frames))
        self.changed.set()


def _outcome(state: ScanState) -> Outcome:
    verdict = state.pipeline.verdict(Options())
    return Outcome(
        ledger=state.ledger,
        frames=verdict.frames,
        state=verdict.state,
        best_match=verdict.best_match,
    )
