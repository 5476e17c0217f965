"""Writing a recording in any of the formats that are read."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy

from electrosense import Frame, InputError, ScanRequest
from electrosense.protocol.mcap_writer import McapWriter
from electrosense.protocol.recording import (
    JsonLinesWriter,
    RecordingWriter,
    header_text,
)
from electrosense.schema.frame import as_floats
from electrosense_client.files.logs.headless import column_names
from electrosense_client.files.output import replacing, write_text
from electrosense_client.files.recordings import sidecar

SUFFIXES = (".jsonl", ".mcap", ".csv", ".tsv", ".npz", ".mat")


def write_recording(path: Path, request: ScanRequest, frames: Iterable[Frame]) -> None:
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError("bad_file", f"{path}: the name must end in one of {', '.join(SUFFIXES)}")
    counts = {math.prod(request.sensor_of(n).layout) for n in range(len(request.orbits) + 1)}
    if len(counts) > 1 and suffix not in (".jsonl", ".mcap"):
        raise InputError(
            "bad_file", f"{path}: the orbits' receptor counts differ; use .jsonl or .mcap"
        )
    with replacing(path) as file:
        if suffix in (".jsonl", ".mcap"):
            _write_messages(
                file, McapWriter() if suffix == ".mcap" else JsonLinesWriter(), request, frames
            )
        elif suffix in (".csv", ".tsv"):
            _write_table(file, "," if suffix == ".csv" else "\t", request, frames)
            write_text(sidecar(path), header_text(request))
        else:
            arrays = _arrays(request, list(frames))
            if suffix == ".npz":
                np.savez_compressed(file, **arrays)
            else:
                scipy.io.savemat(file, {"Q": arrays.pop("values").T} | arrays, do_compression=True)


def _write_messages(
    file: BinaryIO, writer: RecordingWriter, request: ScanRequest, frames: Iterable[Frame]
) -> None:
    file.write(writer.start(request))
    for seq, frame in enumerate(frames):
        file.write(writer.frame(seq, frame, 0))
    file.write(writer.finish())


def _write_table(
    file: BinaryIO, delimiter: str, request: ScanRequest, frames: Iterable[Frame]
) -> None:
    text = io.TextIOWrapper(file, "utf-8", newline="")
    table = csv.writer(text, delimiter=delimiter)
    names = column_names(request.sensor.layout, request.frequencies)
    turn = ["z", "qx", "qy", "qz", "qw"] if request.sensor.dimension == 3 else ["heading_rad"]
    table.writerow(["orbit", "time", "baseline", "x", "y", *turn, *names])
    for frame in frames:
        values = ["" if math.isnan(value) else value for value in as_floats(frame.values).tolist()]
        table.writerow([frame.orbit, frame.time, int(frame.baseline), *frame.pose, *values])
    text.detach()


def _arrays(request: ScanRequest, frames: list[Frame]) -> dict[str, Any]:
    values = np.array([as_floats(frame.values) for frame in frames])
    return {
        "scan": header_text(request),
        "poses": np.array([frame.pose for frame in frames], float),
        "values": values.view(complex) if request.frequencies else values,
        "orbit": np.array([frame.orbit for frame in frames]),
        "time": np.array([frame.time for frame in frames], float),
        "baseline": np.array([frame.baseline for frame in frames]),
    }
