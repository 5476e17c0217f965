"""Speaking the socket protocol by hand, with no help from the client."""

import json

import numpy as np


def frame_text(seq, frame, **changes):
    values = [None if np.isnan(value) else value for value in frame.values]
    fields = {
        "type": "frame",
        "seq": seq,
        "orbit": frame.orbit,
        "pose": list(frame.pose),
        "values": values,
    }
    if frame.baseline:
        fields["baseline"] = True
    return json.dumps(fields | changes)


def receive(socket, kind, **wanted):
    """The next message of this kind with these fields. An error is never passed over."""
    while True:
        message = json.loads(socket.recv(60), parse_constant=_refuse)
        if message["type"] == kind and wanted.items() <= message.items():
            return message
        assert message["type"] != "error", message


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def feed(server, scan_id, frames, **options):
    with server.socket(scan_id, **options) as socket:
        first = receive(socket, "ready")["next_seq"]
        for seq, frame in enumerate(frames, first):
            socket.send(frame_text(seq, frame))
        receive(socket, "ack", next_seq=first + len(frames))
