"""What the compressed parts of MCAP files and ROS bags unpack to.

The libraries that read them unpack each part whole, whatever size it declares. So each is
unpacked here instead, piece by piece, which can stop at a limit.
"""

import bz2
import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

import lz4.frame  # type: ignore[import-untyped]
import zstandard
from mcap.opcode import Opcode
from mcap.records import Chunk, McapRecord
from mcap.stream_reader import MAGIC_SIZE, StreamReader, breakup_chunk

from electrosense_client.files import limits
from electrosense_client.files.text import Source

RECORD_HEAD = struct.Struct("<BQ")  # in MCAP: the opcode, and the length of what follows
CHUNK_HEAD = struct.Struct(
    "<QQQII"
)  # two times, a size, a CRC, and the compression's name's length
UNPACKERS: dict[str, Any] = {"zstd": zstandard.open, "lz4": lz4.frame.open, "bz2": bz2.open}


class ChunkMeter:
    """Refuses a part that is too large to hold, and parts that are too much together."""

    def __init__(self, source: Source) -> None:
        self._source, self._total, self._records = source, 0, 0
        self._most_records = source.allowance(limits.CHUNK_RECORDS, ratio=1)
        self._most_each = source.allowance(limits.BLOCK_BYTES)
        self._most_in_all = source.allowance(limits.STREAM_BYTES, limits.CHUNK_PACKING_RATIO)

    def unpack(self, compression: str, packed: bytes) -> bytes:
        return b"".join(self.blocks(compression, io.BytesIO(packed)))

    def unpacked(self, chunk: Chunk) -> Chunk:
        """An MCAP chunk, whose records are counted too."""
        if chunk.compression not in UNPACKERS:
            return chunk
        data = self.unpack(chunk.compression, chunk.data)
        for _ in _record_ends(data):
            self.count_record()
        return replace(chunk, compression="", data=data)

    def count_record(self) -> None:
        """Each becomes a Python object, however small it is."""
        self._records += 1
        if self._records > self._most_records:
            raise self._source.over(self._most_records, "records in its chunks")

    def blocks(
        self, compression: str, packed: BinaryIO, held_whole: bool = True
    ) -> Iterator[bytes]:
        if compression not in UNPACKERS:
            raise ValueError(f"it is compressed as {compression}")
        size = 0
        with UNPACKERS[compression](packed) as unpacked:
            while block := unpacked.read(limits.MIB):
                size += len(block)
                if held_whole and size > self._most_each:
                    raise self._source.over(self._most_each, "bytes in one chunk when unpacked")
                if self._total + size > self._most_in_all:
                    raise self._source.over(self._most_in_all, "bytes when unpacked")
                yield block
        self._total += size


def mcap_records(file: BinaryIO, meter: ChunkMeter) -> Iterator[McapRecord]:
    for record in StreamReader(file, emit_chunks=True, validate_crcs=True).records:
        if isinstance(record, Chunk):
            yield from breakup_chunk(meter.unpacked(record), validate_crc=True)
        else:
            yield record


def rescued_records(file: BinaryIO, meter: ChunkMeter) -> Iterator[McapRecord]:
    """The whole records of the chunk in which an MCAP file is cut off.

    A chunk holds about a megabyte, which can be the whole of a dive.
    """
    size, place = file.seek(0, io.SEEK_END), MAGIC_SIZE
    while place + RECORD_HEAD.size + CHUNK_HEAD.size <= size:
        file.seek(place)
        opcode, length = RECORD_HEAD.unpack(file.read(RECORD_HEAD.size))
        place += RECORD_HEAD.size + length
        if place > size and opcode == Opcode.CHUNK:
            break
    else:
        return
    *_, name_length = CHUNK_HEAD.unpack(file.read(CHUNK_HEAD.size))
    compression = file.read(min(name_length, size)).decode(errors="replace")
    file.read(8)  # This is the length that its data should have had.
    data = file.read()
    if compression:
        packed, blocks = io.BytesIO(data), []
        with suppress(EOFError, ValueError, zstandard.ZstdError):
            for block in meter.blocks(compression, packed):
                blocks.append(block)
        data = b"".join(blocks)
    whole = 0
    for end in _record_ends(data):
        meter.count_record()
        whole = end if end <= len(data) else whole
    yield from breakup_chunk(
        Chunk(
            compression="",
            data=data[:whole],
            message_start_time=0,
            message_end_time=0,
            uncompressed_crc=0,
            uncompressed_size=whole,
        )
    )


def _record_ends(data: bytes) -> Iterator[int]:
    place = 0
    while place + RECORD_HEAD.size <= len(data):
        _, length = RECORD_HEAD.unpack_from(data, place)
        place += RECORD_HEAD.size + length
        yield place
