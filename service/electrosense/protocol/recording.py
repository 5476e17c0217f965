"""Writers of recordings. Each turns messages into bytes, for a file or a download."""

import io
import json
from typing import Protocol

from mcap.writer import Writer
from pydantic import BaseModel

from electrosense.protocol.messages import FrameMessage, VerdictMessage
from electrosense.schema.frame import Frame
from electrosense.schema.requests import ScanRequest

SCAN_TOPIC, FRAME_TOPIC, VERDICT_TOPIC = (
    f"/electrosense/{kind}" for kind in ("scan", "frames", "verdicts")
)


def header_text(request: ScanRequest) -> str:
    """Without the id, so that a replay makes a new scan."""
    fields = request.model_dump(mode="json", exclude={"id"}, exclude_none=True)
    if not isinstance(request.dictionary, str):  # a null conductivity is not one left out
        fields["dictionary"] = request.dictionary.model_dump(mode="json")
    return json.dumps(fields, separators=(",", ":"))


class RecordingWriter(Protocol):
    """Call `start`, then `frame` and `verdict` in order, then `finish`. `at` is in seconds."""

    def start(self, request: ScanRequest, at: float) -> bytes: ...
    def frame(self, seq: int, frame: Frame, at: float) -> bytes: ...
    def verdict(self, verdict: VerdictMessage, at: float) -> bytes: ...
    def finish(self) -> bytes: ...


class JsonLinesWriter:
    def start(self, request: ScanRequest, at: float) -> bytes:
        return f"{header_text(request)}\n".encode()

    def frame(self, seq: int, frame: Frame, at: float) -> bytes:
        return f"{FrameMessage.of(seq, frame).text()}\n".encode()

    def verdict(self, verdict: VerdictMessage, at: float) -> bytes:
        return f"{verdict.model_dump_json()}\n".encode()

    def finish(self) -> bytes:
        return b""


class _Spout(io.BytesIO):
    """A stream that can be emptied as it is written, and still knows its position."""

    _taken = 0

    def tell(self) -> int:
        return self._taken + super().tell()

    def take(self) -> bytes:
        data = self.getvalue()
        self._taken += len(data)
        self.seek(0)
        self.truncate()
        return data


class McapWriter:
    """JSON messages on three topics, each with its JSON schema."""

    def __init__(self) -> None:
        self._spout = _Spout()
        self._writer = Writer(self._spout, chunk_size=2**18)
        self._channels: dict[str, int] = {}

    def start(self, request: ScanRequest, at: float) -> bytes:
        self._writer.start(library="electrosense")
        models: dict[str, type[BaseModel]] = {
            SCAN_TOPIC: ScanRequest,
            FRAME_TOPIC: FrameMessage,
            VERDICT_TOPIC: VerdictMessage,
        }
        for topic, model in models.items():
            schema = self._writer.register_schema(
                f"electrosense.{model.__name__}",
                "jsonschema",
                json.dumps(model.model_json_schema()).encode(),
            )
            self._channels[topic] = self._writer.register_channel(topic, "json", schema)
        return self._add(SCAN_TOPIC, header_text(request), at)

    def frame(self, seq: int, frame: Frame, at: float) -> bytes:
        return self._add(FRAME_TOPIC, FrameMessage.of(seq, frame).text(), at, seq)

    def verdict(self, verdict: VerdictMessage, at: float) -> bytes:
        return self._add(VERDICT_TOPIC, verdict.model_dump_json(), at)

    def finish(self) -> bytes:
        self._writer.finish()  # type: ignore[no-untyped-call]
        return self._spout.take()

    def _add(self, topic: str, text: str, at: float, seq: int = 0) -> bytes:
        nanoseconds = int(min(max(at, 0), 1e10) * 1e9)
        self._writer.add_message(
            self._channels[topic], nanoseconds, text.encode(), nanoseconds, seq % 2**32
        )
        return self._spout.take()
