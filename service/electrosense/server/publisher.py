"""Pushes a scan's verdict to its robot and watchers, off the path of the frames."""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from functools import partial

from electrosense.errors import InputError
from electrosense.protocol.messages import VerdictMessage
from electrosense.protocol.resources import ScanStatus, StatusMessage
from electrosense.schema.requests import Options
from electrosense.server.live import LiveScan, progress
from electrosense.server.peer import Peer
from electrosense.storage.archive import ScanHeader
from electrosense.storage.state import ScanState
from electrosense.storage.store import StorageError

INTERVAL = 0.05
FLOOD_INTERVAL, FLOOD_RATE = 0.5, 1000  # seconds; frames a second
POLL_WATCHED, POLL_UNWATCHED = 0.1, 5.0  # for frames that other replicas took


def scan_status(header: ScanHeader, options: Options, state: ScanState) -> ScanStatus:
    return ScanStatus(
        **dict(state.pipeline.status(options)), **dict(progress(header, state.ledger))
    )


def verdict_message(options: Options, state: ScanState) -> VerdictMessage:
    ledger = state.ledger
    return VerdictMessage(
        **dict(state.pipeline.verdict(options)), next_seq=ledger.next_seq, finished=ledger.finished
    )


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
        while self._peers and not live.deleted:
            await self._wait_for_change()
            started, seq = time.monotonic(), live.ledger.next_seq
            if not live.deleted:
                await self._publish()
            await asyncio.sleep(max(started + INTERVAL - time.monotonic(), 0))
            # A replay at full speed is better served by finishing than by verdicts on the way.
            checked = started
            while (now := time.monotonic()) < started + FLOOD_INTERVAL:
                if live.ledger.next_seq - seq < FLOOD_RATE * (now - checked):
                    break
                seq, checked = live.ledger.next_seq, now
                await asyncio.sleep(INTERVAL)
        for peer in self._peers:
            peer.dismiss("not_found", "the scan was deleted")

    async def _wait_for_change(self) -> None:
        live = self._live
        while not live.changed.is_set():
            poll = POLL_WATCHED if self._watched else POLL_UNWATCHED
            try:
                async with asyncio.timeout(poll if live.context.store.shared else None):
                    await live.changed.wait()
            except TimeoutError:
                with contextlib.suppress(StorageError, InputError):
                    await live.catch_up()

    async def _publish(self) -> None:
        live, workers = self._live, self._live.context.workers
        async with (workers.watched_turns if self._watched else workers.unwatched_turns).turn():
            live.changed.clear()
            behind = [peer for peer in self._peers if peer.revision < live.ledger.revision]
            for wants in {peer.wants for peer in behind}:
                revision, text = await live.compute(
                    workers.verdicts, partial(self._message, *wants)
                )
                for peer in behind:
                    if peer.wants == wants:
                        peer.verdict(revision, text)

    def _message(self, options: Options, detailed: bool, state: ScanState) -> tuple[int, str]:
        with self._live.context.metrics.verdict_seconds.time():
            if not detailed:
                return state.ledger.revision, verdict_message(options, state).model_dump_json()
            status = scan_status(self._live.header, options, state)
            return state.ledger.revision, StatusMessage(
                **dict(status), track=state.track()
            ).model_dump_json()

    @property
    def _watched(self) -> bool:
        return any(peer.watches for peer in self._peers)
