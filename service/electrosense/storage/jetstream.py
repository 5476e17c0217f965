"""The fleet's store: NATS JetStream, shared by any number of replicas.

A log is one subject of a stream, fenced by JetStream's compare-and-set. Documents are in a
key-value bucket; one too large for a message points into an object store.
"""

import asyncio
import contextlib
import uuid
from collections.abc import AsyncIterator

import nats
import nats.errors
import structlog
from nats.aio.client import Client
from nats.js import JetStreamContext, api, errors
from nats.js.kv import KeyValue
from nats.js.object_store import ObjectStore

from electrosense.storage.store import (
    FORMAT,
    LARGEST_RECORD,
    FencedError,
    StorageError,
    check_format,
)

STREAM, BUCKET, OBJECTS = "ELECTROSENSE", "electrosense", "electrosense-large"
WRONG_LAST_SEQUENCE = (10071, 10164)
NO_MESSAGE = 10037
TIMEOUT, LARGE_TIMEOUT = 2.0, 30.0
PAGE_BYTES, PAGE_RECORDS = 2**20, 64
INLINE, POINTER = b"=", b">"

log = structlog.get_logger()


class JetStreamStore:
    shared = True

    def __init__(self, urls: str, replicas: int) -> None:
        self._urls = urls.split(",")
        self._replicas = replicas
        self._client: Client | None = None
        self._handles: tuple[JetStreamContext, KeyValue, ObjectStore] | None = None
        self._opening = asyncio.Lock()

    async def append(self, log: str, after: int, record: bytes) -> int:
        async with self._using() as (js, _, _):
            expected = {"Nats-Expected-Last-Subject-Sequence": str(after)}
            try:
                return (await js.publish(_subject(log), record, headers=expected)).seq
            except errors.APIError as error:
                if error.err_code in WRONG_LAST_SEQUENCE:
                    raise FencedError from None
                raise

    async def read(self, log: str, after: int) -> list[tuple[int, bytes]]:
        page: list[tuple[int, bytes]] = []
        async with self._using(LARGE_TIMEOUT) as (js, _, _):
            while len(page) < PAGE_RECORDS and sum(len(data) for _, data in page) < PAGE_BYTES:
                try:
                    # Not a direct get: only the stream's leader is sure to be up to date.
                    message = await js.get_msg(STREAM, after + 1, _subject(log), next=True)
                except errors.NotFoundError as error:
                    if error.err_code == NO_MESSAGE:
                        break
                    raise
                after = message.seq or 0
                page.append((after, message.data or b""))
        return page

    async def drop(self, log: str) -> None:
        async with self._using() as (js, _, _):
            await js.purge_stream(STREAM, subject=_subject(log))

    async def put(self, kind: str, key: str, value: bytes, *, replace: bool = True) -> bool:
        async with self._using(LARGE_TIMEOUT) as (_, bucket, objects):
            previous = await _entry(bucket, kind, key) if replace else None
            entry = INLINE + value
            if len(value) > LARGEST_RECORD:
                entry = POINTER + (await objects.put(uuid.uuid4().hex, value)).name.encode()
            try:
                if replace:
                    await bucket.put(f"{kind}.{key}", entry)
                else:
                    await bucket.update(f"{kind}.{key}", entry, last=0)
            except errors.KeyWrongLastSequenceError:
                await _release(objects, entry)
                return False
            await _release(objects, previous)
            return True

    async def get(self, kind: str, key: str) -> bytes | None:
        async with self._using(LARGE_TIMEOUT) as (_, bucket, objects):
            entry = await _entry(bucket, kind, key)
            if entry is None or entry.startswith(INLINE):
                return entry and entry[1:]
            return (await objects.get(entry[1:].decode())).data

    async def keys(self, kind: str) -> list[str]:
        prefix = f"$KV.{BUCKET}.{kind}."
        async with self._using() as (js, _, _):
            info = await js.stream_info(f"KV_{BUCKET}", subjects_filter=f"{prefix}*")
        return [subject.removeprefix(prefix) for subject in info.state.subjects or {}]

    async def delete(self, kind: str, key: str) -> None:
        async with self._using(LARGE_TIMEOUT) as (js, bucket, objects):
            entry = await _entry(bucket, kind, key)
            # A purge leaves no tombstone, so `keys` stays true and the key can be taken again.
            await js.purge_stream(f"KV_{BUCKET}", subject=f"$KV.{BUCKET}.{kind}.{key}")
            await _release(objects, entry)

    async def check(self) -> None:
        async with self._using() as (js, bucket, _):
            await bucket.put("probe.probe", INLINE)
            rollup = {"Nats-Rollup": "sub"}
            await js.publish(_subject("probe"), b"", headers=rollup)

    async def close(self) -> None:
        if self._client:
            with contextlib.suppress(nats.errors.Error, OSError):
                await self._client.close()

    @contextlib.asynccontextmanager
    async def _using(
        self, timeout: float = 3 * TIMEOUT
    ) -> AsyncIterator[tuple[JetStreamContext, KeyValue, ObjectStore]]:
        try:
            async with asyncio.timeout(timeout):
                if self._handles is None or not (self._client and self._client.is_connected):
                    async with self._opening:
                        self._handles = await self._open()
                yield self._handles
        except (nats.errors.Error, OSError) as error:
            raise StorageError(f"NATS did not answer: {error or type(error).__name__}") from None

    async def _open(self) -> tuple[JetStreamContext, KeyValue, ObjectStore]:
        """The client's own reconnection would replay stale writes, so each use reconnects."""
        if self._client and self._client.is_connected:
            if self._handles:
                return self._handles
        else:
            self._handles = None
            await self.close()
            self._client = await self._connect()
        js = self._client.jetstream(timeout=TIMEOUT)
        try:
            await js.stream_info(STREAM)
        except errors.NotFoundError:
            await js.add_stream(
                name=STREAM,
                subjects=[_subject("*")],
                storage=api.StorageType.FILE,
                discard=api.DiscardPolicy.NEW,
                allow_rollup_hdrs=True,
                num_replicas=self._replicas,
            )
        try:
            bucket = await js.key_value(BUCKET)
        except errors.NotFoundError:
            bucket = await js.create_key_value(bucket=BUCKET, replicas=self._replicas, direct=False)
        try:
            objects = await js.object_store(OBJECTS)
        except errors.NotFoundError:
            config = api.ObjectStoreConfig(replicas=self._replicas, storage=api.StorageType.FILE)
            objects = await js.create_object_store(OBJECTS, config)
        version = await _entry(bucket, "meta", "format")
        if version is None:
            await bucket.put("meta.format", INLINE + str(FORMAT).encode())
        else:
            check_format(int(version[1:]), "the JetStream cluster")
        return js, bucket, objects

    async def _connect(self) -> Client:
        async def note(error: Exception) -> None:
            log.debug("nats_error", cause=str(error))

        return await nats.connect(
            self._urls,
            connect_timeout=1,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            allow_reconnect=False,
            ping_interval=2,
            error_cb=note,
        )


def _subject(log: str) -> str:
    return f"electrosense.log.{log}"


async def _entry(bucket: KeyValue, kind: str, key: str) -> bytes | None:
    try:
        return (await bucket.get(f"{kind}.{key}")).value
    except errors.KeyNotFoundError:
        return None


async def _release(objects: ObjectStore, entry: bytes | None) -> None:
    if entry and entry.startswith(POINTER):
        with contextlib.suppress(errors.NotFoundError):
            await objects.delete(entry[1:].decode())
