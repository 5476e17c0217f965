"""How objects share a real worker."""

import asyncio
import sys
import time

import pytest

from electrosense.engine.remote import Remote, Worker, lost
from electrosense.engine.worker.turns import OverrunError
from tests.harness.processes import eventually


def in_a_worker(scenario, patience=None):
    async def run():
        worker = Worker(niceness=0, patience=patience)
        try:
            await worker.check()
            return await asyncio.wait_for(scenario(worker), 120)
        finally:
            worker.stop(lost())
            await worker.ended()

    return asyncio.run(run())


def test_an_urgent_objects_calls_wait_for_one_slow_call_at_most():
    async def scenario(worker):
        robot, slow = Remote(worker, list), [Remote(worker, float, 0.3) for _ in range(4)]
        await asyncio.gather(*(each.built for each in (robot, *slow)))
        order, calls = [], [each.call(time.sleep) for each in slow]
        calls += [robot.call(list.append, 1), robot.call(len, urgent=True)]
        for name, call in zip("ssssrr", calls, strict=True):
            call.add_done_callback(lambda _, name=name: order.append(name))
        await asyncio.gather(*calls)
        return "".join(order)

    assert in_a_worker(scenario) in ("rrssss", "rsrsss", "srrsss")


@pytest.mark.skipif(sys.platform == "win32", reason="calls cannot be interrupted")
def test_an_overrun_is_measured_by_the_clock_though_signals_merge(tmp_path):
    """No signal is handled during one of these sums, which takes several ticks."""
    marks = tmp_path / "marks"
    mark = f"print(file=open({str(marks)!r}, 'a'), flush=True)"
    program = f"while True: sum(range(4 * 10**7)); {mark}"

    async def scenario(worker):
        endless = Remote(worker, str, program)
        overrun = endless.call(exec, {})
        await asyncio.to_thread(eventually, marks.exists)
        before = len(marks.read_text())
        assert await Remote(worker, list).call(len) == 0
        with pytest.raises(OverrunError):
            await overrun
        return len(marks.read_text()) - before

    assert in_a_worker(scenario, patience=0.5) < 7  # it would be 9 if each sum counted as one tick
