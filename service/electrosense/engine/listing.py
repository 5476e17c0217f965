"""The list of scans, made without loading those that have not changed."""

import contextlib

from electrosense.engine import surveys
from electrosense.engine.registry import Registry
from electrosense.engine.worker.estimator import Estimator
from electrosense.errors import ElectrosenseError
from electrosense.protocol.messages import Problem
from electrosense.protocol.resources import ScanCard, ScanList
from electrosense.storage.archive import Outcome, ScanHeader
from electrosense.storage.records import Ledger
from electrosense.storage.store import StorageError


class Listing:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._archive = registry.services.archive
        self._created: dict[str, float] = {}

    async def page(self, limit: int, offset: int) -> ScanList:
        created = {}
        for scan_id in await self._archive.scan_ids():
            if scan_id in self._created:
                created[scan_id] = self._created[scan_id]
            elif header := await self._archive.scan(scan_id):
                created[scan_id] = header.created
        self._created = created
        cards = []
        for scan_id in sorted(created, key=created.__getitem__, reverse=True)[
            offset : offset + limit
        ]:
            if (header := await self._archive.scan(scan_id)) and (card := await self._card(header)):
                created[scan_id] = header.created  # it changes if the id was used again
                cards.append(card)
        return ScanList(scans=cards, total=len(created))

    async def _card(self, header: ScanHeader) -> ScanCard | None:
        live = self._registry.in_memory(header)
        outcome = None if live else await self._archive.current_outcome(header)
        problem = None
        if outcome is None:
            try:
                outcome = await self._work_out(header, keep=live is None)
            except ElectrosenseError as error:
                if error.code == "not_found":
                    return None
                if error.code == "storage_unavailable":
                    raise
                # One scan that cannot be loaded must not hide the others.
                problem = Problem(code=error.code, message=error.message)
                outcome = Outcome(ledger=Ledger(), frames=0, state="collecting", best_match=None)
        return ScanCard(
            **dict(header.progress(outcome.ledger)),
            frames=outcome.frames,
            state=outcome.state,
            best_match=outcome.best_match,
            error=problem,
        )

    async def _work_out(self, header: ScanHeader, keep: bool) -> Outcome:
        async with self._registry.use(header.id, counts_as_use=False) as live:
            outcome, awaits_survey = await live.compute(Estimator.outcome)
            if awaits_survey:  # the list cannot wait for it, but a later one will have it
                surveys.start(live)
        if keep and not awaits_survey:
            with contextlib.suppress(StorageError):
                await self._archive.save(header, outcome, None)
        return outcome
