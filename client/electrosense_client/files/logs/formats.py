"""Which reader a log needs, and the one interface that they all share."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

from electrosense import Frame, ScanRequest
from electrosense_client.files import limits
from electrosense_client.files.bags import Bag, is_bag
from electrosense_client.files.logs import messages, sciospec
from electrosense_client.files.logs.conversion import converted
from electrosense_client.files.logs.frame_table import FrameTable
from electrosense_client.files.logs.hints import OF_ARRAYS, Hints
from electrosense_client.files.logs.matrices import Matrices
from electrosense_client.files.sheets import TABLES, WORKBOOKS, open_table
from electrosense_client.files.streams import USUAL_BAUD, is_stream, open_live
from electrosense_client.files.table import Expected, Table, holds_data
from electrosense_client.files.text import NOTES, Source

MATRICES, JSON_LINES = (".npz", ".mat", ".h5", ".hdf5"), (".jsonl", ".ndjson", ".json")
LOGS = (*TABLES, ".log", *MATRICES, *JSON_LINES, ".mcap", sciospec.SUFFIX)
NOT_LINES = (*WORKBOOKS, *MATRICES, ".mcap", sciospec.SUFFIX, ".gz")
PACKED = (b"\x1f\x8b", b"PK\x03\x04", b"\x89MCAP", b"\x89HDF", b"MATLAB", b"SQLite", b"#ROSBAG")

Poses = Literal["own", "joined", "none"]  # whether a log's frames are to have poses, and from where


class Contents(NamedTuple):
    frames: Iterator[Frame]
    is_in_order: bool = False  # whether their values are known to be in a frame's own order
    marks_baseline: bool = False  # whether the log says which of them are its baseline


@dataclass(frozen=True)
class Log:
    """An open file."""

    source: Source
    header: Any  # its own scan request, not yet checked
    read: Callable[[ScanRequest, Hints, Poses], Contents]
    progress: Callable[[], float]
    takes: Literal["columns", "arrays", "topics"] | None = None
    arrays: Collection[str] = ()  # their names, in lower case

    def check_options(self, hints: Hints, has_poses: bool) -> None:
        """An option that does not apply is refused, and not passed over."""
        if hints.topics and self.takes != "topics":
            raise self.source.fault("--topic does not apply, since this is not a ROS bag")
        for role in hints.columns:
            if role in ("values", "poses"):
                if self.takes != "arrays":
                    raise self.source.fault(f"--column {role} is for the arrays of .npz and .mat")
            elif not (
                has_poses
                or self.takes == "columns"
                or (self.takes == "arrays" and role in OF_ARRAYS)
            ):
                raise self.source.fault(
                    f"--column does not apply to {role}, since this is not a table"
                )


def is_log(path: Path) -> bool:
    """Whether a file or a folder is one recording, going by its name."""
    if path.is_dir():
        return is_bag(path) or bool(sciospec.frame_files(path))
    return is_bag(path) or (Source(path).suffix in LOGS and not path.name.endswith(".scan.json"))


def open_log(
    source: Source, resources: ExitStack, follow: bool = False, baud: int = USUAL_BAUD
) -> Log:
    """`resources` closes it."""
    path, suffix = source.path, source.suffix
    has_lines = path.suffix.lower() not in NOT_LINES and not path.is_dir()
    if has_lines and (is_stream(path) or (follow and not is_bag(path))):
        live = replace(source, is_live=True)
        return _live(live, resources.enter_context(open_live(live, follow, baud)))
    if follow:
        raise source.fault("--follow is for tables and JSON Lines, as plain text")
    if sciospec.frame_files(path):
        sweeps = sciospec.SciospecFrames(source)
        return Log(
            source,
            None,
            lambda request, hints, _: Contents(sweeps.frames(request, hints), is_in_order=True),
            lambda: sweeps.done,
        )
    if is_bag(path):
        bag = Bag(source, resources)
        return Log(
            source,
            None,
            lambda request, hints, poses: Contents(bag.frames(request, hints, poses == "own")),
            lambda: bag.done,
            "topics",
        )
    if path.is_dir():
        count = sum(map(is_log, path.iterdir()))
        cause = (
            f"is a folder of {count} recordings; name one, or give it to `electrosense evaluate`"
        )
        raise source.fault(cause if count else "is not a ROS bag, and holds no other recording")
    if suffix not in LOGS:
        raise source.fault(
            "the name must end in .jsonl, .mcap, .csv, .tsv, .txt, .xlsx, .npz, .mat, .eit or "
            ".db3, with or without .gz"
        )
    file = resources.enter_context(source.open())
    if suffix in MATRICES:
        return _of_matrices(source, file)
    if suffix == ".mcap":
        return _of_messages(source, messages.mcap_messages(source, file), _share_read(file))
    if suffix in JSON_LINES:
        lines = source.lines(file, limits.LONGEST_LINE)
        return _of_messages(source, messages.json_lines(source, lines), _share_read(file))
    return _of_a_table(source, partial(open_table, source, file), _share_read(file))


def _live(source: Source, file: BinaryIO) -> Log:
    """A pipe or a port has no suffix, so its first line of data says what it holds."""
    if file.peek(8).startswith(PACKED):  # type: ignore[attr-defined]
        raise source.fault("live input must be a table or JSON Lines, as plain text")
    lines, start, is_json = source.lines(file, limits.LONGEST_LINE), [], False
    for line in lines:
        start.append(line)
        is_json = '"values"' in line or '"sensor"' in line
        if (is_json and "{" in line) or (holds_data(line) and "}" not in line):
            break
        if len(start) > limits.MOST_NOTES:
            raise source.over(limits.MOST_NOTES, NOTES)
    if not start:
        raise source.fault("holds no frames")
    lines = chain(start, lines)
    if is_json:
        return _of_messages(source, messages.json_lines(source, lines), lambda: 0.0)
    return _of_a_table(source, partial(Table, source, lines), lambda: 0.0)


def _of_a_table(
    source: Source, opener: Callable[[Expected], Table], progress: Callable[[], float]
) -> Log:
    def read(request: ScanRequest, hints: Hints, poses: Poses) -> Contents:
        table = FrameTable(
            source, opener, request, hints, poses=poses == "own", is_joined=poses == "joined"
        )
        return Contents(table.frames(), table.is_in_order, table.marks_baseline)

    return Log(source, None, read, progress, "columns")


def _of_matrices(source: Source, file: BinaryIO) -> Log:
    matrices = Matrices(source, file)

    def read(request: ScanRequest, hints: Hints, poses: Poses) -> Contents:
        frames, marks_baseline = matrices.frames(request, hints, poses == "own")
        return Contents(frames, matrices.header is not None, marks_baseline)

    return Log(source, matrices.header, read, lambda: matrices.done, "arrays", matrices.names)


def _of_messages(
    source: Source, entries: Iterator[messages.Entry], progress: Callable[[], float]
) -> Log:
    header, entries = messages.split_header(entries)

    def read(request: ScanRequest, hints: Hints, _: Poses) -> Contents:
        given = messages.frames_of(source, entries, header)  # in the protocol's units, as a rule
        frames = converted(source, given, request, hints) if hints.units else given
        return Contents(frames, is_in_order=header is not None, marks_baseline=True)

    return Log(source, header, read, progress)


def _share_read(file: BinaryIO) -> Callable[[], float]:
    size = 1 if file.closed else max(os.fstat(file.fileno()).st_size, 1)
    return lambda: 1.0 if file.closed or not file.seekable() else file.tell() / size
