"""A record of a scan's log: the frames that were committed together.

Little-endian: u8 flags, f64 time of arrival, entries, u32 CRC-32 of all before it. An entry is
u8 kind, u32 length and that many bytes: a binary frame, or the JSON error that refused one.
"""

import struct
import zlib
from dataclasses import dataclass, field, replace

from electrosense.protocol import binary
from electrosense.protocol.messages import ErrorMessage
from electrosense.protocol.reading import Accepted, Arrival
from electrosense.schema.frame import Frame
from electrosense.storage.store import StorageError

HEAD, ENTRY, CHECKSUM = struct.Struct("<Bd"), struct.Struct("<BI"), struct.Struct("<I")
FINISHES = 1
FRAME, REFUSAL = 0, 1
RATE_WINDOW = 1.0  # seconds


def checked_length(data: bytes) -> int:
    """Of a record without its checksum, which must match."""
    end = len(data) - CHECKSUM.size
    if end < HEAD.size or zlib.crc32(memoryview(data)[:end]) != CHECKSUM.unpack_from(data, end)[0]:
        raise StorageError("a record of the scan's log fails its checksum", "damaged_log")
    return end


@dataclass(frozen=True)
class Record:
    time: float
    entries: list[Arrival] = field(default_factory=list)
    finishes: bool = False

    @property
    def frames(self) -> list[Frame]:
        return [entry.frame for entry in self.entries if isinstance(entry, Accepted)]

    def encode(self) -> bytes:
        parts = [HEAD.pack(FINISHES if self.finishes else 0, self.time)]
        for entry in self.entries:
            if isinstance(entry, Accepted):
                parts += ENTRY.pack(FRAME, len(entry.encoded)), entry.encoded
            else:
                text = entry.model_dump_json().encode()
                parts += ENTRY.pack(REFUSAL, len(text)), text
        body = b"".join(parts)
        return body + CHECKSUM.pack(zlib.crc32(body))

    @classmethod
    def decode(cls, data: bytes) -> "Record":
        end = checked_length(data)
        flags, time = HEAD.unpack_from(data)
        entries: list[Arrival] = []
        offset = HEAD.size
        while offset < end:
            kind, length = ENTRY.unpack_from(data, offset)
            offset += ENTRY.size + length
            payload = data[offset - length : offset]
            if kind == FRAME:
                entries.append(
                    Accepted(binary.seq_of(payload) or 0, binary.decode(payload), payload)
                )
            else:
                entries.append(ErrorMessage.model_validate_json(payload))
        return cls(time, entries, bool(flags & FINISHES))


@dataclass(frozen=True)
class Ledger:
    """The counts and times of a log, up to one revision. Each append makes a new revision."""

    revision: int = 0
    next_seq: int = 0
    finished: bool = False
    refused: int = 0
    last_refusal: str | None = None  # as JSON
    last_frame_time: float | None = None
    rate: float = 0.0
    window_time: float = 0.0
    window_seq: int = 0
    frames: int = 0  # as a status counts them: accepted, and no baseline

    def after(self, revision: int, record: Record) -> "Ledger":
        if not record.entries:
            return replace(self, revision=revision, finished=self.finished or record.finishes)
        refusals = [entry for entry in record.entries if isinstance(entry, ErrorMessage)]
        next_seq, elapsed = self.next_seq + len(record.entries), record.time - self.window_time
        closes = elapsed >= RATE_WINDOW
        return Ledger(
            revision,
            next_seq,
            self.finished,
            self.refused + len(refusals),
            refusals[-1].model_dump_json() if refusals else self.last_refusal,
            record.time,
            (next_seq - self.window_seq) / elapsed if closes and self.next_seq else self.rate,
            record.time if closes else self.window_time,
            next_seq if closes else self.window_seq,
            self.frames + sum(not frame.baseline for frame in record.frames),
        )
