"""What one robot, and an operator, notice of other people's costly requests.

The server has one estimator. A robot streams at 50 Hz throughout, and each of its frames is timed
from when it was due. Meanwhile /health, the list and a small export are asked for in turn. No ack
can be quicker than the disk, so another program's syncs on the same disk are timed beside it.
"""

import asyncio
import contextlib
import gc
import math
import multiprocessing
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import httpx

from benchmarks.host import StealTime
from benchmarks.load import Delays, encoded, flood, keep_time
from benchmarks.report import Report
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from tests.harness import costly, solids
from tests.harness.dives import dive, laps, scene
from tests.harness.processes import ServerProcess

RATE, LONGEST_RUN = 50, 900  # frames a second, and seconds
SETTLING = 1.5  # seconds, for the frames of a case's last moments to be answered
Case = Callable[[ServerProcess], object]


class Waits(NamedTuple):
    """In seconds."""

    verdict: float
    ack: float
    answer: float  # of /health, the list or an export
    bare_sync: float  # of a small file that the server knows nothing of


def time_bare_syncs(waits: list[float]) -> None:
    with tempfile.TemporaryFile(buffering=0) as file:
        while True:
            started = time.perf_counter()
            os.pwrite(file.fileno(), bytes(4096), 0)
            os.fsync(file.fileno())
            waits.append(time.perf_counter() - started)
            time.sleep(1 / RATE)


def stand_by(url: str, robot_id: str, small_id: str, parent: Connection) -> None:
    """Whenever asked, it tells the longest waits since. It has a process to itself."""
    frames, delays, answers = encoded(list(laps(dive(), RATE * LONGEST_RUN))), Delays(), []
    syncs: list[float] = []
    threading.Thread(target=time_bare_syncs, args=(syncs,), daemon=True).start()
    gc.freeze()

    async def ask() -> None:
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=120) as http:
            while True:
                for path in ("/health", "/v1/scans", f"/v1/scans/{small_id}/recording"):
                    started = time.perf_counter()
                    (await http.get(path)).raise_for_status()
                    answers.append(time.perf_counter() - started)
                await asyncio.sleep(0.25)

    async def tell() -> None:
        series, starts = (delays.verdict, delays.ack, answers, syncs), [0, 0, 0, 0]
        while True:
            await asyncio.to_thread(parent.recv)
            since = [each[start:] for each, start in zip(series, starts, strict=True)]
            parent.send(Waits(*(max(each, default=math.inf) for each in since)))
            starts = list(map(len, series))

    async def all_three() -> None:
        await asyncio.gather(keep_time(url, robot_id, frames, RATE, delays=delays), ask(), tell())

    asyncio.run(all_three())


@contextlib.contextmanager
def bystanders(server: ServerProcess) -> Iterator[Callable[[], Waits]]:
    source, context = dive(), multiprocessing.get_context("spawn")
    robot_id, small_id = server.create(source.request), server.create(source.request)
    asyncio.run(flood(server.url, small_id, encoded(list(source.frames())), "verdict"))
    ours, theirs = context.Pipe()
    process = context.Process(target=stand_by, args=(server.url, robot_id, small_id, theirs))
    process.start()

    def longest_waits() -> Waits:
        ours.send(None)
        if not ours.poll(60):
            raise RuntimeError("the bystanders have stopped")
        return ours.recv()

    try:
        longest_waits()
        time.sleep(8)  # the robot's own first verdicts are slow
        longest_waits()
        yield longest_waits
    finally:
        process.kill()


def growth_during(case: Callable[[], object], server: ServerProcess) -> float:
    """Of the server's memory at its peak, in MB."""
    before = peak = server.megabytes()
    with ThreadPoolExecutor() as threads:
        running = threads.submit(case)
        while wait([running], 0.02).not_done:
            peak = max(peak, server.megabytes())
        running.result()
    return max(peak, server.megabytes()) - before


def _post(server: ServerProcess, body: bytes, path: str = "/v1/scans") -> httpx.Response:
    return server.http.post(path, content=body, timeout=600)


def _upload(body: bytes, frames: list[bytes], server: ServerProcess, then: str = "") -> str:
    """A scan and all its frames at full speed, and then its status or another of its routes."""
    scan_id = _post(server, body).raise_for_status().json()["id"]
    if frames:
        asyncio.run(flood(server.url, scan_id, frames, "ack"))
    with server.http.stream("GET", f"/v1/scans/{scan_id}{then}", timeout=600) as answer:
        for _ in answer.raise_for_status().iter_bytes():
            pass
    return str(scan_id)


def _scan(source: Dive, frames: list | None = None, then: str = "", **fields: object) -> Case:
    body = costly.compact(source.request.model_dump(mode="json") | fields)
    return partial(_upload, body, encoded(frames or list(source.frames())), then=then)


def _at_once(cases: list[Case], server: ServerProcess) -> list[object]:
    with ThreadPoolExecutor(len(cases)) as threads:
        return list(threads.map(lambda case: case(server), cases))


def _glances(upload: Case, server: ServerProcess) -> None:
    for scan_id in [upload(server) for _ in range(3)] * 10:
        with contextlib.suppress(httpx.TimeoutException):
            server.http.get(f"/v1/scans/{scan_id}/history", timeout=0.3)


