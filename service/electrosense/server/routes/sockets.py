"""The two WebSocket routes."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine
from typing import Any

from fastapi import APIRouter
from starlette.websockets import WebSocket, WebSocketDisconnect

from electrosense.engine.outbox import Peer
from electrosense.engine.registry import Registry, Resident
from electrosense.errors import ElectrosenseError, InputError
from electrosense.protocol.messages import Ready
from electrosense.schema.requests import Options, parse
from electrosense.server.access import SUBPROTOCOL
from electrosense.server.robot_session import RobotSession

REPLACED = "a newer connection has taken over this scan"

router = APIRouter(prefix="/v1/scans/{scan_id}")


@router.websocket("/frames")
async def frames(socket: WebSocket, scan_id: str) -> None:
    async with _joined(socket, scan_id, "robot") as joined:
        if joined is None:
            return
        resident, peer = joined
        live = resident.live
        client, attempt = socket.query_params.get("client"), socket.query_params.get("attempt", "")
        number = int(attempt) if attempt.isdecimal() and len(attempt) < 16 else 0
        if client and client == resident.client and number < resident.attempt:
            # A handshake that its robot gave up on, delivered late by a stalled link.
            peer.dismiss("replaced", REPLACED)
            await peer.send_until_closed()
            return
        if resident.robot:
            resident.robot.dismiss("replaced", REPLACED)
        resident.robot, resident.client, resident.attempt = peer, client, number
        try:
            next_seq = await live.take_over(peer)
            if not next_seq:
                peer.revision = live.ledger.revision  # there is nothing to have a verdict on yet
            await socket.send_text(Ready(next_seq=next_seq).model_dump_json())
            with resident.publisher.subscribed(peer):
                await _until_either_ends(
                    RobotSession(live, socket, peer).run(), peer.send_until_closed()
                )
        finally:
            if resident.robot is peer:
                resident.robot = None


@router.websocket("/verdicts")
async def verdicts(socket: WebSocket, scan_id: str) -> None:
    async def listen() -> None:
        while True:
            if (await socket.receive())["type"] != "websocket.receive":
                return
            await asyncio.sleep(0.01)  # a watcher has nothing to say, and may not say it fast

    async with _joined(socket, scan_id, "watcher") as joined:
        if joined:
            resident, peer = joined
            with resident.publisher.subscribed(peer):
                await _until_either_ends(listen(), peer.send_until_closed())


@contextlib.asynccontextmanager
async def _joined(
    socket: WebSocket, scan_id: str, role: str
) -> AsyncIterator[tuple[Resident, Peer] | None]:
    """Refusals come after the handshake, since a browser cannot read the reason for one before."""
    registry: Registry = socket.app.state.registry
    context, state = registry.context, socket.app.state
    peer = Peer(context, socket, watches=role == "watcher")
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(contextlib.suppress(WebSocketDisconnect))
        await socket.accept(SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None)
        stack.enter_context(context.metrics.sockets.labels(role).track_inprogress())
        state.peers.add(peer)
        stack.callback(state.peers.discard, peer)
        joined = None
        try:
            count, limit = len(state.peers), context.settings.max_connections
            if count > limit:
                raise InputError(
                    "busy", f"the number of open sockets is {count}; the limit is {limit}"
                )
            query = socket.query_params
            options = parse(Options, {name: query.get(name) for name in Options.model_fields})
            peer.wants = options, peer.watches and query.get("detail") == "full"
            joined = await stack.enter_async_context(registry.use(scan_id)), peer
        except ElectrosenseError as error:
            peer.dismiss(error.code, error.message)
            await peer.send_until_closed()
        yield joined


async def _until_either_ends(*work: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
