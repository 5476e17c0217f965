"""Load on a server over loopback: a flood of frames, and robots that keep time."""

import asyncio
import json
import time
from dataclasses import dataclass, field

from websockets.asyncio.client import ClientConnection, connect

from electrosense import Frame
from electrosense.protocol import binary

PATIENCE = 600  # seconds; an overloaded server is slow, and that is a figure to report


def open_socket(url: str, scan_id: str, route: str = "frames") -> connect:
    return connect(
        f"ws{url[4:]}/v1/scans/{scan_id}/{route}", proxy=None, compression=None, max_size=None
    )


def encoded(frames: list[Frame]) -> list[bytes]:
    return [binary.encode(seq, frame) for seq, frame in enumerate(frames)]


def grouped(frames: list[bytes], each: int) -> list[bytes]:
    return [b"".join(frames[first : first + each]) for first in range(0, len(frames), each)]


async def flood(url: str, scan_id: str, frames: list[bytes], last: str, each: int = 1) -> float:
    """Seconds until the `last` kind of message, ack or verdict, covers every frame."""
    messages = grouped(frames, each)

    async def send(socket: ClientConnection) -> None:
        for count, message in enumerate(messages):
            await socket.send(message)
            if count % (64 // each) == 0:
                await asyncio.sleep(0)

    async with open_socket(url, scan_id) as socket:
        await socket.recv()
        started, sending = time.perf_counter(), asyncio.create_task(send(socket))
        async for text in socket:
            answer = json.loads(text)
            if answer["type"] == "error":
                raise RuntimeError(answer["message"])
            if answer["type"] == last and answer["next_seq"] == len(frames):
                break
        await sending
        return time.perf_counter() - started


@dataclass
class Delays:
    """For each frame, the seconds from its message's due time to its ack, and to its verdict."""

    ack: list[float] = field(default_factory=list)
    verdict: list[float] = field(default_factory=list)


async def keep_time(
    url: str,
    scan_id: str,
    frames: list[bytes],
    rate: float,
    delay: float = 0,
    each: int = 1,
    delays: Delays | None = None,
) -> Delays:
    """Give it `delays` to read them while it runs."""
    delays, messages, period = delays or Delays(), grouped(frames, each), each / rate

    async def send(socket: ClientConnection) -> None:
        for count, message in enumerate(messages):
            await asyncio.sleep(max(started + count * period - time.perf_counter(), 0))
            await socket.send(message)

    async with open_socket(url, scan_id) as socket:
        await socket.recv()
        started = time.perf_counter() + delay
        sending = asyncio.create_task(send(socket))
        while len(delays.verdict) < len(frames):
            answer = json.loads(await asyncio.wait_for(socket.recv(), PATIENCE))
            if answer["type"] == "error":
                raise RuntimeError(answer["message"])
            seen, now = getattr(delays, answer["type"]), time.perf_counter()
            covered = range(len(seen), answer["next_seq"])
            seen += [now - started - seq // each * period for seq in covered]
        await sending
    return delays


async def watch(url: str, scan_id: str, frames: int) -> int:
    """How many verdicts came before the one that covers `frames`."""
    async with open_socket(url, scan_id, "verdicts") as socket:
        count = 0
        while json.loads(await asyncio.wait_for(socket.recv(), PATIENCE))["next_seq"] < frames:
            count += 1
        return count
