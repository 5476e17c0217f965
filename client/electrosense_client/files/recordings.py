"""A recording in any of its formats, as a scan request and a stream of frames."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from electrosense import Frame, ScanRequest
from electrosense.schema.requests import parse
from electrosense_client.files import messages
from electrosense_client.files.frame_table import FrameTable
from electrosense_client.files.matrices import Matrices
from electrosense_client.files.sensors import read_sensor
from electrosense_client.files.text import Source

TABLES, MATRICES = (".csv", ".tsv", ".txt", ".tab", ".dat"), (".npz", ".mat")
MESSAGES = (".jsonl", ".ndjson", ".json", ".mcap")


@dataclass(frozen=True)
class Recording:
    """`frames` reads the file as it is iterated, once. `progress()` goes from 0 to 1."""

    request: ScanRequest
    frames: Iterator[Frame]
    progress: Callable[[], float]


def sidecar(path: Path) -> Path:
    """Where the scan request of a table is looked for."""
    return path.with_suffix(".scan.json")


def read_recording(
    path: Path | str,
    sensor: Path | str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Recording:
    """Read JSON Lines, MCAP, CSV, TSV, NPZ or .mat, going by the file's suffix.

    `sensor` is a TOML or JSON file whose fields override those of the recording's request.
    A fault raises InputError, naming the file and line; anything lesser is a warning.
    """
    source = Source(Path(path), encoding, decimal)
    suffix = source.path.suffix.lower()
    if decimal not in (None, ".", ","):
        raise source.fault("the decimal mark must be . or ,")
    if suffix not in TABLES + MATRICES + MESSAGES:
        raise source.fault("the name must end in .jsonl, .mcap, .csv, .tsv, .npz or .mat")
    if suffix in MATRICES:
        matrices = Matrices(source)
        request = _request(source, matrices.header, sensor)
        return Recording(request, _watched(source, matrices.frames(request)), lambda: matrices.done)

    file = source.open()
    try:
        if suffix in TABLES:
            request = _request(source, None, sensor)
            frames = FrameTable(source, source.lines(file), request).frames()
        else:
            reader = messages.mcap_messages if suffix == ".mcap" else messages.json_lines
            header, entries = messages.split_header(reader(source, file))
            request, frames = _request(source, header, sensor), messages.frames_of(source, entries)
    except BaseException:
        file.close()
        raise
    size = max(source.path.stat().st_size, 1)
    return Recording(
        request,
        _watched(source, frames, file),
        lambda: 1.0 if file.closed or not file.seekable() else file.tell() / size,
    )


def _request(source: Source, header: Any, sensor: Path | str | None) -> ScanRequest:
    if header is None and sidecar(source.path).exists():
        header = read_sensor(sidecar(source.path)).model_dump()
    if sensor is not None:
        own = header if isinstance(header, dict) else {}
        header = own | read_sensor(Path(sensor)).model_dump(exclude_unset=True)
    if header is None:
        raise source.fault("holds no scan request that describes the robot; give one with --sensor")
    with source.blamed():
        return parse(ScanRequest, header)


def _watched(
    source: Source, frames: Iterator[Frame], file: BinaryIO | None = None
) -> Iterator[Frame]:
    orbits = set()
    try:
        for frame in frames:
            orbits.add(frame.orbit)
            yield frame
    finally:
        if file:
            file.close()
    if not orbits:
        source.warn("holds no frames")
    elif min(orbits) == 1:
        source.warn(
            "its orbits start at 1, but they count from 0, so the first orbit's "
            "settings went unused"
        )
