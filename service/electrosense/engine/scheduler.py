"""Decides whose verdict is worked out next, and pushes it, off the path of the frames."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from electrosense.engine import scene_fits
from electrosense.engine.live_scan import LiveScan
from electrosense.engine.outbox import Outbox
from electrosense.engine.remote import Worker, lost
from electrosense.engine.services import Services
from electrosense.engine.worker.estimator import Estimator
from electrosense.errors import ElectrosenseError

# Seconds, at least, between one scan's verdicts; and if any peer wants them in full detail.
INTERVAL, DETAILED_INTERVAL = 0.015, 0.05
UNDER_WAY = 2  # in one lane: its worker never waits for the next, and the stalest still goes first
FLOOD_INTERVAL, FLOOD_RATE = 0.5, 1000  # seconds; frames a second
POLL_WATCHED, POLL_UNWATCHED = 0.1, 5.0  # for frames that other replicas took
# Frames that come faster than a robot measures them, beyond a few, are a backlog being uploaded.
LIVE_RATE, FEW_FRAMES = 250, 64  # frames a second; frames
# An upload's first frames look like a robot's, and a scan's first fit is long. So a scan is not
# urgent until its frames have been coming for this many seconds.
NEW_FOR = 1.0


class _Lane(NamedTuple):
    """Few verdicts are under way in each, so slow ones never hold a streaming robot's place."""

    worker: Worker
    has_robot: bool
    is_backlog: bool
    is_new: bool

    @property
    def is_urgent(self) -> bool:
        return self.has_robot and not (self.is_backlog or self.is_new)


@dataclass(eq=False)
class _Audience:
    """The peers of one scan. Times are monotonic."""

    live: LiveScan
    served: int  # the seq when its last verdict was begun
    peers: set[Outbox] = field(default_factory=set)
    robots: int = 0  # how many of the peers are robots
    stale_since: float | None = None  # the first change that no verdict under way reflects
    changed: float = 0.0  # when the latest change came
    first_frame: float | None = None  # when the first of these peers' frames came
    serving: bool = False
    due: float = 0.0
    rested: float = 0.0  # when it will have waited for as long as its last verdict took
    sampled: tuple[float, int] = (0.0, 0)  # a time, and the seq then

    @property
    def turn(self) -> float:
        """The stalest goes first, but one whose verdicts are slow cannot crowd out the rest."""
        return max(self.stale_since or 0.0, self.rested)

    @property
    def lane(self) -> _Lane:
        new_frames = self.live.ledger.next_seq - self.served
        arriving = self.changed - (self.stale_since or self.changed)
        is_backlog = new_frames > FEW_FRAMES + LIVE_RATE * arriving
        is_new = self.first_frame is None or self.changed < self.first_frame + NEW_FOR
        return _Lane(self.live.follower.worker, self.robots > 0, is_backlog, is_new)

    def is_ready(self, now: float) -> bool:
        """A replay at full speed is better served by finishing than by verdicts on the way."""
        if self.stale_since is None or now < self.due:
            return False
        (then, before), seq = self.sampled, self.live.ledger.next_seq
        if seq - before > FLOOD_RATE * (now - then) and now < self.stale_since + FLOOD_INTERVAL:
            self.due, self.sampled = now + DETAILED_INTERVAL, (now, seq)
            return False
        return True


class Scheduler:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._audiences: dict[LiveScan, _Audience] = {}
        self._under_way: Counter[_Lane] = Counter()
        self._wake = asyncio.Event()

    @contextlib.contextmanager
    def subscribed(self, live: LiveScan, peer: Outbox) -> Iterator[None]:
        if (audience := self._audiences.get(live)) is None:
            audience = self._audiences[live] = _Audience(live, live.ledger.next_seq)
            live.follower.owe_verdicts(True)
            live.on_change = lambda: self._mark(audience)
            if self._services.store.shared:
                self._services.spawn(self._poll(audience))
        audience.peers.add(peer)
        audience.robots += not peer.watches
        self._mark(audience)
        try:
            yield
        finally:
            audience.peers.remove(peer)
            audience.robots -= not peer.watches
            if not audience.peers:
                del self._audiences[live]
                live.follower.owe_verdicts(False)
                live.on_change = None

    async def run(self) -> None:
        while True:
            self._wake.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._dispatch()):
                    await self._wake.wait()

    def _mark(self, audience: _Audience) -> None:
        audience.changed = time.monotonic()
        if audience.first_frame is None and audience.live.ledger.next_seq > audience.served:
            audience.first_frame = audience.changed
        if audience.stale_since is None:
            audience.stale_since = audience.changed
            if self._under_way[audience.lane] < UNDER_WAY:
                self._wake.set()

    def _dispatch(self) -> float | None:
        """Start what there is room for. Gives the seconds until one more comes due."""
        now, waits = time.monotonic(), []
        stale = [a for a in self._audiences.values() if a.stale_since and not a.serving]
        for audience in sorted(stale, key=lambda each: each.turn):
            if self._under_way[lane := audience.lane] >= UNDER_WAY:
                continue
            if audience.is_ready(now):
                self._under_way[lane] += 1
                audience.serving = True
                self._services.spawn(self._serve(audience, lane))
            else:
                waits.append(audience.due - now)
        return min(waits, default=None)

    async def _serve(self, audience: _Audience, lane: _Lane) -> None:
        live, started, since = audience.live, time.monotonic(), audience.stale_since or 0.0
        audience.stale_since, audience.served = None, live.ledger.next_seq
        audience.sampled = started, audience.served
        try:
            await self._offer(audience, lane.is_urgent)
            self._services.metrics.verdict_age.observe(time.monotonic() - since)
        except Exception as error:
            for peer in audience.peers:
                peer.dismiss(error if isinstance(error, ElectrosenseError) else lost())
            if not isinstance(error, ElectrosenseError):
                raise
        finally:
            now = time.monotonic()
            is_detailed = any(peer.wants[1] for peer in audience.peers)
            audience.serving = False
            audience.due = started + (DETAILED_INTERVAL if is_detailed else INTERVAL)
            audience.rested = now + (now - started)
            self._under_way -= Counter([lane])
            self._wake.set()

    async def _offer(self, audience: _Audience, urgent: bool) -> None:
        live = audience.live
        if failure := live.follower.failure:
            raise failure
        behind = [peer for peer in audience.peers if peer.edition < live.edition]
        for wants in {peer.wants for peer in behind}:
            edition, finished = live.edition, live.ledger.finished
            with self._services.metrics.verdict_seconds.time():
                text, awaits_scene_fit = await live.compute(
                    Estimator.message, *wants, urgent=urgent
                )
            if awaits_scene_fit:
                scene_fits.start_if_due(live)
                # Clients take a finished scan's verdict as final, so it waits for the scene fit.
                if finished and not live.failed_scene_fits:
                    continue
            for peer in behind:
                if peer.wants == wants:
                    peer.verdict(edition, text)

    async def _poll(self, audience: _Audience) -> None:
        live, quiet_since = audience.live, time.monotonic()
        while audience.peers and live.usable:
            revision = live.ledger.revision
            await asyncio.sleep(POLL_WATCHED)
            watched, now = any(peer.watches for peer in audience.peers), time.monotonic()
            if live.ledger.revision != revision:
                quiet_since = now
            elif watched or now > quiet_since + POLL_UNWATCHED:
                quiet_since = now
                with contextlib.suppress(ElectrosenseError):
                    await live.catch_up()
