"""A backup, with the server's writes made to fall between its reads."""

import asyncio
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest

from electrosense.protocol.resources import DictionaryCard
from electrosense.storage import backup
from electrosense.storage.archive import Archive, ScanHeader
from electrosense.storage.sqlite import FILE_NAME, SqliteStore
from electrosense.storage.store import FullError
from tests.service.test_stores import everything

CARD = DictionaryCard(name="any", digest="any", shapes=[])


def test_a_backup_holds_no_read_open_and_leaves_out_what_is_deleted(tmp_path, monkeypatch):
    live, request, copy_log = tmp_path / "live", os.urandom(3_000_000), backup._copy_log
    headers = [ScanHeader.new(name, None, "", CARD) for name in ("kept", "doomed")]

    async def scenario():
        archive, loop, is_pinned = Archive(SqliteStore(live)), asyncio.get_running_loop(), []
        for header in headers:
            await archive.create_scan(header, request)
            for revision in range(1, 200):
                await archive.store.append(header.log, revision, b"before")

        async def meanwhile():
            await archive.store.append(headers[0].log, 200 + len(is_pinned), b"after")
            await archive.delete_scan(headers[1])
            with closing(sqlite3.connect(live / FILE_NAME)) as db:
                _, logged, moved = db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
            is_pinned.append(moved < logged)

        def interrupted(*arguments):
            asyncio.run_coroutine_threadsafe(meanwhile(), loop).result()
            copy_log(*arguments)

        monkeypatch.setattr(backup, "_copy_log", interrupted)
        await asyncio.to_thread(backup.back_up, live, tmp_path / "copy")
        await archive.store.close()
        assert is_pinned == [False, False]

        copy = Archive(SqliteStore(tmp_path / "copy"))
        assert (await copy.scan_ids(), await copy.request(headers[0])) == (["kept"], request)
        assert (await everything(copy.store, headers[0].log))[1:] == [b"before"] * 199
        assert await copy.store.keys("requests") == [headers[0].log]
        await copy.store.close()

    asyncio.run(scenario())


async def fill_under_a_reader(folder, record_bytes):
    store, revision = SqliteStore(folder), 0
    for revision in range(40):
        await store.append("old", revision, os.urandom(200_000))
    with closing(sqlite3.connect(folder / FILE_NAME, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM records").fetchall()
        revision = 0
        with suppress(FullError):
            while True:
                revision = await store.append("new", revision, os.urandom(record_bytes))
    await store.drop("old")
    await store.append("new", revision, b"one more")
    assert len(await everything(store, "new")) == revision + 1 > 50
    await store.close()


@pytest.mark.slow
@pytest.mark.parametrize("record_bytes", [350, 64_000])
def test_a_long_reader_cannot_use_up_the_room_for_a_deletion(tmp_path, record_bytes):
    mount = ("unshare", "-rm", "sh", "-c", f'mount -t tmpfs -o size=40m x {tmp_path} && exec "$@"')
    if not shutil.which("unshare") or subprocess.run([*mount, "sh", "true"]).returncode:
        pytest.skip("a small disk cannot be mounted here")
    program = (
        f"import asyncio, pathlib, {__name__} as test; "
        f"asyncio.run(test.fill_under_a_reader(pathlib.Path({str(tmp_path)!r}), {record_bytes}))"
    )
    root = Path(__file__).parents[2]
    subprocess.run([*mount, "sh", sys.executable, "-c", program], cwd=root, check=True)
