import struct

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from electrosense import Frame
from electrosense.protocol import binary
from electrosense.protocol.messages import ErrorMessage
from electrosense.protocol.reading import Accepted, frames_in, read_frame
from electrosense.protocol.sequencing import plan
from electrosense.scan.intake import Intake
from electrosense.storage.records import Record
from electrosense_client.window import Window
from tests.service.test_scans import FRAMES, REQUEST

INTAKE = Intake(REQUEST)
GOLDEN = bytes.fromhex(
    "45534631 3800 0000 0700000000000000 02000000 02000000"
    "000000000000f03f 0000000000000040 000000000000e0bf 0000000000002440"
    "000000000000d03f 000000000000f87f"
)


def read(message):
    return read_frame(message, INTAKE.frame_check, 2**19, 64)


def test_the_bytes_are_those_of_the_protocol_page():
    assert binary.encode(7, Frame((1, 2, -0.5), [0.25, None], orbit=2, time=10)) == GOLDEN


def test_a_longer_header_and_single_precision_are_read():
    header = GOLDEN[:4] + struct.pack("<HH", 64, 1) + GOLDEN[8:56] + bytes(8)
    frame = binary.decode(header + struct.pack("<2f", 0.25, -3))
    assert (frame.pose, frame.values.tolist(), frame.time) == ((1, 2, -0.5), [0.25, -3], 10)


@given(
    st.integers(0, 2**53),
    st.tuples(*[st.floats()] * 3),
    st.lists(st.floats()),
    st.integers(0, 2**32 - 1),
    st.booleans(),
)
def test_a_frame_survives_encoding(seq, pose, values, orbit, baseline):
    message = binary.encode(seq, Frame(pose, values, orbit, None, baseline))
    frame = binary.decode(message)
    np.testing.assert_array_equal([*frame.pose, *frame.values], [*pose, *values])
    assert (binary.seq_of(message), frame.orbit, frame.time, frame.baseline) == (
        seq,
        orbit,
        None,
        baseline,
    )


@given(
    st.lists(st.tuples(st.integers(0, 311), st.binary(max_size=9))),
    st.just(312) | st.integers(0, 320),
)
def test_damaged_bytes_give_an_error_or_a_sound_frame(edits, length):
    message = bytearray(binary.encode(0, FRAMES[0]))
    for place, data in edits:
        message[place : place + len(data)] = data
    arrival = read(bytes(message[:length]))
    if isinstance(arrival, Accepted):
        assert np.isfinite(arrival.frame.pose).all()
        assert not np.isinf(arrival.frame.values).any()
        assert Record.decode(Record(0, [arrival]).encode()).entries[0].encoded == arrival.encoded
    else:
        assert arrival.message


@given(st.text() | st.binary())
def test_anything_else_is_an_error(message):
    assert isinstance(read(message), ErrorMessage)


class Resuming(RuleBasedStateMachine):
    """The client's window against the server's plan, over a link that fails in every way."""

    def __init__(self):
        super().__init__()
        self.window, self.log = Window(0), []
        self.wire, self.stale, self.acks = [], [], []

    @rule(faulty=st.booleans())
    def take_a_reading(self, faulty):
        self.window.add(
            binary.encode(self.window.next_seq, Frame((1, 0, 1.5), [1.0] * (32 - faulty)))
        )

    @rule(frames=st.integers(1, 4))
    def transmit(self, frames=1):
        while message := self.window.take(frames, 1000):
            self.wire += map(read, frames_in(message))

    @rule(count=st.integers(1, 5), disk_works=st.booleans())
    def commit(self, count, disk_works):
        batch, self.wire = self.wire[:count], self.wire[count:]
        if disk_works and self._store(batch).acknowledges:
            self.acks.append(len(self.log))

    @precondition(lambda self: self.stale)
    @rule()
    def an_old_connection_delivers_late(self):
        self._store([self.stale.pop(0)])

    @precondition(lambda self: self.acks)
    @rule()
    def hear_an_ack(self):
        self.window.acknowledge(self.acks.pop(0))

    @rule()
    def reconnect(self):
        self.stale, self.wire, self.acks = self.stale + self.wire, [], []
        self.window.resume(len(self.log))

    @invariant()
    def what_is_acknowledged_is_stored_once(self):
        assert self.log == list(range(len(self.log)))
        assert self.window.acknowledged <= len(self.log)

    def teardown(self):
        self.reconnect()
        self.transmit()
        self._store(self.wire)
        assert self.log == list(range(self.window.next_seq))

    def _store(self, batch):
        result = plan(batch, len(self.log), finished=False)
        self.log += [entry.seq for entry in result.entries]
        return result


TestResuming = Resuming.TestCase
