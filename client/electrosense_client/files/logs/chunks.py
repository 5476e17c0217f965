"""What the compressed parts of MCAP files and ROS bags unpack to.

The libraries that read them unpack each part whole, whatever size it declares. So each is first
unpacked here, piece by piece, which can stop at a limit.
"""

import bz2
import io
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame  # type: ignore[import-untyped]
import zstandard
from mcap.records import Chunk, McapRecord, Message
from mcap.stream_reader import StreamReader, breakup_chunk

from electrosense import InputError
from electrosense_client.files import limits
from electrosense_client.files.text import Source

ZSTD = b"\x28\xb5\x2f\xfd"  # how its data start, and a ROS 2 message never does
RECORD_HEAD = struct.Struct("<BQ")  # in MCAP: the opcode, and the length of what follows
UNPACKERS: dict[str, Any] = {"zstd": zstandard.open, "lz4": lz4.frame.open, "bz2": bz2.open}


class ChunkMeter:
    """Refuses a part that is too large to hold, and parts that are too much together."""

    def __init__(self, source: Source) -> None:
        self._source, self._total, self._records = source, 0, 0
        self._most_records = source.allowance(limits.CHUNK_RECORDS, ratio=1)
        self._most_each = source.allowance(limits.BLOCK_BYTES)
        self._most_in_all = source.allowance(limits.STREAM_BYTES, limits.CHUNK_PACKING_RATIO)

    def measure(self, compression: str, packed: bytes, held_whole: bool = True) -> None:
        if compression in UNPACKERS:
            for _ in self._blocks(compression, packed, held_whole):
                pass

    def unpacked(self, chunk: Chunk) -> Chunk:
        """An MCAP chunk, whose records are counted too: each becomes a Python object."""
        if chunk.compression not in UNPACKERS:
            return chunk
        data, place = b"".join(self._blocks(chunk.compression, chunk.data, held_whole=True)), 0
        while place + RECORD_HEAD.size <= len(data):
            _, length = RECORD_HEAD.unpack_from(data, place)
            place += RECORD_HEAD.size + length
            self._records += 1
            if self._records > self._most_records:
                raise self._source.over(self._most_records, "records in its chunks")
        return replace(chunk, compression="", data=data)

    def _blocks(self, compression: str, packed: bytes, held_whole: bool) -> Iterator[bytes]:
        size = 0
        with UNPACKERS[compression](io.BytesIO(packed)) as unpacked:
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


def measure_bag(source: Source, path: Path) -> None:
    """Of a bag's folder, or of its only file."""
    if source.size > limits.BLOCK_BYTES:
        return  # a second pass would be slow, and the limits that its size earns are gigabytes
    meter = ChunkMeter(source)
    for part in filter(Path.is_file, sorted(path.iterdir()) if path.is_dir() else [path]):
        try:
            _measure_part(part, meter)
        except InputError:
            raise
        except Exception:  # damage is left to the bag's reader, which may not need this part
            continue


def _measure_part(path: Path, meter: ChunkMeter) -> None:
    """A ROS 2 recorder may compress a whole file, its chunks, or each message."""
    with path.open("rb") as file:
        if path.suffix == ".zstd":
            meter.measure("zstd", file.read(), held_whole=False)
        elif path.suffix == ".bag":
            for compression, packed in _ros1_records(file):
                meter.measure(compression, packed)
        elif path.suffix == ".mcap":
            for record in mcap_records(file, meter):
                if isinstance(record, Message) and record.data.startswith(ZSTD):
                    meter.measure("zstd", record.data)
        elif path.suffix == ".db3":
            read_only = f"{path.absolute().as_uri()}?immutable=1"
            with closing(sqlite3.connect(read_only, uri=True)) as database:
                query = "SELECT data FROM messages WHERE substr(data, 1, 4) = ?"
                for (packed,) in database.execute(query, (ZSTD,)):
                    meter.measure("zstd", packed)


def _ros1_records(file: BinaryIO) -> Iterator[tuple[str, bytes]]:
    """Each one's compression and data. rosbags has no public way to list a bag's chunks."""
    file.readline()  # the version
    while header := _with_length(file):
        compression = next((n for n in UNPACKERS if f"compression={n}".encode() in header), "")
        yield compression, _with_length(file)


def _with_length(file: BinaryIO) -> bytes:
    length = int.from_bytes(file.read(4), "little")
    return file.read(min(length, limits.BLOCK_BYTES))  # no file that is measured is longer
