"""Pushes a scan's verdict to its robot and watchers, off the path of the frames."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

from electrosense.engine.live_scan import LiveScan, not_found
from electrosense.engine.outbox import Peer
from electrosense.engine.pool import lost
from electrosense.engine.worker.estimator import Estimator
from electrosense.errors import ElectrosenseError

INTERVAL = 0.05
FLOOD_INTERVAL, FLOOD_RATE = 0.5, 1000  # seconds; frames a second
FEW_SCANS = 16
REST_WATCHED, REST_UNWATCHED, LONGEST_REST = 1.5, 3, 0.2  # times as long as it took; seconds
POLL_WATCHED, POLL_UNWATCHED = 0.1, 5.0  # for frames that other replicas took


class Publisher:
    def __init__(self, live: LiveScan) -> None:
        self._live = live
        self._peers: set[Peer] = set()
        self._task: asyncio.Task[None] | None = None

    @contextlib.contextmanager
    def subscribed(self, peer: Peer) -> Iterator[None]:
        self._peers.add(peer)
        self._live.changed.set()
        if self._task is None or self._task.done():
            self._task = self._live.context.spawn(self._run())
        try:
            yield
        finally:
            self._peers.discard(peer)
            self._live.changed.set()

    async def _run(self) -> None:
        live = self._live
        live.context.publishers.add(self)
        try:
            while self._peers and live.usable:
                await self._wait_for_change()
                started, seq = time.monotonic(), live.ledger.next_seq
                if live.usable:
                    await self._publish()
                await asyncio.sleep(max(started + INTERVAL - time.monotonic(), 0))
                await self._sit_out_flood(started, seq)
        except ElectrosenseError:
            pass  # the estimators were lost, as the peers are told below
        finally:
            live.context.publishers.discard(self)
            reason = not_found(live.header.id) if live.deleted else lost()
            for peer in self._peers:
                peer.dismiss(reason.code, reason.message)

    async def _sit_out_flood(self, started: float, seq: int) -> None:
        """A replay at full speed is better served by finishing than by verdicts on the way."""
        checked = started
        while (now := time.monotonic()) < started + FLOOD_INTERVAL:
            if self._live.ledger.next_seq - seq < FLOOD_RATE * (now - checked):
                return
            seq, checked = self._live.ledger.next_seq, now
            await asyncio.sleep(INTERVAL)

    async def _wait_for_change(self) -> None:
        live = self._live
        while not live.changed.is_set():
            poll = POLL_WATCHED if self._watched else POLL_UNWATCHED
            try:
                async with asyncio.timeout(poll if live.context.store.shared else None):
                    await live.changed.wait()
            except TimeoutError:
                with contextlib.suppress(ElectrosenseError):
                    await live.catch_up()

    async def _publish(self) -> None:
        context, watched = self._live.context, self._watched
        async with context.watched_turns if watched else context.unwatched_turns:
            async with context.verdict_turns:
                started = time.monotonic()
                await self._offer_verdicts()
            # With many scans, verdicts would take a whole core from the acks and the queries.
            if len(context.publishers) > FEW_SCANS * context.settings.estimators:
                rest = (time.monotonic() - started) * (REST_WATCHED if watched else REST_UNWATCHED)
                await asyncio.sleep(min(rest, LONGEST_REST))

    async def _offer_verdicts(self) -> None:
        live = self._live
        live.changed.clear()
        behind = [peer for peer in self._peers if peer.revision < live.ledger.revision]
        for wants in {peer.wants for peer in behind}:
            revision = live.ledger.revision
            with live.context.metrics.verdict_seconds.time():
                text = await live.compute(Estimator.message, *wants)
            for peer in behind:
                if peer.wants == wants:
                    peer.verdict(revision, text)

    @property
    def _watched(self) -> bool:
        return any(peer.watches for peer in self._peers)
