"""A frame in binary. docs/protocol.md has the byte table."""

import math
import struct
from collections.abc import Iterator

import numpy as np

from electrosense.errors import InputError
from electrosense.schema.frame import Frame, as_floats

MAGIC = b"ESF1"
HEADER = struct.Struct("<4sHHQII4d")
SEQ = struct.Struct("<8xQ")
EXTENT = struct.Struct("<4xHH12xI")
QUATERNION = struct.Struct("<4d")  # after the header, whose heading is then z
SINGLE_PRECISION, BASELINE, SOLID = 1, 2, 4
LARGEST_SEQ = 2**53  # JavaScript can count no further


def encode(seq: int, frame: Frame) -> bytes:
    values = as_floats(frame.values).astype("<f8", copy=False)
    time = math.nan if frame.time is None else frame.time
    flags = BASELINE if frame.baseline else 0
    x, y, third, *quaternion = frame.pose
    more = QUATERNION.pack(*quaternion) if quaternion else b""
    size, flags = HEADER.size + len(more), flags | SOLID * bool(more)
    header = HEADER.pack(MAGIC, size, flags, seq, frame.orbit, values.size, x, y, third, time)
    return header + more + values.tobytes()


def split(message: bytes) -> Iterator[bytes]:
    """Frames laid end to end. Where no frame follows one, all that is left counts as its own."""
    offset = 0
    while len(message) - offset > HEADER.size and message.startswith(MAGIC, offset):
        start, flags, count = EXTENT.unpack_from(message, offset)
        end = offset + start + count * (4 if flags & SINGLE_PRECISION else 8)
        if start < HEADER.size or not message.startswith(MAGIC, end):
            break
        yield message[offset:end]
        offset = end
    yield message[offset:]


def seq_of(message: bytes) -> int | None:
    """The sequence number, if the message has enough of a header to trust it."""
    if len(message) < SEQ.size or message[:4] != MAGIC:
        return None
    seq: int = SEQ.unpack_from(message)[0]
    return seq if seq <= LARGEST_SEQ else None


def decode(message: bytes) -> Frame:
    if message[:4] != MAGIC:
        raise InputError("bad_message", f"magic: a binary frame must start with {MAGIC.decode()}")
    if len(message) < HEADER.size:
        raise InputError(
            "bad_frame",
            f"header: the message has {len(message)} bytes; a header takes {HEADER.size}",
        )
    _, start, flags, seq, orbit, count, *pose, time = HEADER.unpack_from(message)
    if seq > LARGEST_SEQ:
        raise InputError("bad_message", f"seq is {seq}; the limit is {LARGEST_SEQ}")
    if start < (least := HEADER.size + QUATERNION.size * bool(flags & SOLID)):
        raise InputError("bad_frame", f"header_size: {start} is below {least}")
    if flags & ~(SINGLE_PRECISION | BASELINE | SOLID):
        raise InputError(
            "bad_frame", f"flags: {flags:#06x} has bits that this server does not know"
        )
    width = 4 if flags & SINGLE_PRECISION else 8
    if len(message) != start + count * width:
        raise InputError(
            "wrong_length",
            f"count: {count} values need a message of {start + count * width} bytes, "
            f"but it has {len(message)}",
        )
    if flags & SOLID:
        pose += QUATERNION.unpack_from(message, HEADER.size)
    values = np.frombuffer(message, f"<f{width}", count, start)
    if width == 4:
        with np.errstate(invalid="ignore"):  # a signalling NaN is a dead receptor like any other
            values = values.astype(float)
    return Frame(
        tuple(pose), values, orbit, None if math.isnan(time) else time, bool(flags & BASELINE)
    )
