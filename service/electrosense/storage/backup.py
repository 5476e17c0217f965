"""A copy of a data folder, taken while its server runs."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

from electrosense.errors import InputError
from electrosense.storage.sqlite import FILE_NAME, READ_DOCUMENT, open_writer
from electrosense.storage.store import StorageError, check_format

RECORDS_AT_ONCE = 64  # 45 MB at most


def back_up(folder: Path, copy: Path) -> None:
    """Into a new data folder, with every log as it stood at one moment."""
    source, target = folder / FILE_NAME, copy / FILE_NAME
    if not source.is_file():
        raise InputError(
            "bad_file", f"{folder} holds no {FILE_NAME}; name the data folder in --data"
        )
    if copy.exists() and (not copy.is_dir() or any(copy.glob(f"{FILE_NAME}*"))):
        raise InputError("bad_file", f"{copy} is a file, or holds data already; name a new folder")
    copy.mkdir(parents=True, exist_ok=True)
    partial = copy.resolve() / f".{os.getpid()}.partial"
    try:
        with (
            closing(sqlite3.connect(source, isolation_level=None)) as live,
            closing(open_writer(partial)) as new,
        ):
            check_format(live.execute("PRAGMA user_version").fetchone()[0], str(folder))
            new.execute("PRAGMA journal_mode = OFF")  # a copy that is cut short is thrown away
            new.execute("BEGIN")
            _copy(live, new)
            new.execute("COMMIT")
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except sqlite3.Error as error:
        raise StorageError(f"cannot copy {source} to {copy}: {error}") from None
    finally:
        partial.unlink(missing_ok=True)


def _copy(live: sqlite3.Connection, new: sqlite3.Connection) -> None:
    """In short reads, since the server's write-ahead log grows for as long as any one lasts.

    That is sound because a log only grows or is deleted, and what a scan's header or a dictionary's
    name points to never changes. Snapshots are copied first, so that none is ahead of its log.
    """
    listed = live.execute(
        "SELECT kind, key, CASE WHEN kind IN ('scans', 'dictionaries') THEN data END FROM documents"
    ).fetchall()
    for kind, key, data in listed:
        parts = [(data,)] if data else live.execute(READ_DOCUMENT, (kind, key)).fetchall()
        if parts:
            whole = b"".join(part for (part,) in parts)
            new.execute("INSERT INTO documents VALUES (?, ?, ?)", (kind, key, whole))

    headers = {
        json.loads(data)["log"]: (key, data) for kind, key, data in listed if kind == "scans"
    }
    live.execute("BEGIN")
    last = "SELECT coalesce(max(revision), 0) FROM records WHERE log = ?"
    ends = {log: live.execute(last, (log,)).fetchone()[0] for log in headers}
    live.execute("COMMIT")

    for log, (scan_id, header) in headers.items():
        _copy_log(live, new, log, ends[log])
        if live.execute(READ_DOCUMENT, ("scans", scan_id)).fetchall() != [(header,)]:
            # It was deleted meanwhile, so parts of it may be missing.
            new.execute("DELETE FROM records WHERE log = ?", (log,))
            new.execute("DELETE FROM documents WHERE key = ? AND kind != 'scans'", (log,))
            new.execute("DELETE FROM documents WHERE key = ? AND kind = 'scans'", (scan_id,))


def _copy_log(live: sqlite3.Connection, new: sqlite3.Connection, log: str, end: int) -> None:
    for after in range(0, end, RECORDS_AT_ONCE):
        records = live.execute(
            "SELECT * FROM records WHERE log = ? AND revision > ? AND revision <= ?",
            (log, after, min(after + RECORDS_AT_ONCE, end)),
        ).fetchall()
        new.executemany("INSERT INTO records VALUES (?, ?, ?)", records)
