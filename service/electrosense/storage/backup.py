"""A copy of a data folder, taken while its server runs."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from electrosense.errors import InputError
from electrosense.storage.sqlite import FILE_NAME
from electrosense.storage.store import StorageError


def back_up(folder: Path, copy: Path) -> None:
    """Into a new data folder, from one moment's view: unlike `.backup`, no write restarts it."""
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
        with closing(sqlite3.connect(source)) as db:
            db.execute("VACUUM INTO ?", (str(partial),))
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except sqlite3.Error as error:
        raise StorageError(f"cannot copy {source} to {copy}: {error}") from None
    finally:
        partial.unlink(missing_ok=True)