def _nonsense(messages: list[str], server: ServerProcess) -> None:
    with server.socket(server.create(dive().request)) as socket:
        for message in messages * 5:
            socket.send(message)
            socket.recv(60)


def _raw_bytes(data: bytes, server: ServerProcess) -> None:
    with server.socket(server.create(dive().request)) as socket:
        socket.socket.sendall(data)
        assert socket.ping().wait(60)


def _dictionary(fields: dict) -> Case:
    body = costly.compact(fields)
    return lambda server: _post(server, body, "/v1/dictionaries").raise_for_status()


def legal_requests() -> dict[str, Case]:
    """All are made ahead, so that simulating them is not timed as the server's delay."""
    probe, robot, one_solid = solids.dive(solids.scene("brick")), dive(), costly.tetrahedra(1)
    in_turn = [replace(frame, orbit=n) for n, frame in enumerate(list(probe.frames())[:8])]
    large_tank = Scene(scenario("tank", receptors=90, frames=1), find_shape("drop"))
    many_orbits = [replace(each, orbit=n) for n in range(64) for each in laps(robot, 60, n)]
    fine_hull = costly.compact({"sensor": costly.ring_hull(700, 350), "dictionary": one_solid})
    paper = Dive(scene(name="paper"))
    return {
        "a new hull": _scan(probe, sensor=costly.rod(1), dictionary=one_solid),
        "a still frame of 8,100 values": _scan(Dive(large_tank, Effects(noise=0.02))),
        "ten meshes": _dictionary(costly.tetrahedra(10, "ten")),
        "30 glances at histories": partial(
            _glances, _scan(probe, sensor=costly.rod(1), dictionary=one_solid)
        ),
        "a hull for each of 8 orbits": _scan(
            probe,
            in_turn,
            orbits=[{"sensor": costly.rod(n)} for n in range(10, 18)],
            dictionary=one_solid,
        ),
        "a hull of 490,000 faces": partial(_upload, fine_hull, []),
        "a dictionary of 30 MB": _dictionary(costly.ovals(96, 7500)),
        "the same, downloaded": lambda server: server.http.get(
            "/v1/dictionaries/ovals"
        ).raise_for_status(),
        "a fish wrapped round its target": _scan(Dive(scene(name="sies"), Effects(noise=0.05))),
        "64 orbits": _scan(robot, many_orbits),
        "three floods of 20,000 frames": partial(
            _at_once, [_scan(robot, list(laps(robot, 20_000)))] * 3
        ),
        "20 dives and their statuses at once": partial(_at_once, [_scan(robot)] * 20),
        "an export of 100 MB": _scan(paper, list(laps(paper, 5000)), "/recording"),
        "S† of 50,000 frames": _scan(
            robot, [replace(each, orbit=2) for each in laps(robot, 50_000)], "/orbits/2"
        ),
        "nonsense on a socket": partial(
            _nonsense,
            [
                "[" + "[]," * 1_300_000 + "[]]",
                "{" + ",".join(f'"{n}":0' for n in range(50_000)) + "}",
                '{"values":[' + "nan, " * 100_000,
            ],
        ),
        "100,000 empty messages": partial(_raw_bytes, costly.EMPTY_MESSAGE * 100_000),
        "500,000 pongs": partial(_raw_bytes, costly.EMPTY_PONG * 500_000),
        "a request in 300,000 chunks": lambda server: costly.post_in_chunks(
            server.port, b" " * 300_000 + costly.compact(costly.request())
        ),
    }


def refused_requests() -> dict[str, bytes]:
    bodies = {name: costly.compact(body) for name, (body, _) in costly.refusals(10**6).items()}
    return bodies | {
        "empty orbits, 30 MB of them": costly.compact({"orbits": [{}] * 10**7}),
        "a hull of 510,000 faces": costly.compact({"sensor": costly.ring_hull(729, 350)}),
    }


def run(report: Report) -> None:
    report.heading("A robot at 50 Hz beside costly requests, with one estimator")
    legal, refused = legal_requests(), refused_requests()

    def check(name: str, case: Callable[[], object]) -> float:
        started, stolen = time.perf_counter(), StealTime()
        growth = growth_during(case, server)
        note = f"in {time.perf_counter() - started:.1f} s, and {growth:.0f} MB more"
        time.sleep(SETTLING)
        verdict, ack, answer, bare_sync = longest_waits()
        machine = f"beside a bare sync of {1e3 * bare_sync:.0f} ms; host took {stolen.share():.0%}"
        report.check(f"{name}: slowest verdict (s)", verdict, "<=", 1, note)
        report.check(f"{name}: slowest ack (ms)", 1e3 * ack, "<=", 100, machine)
        report.check(f"{name}: slowest health, list or export (s)", answer, "<=", 1)
        return growth

    def refuse(name: str, body: bytes) -> None:
        started = time.perf_counter()
        assert _post(server, body).status_code == 422, name
        report.check(f"{name}: refused in (s)", time.perf_counter() - started, "<=", 0.5)

    with (
        tempfile.TemporaryDirectory() as folder,
        ServerProcess(Path(folder), "--estimators", 1) as server,
        bystanders(server) as longest_waits,
    ):
        check("nothing else", partial(time.sleep, 10))
        for name, body in refused.items():
            growth = check(name, partial(refuse, name, body))
            report.check(f"{name}: more memory (MB)", growth, "<=", 100)
        for name, case in legal.items():
            check(name, partial(case, server))
