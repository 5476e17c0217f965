"""The robot's socket: read, commit, acknowledge."""

import asyncio
import time

from starlette.websockets import WebSocket

from electrosense.engine.live_scan import LiveScan, Robot
from electrosense.engine.loop_turns import TURN
from electrosense.engine.remote import lost
from electrosense.errors import ElectrosenseError
from electrosense.protocol.messages import ErrorMessage
from electrosense.protocol.reading import Accepted, Arrival, frames_in, read_frame
from electrosense.protocol.sequencing import send_again
from electrosense.storage.store import LARGEST_RECORD, StorageError

INBOX_FRAMES = 1024
OVERHEAD = 1024  # bytes allowed for an error, and for each entry's own header
LARGE_BATCH = 128  # frames, which need not wait for a beat
# A commit costs much the same whatever it holds, so many robots commit together, on a beat.
FEW_ROBOTS, BEAT_A_ROBOT, LONGEST_BEAT = 8, 0.001, 0.04  # seconds


class RobotSession:
    """Frames that arrive while one commit syncs make up the next. A full inbox stops reading."""

    def __init__(self, live: LiveScan, socket: WebSocket, robot: Robot) -> None:
        self._live = live
        self._socket = socket
        self._robot = robot
        self._inbox: list[Arrival] = []
        self._inbox_bytes = 0
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()
        self._reading = True
        self._turn_began = 0.0

    async def run(self) -> None:
        """Until the robot leaves and all that it sent is stored."""
        # Never cancelled: halfway through, a commit would land in the log but not in the ledger.
        committing = self._live.services.spawn(self._commit())
        self._live.services.robots += 1
        try:
            await self._read()
        finally:
            self._live.services.robots -= 1
            self._reading = False
            self._filled.set()
            await asyncio.shield(committing)

    async def _read(self) -> None:
        settings, checks = self._live.services.settings, self._live.follower.frame_check
        while True:
            asked = time.perf_counter()
            event = await self._socket.receive()  # which does not yield while messages are queued
            if event["type"] != "websocket.receive":
                return
            if time.perf_counter() - asked > TURN / 10:  # so it did yield
                self._turn_began = time.perf_counter()
            message = event["text"] if event.get("bytes") is None else event["bytes"]
            parts = frames_in(message)
            if isinstance(parts, ErrorMessage):
                await self._put(parts)
                continue
            for part in parts:
                await self._put(
                    read_frame(part, checks, settings.max_message_bytes, settings.max_orbits)
                )

    async def _put(self, arrival: Arrival) -> None:
        size = 8 + len(arrival.encoded) if isinstance(arrival, Accepted) else OVERHEAD
        while (
            self._inbox_bytes + size > LARGEST_RECORD - OVERHEAD or len(self._inbox) >= INBOX_FRAMES
        ):
            self._emptied.clear()
            await self._emptied.wait()
        self._inbox.append(arrival)
        self._inbox_bytes += size
        self._filled.set()
        if time.perf_counter() - self._turn_began > TURN:
            await self._live.services.turns.take()
            self._turn_began = time.perf_counter()

    async def _await_beat(self) -> None:
        robots = self._live.services.robots
        if robots > FEW_ROBOTS and len(self._inbox) < LARGE_BATCH:
            beat = min(robots * BEAT_A_ROBOT, LONGEST_BEAT)
            await asyncio.sleep(beat - time.monotonic() % beat)

    async def _commit(self) -> None:
        live, peer = self._live, self._robot.outbox
        while self._reading or self._inbox:
            await self._filled.wait()
            await self._await_beat()
            self._filled.clear()
            arrivals, self._inbox, self._inbox_bytes = self._inbox, [], 0
            self._emptied.set()
            try:
                result = await live.commit(arrivals, self._robot)
                for refusal in result.errors:
                    peer.error(refusal)
                if result.acknowledges:
                    peer.ack(live.ledger.next_seq)
                await live.keep_pace()
            except StorageError as error:
                peer.error(send_again(error, live.ledger.next_seq))
            except ElectrosenseError as error:
                peer.dismiss(error)
            except Exception:
                peer.dismiss(lost())
                raise
