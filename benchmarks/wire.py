"""The service over real sockets, with the durable log and `fit` on."""

import asyncio
import gc
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from statistics import median

import nats
import numpy as np
import psutil

from benchmarks.arithmetic import seconds as timed
from benchmarks.host import StealTime
from benchmarks.load import Delays, encoded, flood, keep_time, watch
from benchmarks.report import Report
from electrosense.storage.jetstream import JetStreamStore
from electrosense_client.simulator.dive import Dive
from tests.harness import processes
from tests.harness.dives import dive, laps, scene
from tests.harness.processes import NatsCluster, ServerProcess, eventually

FLOOD_FRAMES, ROUNDS = 20_000, 5
ROBOTS, WATCHERS, ROBOT_RATE = 50, 10, 50
FRAMES_A_MESSAGE, MANY_ROBOTS = 10, 150
ACKS, VERDICTS = "99 % of acks (ms)", "99 % of verdicts (ms)"
EARLY_SECONDS = 18
EARLY = f"99 % of verdicts in the first {EARLY_SECONDS} s (ms)"
MEMORY, STATUS = "peak memory (MB)", "slowest status (ms)"
FLEET_TARGETS = {ACKS: 100, EARLY: 1000, VERDICTS: 500, MEMORY: 500, STATUS: 250}
LOG_RECORDS, LOGS = 30_000, 4


def _cpu(server: ServerProcess) -> float:
    return float(sum(sum(process.cpu_times()[:2]) for process in server.family()))


def _milliseconds(delays: list[float], percentile: float = 99) -> float:
    return 1e3 * float(np.percentile(delays, percentile))


def disk_sync(folder: Path) -> float:
    """The median milliseconds to make one frame durable."""
    times = []
    with (folder / "sync").open("wb", buffering=0) as file:
        for _ in range(200):
            started = time.perf_counter()
            file.write(bytes(8248))
            os.fsync(file.fileno())
            times.append(time.perf_counter() - started)
    return _milliseconds(times, 50)


def ingest(report: Report, folder: Path) -> None:
    source = Dive(scene(name="paper"))
    messages = encoded(list(laps(source, FLOOD_FRAMES)))
    bare_command = (sys.executable, "-m", "benchmarks.bare_server")
    with (
        ServerProcess(folder / "ingest") as server,
        ServerProcess(folder, command=bare_command) as bare,
    ):
        rates: dict[int, list[tuple[float, ...]]] = {1: [], FRAMES_A_MESSAGE: []}
        for _ in range(ROUNDS):
            yardstick = FLOOD_FRAMES / asyncio.run(flood(bare.url, "any", messages, "ack"))
            for each, found in rates.items():
                scan_id, cpu = server.create(source.request), _cpu(server)
                seconds = asyncio.run(flood(server.url, scan_id, messages, "verdict", each))
                ours, cpu = FLOOD_FRAMES / seconds, 1e6 * (_cpu(server) - cpu) / FLOOD_FRAMES
                found.append((ours / yardstick, ours, yardstick, cpu))
                server.http.delete(f"/v1/scans/{scan_id}")
    for (each, found), target in zip(rates.items(), (0.30, 0.40), strict=True):
        ratio, ours, yardstick, cpu = map(median, zip(*found, strict=True))
        note = f"{ours:.0f} against {yardstick:.0f} frames/s; {cpu:.0f} µs of CPU a frame"
        report.check(f"ingest over the bare server's, {each} a message", ratio, ">=", target, note)


def one_robot(report: Report, folder: Path, seconds: int) -> None:
    sync = disk_sync(folder)
    with ServerProcess(folder / "one") as server:
        for source in (dive(), Dive(scene(name="paper"))):
            messages = encoded(list(laps(source, 100 * seconds)))
            delays = asyncio.run(
                keep_time(server.url, server.create(source.request), messages, 100)
            )
            name = f"100 Hz, {len(source.request.sensor.receptors)} receptors, 99th percentile"
            report.check(
                f"{name}, ack (ms)",
                _milliseconds(delays.ack),
                "<=",
                10 + sync,
                f"one sync takes {sync:.2f} ms",
            )
            report.check(f"{name}, verdict (ms)", _milliseconds(delays.verdict), "<=", 40)


