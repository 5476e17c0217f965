"""Logs and documents in JetStream.

A log is one subject of a stream, fenced by JetStream's compare-and-set. Documents are in a
key-value bucket; one too large for a message points into an object store.
"""

import asyncio
import base64
import contextlib
import hashlib
import random
import time
import uuid
from collections.abc import AsyncIterator

import nats.errors
import structlog
from nats.js import api, errors
from nats.js.kv import KeyValue
from nats.js.object_store import ObjectStore

from electrosense.storage.jetstream import bulk
from electrosense.storage.jetstream.link import BROKEN, Link, cause_of, node_of
from electrosense.storage.store import (
    FORMAT,
    LARGEST_RECORD,
    FailureLog,
    FencedError,
    FullError,
    StorageError,
    check_format,
)

STREAM, BUCKET, OBJECTS = "ELECTROSENSE", "electrosense", "electrosense-large"
BUCKET_STREAM = f"KV_{BUCKET}"
WRONG_LAST_SEQUENCE = (10071, 10164)
NO_MESSAGE = 10037
NO_ROOM = (10023, 10002, 10047, 10077)  # in the server, the account, the store and the stream
TIMEOUT, LARGE_TIMEOUT = 6.0, 30.0
PAGE_BYTES, SINGLY = 2**20, 8  # a longer tail is worth a consumer
BULK_PAUSE = 5.0  # seconds, after one failed: its node may be down
KEY_OVERLAP = 1000  # between pages of keys, so that a deletion meanwhile hides none
SYNCS_ITS_RAFT_LOG = (2, 10, 23)  # earlier versions ignore `sync_interval: always` there
INLINE, POINTER = b"=", b">"

log = structlog.get_logger()


