"""The order of verdicts, with a worker that answers only when told to."""

import asyncio
from types import SimpleNamespace

from electrosense.engine import scheduler
from electrosense.engine.metrics import Metrics
from electrosense.engine.outbox import Outbox
from electrosense.storage.records import Ledger


class Scan:
    on_change = None
    follower = SimpleNamespace(worker="the only one", failure=None, owe_verdicts=lambda _: None)

    def __init__(self, name, asked):
        self.name, self.ledger, self._asked = name, Ledger(), asked

    def take_a_frame(self):
        self.ledger = Ledger(self.ledger.revision + 1, next_seq=self.ledger.next_seq + 1)
        self.on_change()

    @property
    def edition(self):
        return self.ledger.revision

    def compute(self, *_, urgent):
        self.was_urgent, answer = urgent, asyncio.get_running_loop().create_future()
        self._asked.put_nowait((self.name, answer))
        return answer


def bare_services():
    return SimpleNamespace(
        metrics=Metrics(), store=SimpleNamespace(shared=False), spawn=asyncio.create_task
    )


def test_the_stalest_scan_is_served_first_and_each_change_once(monkeypatch):
    monkeypatch.setattr(scheduler, "INTERVAL", 0)
    monkeypatch.setattr(scheduler, "UNDER_WAY", 1)
    monkeypatch.setattr(scheduler, "NEW_FOR", 0)

    async def order():
        asked, served = asyncio.Queue(), []
        services = bare_services()
        turns, scans = scheduler.Scheduler(services), {name: Scan(name, asked) for name in "abcd"}
        peers = {name: Outbox(services.metrics, watches=True) for name in scans}
        running, held = asyncio.create_task(turns.run()), []
        for name, scan in scans.items():
            peers[name].edition = 0
            held.append(turns.subscribed(scan, peers[name]))
            held[-1].__enter__()
        await asyncio.sleep(0.2)  # none of them needs a verdict yet

        scans["a"].take_a_frame()
        name, answer = await asked.get()
        for waiting in "cbdcbca":
            await asyncio.sleep(0.02)
            scans[waiting].take_a_frame()
        for _ in range(4):
            served.append(name)
            answer.set_result((name, False))
            name, answer = await asyncio.wait_for(asked.get(), 30)
        assert (peers["c"].edition, await peers["c"].next()) == (3, "c")
        running.cancel()
        return [*served, name]

    assert asyncio.run(order()) == list("acbda")


def test_a_robots_verdicts_are_urgent_only_once_its_frames_have_kept_coming(monkeypatch):
    monkeypatch.setattr(scheduler, "NEW_FOR", 0.2)

    async def urgencies():
        asked, services, found = asyncio.Queue(), bare_services(), []
        turns, scan = scheduler.Scheduler(services), Scan("robot", asked)
        peer = Outbox(services.metrics, watches=False)
        peer.edition, running = 0, asyncio.create_task(turns.run())
        with turns.subscribed(scan, peer):
            for _ in range(2):
                await asyncio.sleep(0.3)  # the time before its first frame does not count
                scan.take_a_frame()
                _, answer = await asyncio.wait_for(asked.get(), 30)
                found.append(scan.was_urgent)
                answer.set_result(("", False))
        running.cancel()
        return found

    assert asyncio.run(urgencies()) == [False, True]
