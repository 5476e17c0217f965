"""The robot's side of the protocol as pure functions: what a message is, and what it changes."""

from dataclasses import dataclass, field

from pydantic import ValidationError

from electrosense.errors import InputError, check_limit
from electrosense.protocol import binary
from electrosense.protocol.messages import ErrorMessage, FrameMessage, NumberedFrame
from electrosense.scan.intake import Intake
from electrosense.schema.frame import Frame
from electrosense.schema.requests import describe


@dataclass(frozen=True, slots=True)
class Accepted:
    seq: int
    frame: Frame
    encoded: bytes


Arrival = Accepted | ErrorMessage  # an error with a `seq` is a frame refused for its content


def read_message(
    message: str | bytes, intake: Intake, most_bytes: int, most_orbits: int
) -> Arrival:
    seq = binary.seq_of(message) if isinstance(message, bytes) else None
    try:
        check_limit("the message's size in bytes", len(message), most_bytes)
        if isinstance(message, bytes):
            frame = intake.check(binary.decode(message), most_orbits)
            assert seq is not None
            return Accepted(seq, frame, message)
        parsed = FrameMessage.model_validate_json(message)
        frame = intake.check(parsed.frame(), most_orbits)
        return Accepted(parsed.seq, frame, binary.encode(parsed.seq, frame))
    except InputError as error:
        code, cause = error.code, error.message
    except ValidationError as error:
        code, cause = "bad_frame", describe(error.errors(include_input=False))
    if isinstance(message, str):
        try:
            seq = NumberedFrame.model_validate_json(message).seq
        except ValidationError:
            code = "bad_message" if code == "bad_frame" else code
    return ErrorMessage(code=code, message=cause, seq=seq)


@dataclass
class Plan:
    """What to append to the log, and what to tell the robot once it is there."""

    entries: list[Arrival] = field(default_factory=list)
    errors: list[ErrorMessage] = field(default_factory=list)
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
