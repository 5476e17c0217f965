"""What is waiting to be sent to one peer. It is bounded, however slowly the peer reads."""

import asyncio
from collections import deque

from electrosense.engine.metrics import Metrics
from electrosense.errors import ElectrosenseError
from electrosense.protocol.messages import Ack, ErrorMessage
from electrosense.schema.requests import Options

MOST_ERRORS = 1024


class Outbox:
    """Acks and verdicts are each replaced by newer ones, so only errors queue."""

    def __init__(self, metrics: Metrics, watches: bool) -> None:
        self.wants = Options(), False  # and whether in full detail
        self.watches = watches
        self.edition = -1  # of the last verdict offered
        self.dismissal: str | None = None  # its code
        self.closed = False  # dismissed, or gone
        self._metrics = metrics
        self._errors: deque[str] = deque(maxlen=MOST_ERRORS)
        self._ack: int | None = None
        self._verdict: str | None = None
        self._pending = asyncio.Event()

    def error(self, error: ErrorMessage) -> None:
        self._metrics.errors.labels(error.code).inc()
        self._errors.append(error.model_dump_json())
        self._pending.set()

    def ack(self, next_seq: int) -> None:
        self._ack = next_seq
        self._pending.set()

    def verdict(self, edition: int, text: str) -> None:
        self.edition, self._verdict = edition, text
        self._pending.set()

    def dismiss(self, reason: ElectrosenseError) -> None:
        """Say why, and end."""
        if not self.closed:
            self.error(ErrorMessage(code=reason.code, message=reason.message))
            self.dismissal, self.closed = reason.code, True

    async def next(self) -> str | None:
        """None once the peer is dismissed and has been told."""
        while True:
            if self._errors:
                return self._errors.popleft()
            if self._ack is not None:
                next_seq, self._ack = self._ack, None
                return Ack(next_seq=next_seq).model_dump_json()
            if self._verdict or self.dismissal:
                text, self._verdict = self._verdict, None
                return text
            self._pending.clear()
            await self._pending.wait()
