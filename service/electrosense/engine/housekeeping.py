"""What the server does unasked: saving, unloading, and keeping within its memory."""

import asyncio
import contextlib
import time

import structlog

from electrosense.engine import scene_fits
from electrosense.engine.pool import WORKER_BYTES, Pool
from electrosense.engine.registry import Registry, Slot
from electrosense.errors import ElectrosenseError

SNAPSHOT_FRAMES = 20_000
SWEEP_SECONDS, MEMORY_SECONDS = 2.0, 0.2  # between looks
HURRIED_SAVE_SECONDS = 1.0  # when memory is short
EMPTY_WORKER_SECONDS = 2.0  # long enough for the next step of a request to take it

log = structlog.get_logger()


async def sweep_forever(registry: Registry) -> None:
    services = registry.services
    with contextlib.suppress(ElectrosenseError):
        await services.archive.finish_deletions()
    while True:
        await asyncio.sleep(min(SWEEP_SECONDS, services.settings.idle_seconds))
        for scan_id, slot in list(registry.slots.items()):
            if (live := slot.live) is None:
                continue
            is_old = time.monotonic() - slot.used > services.settings.idle_seconds
            if not slot.users and (is_old or not live.usable):
                await registry.unload(scan_id, slot)
            elif live.ledger.next_seq - live.saved.next_seq >= SNAPSHOT_FRAMES:
                await live.save()
            elif live.failed_scene_fits and slot.users:
                scene_fits.start_if_due(live)


async def keep_room_forever(registry: Registry) -> None:
    """Idle scans leave early, so that there is room for one more scan and one more worker."""
    settings, pool = registry.services.settings, registry.services.pool
    while True:
        await asyncio.sleep(MEMORY_SECONDS)
        pool.stop_empty(EMPTY_WORKER_SECONDS, settings.idle_seconds)
        while pool.room() < WORKER_BYTES or len(registry.slots) > settings.max_live_scans:
            pool.stop_empty(0, 0)
            if not await _unload_one(registry):
                break


async def keep_to_budget_forever(pool: Pool) -> None:
    """The last resort, for a worker that grows faster than idle scans can leave."""
    while True:
        await asyncio.sleep(MEMORY_SECONDS)
        if pool.memory() > pool.budget and (group := pool.stop_largest()):
            log.warning("worker_stopped", group=group.name, cause="the server is short of memory")


async def _unload_one(registry: Registry) -> bool:
    """Whether any was idle. A costly scan goes first, since it takes its worker with it."""

    def priority(item: tuple[str, Slot]) -> tuple[bool, float]:
        _, slot = item
        return not (slot.live and slot.live.follower.is_costly), slot.used

    idle = [item for item in registry.slots.items() if not item[1].users]
    if idle:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(registry.unload(*min(idle, key=priority)), HURRIED_SAVE_SECONDS)
    return bool(idle)
