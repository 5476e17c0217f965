"""The embedded store: one SQLite file, in WAL mode with full sync and group commit."""

import asyncio
import sqlite3
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from electrosense.storage import reserve
from electrosense.storage.store import (
    FORMAT,
    LARGEST_RECORD,
    FailureLog,
    FencedError,
    FullError,
    StorageError,
    check_format,
)

FILE_NAME = "electrosense.sqlite3"
PAGE_BYTES, PAGE_RECORDS = 2**20, 512
NO_ROOM = sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR  # a quota gives the second
SCHEMA = f"""
    BEGIN;
    CREATE TABLE records (
        log TEXT NOT NULL, revision INTEGER NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (log, revision)
    );
    CREATE TABLE documents (
        kind TEXT NOT NULL, key TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (kind, key)
    );
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""

# Every robot's ack waits for the commit before its own. So a large document is written in parts, as
# a log with a name like `parts/…`, and its row holds that name as text in place of a blob.
PART_BYTES = 2**20
READ_DOCUMENT = """
    SELECT coalesce(part.data, document.data) FROM documents AS document
    LEFT JOIN records AS part ON typeof(document.data) = 'text' AND part.log = document.data
    WHERE kind = ? AND key = ? ORDER BY part.revision
"""
DROP_STRAY_PARTS = """
    DELETE FROM records WHERE log GLOB 'parts/*'
    AND log NOT IN (SELECT data FROM documents WHERE typeof(data) = 'text')
