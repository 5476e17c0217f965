"""The two WebSocket routes."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from fastapi import APIRouter
from starlette.websockets import WebSocket, WebSocketDisconnect

from electrosense.engine import scene_fits
from electrosense.engine.live_scan import LiveScan, Robot
from electrosense.engine.outbox import Outbox
from electrosense.engine.registry import Registry
from electrosense.errors import ElectrosenseError, InputError
from electrosense.protocol.messages import FRAMES_HEADER, MOST_FRAMES, Ready
from electrosense.schema.requests import Options, parse
from electrosense.server.access import SUBPROTOCOL
from electrosense.server.robot_session import RobotSession

CLOSE_CODES = {"not_found": 4404, "replaced": 4409, "bad_request": 4400}
TRY_AGAIN = 1013

router = APIRouter(prefix="/v1/scans/{scan_id}")


@router.websocket("/frames")
async def frames(socket: WebSocket, scan_id: str) -> None:
    async def feed(registry: Registry, live: LiveScan, outbox: Outbox) -> None:
        client, attempt = socket.query_params.get("client"), socket.query_params.get("attempt", "")
        number = int(attempt) if attempt.isdecimal() and len(attempt) < 16 else 0
        robot = Robot(outbox, client, number)
        next_seq = await live.take_over(robot)
        if not next_seq:
            live.services.spawn(scene_fits.prepare(live))
            outbox.edition = live.edition  # there is nothing to have a verdict on yet
        await socket.send_text(Ready(next_seq=next_seq).model_dump_json())
        with registry.scheduler.subscribed(live, outbox):
            await _until_either_ends(RobotSession(live, socket, robot).run(), _send(socket, outbox))

    await _serve(socket, scan_id, "robot", feed)


@router.websocket("/verdicts")
async def verdicts(socket: WebSocket, scan_id: str) -> None:
    async def listen() -> None:
        while True:
            if (await socket.receive())["type"] != "websocket.receive":
                return
            await asyncio.sleep(0.01)  # a watcher has nothing to say, and may not say it fast

    async def watch(registry: Registry, live: LiveScan, outbox: Outbox) -> None:
        with registry.scheduler.subscribed(live, outbox):
            await _until_either_ends(listen(), _send(socket, outbox))

    await _serve(socket, scan_id, "watcher", watch)


async def _serve(
    socket: WebSocket,
    scan_id: str,
    role: str,
    session: Callable[[Registry, LiveScan, Outbox], Awaitable[None]],
) -> None:
    """Refusals come after the handshake, since a browser cannot read the reason for one before."""
    registry: Registry = socket.app.state.registry
    services, peers = registry.services, socket.app.state.peers
    outbox = Outbox(services.metrics, watches=role == "watcher")
    with (
        contextlib.suppress(WebSocketDisconnect),
        services.metrics.sockets.labels(role).track_inprogress(),
    ):
        await services.turns.take()
        await socket.accept(
            SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None,
            [(FRAMES_HEADER.encode(), b"%d" % MOST_FRAMES)],
        )
        peers.add(outbox)
        try:
            count, limit = len(peers), services.settings.max_connections
            if count > limit:
                raise InputError(
                    "busy", f"the number of open sockets is {count}; the limit is {limit}"
                )
            query = socket.query_params
            options = parse(Options, {name: query.get(name) for name in Options.model_fields})
            outbox.wants = options, outbox.watches and query.get("detail") == "full"
            async with registry.use(scan_id) as live:
                await session(registry, live, outbox)
        except ElectrosenseError as error:
            outbox.dismiss(error)
            await _send(socket, outbox)
        finally:
            outbox.closed = True
            peers.discard(outbox)


async def _send(socket: WebSocket, outbox: Outbox) -> None:
    """Returns when this side ends the connection."""
    try:
        while (text := await outbox.next()) is not None:
            await socket.send_text(text)
        await socket.close(CLOSE_CODES.get(outbox.dismissal or "", TRY_AGAIN))
    except (WebSocketDisconnect, RuntimeError):
        if not outbox.dismissal:
            # The peer left, but its last frames may be queued: let the reader end the session.
            await asyncio.sleep(socket.app.state.registry.services.settings.send_timeout)


async def _until_either_ends(*work: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
