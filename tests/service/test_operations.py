"""Full stores, backups, and NATS at its worst."""

import asyncio
import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

import nats
import pytest
from structlog.testing import capture_logs

from electrosense.storage.archive import Archive
from electrosense.storage.jetstream import STREAM, JetStreamStore
from electrosense.storage.jetstream.link import Link
from electrosense.storage.store import FencedError, StorageError
from electrosense_client import Robot
from electrosense_client.simulator.dive import Dive
from tests.harness.dives import assert_same_estimate, dive, laps, offline, scene
from tests.harness.processes import COMMAND, NatsCluster, ServerProcess, eventually, run
from tests.harness.proxy import Relay
from tests.harness.talk import feed
from tests.service.test_scans import FRAMES, REQUEST
from tests.service.test_stores import everything


def fill_and_free(server):
    """With wide baseline frames, which cost the estimators little."""
    wide = Dive(scene(receptors=256))
    kept, doomed = server.create(REQUEST), server.create(wide.request)
    feed(server, kept, FRAMES[:30])
    frame = replace(next(wide.frames()), baseline=True)
    with contextlib.suppress(KeyboardInterrupt), Robot(doomed, server.url, window=10**6) as robot:
        while "storage_unavailable" not in server.http.get("/metrics").text:
            for _ in range(100):
                robot.send(frame)
        raise KeyboardInterrupt  # leaves without waiting for acks that cannot come
    assert server.http.delete(f"/v1/scans/{doomed}").status_code == 204
    assert server.http.get(f"/v1/scans/{doomed}").status_code == 404
    assert server.http.get("/ready").is_success
    feed(server, kept, FRAMES[30:60])
    assert server.status(kept)["frames"] == 60
    return kept


@pytest.mark.slow
def test_a_full_disk_is_freed_by_deleting_a_scan(tmp_path):
    mount = ("unshare", "-rm", "sh", "-c", f'mount -t tmpfs -o size=12m x {tmp_path} && exec "$@"')
    if not shutil.which("unshare") or subprocess.run([*mount, "sh", "true"]).returncode:
        pytest.skip("a small disk cannot be mounted here")
    with ServerProcess(tmp_path, command=(*mount, "sh", *COMMAND, "serve")) as server:
        kept = fill_and_free(server)
        filler = Path(f"/proc/{server.process.pid}/root{tmp_path}/another-program")
        with pytest.raises(OSError, match="No space"):
            filler.write_bytes(bytes(12 * 2**20))
        assert server.http.delete(f"/v1/scans/{kept}").status_code == 204


@pytest.mark.slow
def test_a_full_jetstream_is_freed_by_deleting_a_scan(tmp_path):
    with (
        NatsCluster(tmp_path, jetstream="max_file_store: 1MB") as cluster,
        ServerProcess(tmp_path, "--store", cluster.url) as server,
    ):
        fill_and_free(server)
    assert "delete a scan" in "".join(server.log)


@pytest.mark.slow
def test_a_backup_taken_while_a_robot_streams_opens(own_server, tmp_path):
    scan_id, copy, sent = own_server.create(REQUEST), tmp_path / "it's a copy", FRAMES[:60]
    feed(own_server, scan_id, sent)
    with Robot(scan_id, own_server.url) as robot, ThreadPoolExecutor() as pool:
        backup = pool.submit(run, "backup", copy, "--data", own_server.data)
        for frame in takewhile(lambda _: not backup.done(), laps(dive(), 10**6)):
            robot.send(frame)
            sent.append(frame)
            time.sleep(0.01)
    assert backup.result().returncode == 0
    with ServerProcess(copy) as restored:
        status = restored.status(scan_id)
    assert status["frames"] > 60
    assert_same_estimate(status, offline(REQUEST, sent[: status["frames"]]))
    for source, cause in ((own_server.data, "holds data already"), (tmp_path, "holds no")):
        refused = run("backup", copy, "--data", source)
        assert (refused.returncode, cause in refused.stderr) == (2, True)


def using(url, work):
    async def run_it():
        store = JetStreamStore(url, 1)
        try:
            return await work(store)
        finally:
            await store.close()

    return asyncio.run(run_it())


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with NatsCluster(tmp_path_factory.mktemp("nats"), jetstream="sync_interval: 2m") as cluster:
        using(cluster.url, JetStreamStore.check)
        yield cluster


def publish(url, messages):
    async def run_it():
        client = await nats.connect(url)
        for count, (subject, data) in enumerate(messages):
            if count % 1000 == 0 or count == len(messages) - 1:
                await client.jetstream(timeout=60).publish(subject, data)
            else:
                await client.publish(subject, data)
        await client.close()

    asyncio.run(run_it())


@pytest.mark.slow
def test_keys_past_a_hundred_thousand_are_listed(node):
    keys = [f"{number:06}" for number in range(100_050)]
    publish(node.url, [(f"$KV.electrosense.many.{key}", b"=") for key in keys])
    assert sorted(using(node.url, lambda store: store.keys("many"))) == keys


def test_a_long_log_is_read_whole_in_few_pages(node):
    records = [b"%d" % number * (1 if number % 3000 else 100_000) for number in range(20_000)]
    publish(node.url, [(f"electrosense.log.{log}", data) for data in records for log in "ab"])
    assert using(node.url, lambda store: everything(store, "a")) == records
    assert len(using(node.url, lambda store: store.read("b", 0))) > 1000


