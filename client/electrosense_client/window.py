"""The frames that a robot has sent but the server has not yet acknowledged. No I/O."""

from collections import deque
from typing import Any

from electrosense_client.address import ServiceError


class BehindError(ServiceError):
    """The server knows of fewer frames than were acknowledged."""


class Window:
    """`acknowledged` ≤ `sent` ≤ `next_seq`, and every frame from `acknowledged` on is held."""

    def __init__(self, first_seq: int) -> None:
        self.acknowledged = self.sent = first_seq
        self.delivered = 0  # bytes
        self.longest_joined = 0  # of this connection's messages of several frames
        self._messages: deque[bytes | str] = deque()

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def next_seq(self) -> int:
        return self.acknowledged + len(self._messages)

    def add(self, message: bytes | str) -> None:
        self._messages.append(message)

    def take(self, most_frames: int = 1, most_bytes: float = 0) -> bytes | str | None:
        """The next message to put on the wire: one frame, and as many more as wait and fit."""
        frames: list[Any] = []
        first, size = self.sent - self.acknowledged, 0
        for index in range(first, min(first + most_frames, len(self._messages))):
            size += len(frame := self._messages[index])
            if frames and size > most_bytes:
                break
            frames.append(frame)
        self.sent += len(frames)
        if len(frames) < 2:
            return frames[0] if frames else None
        self.longest_joined = max(self.longest_joined, sum(map(len, frames)))
        return b"".join(frames) if isinstance(frames[0], bytes) else f"[{','.join(frames)}]"

    def acknowledge(self, next_seq: int) -> None:
        if next_seq > self.next_seq:
            raise ServiceError(
                "out_of_step",
                f"the scan is at seq {next_seq} but this robot only at {self.next_seq}: another "
                "one is feeding it",
            )
        for _ in range(next_seq - self.acknowledged):
            self.delivered += len(self._messages.popleft())
        self.acknowledged = max(self.acknowledged, next_seq)
        self.sent = max(self.sent, self.acknowledged)

    def resume(self, next_seq: int) -> None:
        """On a new connection, whose `ready` gave this."""
        if next_seq < self.acknowledged:
            raise BehindError(
                "out_of_step",
                f"the server is back at seq {next_seq}, though it acknowledged "
                f"{self.acknowledged}: it has lost data",
            )
        self.acknowledge(next_seq)
        self.sent, self.longest_joined = next_seq, 0