class JetStreamStore:
    shared = True

    def __init__(self, urls: str, replicas: int) -> None:
        self._urls = [url.strip() for url in urls.split(",") if url.strip()]
        random.shuffle(self._urls)
        self._replicas = replicas
        self._link: Link | None = None
        self._handles: tuple[Link, KeyValue, ObjectStore] | None = None
        self._opening = asyncio.Lock()
        self._failures = FailureLog()
        self._warned: set[str] = set()  # nodes, of their version
        self._bulk_after = self._failed_to_open = 0.0

    async def append(self, log: str, after: int, record: bytes) -> int:
        async with self._using() as (link, _, _):
            expected = {"Nats-Expected-Last-Subject-Sequence": str(after)}
            try:
                return (await link.js.publish(_subject(log), record, headers=expected)).seq
            except errors.APIError as error:
                if error.err_code in WRONG_LAST_SEQUENCE:
                    raise FencedError from None
                raise

    async def read(self, log: str, after: int) -> list[tuple[int, bytes]]:
        page: list[tuple[int, bytes]] = []
        async with self._using(LARGE_TIMEOUT) as (link, _, _):
            while sum(len(data) for _, data in page) < PAGE_BYTES:
                if len(page) >= SINGLY:
                    return page + await self._pull(link, log, after)
                try:
                    # Not a direct get: only the stream's leader is sure to be up to date.
                    message = await link.js.get_msg(STREAM, after + 1, _subject(log), next=True)
                except errors.NotFoundError as error:
                    if error.err_code != NO_MESSAGE:
                        raise
                    await link.confirm_leader(STREAM)
                    break
                after = message.seq or 0
                page.append((after, message.data or b""))
        return page

    async def drop(self, log: str) -> None:
        async with self._using() as (link, _, _):
            await link.js.purge_stream(STREAM, subject=_subject(log))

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
        async with self._using(LARGE_TIMEOUT) as (link, bucket, objects):
            entry = await _entry(bucket, kind, key)
            await link.confirm_leader(BUCKET_STREAM)
            if entry is None or entry.startswith(INLINE):
                return entry and entry[1:]
            return await _read_object(link, await objects.get_info(entry[1:].decode()))

    async def keys(self, kind: str) -> list[str]:
        prefix = f"$KV.{BUCKET}.{kind}."
        found: dict[str, int] = {}
        async with self._using(LARGE_TIMEOUT) as (link, _, _):
            await link.confirm_leader(BUCKET_STREAM)
            offset, subject = 0, f"STREAM.INFO.{BUCKET_STREAM}"
            while True:
                info = await link.ask(subject, TIMEOUT, subjects_filter=f"{prefix}*", offset=offset)
                page = info["state"].get("subjects") or {}
                found |= page
                if not page or offset + len(page) >= info["total"]:
                    return [name.removeprefix(prefix) for name in found]
                offset += max(len(page) - KEY_OVERLAP, 1)

    async def delete(self, kind: str, key: str) -> None:
        async with self._using(LARGE_TIMEOUT) as (link, bucket, objects):
            entry = await _entry(bucket, kind, key)
            # A purge leaves no tombstone, so `keys` stays true and the key can be taken again.
            await link.js.purge_stream(BUCKET_STREAM, subject=f"$KV.{BUCKET}.{kind}.{key}")
            await _release(objects, entry)

    async def check(self) -> None:
        async with self._using() as (link, bucket, _):
            await bucket.put("probe.probe", INLINE)
            rollup = {"Nats-Rollup": "sub"}
            await link.js.publish(_subject("probe"), b"", headers=rollup)

    async def close(self) -> None:
        link, self._link, self._handles = self._link, None, None
        if link:
            await link.close()

    async def _pull(self, link: Link, log: str, after: int) -> list[tuple[int, bytes]]:
        """Only a short cut: without it the log is read a few records at a time."""
        if time.monotonic() > self._bulk_after:
            try:
                return await bulk.pull(link, STREAM, _subject(log), after)
            except (nats.errors.Error, TimeoutError):
                self._bulk_after = time.monotonic() + BULK_PAUSE
        return []

    @contextlib.asynccontextmanager
    async def _using(
        self, timeout: float = TIMEOUT
    ) -> AsyncIterator[tuple[Link, KeyValue, ObjectStore]]:
        link, bucket, objects = await self._opened()
        try:
            async with asyncio.timeout(timeout):
                yield link, bucket, objects
        except (nats.errors.Error, OSError) as error:
            raise await self._failure(link, error) from None

    async def _opened(self) -> tuple[Link, KeyValue, ObjectStore]:
        if self._handles and self._handles[0].client.is_connected:
            return self._handles
        asked = time.monotonic()
        async with self._opening:
            if self._failed_to_open > asked:  # those who waited for one attempt share its fate
                raise StorageError(self._failures.cause or "")
            if not (self._handles and self._handles[0].client.is_connected):
                try:
                    self._handles = await self._open()
                except StorageError as error:
                    if error.code == "storage_unavailable":
                        self._failed_to_open = time.monotonic()
                    raise self._failures.noted(error) from None
                self._failures.recovered()
            return self._handles

    async def _failure(self, link: Link, error: Exception) -> StorageError:
        # A request that is under way when the connection breaks only times out.
        has_broken = isinstance(error, TimeoutError) and not link.client.is_connected
        message = f"NATS at {link.node} failed: {BROKEN if has_broken else cause_of(error)}"
        if isinstance(error, errors.APIError) and error.err_code in NO_ROOM:
            return self._failures.noted(FullError(message))
        # The node may be frozen or cut off while another is well, so it goes to the back.
        if link is self._link and (len(self._urls) > 1 or isinstance(error, TimeoutError)):
            self._urls.sort(key=lambda url: node_of(url) == link.node)
            await self.close()
        return self._failures.noted(StorageError(message))

    async def _open(self) -> tuple[Link, KeyValue, ObjectStore]:
        await self.close()
        link = self._link = await Link.to_any(self._urls)
        self._urls.sort(key=lambda url: node_of(url) != link.node)
        if link.version < SYNCS_ITS_RAFT_LOG and link.node not in self._warned:
            self._warned.add(link.node)
            log.warning(
                "nats_too_old",
                node=link.node,
                version=".".join(map(str, link.version)),
                cause="before 2.10.23, a power cut can lose frames that a cluster acknowledged",
            )
        try:
            return link, *await self._set_up(link)
        except (nats.errors.Error, OSError) as error:
            raise await self._failure(link, error) from None

    async def _set_up(self, link: Link) -> tuple[KeyValue, ObjectStore]:
        js = link.js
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
        return bucket, objects


def _subject(log: str) -> str:
    return f"electrosense.log.{log}"


async def _entry(bucket: KeyValue, kind: str, key: str) -> bytes | None:
    try:
        return (await bucket.get(f"{kind}.{key}")).value
    except errors.KeyNotFoundError:
        return None


async def _read_object(link: Link, info: api.ObjectInfo) -> bytes:
    """From the stream's leader, a chunk at a time.

    The client's own way makes a consumer, and for minutes after a node has died NATS may still
    place that on the dead one.
    """
    chunks, sequence, digest = [], 0, hashlib.sha256()
    for _ in range(info.chunks or 0):
        subject = f"$O.{OBJECTS}.C.{info.nuid}"
        message = await link.js.get_msg(f"OBJ_{OBJECTS}", sequence + 1, subject, next=True)
        sequence = message.seq or 0
        chunks.append(message.data or b"")
        digest.update(chunks[-1])
    if base64.urlsafe_b64encode(digest.digest()).decode() != (info.digest or "").partition("=")[2]:
        raise nats.errors.Error("a large document fails its checksum")
    return b"".join(chunks)


async def _release(objects: ObjectStore, entry: bytes | None) -> None:
    if entry and entry.startswith(POINTER):
        with contextlib.suppress(errors.NotFoundError):
            await objects.delete(entry[1:].decode())