def test_a_large_document_comes_back_whole_or_not_at_all(node):
    value = os.urandom(3_000_000)

    async def read_through_a_cut(store):
        await store.put("shapes", "large", value)
        relay.cut_after = 1_000_000
        with pytest.raises(StorageError, match="connection broke"):
            await store.get("shapes", "large")
        return await store.get("shapes", "large")

    with Relay(int(node.url.rpartition(":")[2])) as relay:
        assert using(f"nats://127.0.0.1:{relay.port}", read_through_a_cut) == value


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGSTOP")
@pytest.mark.slow
def test_a_frozen_node_is_passed_over_or_named(node, tmp_path):
    async def from_the_frozen_one(store):
        store._urls.sort(key=lambda url: url == node.url)
        await store.check()

    def is_set_up():  # making the streams can outlast the store's patience on a busy machine
        with contextlib.suppress(StorageError):
            using(node.url, JetStreamStore.check)
            return True

    eventually(is_set_up)
    with NatsCluster(tmp_path) as frozen:
        frozen.signal(0, signal.SIGSTOP)
        using(f"{frozen.url}, {node.url}", from_the_frozen_one)
        with pytest.raises(StorageError, match=f"{frozen.url[7:]}: no answer in time"):
            using(frozen.url, JetStreamStore.check)


@pytest.mark.slow
def test_a_wrong_password_is_named_and_never_shown(tmp_path):
    with NatsCluster(tmp_path, more='authorization { user: u, password: "right" }') as cluster:
        with ServerProcess(
            tmp_path, "--store", cluster.url.replace("//", "//u:hunter2@")
        ) as server:
            told = server.http.get("/ready").json()["message"]
        for text in (told, "".join(server.log)):
            assert ("password or token was refused" in text, "hunter2" in text) == (True, False)
        with pytest.raises(StorageError, match="secure connection"):
            using(cluster.url.replace("nats://", "tls://u:right@"), JetStreamStore.check)


@pytest.mark.slow
def test_a_leader_that_is_cut_off_never_answers_from_the_past(tmp_path):
    async def at_length(work):
        async with asyncio.timeout(120):
            while True:
                with contextlib.suppress(StorageError, FencedError):
                    if result := await work():
                        return result
                await asyncio.sleep(0.1)

    async def scenario(cluster):
        stores = [JetStreamStore(url, 3) for url in cluster.url.split(",")]

        async def grown(store, after):
            """A write that failed may have landed even so."""
            if not (page := await store.read("log", after)):
                await store.append("log", after, b"record")
            return page

        for store in stores:  # each node finds its routes in its own time
            ((first, _),) = await at_length(partial(grown, store, 0))
        leader = int(eventually(lambda: cluster.leader(STREAM))[1:])
        cluster.isolate(leader)
        await at_length(partial(grown, stores[leader - 1], first))
        with pytest.raises(StorageError):
            await stores[leader].read("log", first)
        await asyncio.gather(*(store.close() for store in stores))

    with NatsCluster(tmp_path, 3, relayed=True) as cluster:
        asyncio.run(scenario(cluster))


@pytest.mark.slow
def test_large_documents_are_read_while_a_node_is_dead(tmp_path):
    value = os.urandom(900_000)

    async def once_settled(work):
        async with asyncio.timeout(120):
            while True:
                with contextlib.suppress(StorageError):
                    return await work()
                await asyncio.sleep(0.1)

    async def scenario(cluster):
        store = JetStreamStore(cluster.url.rpartition(",")[0], 3)
        await once_settled(partial(store.put, "shapes", "large", value))
        cluster.kill(2)
        await once_settled(store.check)
        await once_settled(partial(store.get, "shapes", "large"))
        assert [await store.get("shapes", "large") == value for _ in range(20)] == [True] * 20
        await store.close()

    with NatsCluster(tmp_path, 3) as cluster:
        asyncio.run(scenario(cluster))


@pytest.mark.slow
def test_a_snapshot_that_cannot_be_read_counts_as_absent(node, tmp_path):
    async def point_to_nothing(store):
        header = await Archive(store).scan(scan_id)
        client = await nats.connect(node.url)
        await client.jetstream().publish(f"$KV.electrosense.snapshots.{header.log}", b">gone")
        await client.close()

    with ServerProcess(tmp_path, "--store", node.url) as server:
        scan_id = server.create(REQUEST)
        feed(server, scan_id, FRAMES[:20])
        server.stop()
        using(node.url, point_to_nothing)
        assert server.start().status(scan_id)["frames"] == 20
    assert "snapshot_ignored" in "".join(server.log)


@pytest.mark.parametrize(("version", "warned"), [((2, 10, 22), True), ((2, 10, 23), False)])
def test_a_nats_that_does_not_sync_its_raft_log_is_warned_of(node, monkeypatch, version, warned):
    async def own_version(store):
        await store.check()
        return store._link.version

    assert using(node.url, own_version) > version
    monkeypatch.setattr(Link, "version", version)
    with capture_logs() as logged:
        using(node.url, JetStreamStore.check)
    assert ("nats_too_old" in [each["event"] for each in logged]) == warned
