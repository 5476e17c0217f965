"""The little that the service needs of a database: fenced logs, and documents by key."""

import time
from typing import Protocol

import structlog

from electrosense.errors import ElectrosenseError

FORMAT = 1
LARGEST_RECORD = 700_000  # JetStream's 1 MiB, less the base64 it reads messages back in

log = structlog.get_logger()


class StorageError(ElectrosenseError):
    """The store failed. A write may or may not have happened; the fence tells on the next one."""

    def __init__(self, message: str, code: str = "storage_unavailable") -> None:
        super().__init__(code, message)


class FullError(StorageError):
    """There is no room to write. Reading and deleting still work."""

    def __init__(self, message: str) -> None:
        super().__init__(f"{message}; delete a scan, or make more room")


class FencedError(Exception):
    """The log does not end where the writer believed. Nothing was appended."""


def check_format(found: int, where: str) -> None:
    if found > FORMAT:
        raise StorageError(
            f"{where} holds data of format {found}, but this version reads up to format {FORMAT}: "
            "upgrade electrosense",
            "newer_format",
        )


class Store(Protocol):
    """A revision names a place in a log: 0 is before the first record, and later ones are larger.

    A write returns only once it is durable. Every method may raise StorageError.
    """

    shared: bool  # whether other processes write to it too

    async def append(self, log: str, after: int, record: bytes) -> int:
        """Append if the log ends at `after`, and give the new revision; else FencedError."""

    async def read(self, log: str, after: int) -> list[tuple[int, bytes]]:
        """Some of the next (revision, record) pairs; none only at the log's end."""

    async def drop(self, log: str) -> None: ...

    async def put(self, kind: str, key: str, value: bytes, *, replace: bool = True) -> bool:
        """False if the key was taken and `replace` is off."""

    async def get(self, kind: str, key: str) -> bytes | None: ...

    async def keys(self, kind: str) -> list[str]: ...

    async def delete(self, kind: str, key: str) -> None: ...

    async def check(self) -> None:
        """Raise unless a write would work now."""

    async def close(self) -> None: ...


class FailureLog:
    """Logs why a store fails, once a minute for each cause, and when it works again."""

    def __init__(self) -> None:
        self.cause: str | None = None
        self._logged = 0.0

    def noted(self, error: StorageError) -> StorageError:
        if error.message != self.cause or time.monotonic() > self._logged + 60:
            self._logged = time.monotonic()
            log.warning("store_failed", cause=error.message)
        self.cause = error.message
        return error

    def recovered(self) -> None:
        if self.cause:
            log.info("store_recovered")
        self.cause = None
