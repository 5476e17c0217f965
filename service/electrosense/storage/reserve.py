"""Disk space kept back, since even a deletion needs some to be written down."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

PAGE_BYTES, LOG_PAGES = 16384, 256
# Room for the write-ahead log to be moved into the database, and to fill again.
RESERVE_BYTES = 2 * PAGE_BYTES * LOG_PAGES
MOST_PAGES = 2**30


class Reserve:
    """A file that only takes up room. While it is given up, the database may not grow into it."""

    def __init__(self, database: Path) -> None:
        self._database, folder = database, database.parent
        self._path = folder / "electrosense.reserve"
        self._size = min(RESERVE_BYTES, shutil.disk_usage(folder).total // 4)
        self.release()  # opening the database takes room too

    def rearrange(self, db: sqlite3.Connection) -> None:
        """At the start, and after a write found no room: hold it, or give it up, as room allows."""
        self.release()
        with contextlib.suppress(sqlite3.Error):
            db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        held = self._spare() >= self._size and self._fill()
        (pages,) = db.execute("PRAGMA page_count").fetchone()
        most = MOST_PAGES if held else pages + max(self._spare(), 0) // PAGE_BYTES
        db.execute(f"PRAGMA max_page_count = {min(most, MOST_PAGES)}")

    def is_at_stake(self, db: sqlite3.Connection, growth: int) -> bool:
        """Whether writing so many bytes could leave too little room for a deletion.

        While another program reads the database, its write-ahead log cannot be moved into it, and
        only grows. Room must be left to move it afterwards, or nothing could ever be written again.
        """
        (pages,) = db.execute("PRAGMA page_count").fetchone()
        unmoved = max(pages * PAGE_BYTES - self._database.stat().st_size, 0)
        spare = self._spare() + self._size * self._path.exists()
        if spare >= unmoved + 2 * growth:  # which is written to the log, and then moved
            return False
        _, logged, moved = db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
        return bool(logged > LOG_PAGES and moved < logged)

    def release(self) -> None:
        self._path.unlink(missing_ok=True)

    def _spare(self) -> int:
        return shutil.disk_usage(self._path.parent).free - self._size

    def _fill(self) -> bool:
        try:
            self._path.write_bytes(os.urandom(self._size))  # zeros could be compressed away
        except OSError:
            self.release()
            return False
        return True
