"""A recording in any of its formats, as a scan request and a stream of frames."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal

from electrosense import Frame, InputError, ScanRequest
from electrosense.schema.requests import parse
from electrosense_client.files.bags import Bag, is_bag
from electrosense_client.files.logs import messages
from electrosense_client.files.logs.conversion import converted
from electrosense_client.files.logs.frame_table import FrameTable
from electrosense_client.files.logs.hints import Hints
from electrosense_client.files.logs.matrices import Matrices
from electrosense_client.files.logs.screening import screened
from electrosense_client.files.logs.track import Track
from electrosense_client.files.sensors import read_sensor_file, warn_unless_measures
from electrosense_client.files.sheets import TABLES
from electrosense_client.files.text import Source
from electrosense_client.files.units import SensorUnits

MATRICES = (".npz", ".mat", ".h5", ".hdf5")
MESSAGES = (".jsonl", ".ndjson", ".json", ".mcap")


@dataclass(frozen=True)
class Recording:
    """`frames` reads the file as it is iterated, once. `progress()` goes from 0 to 1."""

    request: ScanRequest
    frames: Iterator[Frame]
    progress: Callable[[], float]


@dataclass(frozen=True)
class _Log:
    """An open file. `frames` is told whether to read their poses too."""

    header: Any
    frames: Callable[[ScanRequest, Hints, bool], Iterator[Frame]]
    progress: Callable[[], float]
    takes: Literal["columns", "topics"] | None = None


def sidecar(path: Path) -> Path:
    """Where the scan request of a table is looked for."""
    return path.with_suffix(".scan.json")


def read_recording(
    path: Path | str,
    sensor: Path | str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    poses: Path | str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    topics: Sequence[str] = (),
) -> Recording:
    """Read JSON Lines, MCAP, a table, NPZ, .mat or a ROS bag, going by the file's suffix.

    `sensor` is a TOML or JSON file whose fields override those of the recording's request.
    `poses` is a table to join on time. `columns`, `units` and `topics` say what the file does not,
    as in `columns={"x": "a"}, units={"length": "mm"}, topics=["/odom"]`.
    A fault raises InputError, naming the file and line; anything lesser is a warning.
    """
    source = Source(Path(path), encoding, decimal, sheet)
    if decimal not in (None, ".", ","):
        raise source.fault("the decimal mark must be . or ,")
    hints = Hints(columns or {}, units or {}, topics)
    with ExitStack() as resources:
        log = _open(source, resources)
        if topics and log.takes != "topics":
            raise source.fault("--topic does not apply, since this is not a ROS bag")
        if columns and log.takes != "columns" and poses is None:
            raise source.fault("--column does not apply, since this is not a table")
        request, sensor_units = _request(source, log.header, sensor)
        hints = replace(hints, sensor_units=sensor_units)
        frames = log.frames(request, hints, poses is None)
        if poses is not None:
            frames = _track(replace(source, path=Path(poses)), request, hints).joined(
                source, frames
            )
        frames = _closing(screened(source, frames, request), resources.pop_all())
    return Recording(request, frames, log.progress)


def _open(source: Source, resources: ExitStack) -> _Log:
    suffix = source.suffix
    if source.path.is_dir() or is_bag(source.path):
        return _bag(source, resources)
    if suffix not in TABLES + MATRICES + MESSAGES:
        raise source.fault(
            "the name must end in .jsonl, .mcap, .csv, .tsv, .xlsx, .npz, .mat or .db3, "
            "with or without .gz"
        )
    file = resources.enter_context(source.open())
    if suffix in MATRICES:
        matrices = Matrices(source, file)
        return _Log(matrices.header, matrices.frames, lambda: matrices.done)
    if suffix in TABLES:
        return _Log(
            None,
            lambda request, hints, posed: FrameTable(
                source, file, request, hints, poses=posed
            ).frames(),
            _share_read(file),
            "columns",
        )
    reader = messages.mcap_messages if suffix == ".mcap" else messages.json_lines
    header, entries = messages.split_header(reader(source, file))

    def frames(request: ScanRequest, hints: Hints, _: bool) -> Iterator[Frame]:
        given = messages.frames_of(source, entries)  # in the protocol's units, unless we are told
        return converted(source, given, request, hints) if hints.units else given

    return _Log(header, frames, _share_read(file))


def _bag(source: Source, resources: ExitStack) -> _Log:
    bag = Bag(source, resources)
    return _Log(None, bag.frames, lambda: bag.done, "topics")


def _share_read(file: BinaryIO) -> Callable[[], float]:
    size = 1 if file.closed else max(os.fstat(file.fileno()).st_size, 1)
    return lambda: 1.0 if file.closed or not file.seekable() else file.tell() / size


def _track(source: Source, request: ScanRequest, hints: Hints) -> Track:
    """From the sheet that has the readings, if that has poses too."""
    if request.stands_still:
        raise source.fault("electrodes on a wall have no poses to join")
    with source.open() as file:
        try:
            table = FrameTable(source, file, request, hints.for_poses(), readings=False)
        except InputError:
            if source.sheet is None:
                raise
            return _track(replace(source, sheet=None), request, hints)
        return Track(source, table.frames())


def _request(
    source: Source, header: Any, sensor: Path | str | None
) -> tuple[ScanRequest, SensorUnits]:
    units, beside = SensorUnits(), sidecar(source.unpacked.absolute())
    files = [beside] if header is None and beside.exists() else []
    for path in files + ([] if sensor is None else [Path(sensor)]):
        described, stated = read_sensor_file(path)
        header = (header if isinstance(header, dict) else {}) | described.model_dump(
            exclude_unset=True
        )
        units = stated if stated.model_fields_set else units
    if header is None:
        raise source.fault("holds no scan request that describes the robot; give one with --sensor")
    with source.blamed():
        request = parse(ScanRequest, header)
    if files or sensor is not None:
        warn_unless_measures(Path(sensor or beside), request)
    return request, units


def _closing(frames: Iterator[Frame], resources: ExitStack) -> Iterator[Frame]:
    with resources:
        yield from frames
