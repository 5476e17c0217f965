"""The list of scans, made without loading those that have not changed."""

import asyncio
import contextlib
import time
from dataclasses import dataclass

from electrosense.engine import scene_fits
from electrosense.engine.registry import Registry
from electrosense.engine.scan_query import Facts, ScanQuery
from electrosense.engine.worker.estimator import Estimator
from electrosense.errors import ElectrosenseError
from electrosense.protocol.messages import Problem
from electrosense.protocol.resources import FoundObject, ListedState, ScanCard, ScanList
from electrosense.storage.archive import Outcome, ScanHeader
from electrosense.storage.records import Ledger
from electrosense.storage.state import ESTIMATOR_VERSION
from electrosense.storage.store import StorageError

WAIT_SECONDS = 0.5  # for outcomes, so that a list is never more than a second in coming
LOADS_AT_ONCE = 2
LINES_AT_ONCE = 1000  # that are remembered, and so are gone through without awaiting the store
NOTHING_KNOWN = Outcome(ledger=Ledger(), frames=0, state="collecting", best_match=None)


@dataclass
class _Line:
    """What is known of a scan. Its `update` improves on that as it goes."""

    header: ScanHeader
    outcome: Outcome
    ledger: Ledger | None = None  # if it is newer than the outcome's
    is_current: bool = False
    is_outgrown: bool = False  # whether it is not in memory, and its log has passed its outcome
    is_queued: bool = False  # whether its update waits for an earlier one
    error: ElectrosenseError | None = None
    update: asyncio.Task[None] | None = None

    @property
    def is_undecided(self) -> bool:
        """Whether no state has been worked out for it yet."""
        return self.outcome is NOTHING_KNOWN and not self.error

    def facts(self) -> Facts:
        ledger = self.ledger or self.outcome.ledger
        judged: list[Outcome | FoundObject] = [self.outcome, *self.outcome.objects[1:]]
        states: list[ListedState] = [each.state for each in judged]
        if self.error:
            states = ["error"]
        elif ledger.refused and not ledger.frames:
            states = ["refused"]
        matches = [each.best_match for each in judged if each.best_match]
        return Facts(self.header, ledger, states, matches)

    def card(self) -> ScanCard:
        error = self.error and Problem(code=self.error.code, message=self.error.message)
        return ScanCard(
            **dict(self.header.progress(self.ledger or self.outcome.ledger)),
            frames=self.ledger.frames if self.ledger else self.outcome.frames,
            state=self.outcome.state,
            best_match=self.outcome.best_match,
            objects=self.outcome.objects,
            updating=not (self.is_current or error),
            error=error,
        )


