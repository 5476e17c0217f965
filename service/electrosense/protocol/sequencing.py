"""What each frame changes, given where the log ends. These are pure functions."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from electrosense.errors import ElectrosenseError
from electrosense.protocol.messages import ErrorMessage
from electrosense.protocol.reading import Arrival


@dataclass
class Plan:
    """What to append to the log, and what to tell the robot once it is there."""

    entries: list[Arrival] = field(default_factory=list)
    errors: list[ErrorMessage] = field(default_factory=list)
    repeats: list[Arrival] = field(default_factory=list)
    acknowledges: bool = False
    has_gap: bool = False


def plan(arrivals: list[Arrival], next_seq: int, finished: bool) -> Plan:
    """Each `seq` counts once: repeats are acknowledged and dropped, and gaps are refused."""
    result = Plan()
    for arrival in arrivals:
        seq = arrival.seq
        if seq is None:
            assert isinstance(arrival, ErrorMessage)
            result.errors.append(arrival)
        elif seq < next_seq:
            result.repeats.append(arrival)
            result.acknowledges = True
        elif finished:
            message = "the scan is finished and takes no more frames"
            result.errors.append(ErrorMessage(code="scan_finished", message=message, seq=seq))
        elif seq > next_seq:
            result.has_gap = True
            message = f"seq: got {seq}, expected {next_seq}"
            result.errors.append(
                ErrorMessage(code="gap", message=message, seq=seq, next_seq=next_seq)
            )
        else:
            result.entries.append(arrival)
            result.acknowledges = True
            next_seq += 1
            if isinstance(arrival, ErrorMessage):
                result.errors.append(arrival)
    return result


def fingerprint(arrival: Arrival) -> int | None:
    """The same for a frame sent again, in either encoding and at any `time`. None if refused."""
    if isinstance(arrival, ErrorMessage):
        return None
    frame = arrival.frame
    numbers = np.concatenate([(*frame.pose, frame.orbit, frame.baseline), frame.values])
    return zlib.crc32(np.where(np.isnan(numbers), np.inf, numbers + 0.0).tobytes())


def reused(seq: int, next_seq: int) -> ErrorMessage:
    message = (
        f"seq: {seq} already holds another frame, so this one is not stored. A robot that has "
        f"restarted must begin a new scan, or number its frames from `ready` (now {next_seq})"
    )
    return ErrorMessage(code="seq_reused", message=message, seq=seq)


def send_again(cause: ElectrosenseError, next_seq: int) -> ErrorMessage:
    message = f"{cause.message}; send again from seq {next_seq}"
    return ErrorMessage(code=cause.code, message=message, seq=next_seq, next_seq=next_seq)
