"""The frames that a robot has sent but the server has not yet acknowledged. No I/O."""

from collections import deque

from electrosense_client.rest import ServiceError


class Window:
    """`acknowledged` ≤ `sent` ≤ `next_seq`, and every frame from `acknowledged` on is held."""

    def __init__(self, first_seq: int) -> None:
        self.acknowledged = self.sent = first_seq
        self._messages: deque[bytes | str] = deque()

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def next_seq(self) -> int:
        return self.acknowledged + len(self._messages)

    def add(self, message: bytes | str) -> None:
        self._messages.append(message)

    def take(self) -> bytes | str | None:
        """The next message to put on the wire."""
        if self.sent == self.next_seq:
            return None
        self.sent += 1
        return self._messages[self.sent - 1 - self.acknowledged]

    def acknowledge(self, next_seq: int) -> None:
        if next_seq > self.next_seq:
            raise ServiceError(
                "out_of_step",
                f"the scan is at seq {next_seq} but this robot only at {self.next_seq}: another "
                "one is feeding it",
            )
        for _ in range(next_seq - self.acknowledged):
            self._messages.popleft()
        self.acknowledged = max(self.acknowledged, next_seq)
        self.sent = max(self.sent, self.acknowledged)

    def resume(self, next_seq: int) -> None:
        """On a new connection, whose `ready` gave this."""
        if next_seq < self.acknowledged:
            raise ServiceError(
                "out_of_step",
                f"the server is back at seq {next_seq}, though it acknowledged "
                f"{self.acknowledged}: it has lost data",
            )
        self.acknowledge(next_seq)
        self.sent = next_seq
