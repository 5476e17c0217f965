"""Pickles to and from a worker's pipes, with no large copy on the event loop.

A request or a dictionary may have tens of megabytes. Pickling one, buffering it and unpickling it
each copy it whole, and together that would hold up every robot's ack for a tenth of a second.
"""

import asyncio
import io
import pickle
from collections import deque
from typing import Any

PART_BYTES = 2**20  # copying so much takes about a millisecond


class _Parts(io.RawIOBase):
    """A file in memory that keeps what is written to it by reference, in slices."""

    def __init__(self) -> None:
        self.slices: deque[memoryview] = deque()

    def readable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        whole = pickle.PickleBuffer(data).raw()
        self.slices += (whole[at : at + PART_BYTES] for at in range(0, len(whole), PART_BYTES))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        if not self.slices:
            return 0
        first = self.slices.popleft()
        taken, left = first[: len(buffer)], first[len(buffer) :]
        buffer[: len(taken)] = taken
        if left:
            self.slices.appendleft(left)
        return len(taken)


def pickled(value: object) -> deque[memoryview]:
    """In slices of at most `PART_BYTES`. Given a file, pickle hands it long bytes uncopied."""
    parts = _Parts()
    pickle.dump(value, parts, pickle.HIGHEST_PROTOCOL)
    return parts.slices


async def unpickled(stream: asyncio.StreamReader, length: int) -> Any:
    """The next `length` bytes. A long pickle is put together in a thread, a slice at a time."""
    if length <= PART_BYTES:
        return pickle.loads(await stream.readexactly(length))
    parts = _Parts()
    for start in range(0, length, PART_BYTES):
        parts.write(await stream.readexactly(min(PART_BYTES, length - start)))
    return await asyncio.to_thread(pickle.load, io.BufferedReader(parts))
