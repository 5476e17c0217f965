"""From a robot's message to the frames in it, each accepted or refused."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from electrosense.errors import InputError, check_limit
from electrosense.protocol import binary
from electrosense.protocol.messages import MOST_FRAMES, ErrorMessage, FrameMessage, NumberedFrame
from electrosense.scan.frame_check import FrameCheck
from electrosense.schema.frame import Frame
from electrosense.schema.requests import describe
from electrosense.schema.sensors import MOST_READINGS

# A frame holds no braces, so one that is malformed need not cost its neighbours their place.
OBJECT = re.compile(r"\{[^{}]*\}?")
ARRAY = re.compile(r"\s*\[")
# As the C libraries print them, Microsoft's and Arduino's among them. Each pattern begins with a
# look at the first character, which makes it several times as quick to fail.
NOT_A_NUMBER = re.compile(
    r"(?=[-+qsn1])(?<=[\[,:\s])[-+]?(?:[qs]?nan(?:\(\w*\))?|1\.#(?:[QS]NAN|IND)0*(?:e\+0+)?)"
    r"(?=[\],}\s])",
    re.I,
)
INFINITE = re.compile(
    r"(?=[-+io1])(?<=[\[,:\s])(?:\+|(-))?(?:inf(?:inity)?|ovf|1\.#INF0*(?:e\+0+)?)(?=[\],}\s])",
    re.I,
)
NUMBER_OF_A_FRAME = re.compile(r'"seq"\s*:\s*(\d{1,15})\s*[,}]')
IS_A_FRAME = re.compile(r'"type"\s*:\s*"frame"')
# Parsing holds the event loop, for about 10 µs a bracket or a field and 30 ms a megabyte. A frame
# has ten of the first, or one more for each drive if its values are wrongly nested.
MOST_FRAME_FIELDS, MOST_MESSAGE_FIELDS = 1024, 16 * MOST_FRAMES
LONGEST_PARSED = 2**20  # characters; a longer message is only split at its braces


@dataclass(frozen=True, slots=True)
class Accepted:
    seq: int
    frame: Frame
    encoded: bytes


Arrival = Accepted | ErrorMessage  # an error with a `seq` is a frame refused for its content


def frames_in(message: str | bytes) -> list[str] | list[bytes] | ErrorMessage:
    """Each as the message that it would be alone."""
    parts: list[str] | list[bytes]
    if isinstance(message, bytes):
        parts = list(islice(binary.split(message), MOST_FRAMES + 1))
    else:
        parts = list(islice(_elements(message), MOST_FRAMES + 1)) or [message]
    if len(parts) > MOST_FRAMES:
        return ErrorMessage(
            code="bad_message", message=f"a message may hold at most {MOST_FRAMES} frames"
        )
    return parts


def read_frame(
    message: str | bytes, checks: FrameCheck, most_bytes: int, most_orbits: int
) -> Arrival:
    try:
        check_limit("the frame's size in bytes", len(message), most_bytes)
        if isinstance(message, bytes):
            frame, seq = checks.check(binary.decode(message), most_orbits), binary.seq_of(message)
            assert seq is not None
            return Accepted(seq, frame, message)
        parsed = _parsed(message)
        frame = checks.check(parsed.frame(), most_orbits)
        return Accepted(parsed.seq, frame, binary.encode(parsed.seq, frame))
    except InputError as error:
        code, cause = error.code, error.message
    except ValidationError as error:
        code, cause = "bad_frame", describe(error.errors(include_input=False))
    seq = binary.seq_of(message) if isinstance(message, bytes) else _seq_of(message)
    if seq is None and code == "bad_frame":
        code = "bad_message"
    return ErrorMessage(code=code, message=cause, seq=seq)


def _elements(text: str) -> Iterable[str]:
    if not ARRAY.match(text):
        return ()
    if _lists_and_fields(text) <= MOST_MESSAGE_FIELDS and len(text) <= LONGEST_PARSED:
        with contextlib.suppress(ValueError):
            return (to_json(element).decode() for element in from_json(text))
    return (found[0] for found in OBJECT.finditer(text))


def _lists_and_fields(text: str) -> int:
    return sum(map(text.count, "[{:"))


def _parsed(text: str) -> FrameMessage:
    if (count := _lists_and_fields(text)) > MOST_FRAME_FIELDS:
        raise InputError("bad_frame", f"Invalid JSON for a frame: it has {count} lists or fields")
    try:
        return FrameMessage.model_validate_json(text)
    except ValidationError as error:
        # Mending C's spellings of NaN is slow, and is no use with more values than any frame has.
        if not _is_malformed(error) or text.count(",") > 4 * MOST_READINGS:
            raise
    return FrameMessage.model_validate_json(
        INFINITE.sub(r"\1Infinity", NOT_A_NUMBER.sub("NaN", text))
    )


def _seq_of(text: str) -> int | None:
    """Of malformed JSON too: sent again it would be no better, so it must use up its number."""
    if _lists_and_fields(text) <= MOST_FRAME_FIELDS and len(text) <= LONGEST_PARSED:
        try:
            return NumberedFrame.model_validate_json(text).seq
        except ValidationError as error:
            if not _is_malformed(error):
                return None
    found = IS_A_FRAME.search(text) and NUMBER_OF_A_FRAME.search(text)
    return int(found[1]) if found else None


def _is_malformed(error: ValidationError) -> bool:
    return error.errors(include_input=False)[0]["type"] == "json_invalid"
