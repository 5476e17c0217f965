"""Durability and memory at length."""

import asyncio
import socket
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.report import Report
from electrosense_client import AsyncRobot
from tests.harness.dives import dive, laps
from tests.harness.ordeals import survive_bad_link, survive_kills
from tests.harness.processes import ServerProcess

BREAKS, FRAMES, SCANS = 50, 200_000, 1000


def stalled_watcher(server: ServerProcess, scan_id: str) -> socket.socket:
    """It asks for the fullest messages, and never reads one."""
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    link.connect(("127.0.0.1", server.port))
    link.sendall(
        f"GET /v1/scans/{scan_id}/verdicts?detail=full HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
        "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
    )
    return link


def flat_memory(report: Report, server: ServerProcess) -> None:
    source, memory = dive(), []
    scan_id = server.create(source.request)

    async def stream() -> None:
        async with AsyncRobot(scan_id, server.url) as robot:
            for count, frame in enumerate(laps(source, FRAMES), 1):
                await robot.send(frame)
                if count % 2000 == 0:
                    memory.append(server.megabytes())

    with stalled_watcher(server, scan_id):
        asyncio.run(stream())
        attached = 'electrosense_sockets{role="watcher"} 1.0' in server.http.get("/metrics").text
    early, late = (float(np.median(part)) for part in (memory[10:30], memory[-20:]))
    note = f"{early:.0f} to {late:.0f} MB; watcher still attached: {attached}"
    report.check(f"memory late over early in {FRAMES:,} frames", late / early, "<=", 1.1, note)


def restart(report: Report, server: ServerProcess) -> None:
    source = dive()
    frames = list(source.frames())[:60]

    async def store(scan_id: str) -> None:
        async with AsyncRobot(scan_id, server.url) as robot:
            for frame in frames:
                await robot.send(frame)

    for _ in range(SCANS):
        asyncio.run(store(server.create(source.request)))
    server.kill()
    started = time.perf_counter()
    server.start().http.get("/ready").raise_for_status()
    report.check(
        f"ready after kill -9 with {SCANS:,} scans (s)", time.perf_counter() - started, "<", 3
    )


def run(report: Report) -> None:
    report.heading("Soak")
    with tempfile.TemporaryDirectory() as name:
        # These two raise if a frame is lost or doubled, or an estimate differs.
        with ServerProcess(Path(name, "kills")) as server:
            report.note(
                f"{BREAKS} kills", f"all {survive_kills(server, BREAKS)} frames stored once"
            )
            report.note(
                "bad link",
                "all {} frames stored once, through {} cuts and {} stalls".format(
                    *survive_bad_link(server, BREAKS)
                ),
            )
        with ServerProcess(Path(name, "memory")) as server:
            flat_memory(report, server)
        with ServerProcess(Path(name, "restart")) as server:
            restart(report, server)
