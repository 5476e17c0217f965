"""One suite for both stores."""

import asyncio
import os
import sqlite3
import uuid
from contextlib import closing

import pytest

from electrosense.storage.jetstream import JetStreamStore
from electrosense.storage.sqlite import FILE_NAME, SqliteStore
from electrosense.storage.store import LARGEST_RECORD, FencedError
from tests.harness.processes import NatsCluster

pytestmark = pytest.mark.anyio


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    with NatsCluster(tmp_path_factory.mktemp("nats")) as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "jetstream"])
def opener(request, tmp_path):
    if request.param == "sqlite":
        return lambda: SqliteStore(tmp_path)
    url = request.getfixturevalue("nats").url
    return lambda: JetStreamStore(url, 1)


@pytest.fixture
async def store(opener):
    opened = opener()
    await opened.check()
    yield opened
    await opened.close()


@pytest.fixture
def name():
    return uuid.uuid4().hex


async def everything(store, log, after=0):
    records = []
    while page := await store.read(log, after):
        records, after = records + [data for _, data in page], page[-1][0]
    return records


async def test_logs_keep_their_own_order_and_read_from_any_revision(store, name):
    records = [os.urandom(size) for size in (10, LARGEST_RECORD, LARGEST_RECORD, *[50] * 80)]
    revisions, other = [0], 0
    for record in records:
        revisions.append(await store.append(name, revisions[-1], record))
        other = await store.append(f"{name}x", other, b"other")
    assert await everything(store, name) == records
    assert await everything(store, name, revisions[3]) == records[3:]
    assert len(await store.read(name, 0)) < len(records)


async def test_a_stale_writer_is_fenced(store, name):
    first = await store.append(name, 0, b"a")
    second = await store.append(name, first, b"b")
    for stale in (0, first, second + 1):
        with pytest.raises(FencedError):
            await store.append(name, stale, b"late")
    assert await everything(store, name) == [b"a", b"b"]


async def test_of_racing_writers_one_wins(store, name):
    results = await asyncio.gather(
        *(store.append(name, 0, b"%d" % n) for n in range(10)), return_exceptions=True
    )
    assert sum(isinstance(result, FencedError) for result in results) == 9
    assert len(await everything(store, name)) == 1


async def test_dropping_a_log_fences_its_writers(store, name):
    revision = await store.append(name, 0, b"a")
    await store.drop(name)
    with pytest.raises(FencedError):
        await store.append(name, revision, b"b")
    assert await everything(store, name) == []


@pytest.mark.parametrize("size", [0, 10, 3_000_000])
async def test_documents(store, name, size):
    value = os.urandom(size)
    assert await store.get(name, "key") is None
    assert await store.put(name, "key", value, replace=False)
    assert not await store.put(name, "key", value + b"other", replace=False)
    assert (await store.get(name, "key"), await store.keys(name)) == (value, ["key"])
    assert await store.put(name, "key", value + b"new")
    assert await store.get(name, "key") == value + b"new"
    await store.delete(name, "key")
    assert (await store.get(name, "key"), await store.keys(name)) == (None, [])
    assert await store.put(name, "key", b"again", replace=False)


async def test_everything_outlasts_the_connection(opener, name):
    first = opener()
    await first.append(name, 0, b"a")
    await first.put(name, "key", b"b")
    await first.close()
    second = opener()
    assert (await everything(second, name), await second.get(name, "key")) == ([b"a"], b"b")
    await second.close()


async def test_the_parts_of_a_large_document_go_with_it_or_at_the_next_start(tmp_path):
    def parts():
        with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
            return db.execute("SELECT count(DISTINCT log) FROM records").fetchone()[0]

    store, value = SqliteStore(tmp_path), os.urandom(5_000_000)
    for key in ("kept", "kept", "deleted"):
        await store.put("shapes", key, value)
    await store.delete("shapes", "deleted")
    assert parts() == 1
    await store.append("parts/of-a-crash", 0, b"stray")
    await store.close()
    store = SqliteStore(tmp_path)
    assert (parts(), await store.get("shapes", "kept")) == (1, value)
    await store.close()