"""


class Write(NamedTuple):
    statement: str
    parameters: Any
    size: int | None  # of what it adds; None for a deletion


class SqliteStore:
    """Writes that arrive while one commit syncs all go into the next."""

    shared = False

    def __init__(self, folder: Path) -> None:
        self._lock = FileLock(folder / "server.lock", timeout=0, thread_local=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            self._reserve = reserve.Reserve(folder / FILE_NAME)
            self._writer = open_writer(folder / FILE_NAME)
            self._reserve.rearrange(self._writer)
            with suppress(sqlite3.Error):  # they only take up room, and a full disk must open too
                self._writer.execute(DROP_STRAY_PARTS)
            self._reader = sqlite3.connect(folder / FILE_NAME, check_same_thread=False)
        except Timeout:
            raise StorageError(
                f"another server is using the data folder {folder}", "data_in_use"
            ) from None
        except (OSError, sqlite3.Error) as error:
            self._lock.release()
            raise StorageError(f"cannot open the data folder {folder}: {error}") from None
        except StorageError:
            self._lock.release()
            raise
        self._writing = ThreadPoolExecutor(1, "sqlite-write")
        self._reading = ThreadPoolExecutor(1, "sqlite-read")
        self._waiting: list[tuple[Write, asyncio.Future[int]]] = []
        self._committer: asyncio.Task[None] | None = None
        self._failures = FailureLog()

    async def append(self, log: str, after: int, record: bytes) -> int:
        appended = await self._execute(
            "INSERT INTO records SELECT :log, :after + 1, :data WHERE "
            ":after = (SELECT coalesce(max(revision), 0) FROM records WHERE log = :log)",
            {"log": log, "after": after, "data": record},
            len(record),
        )
        if not appended:
            raise FencedError
        return after + 1

    async def read(self, log: str, after: int) -> list[tuple[int, bytes]]:
        query = (
            "SELECT revision, data FROM records WHERE log = ? AND revision > ? ORDER BY revision"
        )
        return await self._select(query, (log, after), paged=True)

    async def drop(self, log: str) -> None:
        # Newest first, which fences writers at once, and in parts, which holds up no other scan.
        while await self._execute(
            "DELETE FROM records WHERE log = :log AND revision > "
            "(SELECT max(revision) - 64 FROM records WHERE log = :log)",
            {"log": log},
        ):
            pass

    async def put(self, kind: str, key: str, value: bytes, *, replace: bool = True) -> bool:
        statement = (
            f"INSERT OR {'REPLACE' if replace else 'IGNORE'} INTO documents VALUES (?, ?, ?)"
        )
        if not replace and await self._select(
            "SELECT key FROM documents WHERE kind = ? AND key = ?", (kind, key)
        ):
            return False
        unused = await self._parts_of(kind, key) if replace else None
        parts = await self._write_parts(value) if len(value) > 2 * PART_BYTES else None
        row = parts or value
        stored = bool(await self._execute(statement, (kind, key, row), len(row)))
        if unused := unused if stored else parts:
            await self.drop(unused)
        return stored

    async def get(self, kind: str, key: str) -> bytes | None:
        rows = await self._select(READ_DOCUMENT, (kind, key))
        parts: list[bytes] = [part for (part,) in rows]
        if len(parts) > 1:  # joining so much lets go of the interpreter's lock
            return await asyncio.to_thread(b"".join, parts)
        return parts[0] if parts else None

    async def keys(self, kind: str) -> list[str]:
        return [
            key
            for (key,) in await self._select("SELECT key FROM documents WHERE kind = ?", (kind,))
        ]

    async def delete(self, kind: str, key: str) -> None:
        parts = await self._parts_of(kind, key)
        await self._execute("DELETE FROM documents WHERE kind = ? AND key = ?", (kind, key))
        if parts:
            await self.drop(parts)

    async def check(self) -> None:
        if self._failures.cause:
            await self.put("probe", "probe", bytes(LARGEST_RECORD))
            await self.delete("probe", "probe")
            self._failures.recovered()

    async def close(self) -> None:
        if self._committer:
            await self._committer
        self._reading.shutdown()
        self._writing.shutdown()
        self._reader.close()
        self._reserve.release()
        self._writer.close()
        self._lock.release()

    async def _write_parts(self, value: bytes) -> str:
        name = f"parts/{uuid.uuid4().hex}"
        try:
            for number, start in enumerate(range(0, len(value), PART_BYTES)):
                await self.append(name, number, value[start : start + PART_BYTES])
        except BaseException:
            await self.drop(name)
            raise
        return name

    async def _parts_of(self, kind: str, key: str) -> str | None:
        query = "SELECT data FROM documents WHERE kind = ? AND key = ? AND typeof(data) = 'text'"
        rows = await self._select(query, (kind, key))
        return rows[0][0] if rows else None

    async def _select(self, query: str, parameters: Any, paged: bool = False) -> list[Any]:
        def rows() -> list[Any]:
            found, size = [], 0
            with closing(self._reader.execute(query, parameters)) as cursor:
                for row in cursor:
                    found.append(row)
                    size += len(row[-1])
                    if paged and (size >= PAGE_BYTES or len(found) >= PAGE_RECORDS):
                        break
            return found

        try:
            return await asyncio.get_running_loop().run_in_executor(self._reading, rows)
        except sqlite3.Error as error:
            failure = StorageError(f"cannot read the data folder: {error}")
            raise self._failures.noted(failure) from None

    async def _execute(self, statement: str, parameters: Any, size: int | None = None) -> int:
        """The number of rows changed, once the change is on disk."""
        done: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._waiting.append((Write(statement, parameters, size), done))
        if self._committer is None or self._committer.done():
            self._committer = asyncio.create_task(self._commit_waiting())
        return await done

    async def _commit_waiting(self) -> None:
        loop = asyncio.get_running_loop()
        while self._waiting:
            group, self._waiting = self._waiting, []
            results = await loop.run_in_executor(self._writing, self._commit, [w for w, _ in group])
            for (_, done), result in zip(group, results, strict=True):
                if isinstance(result, StorageError):
                    self._failures.noted(result)
                if done.cancelled():
                    continue
                if isinstance(result, StorageError):
                    done.set_exception(result)
                else:
                    done.set_result(result)

    def _commit(self, writes: list[Write]) -> list[int | StorageError]:
        # Beside its data, an insertion may dirty a few pages of the table and its index.
        growth = sum(w.size + 4 * reserve.PAGE_BYTES for w in writes if w.size is not None)
        try:
            if growth and self._reserve.is_at_stake(self._writer, growth):
                full = FullError("the disk is nearly full, while another program reads the data")
                return [
                    self._commit([write])[0] if write.size is None else full for write in writes
                ]
            return [*self._transact(writes)]
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in NO_ROOM:
                return [_failure(error) for _ in writes]
        with suppress(sqlite3.Error, OSError):
            self._reserve.rearrange(self._writer)
        # One by one, so that a deletion does not fail with the frames beside it.
        return list(map(self._alone, writes))

    def _alone(self, write: Write) -> int | StorageError:
        try:
            return self._transact([write])[0]
        except sqlite3.Error as error:
            return _failure(error)

    def _transact(self, writes: list[Write]) -> list[int]:
        with self._writer:
            if len(writes) > 1:
                self._writer.execute("BEGIN IMMEDIATE")
            return [self._writer.execute(w.statement, w.parameters).rowcount for w in writes]


def _failure(error: Exception) -> StorageError:
    is_full = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL
    return (FullError if is_full else StorageError)(f"cannot write to the data folder: {error}")


def open_writer(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    try:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        check_format(version, str(path.parent))
        db.executescript(
            f"PRAGMA page_size = {reserve.PAGE_BYTES}; PRAGMA journal_mode = WAL; "
            f"PRAGMA wal_autocheckpoint = {reserve.LOG_PAGES}; "
            f"PRAGMA journal_size_limit = {reserve.RESERVE_BYTES}; "
            "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = OFF;"
        )
        if version == 0:
            db.executescript(SCHEMA)
    except BaseException:
        db.close()
        raise
    return db
