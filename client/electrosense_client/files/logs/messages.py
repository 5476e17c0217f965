"""Recordings made of JSON messages: JSON Lines and MCAP."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

from mcap.records import Channel, Message

from electrosense import Frame, InputError
from electrosense.protocol.foxglove import SCENERY
from electrosense.protocol.messages import FrameMessage
from electrosense.schema.requests import parse
from electrosense_client.files import limits
from electrosense_client.files.logs.chunks import ChunkMeter, mcap_records
from electrosense_client.files.logs.screening import NOWHERE
from electrosense_client.files.nested import parse_json
from electrosense_client.files.text import EMPTY_LINES, NOTES, Garbled, Source

Entry = tuple[int | None, dict[str, Any]]  # the line, where there is one, and its message
PASSED_OVER = ("verdict", "ack", "ready", "error")
MCAP, ROS2, PROFILE_AT = b"\x89MCAP0", b"\x04\x00\x00\x00ros2", 17


def json_lines(source: Source, text: Iterator[str]) -> Iterator[Entry]:
    lines, garbled = _filled_lines(source, text), Garbled(source)
    for count, (number, line) in enumerate(lines):
        with garbled.passed_over():
            try:
                message = parse_json(source, line, number)
            except json.JSONDecodeError as error:
                may_be_last = count and not source.is_live and not line.rstrip().endswith("}")
                if may_be_last and next(lines, None) is None:
                    source.warn("the last line is cut off and was left out", number)
                    return
                raise source.fault(f"not valid JSON: {error.msg}", number) from None
            if not isinstance(message, dict):
                raise source.fault("each line must be a JSON object", number)
            if source.is_live and not message.keys() & {"type", "sensor", "values"}:
                raise source.fault("neither a scan request nor a frame", number)
            yield number, message


def _filled_lines(source: Source, text: Iterator[str]) -> Iterator[tuple[int, str]]:
    """With their numbers, and without blank lines and comments."""
    last = 0
    for number, line in enumerate(text, 1):
        if line.strip()[:1] not in ("", "#"):
            last = number
            yield number, line
        elif number - last > limits.MOST_EMPTY_LINES:
            raise source.over(limits.MOST_EMPTY_LINES, EMPTY_LINES, last + 1)


def is_bag(file: BinaryIO) -> bool:
    """Whether an MCAP file's header says that ROS 2 wrote it."""
    return file.peek(PROFILE_AT + len(ROS2))[PROFILE_AT:].startswith(ROS2)  # type: ignore


def mcap_messages(source: Source, file: BinaryIO) -> Iterator[Entry]:
    """Scan and frame messages, on any topic, in the order they were written."""
    channels: dict[int, Channel] = {}
    count, marked = 0, file.peek(len(MCAP)).startswith(MCAP)  # type: ignore[attr-defined]
    try:
        for record in mcap_records(file, ChunkMeter(source)):
            if isinstance(record, Channel):
                channels[record.id] = record
            elif isinstance(record, Message) and _may_hold_frames(channels.get(record.channel_id)):
                message = parse_json(source, record.data.decode("utf-8-sig"))
                if isinstance(message, dict) and message.get("type") in ("scan", "frame"):
                    count += 1
                    yield None, message
    except InputError:
        raise
    except Exception as error:  # damage surfaces as the errors of struct, zstd, lz4 and json too
        if not marked or file.read(1):
            raise source.fault(f"not a readable MCAP file ({type(error).__name__})") from None
        if not count:
            raise source.fault("the file is cut off before its first whole chunk") from None
        source.warn(f"the file is cut off after {count} messages; the rest is missing")
    if not count:
        held = "; ".join(f"{each.topic} ({each.message_encoding})" for each in channels.values())
        raise source.fault(
            f"holds no frames as JSON, and is not marked as a ROS 2 bag; "
            f"its topics are {held or 'none'}"
        )


def _may_hold_frames(channel: Channel | None) -> bool:
    return bool(channel and channel.message_encoding == "json" and channel.topic not in SCENERY)


def split_header(entries: Iterator[Entry]) -> tuple[dict[str, Any] | None, Iterator[Entry]]:
    first = next(entries, None)
    if first and (first[1].get("type") == "scan" or "sensor" in first[1]):
        return first[1], entries
    return None, chain([first] if first else [], entries)


def frames_of(source: Source, entries: Iterator[Entry], header: object) -> Iterator[Frame]:
    """As on the socket, a repeated `seq` counts once. A gap is only worth a warning."""
    expected = passed_over = 0
    recent: dict[int, int] = {}
    unused: set[str] = set()
    garbled = Garbled(source)
    for line, fields in entries:
        if passed_over > limits.MOST_NOTES:
            raise source.over(limits.MOST_NOTES, NOTES, line)
        passed_over += 1  # until it proves to be a new frame
        if fields.get("type") in PASSED_OVER:
            continue
        if fields.get("type") == "scan":
            if not source.is_live or header not in (None, fields):
                raise source.fault("a second scan starts here; a recording holds one", line)
            expected = 0  # a device that has restarted describes itself again
            continue
        for name in fields.keys() - FrameMessage.model_fields.keys():
            del fields[name]
            if name not in unused:
                unused.add(name)
                source.warn(f"the field {name[:40]!r} is not used", line)
        pose = fields.get("pose", ())
        if pose is None or (isinstance(pose, list) and None in pose):
            fields["pose"] = NOWHERE
        message = None
        with garbled.passed_over():
            message = _parsed(source, {"type": "frame", "seq": expected} | fields, line)
        if message is None:
            continue
        content = hash((message.pose, message.orbit, tuple(v for v in message.values if v == v)))
        if message.seq < expected:
            if recent.get(message.seq) == content:
                continue
            if not source.is_live:  # where it is only a device that has restarted
                raise source.fault(f"seq goes back to {message.seq}, with a different frame", line)
        if message.seq > expected:
            source.warn(f"frames {expected} to {message.seq - 1} are missing", line)
        recent[message.seq] = content
        recent.pop(message.seq - 4096, None)
        expected, passed_over = message.seq + 1, 0
        yield message.frame()


def _parsed(source: Source, fields: dict[str, Any], line: int | None) -> FrameMessage:
    try:
        return parse(FrameMessage, fields)
    except InputError as error:
        cause = error.message if line else f"frame {fields['seq']}: {error.message}"
        raise source.fault(cause, line) from None
