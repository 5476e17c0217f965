"""Writers of recordings. Each turns messages into bytes, for a file or a download."""

import json
from collections.abc import Sequence
from typing import Protocol

from electrosense.protocol.foxglove import Lines
from electrosense.protocol.messages import FrameMessage, VerdictMessage
from electrosense.schema.frame import Frame
from electrosense.schema.requests import ScanRequest


def header_text(request: ScanRequest) -> str:
    """Without the id, so that a replay makes a new scan."""
    fields = request.model_dump(mode="json", exclude={"id"}, exclude_none=True)
    if not isinstance(request.dictionary, str):  # a null conductivity is not one left out
        fields["dictionary"] = request.dictionary.model_dump(mode="json")
    return json.dumps(fields, separators=(",", ":"))


class RecordingWriter(Protocol):
    """Call `start`, then `frame` and `verdict` in order, then `finish`.

    `at` is when a frame arrived, in seconds. `outlines` are the objects', in the world.
    """

    def start(self, request: ScanRequest) -> bytes: ...
    def frame(self, seq: int, frame: Frame, at: float) -> bytes: ...
    def verdict(self, verdict: VerdictMessage, outlines: Sequence[Lines]) -> bytes: ...
    def finish(self) -> bytes: ...


class JsonLinesWriter:
    def start(self, request: ScanRequest) -> bytes:
        return f"{header_text(request)}\n".encode()

    def frame(self, seq: int, frame: Frame, at: float) -> bytes:
        return f"{FrameMessage.of(seq, frame).text()}\n".encode()

    def verdict(self, verdict: VerdictMessage, outlines: Sequence[Lines]) -> bytes:
        return f"{verdict.model_dump_json()}\n".encode()

    def finish(self) -> bytes:
        return b""
