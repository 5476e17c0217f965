"""The records in one file of a bag: SQLite, MCAP or ROS 1.

Each is read from its start and needs no index, since a recorder that is killed writes none. The
readers of rosbags need one, and refuse a whole file for one topic that they do not understand.
"""

import io
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap import records as mcap

from electrosense import InputError
from electrosense_client.files.logs.chunks import ChunkMeter, mcap_records, rescued_records

ROS1_MAGIC = b"#ROSBAG V2.0\n"
# The `op` field of a ROS 1 record, from the format's specification.
MESSAGE, BAG_HEADER, CHUNK, CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"


@dataclass(frozen=True)
class Channel:
    topic: str
    kind: str  # the message type
    encoding: str  # "cdr" in ROS 2, and "ros1"
    definition: str  # empty if the bag has none


class Record(NamedTuple):
    channel: Channel
    arrival: int  # in nanoseconds, by the recorder's clock
    data: bytes  # may be left empty if it is not wanted


Wanted = Callable[[str], bool]  # whether the next message on this topic is needed
Entries = Iterator[Channel | Record]  # a channel comes before its records


class CutOffError(Exception):
    """The file ends early. All that could be read of it has been given."""


def sqlite_entries(path: Path, wanted: Wanted) -> Entries:
    # Unless it is told that a file is immutable, SQLite may create others beside it.
    address = f"{path.absolute().as_uri()}?immutable=1"
    with closing(sqlite3.connect(address, uri=True, check_same_thread=False)) as database:
        rows = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        tables = {name for (name,) in rows}
        if not tables:
            raise CutOffError
        if not tables >= {"topics", "messages"}:
            raise ValueError("it has no tables of topics and messages")
        definitions = {}
        if "message_definitions" in tables:  # It has been there since Iron.
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        query = "SELECT id, name, type, serialization_format FROM topics"
        channels = {
            key: Channel(topic, kind, encoding, definitions.get(kind, ""))
            for key, topic, kind, encoding in database.execute(query)
        }
        yield from channels.values()
        # The data are fetched apart, so that a camera's gigabytes stay on the disk.
        query = "SELECT id, topic_id, timestamp FROM messages ORDER BY id"
        for row, key, arrival in database.execute(query):
            if channel := channels.get(key):
                data = b""
                if wanted(channel.topic):
                    found = database.execute("SELECT data FROM messages WHERE id = ?", (row,))
                    (data,) = found.fetchone()
                yield Record(channel, arrival, data)


def mcap_entries(path: Path, meter: ChunkMeter) -> Entries:
    schemas: dict[int, mcap.Schema] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        for record in _mcap_data(file, meter):
            if isinstance(record, mcap.Message):
                yield Record(channels[record.channel_id], record.log_time, record.data)
            elif isinstance(record, mcap.Schema):
                schemas[record.id] = record
            elif isinstance(record, mcap.Channel):
                schema = schemas.get(record.schema_id)
                kind, definition = (schema.name, schema.data) if schema else ("no type", b"")
                channels[record.id] = Channel(
                    record.topic, kind, record.message_encoding, definition.decode(errors="replace")
                )
                yield channels[record.id]


def _mcap_data(file: BinaryIO, meter: ChunkMeter) -> Iterator[mcap.McapRecord]:
    try:
        for record in mcap_records(file, meter):
            if isinstance(record, mcap.DataEnd):
                return
            yield record
    except InputError:
        raise
    except Exception:
        if file.read(1):  # The fault is not at the end, so the file is damaged.
            raise
        yield from rescued_records(file, meter)
        raise CutOffError from None


def ros1_entries(path: Path, meter: ChunkMeter) -> Entries:
    channels: dict[bytes, Channel] = {}
    with path.open("rb") as file:
        if not ROS1_MAGIC.startswith(file.read(len(ROS1_MAGIC))):
            raise ValueError("it does not start as a bag of version 2.0 does")
        index_at, size = 0, path.stat().st_size
        for header, data in _ros1_records(file, size, meter):
            if header["op"] == MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header["time"])
                yield Record(channels[header["conn"]], seconds * 10**9 + nanoseconds, data)
            elif header["op"] == CONNECTION:
                about = _ros1_fields(data)
                kind = about["type"].decode().replace("/", "/msg/")  # as rosbags spells it
                definition = about.get("message_definition", b"").decode(errors="replace")
                channel = Channel(header["topic"].decode(), kind, "ros1", definition)
                yield channels.setdefault(header["conn"], channel)
            elif header["op"] == BAG_HEADER:
                if header.get("encryptor"):
                    raise ValueError("it is encrypted")
                index_at = int.from_bytes(header["index_pos"], "little")
        if not 0 < index_at <= size:  # The recorder fills this in as it closes the file.
            raise CutOffError


def _ros1_records(
    file: BinaryIO, size: int, meter: ChunkMeter, in_chunk: bool = False
) -> Iterator[tuple[dict[str, bytes], bytes]]:
    """The header and the data of each record, with each chunk's records in its place."""
    while file.tell() < size:
        meter.count_record()
        header = _ros1_fields(_sized_block(file, size))
        if not header:  # A power cut can leave zeros at the end of a file.
            raise CutOffError
        if header["op"] != CHUNK:
            yield header, _sized_block(file, size)
        elif in_chunk:
            raise ValueError("it has a chunk within a chunk")
        elif header["compression"] == b"none":
            # Its records follow its length, which is still 0 if the chunk was never finished.
            file.read(4)
        elif packed := _sized_block(file, size):
            chunk = meter.unpack(header["compression"].decode(), packed)
            yield from _ros1_records(io.BytesIO(chunk), len(chunk), meter, in_chunk=True)
        else:
            raise CutOffError


def _sized_block(file: BinaryIO, size: int) -> bytes:
    prefix = file.read(4)
    length = int.from_bytes(prefix, "little")
    if len(prefix) < 4 or length > size - file.tell():
        raise CutOffError
    return file.read(length)


def _ros1_fields(block: bytes) -> dict[str, bytes]:
    fields, place = {}, 0
    while place < len(block):
        (length,) = struct.unpack_from("<I", block, place)
        name, value = block[place + 4 : place + 4 + length].split(b"=", 1)
        fields[name.decode()] = value
        place += 4 + length
    return fields