def fleet(
    report: Report,
    server: ServerProcess,
    seconds: int,
    robots: int = ROBOTS,
    each: int = 1,
    targets: Mapping[str, float] = FLEET_TARGETS,
) -> None:
    source = dive()
    messages = encoded(list(laps(source, ROBOT_RATE * seconds)))
    scans = [server.create(source.request) for _ in range(robots)]
    answers, memory = [], []

    def ask_status(until: float) -> None:
        while (started := time.perf_counter()) < until:
            server.status(scans[len(answers) % robots])
            answers.append(time.perf_counter() - started)
            memory.append(server.megabytes())
            time.sleep(0.25)

    async def load() -> tuple[list[Delays], list[int]]:
        results = await asyncio.gather(
            asyncio.gather(
                *(
                    keep_time(server.url, s, messages, ROBOT_RATE, 1 + n / robots, each)
                    for n, s in enumerate(scans)
                )
            ),
            asyncio.gather(*(watch(server.url, s, len(messages)) for s in scans[:WATCHERS])),
            asyncio.to_thread(ask_status, time.perf_counter() + seconds),
        )
        return results[0], results[1]

    def used() -> np.ndarray:
        """Seconds of the processor: by this load, by the event loop, and by the whole server."""
        loop = server.family()[0].cpu_times()
        return np.array([time.process_time(), loop.user + loop.system, _cpu(server)])

    before = used()
    delays, verdicts = asyncio.run(load())
    by_load, by_loop, cpu = 1e6 * (used() - before) / (robots * len(messages))
    name = f"{robots} robots at {ROBOT_RATE} Hz for {seconds} s, {each} a message"
    lost = sum(abs(len(messages) - server.status(scan_id)["frames"]) for scan_id in scans)
    note = f"{cpu:.0f} µs of CPU a frame, {by_loop:.0f} of them the loop's; the load {by_load:.0f}"
    report.check(f"{name}, frames lost or doubled", lost, "<=", 0, note)
    figures = {
        ACKS: _milliseconds([d for robot in delays for d in robot.ack]),
        VERDICTS: _milliseconds([d for robot in delays for d in robot.verdict]),
        EARLY: _milliseconds([d for r in delays for d in r.verdict[: EARLY_SECONDS * ROBOT_RATE]]),
        MEMORY: max(memory),
        STATUS: 1e3 * max(answers),
        "median verdict (ms)": _milliseconds([d for robot in delays for d in robot.verdict], 50),
        "median status (ms)": 1e3 * median(answers),
        "a watcher's verdicts a second": median(verdicts) / seconds,
    }
    for measure, value in figures.items():
        if measure in targets:
            report.check(f"{name}, {measure}", value, "<=", targets[measure])
        else:
            report.note(f"{name}, {measure}", f"{value:.4g}")


def start_up(report: Report) -> None:
    for name, command in (
        ("electrosense --help", [processes.tool("electrosense"), "--help"]),
        ("importing Robot", [sys.executable, "-c", "from electrosense_client import Robot"]),
    ):
        start = partial(subprocess.run, command, check=True, capture_output=True)
        report.check(f"{name} (s)", median(timed(start) for _ in range(7)), "<=", 0.5)


def demo(report: Report) -> None:
    started = time.perf_counter()
    processes.run("demo", check=True)
    report.check("electrosense demo (s)", time.perf_counter() - started, "<", 10)


def run(report: Report, seconds: int = 60) -> None:
    report.heading("Over the wire")
    gc.freeze()  # so that the load's own collections are not timed as the server's
    stolen = StealTime()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ingest(report, folder)
        one_robot(report, folder, seconds // 2)
        with ServerProcess(folder / "fleet") as server:
            fleet(report, server, seconds)
        with ServerProcess(folder / "many") as server:
            fleet(report, server, seconds, MANY_ROBOTS, FRAMES_A_MESSAGE, {VERDICTS: 5000})
        start_up(report)
        demo(report)
    report.note(
        "busy time taken by the machine's host", f"{stolen.share():.0%}, which lengthens every tail"
    )


async def reading_rate(url: str) -> float:
    """Records a second, of one log among a few that were written side by side."""
    store = JetStreamStore(url, 3)
    await store.check()
    client = await nats.connect(url.split(","))
    for count in range(1, LOG_RECORDS + 1):
        for log in range(LOGS):
            await client.publish(f"electrosense.log.long{log}", bytes(350))
        if count % 250 == 0:
            await client.jetstream(timeout=60).publish("electrosense.log.pace", b"")
    await client.close()
    started, after, count = time.perf_counter(), 0, 0
    while page := await store.read("long1", after):
        after, count = page[-1][0], count + len(page)
    rate = count / (time.perf_counter() - started)
    await store.close()
    assert count == LOG_RECORDS
    return rate


def run_on_nats(report: Report, seconds: int = 30) -> None:
    report.heading(
        "One replica on JetStream: three nodes with sync_interval: always, all on this machine"
    )
    with tempfile.TemporaryDirectory() as name, NatsCluster(Path(name), 3) as cluster:
        nodes = [psutil.Process(process.pid) for process in cluster.processes.values()]
        with ServerProcess(Path(name), "--store", cluster.url, "--store-replicas", 3) as server:
            eventually(lambda: server.http.get("/ready").is_success)
            robots, before = 25, sum(sum(node.cpu_times()[:2]) for node in nodes)
            fleet(report, server, seconds, robots, targets={})
        cpu = (sum(sum(node.cpu_times()[:2]) for node in nodes) - before) / (
            robots * ROBOT_RATE * seconds
        )
        report.note("NATS", f"{1e6 * cpu / len(nodes):.0f} µs of CPU a frame on each node")
        rate = asyncio.run(reading_rate(cluster.url))
        report.check("reading a log (records a second)", rate, ">=", 20_000)
