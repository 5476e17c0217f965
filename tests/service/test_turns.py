"""How objects share a real worker."""

import asyncio
import platform
import sys
import time

import numpy as np
import pytest

from electrosense.engine.pipes import PART_BYTES
from electrosense.engine.remote import Remote, Worker, lost
from electrosense.engine.worker import turns
from electrosense.engine.worker.heap import TRIM_SECONDS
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


def test_after_a_long_turn_the_worker_waits_for_a_robots_next_call():
    async def scenario(worker):
        # However busy the machine is, the follow-up call then arrives in time.
        await Remote(worker, str, f"import {turns.__name__} as t; t.FOLLOW_UP = 60").call(exec, {})
        robot, slow = Remote(worker, list), [Remote(worker, float, 1.0) for _ in range(2)]
        await asyncio.gather(*(each.built for each in (robot, *slow)))
        first, second = (each.call(time.sleep) for each in slow)
        await asyncio.sleep(0.3)
        await robot.call(len, urgent=True)
        held_up = first.done()
        await robot.call(len, urgent=True)
        return held_up, second.done()

    # If the first urgent call overtook both slow ones, there was nothing to wait for.
    held_up, held_up_twice = in_a_worker(scenario)
    assert not (held_up and held_up_twice)


@pytest.mark.skipif(sys.platform == "win32", reason="calls cannot be interrupted")
@pytest.mark.slow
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


def test_long_calls_and_answers_arrive_whole_and_in_order():
    long = np.random.default_rng(0).bytes(5 * PART_BYTES + 7)
    columns = np.asfortranarray(np.arange(PART_BYTES / 2).reshape(2, -1))

    async def scenario(worker):
        held = Remote(worker, list)
        for value in (long, "short", columns, long[1:]):
            held.call(list.append, value)
        return await held.call(list.copy)

    first, short, array, last = in_a_worker(scenario)
    assert (first, short, last) == (long, "short", long[1:])
    np.testing.assert_array_equal(array, columns)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be told")
@pytest.mark.slow
def test_memory_that_a_long_call_frees_is_kept_until_it_has_answered(tmp_path):
    size, report = 200 * 10**6, tmp_path / "resident"
    program = (
        f"import psutil, time, pathlib; b'x' * {size}; started = time.process_time()\n"
        f"while time.process_time() < started + {TRIM_SECONDS}: pass\n"
        f"pathlib.Path({str(report)!r}).write_text(str(psutil.Process().memory_info().rss))"
    )

    async def scenario(worker):
        before = worker.memory()
        await Remote(worker, str, program).call(exec, {})
        await Remote(worker, list).built
        return int(report.read_text()) - before, worker.memory() - before

    during, after = in_a_worker(scenario)
    assert after < 0.1 * size < 0.9 * size < during
