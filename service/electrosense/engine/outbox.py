"""What is waiting to be sent on one socket. It is bounded, however slowly the peer reads."""

import asyncio
from collections import deque

from starlette.websockets import WebSocket, WebSocketDisconnect

from electrosense.engine.shared import Context
from electrosense.protocol.messages import Ack, ErrorMessage
from electrosense.schema.requests import Options

MOST_ERRORS = 1024
CLOSE_CODES = {"not_found": 4404, "replaced": 4409, "bad_request": 4400}
TRY_AGAIN = 1013


class Peer:
    """Acks and verdicts are each replaced by newer ones, so only errors queue."""

    def __init__(self, context: Context, socket: WebSocket, watches: bool) -> None:
        self.wants = Options(), False  # and whether in full detail
        self.watches = watches
        self.revision = -1  # of the last verdict offered
        self._context = context
        self._socket = socket
        self._errors: deque[str] = deque(maxlen=MOST_ERRORS)
        self._ack: int | None = None
        self._verdict: str | None = None
        self._close_code: int | None = None
        self._pending = asyncio.Event()

    def error(self, error: ErrorMessage) -> None:
        self._context.metrics.errors.labels(error.code).inc()
        self._errors.append(error.model_dump_json())
        self._pending.set()

    def ack(self, next_seq: int) -> None:
        self._ack = next_seq
        self._pending.set()

    def verdict(self, revision: int, text: str) -> None:
        self.revision, self._verdict = revision, text
        self._pending.set()

    def dismiss(self, code: str, message: str) -> None:
        """Say why, and close."""
        self.error(ErrorMessage(code=code, message=message))
        self._close_code = CLOSE_CODES.get(code, TRY_AGAIN)

    async def send_until_closed(self) -> None:
        """Returns when this side ends the connection."""
        timeout = self._context.settings.send_timeout
        try:
            while not (self._close_code and not self._errors):
                await self._pending.wait()
                self._pending.clear()
                while (text := self._next()) is not None:
                    async with asyncio.timeout(timeout):
                        await self._socket.send_text(text)
            async with asyncio.timeout(timeout):
                await self._socket.close(self._close_code)
        except TimeoutError:
            return
        except (WebSocketDisconnect, RuntimeError):
            if not self._close_code:
                # The peer left, but its last frames may be queued: let the reader end the session.
                await asyncio.sleep(timeout)

    def _next(self) -> str | None:
        if self._errors:
            return self._errors.popleft()
        if self._ack is not None:
            next_seq, self._ack = self._ack, None
            return Ack(next_seq=next_seq).model_dump_json()
        text, self._verdict = self._verdict, None
        return text
