"""Streaming through disasters. The tests run these briefly, and the soak at length."""

import asyncio
import json
import random
import time

import numpy as np

from electrosense_client import AsyncRobot
from tests.harness.dives import assert_same_estimate, dive, laps, offline
from tests.harness.processes import eventually
from tests.harness.proxy import BadLink


def assert_stored_exactly(server, scan_id, request, frames):
    lines = server.http.get(f"/v1/scans/{scan_id}/recording").text.splitlines()[1:]
    np.testing.assert_array_equal(
        [json.loads(line)["values"] for line in lines], [f.values for f in frames]
    )
    assert_same_estimate(server.status(scan_id), offline(request, frames))


async def stream_during(disaster, scan_id, url, source, **options):
    """Send frames for as long as `disaster(robot)` takes, on its own thread, and some more."""
    sent = []
    async with AsyncRobot(scan_id, url, patience=90, window=256, **options) as robot:
        trouble, extra = asyncio.create_task(asyncio.to_thread(disaster, robot)), 0
        for frame in laps(source, 10**7):
            await robot.send(frame)
            sent.append(frame)
            if len(sent) % 4 == 0:
                await asyncio.sleep(0.001)
            extra += trouble.done()
            if extra > 200:
                break
        await trouble
    return sent


def survive_kills(server, kills, seed=0):
    """kill -9 at random moments while frames flow. Returns how many frames were sent."""
    source, chance = dive(), random.Random(seed)
    scan_id = server.create(source.request)

    def kill_often(robot):
        for _ in range(kills):
            moment = robot.acknowledged + chance.randint(1, 600)
            eventually(lambda moment=moment: robot.acknowledged >= moment)
            time.sleep(chance.uniform(0, 0.005))
            server.kill()
            promised = robot.acknowledged
            server.start()
            assert server.status(scan_id)["next_seq"] >= promised

    frames = asyncio.run(stream_during(kill_often, scan_id, server.url, source))
    assert_stored_exactly(server, scan_id, source.request, frames)
    return len(frames)


def survive_bad_link(server, breaks, seed=0):
    """Returns how many frames were sent, and how many times the link was cut and stalled."""
    source = dive()
    scan_id = server.create(source.request)

    async def stream():
        async with BadLink(server.port, seed, mean_bytes=40_000) as link:

            def wait(_):
                eventually(lambda: link.cuts + link.stalls >= breaks, 30 + breaks)

            return await stream_during(wait, scan_id, link.url, source, stall=0.5), link

    frames, link = asyncio.run(stream())
    assert_stored_exactly(server, scan_id, source.request, frames)
    return len(frames), link.cuts, link.stalls