class Listing:
    def __init__(self, registry: Registry) -> None:
        self._registry, self._services = registry, registry.services
        self._archive = registry.services.archive
        # By id. A search goes through every scan, so what cannot have changed is not read again.
        self._headers: dict[str, ScanHeader] = {}
        self._at_rest: dict[str, _Line] = {}
        registry.on_change = self._forget
        self._updating: dict[str, _Line] = {}  # by log
        # After an upgrade all scans are loaded in turn, so those that a list waits for go apart.
        self._loading = {outgrown: asyncio.Semaphore(LOADS_AT_ONCE) for outgrown in (False, True)}
        self._reading = asyncio.Lock()

    async def page(self, query: ScanQuery, limit: int, offset: int, wait: bool | None) -> ScanList:
        """A scan that is slow is given with its last known outcome, unless we `wait` for it.

        By default that is only for a scan whose log has outgrown what is stored, as after a crash.
        """
        with contextlib.suppress(ElectrosenseError):
            await self._services.pool.check()  # at start-up, every scan would be slow
        deadline = time.monotonic() + WAIT_SECONDS
        headers, searched = await self._newest_first(), {}
        if not query.is_plain:
            searched = await self._every_line(headers)
            await _await_updates(list(searched.values()), wait, deadline)
            headers = query.select(line.facts() for line in searched.values())
        lines = []
        for listed in headers[offset : offset + limit]:
            if header_now := await self._archive.scan(listed.id):
                self._headers[listed.id] = header_now  # another replica may have used the id again
                lines.append(searched.get(header_now.log) or await self._line(header_now))
        await _await_updates(lines, wait, deadline)
        chosen = {header.log for header in headers}
        left_out = (line for log, line in searched.items() if log not in chosen)
        stored = [line for line in lines if not (line.error and line.error.code == "not_found")]
        return ScanList(
            scans=[line.card() for line in stored],
            total=len(headers),
            undecided=sum(line.is_undecided for line in left_out),
        )

    async def _newest_first(self) -> list[ScanHeader]:
        headers = {}
        for scan_id in await self._archive.scan_ids():
            if header := self._headers.get(scan_id) or await self._archive.scan(scan_id):
                headers[scan_id] = header
        self._headers = headers
        for deleted in self._at_rest.keys() - headers.keys():
            self._forget(deleted)
        return sorted(headers.values(), key=lambda header: header.created, reverse=True)

    async def _every_line(self, headers: list[ScanHeader]) -> dict[str, _Line]:
        """By log."""
        lines = {}
        for number, header in enumerate(headers):
            lines[header.log] = await self._line(header)
            if number % LINES_AT_ONCE == 0:
                await asyncio.sleep(0)
        return lines

    def _forget(self, scan_id: str) -> None:
        self._headers.pop(scan_id, None)
        self._at_rest.pop(scan_id, None)

    async def _line(self, header: ScanHeader) -> _Line:
        if (known := self._at_rest.get(header.id)) and known.header.log == header.log:
            return known
        live = self._registry.in_memory(header)
        outcome = (live and live.outcome) or await self._archive.outcome(header) or NOTHING_KNOWN
        line = _Line(header, outcome, live.ledger if live else None)
        if not live:
            beyond = await self._archive.store.read(header.log, outcome.ledger.revision)
            line.is_outgrown = bool(beyond)
            line.is_current = not beyond and outcome.version == ESTIMATOR_VERSION
        if line.is_current:
            others_may_add = self._services.store.shared and not outcome.ledger.finished
            if not others_may_add and header.id not in self._registry.slots:
                self._at_rest[header.id] = line
            return line
        earlier = self._updating.get(header.log)
        # An update of a scan in memory may have begun before its latest frames.
        if earlier and (not live or earlier.is_queued or earlier.ledger == live.ledger):
            earlier.ledger = line.ledger or earlier.ledger
            return earlier
        line.is_queued = earlier is not None
        line.update = self._services.spawn(self._update(line, earlier.update if earlier else None))
        self._updating[header.log] = line
        return line

    async def _update(self, line: _Line, after: asyncio.Task[None] | None) -> None:
        try:
            if after:
                await asyncio.wait([after])
            line.is_queued = False
            if self._registry.in_memory(line.header):
                await self._ask(line)
            else:
                await self._load(line)
        except ElectrosenseError as error:
            line.error = error
        finally:
            if self._updating.get(line.header.log) is line:
                del self._updating[line.header.log]

    async def _ask(self, line: _Line) -> None:
        async with self._registry.use(line.header.id, counts_as_use=False) as live:
            live.outcome, awaits_scene_fit = await live.compute(Estimator.outcome)
            line.outcome, line.ledger, line.is_current = live.outcome, None, not awaits_scene_fit
            if awaits_scene_fit:  # this list cannot wait for it, but a later one will have it
                scene_fits.start_if_due(live)

    async def _load(self, line: _Line) -> None:
        """Its outcome is stored, so that this is done once."""
        if line.is_outgrown:
            async with self._reading:
                line.ledger = await self._archive.ledger(line.header)
        turn = self._loading[line.is_outgrown]
        async with turn, self._registry.use(line.header.id, counts_as_use=False) as live:

            async def ask() -> tuple[Outcome, bool]:
                line.outcome, awaits_scene_fit = await live.compute(Estimator.outcome)
                return line.outcome, awaits_scene_fit

            live.outcome, awaits_scene_fit = await scene_fits.awaited(live, ask)
        line.ledger, line.is_current = None, not awaits_scene_fit
        if line.is_current:
            with contextlib.suppress(StorageError):
                await self._archive.save(line.header, line.outcome, None)


async def _await_updates(lines: list[_Line], wait: bool | None, deadline: float) -> None:
    if updates := [line.update for line in lines if line.update]:
        await asyncio.wait(updates, timeout=deadline - time.monotonic())
    for line in lines:
        if line.update and (line.is_outgrown if wait is None else wait):
            await asyncio.wait([line.update])
    # One scan that cannot be loaded must not hide the others.
    for line in lines:
        if line.error and line.error.code == "storage_unavailable":
            raise line.error
