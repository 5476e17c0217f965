"""A connection to whichever NATS node is well, and what went wrong in words."""

import asyncio
import contextlib
import json
import time
from typing import Any
from urllib.parse import urlsplit

import nats.errors
from nats.aio.client import Client
from nats.js import errors

from electrosense.storage.store import StorageError

TIMEOUT, CONNECT_TIMEOUT = 2.0, 2
# A leader is heard from every second, and a node calls an election only after four of silence. If
# just that node's link is cut, another may elect it while the old leader still hears a majority.
LEASE = 3.0
BROKEN = "the connection broke"


class Link:
    """The client's own reconnection would replay stale writes, so a broken link is replaced."""

    def __init__(self, client: Client, node: str) -> None:
        self.client, self.node = client, node
        self.js = client.jetstream(timeout=TIMEOUT)
        self._led_until: dict[str, float] = {}
        self._confirming = asyncio.Lock()

    @classmethod
    async def to_any(cls, urls: list[str]) -> "Link":
        """In turn: given them all, the client would give up at the first that is frozen."""
        causes = []
        for url in urls:
            node = node_of(url)
            try:
                return cls(await _connect(url), node)
            except (nats.errors.Error, OSError, ValueError) as error:
                causes.append(f"{node}: {cause_of(error)}")
        raise StorageError(f"cannot connect to NATS at {'; nor at '.join(causes)}")

    @property
    def version(self) -> tuple[int, int, int]:
        version = self.client.connected_server_version
        return version.major, version.minor, version.patch

    async def ask(self, subject: str, timeout: float = TIMEOUT, **fields: Any) -> dict[str, Any]:
        """For the parts of JetStream's API that the client does not offer."""
        reply = await self.client.request(
            f"$JS.API.{subject}", json.dumps(fields).encode(), timeout
        )
        answer: dict[str, Any] = json.loads(reply.data)
        if "error" in answer:
            errors.APIError.from_error(answer["error"])
        return answer

    async def confirm_leader(self, stream: str) -> None:
        """A leader that is cut off goes on answering from the past, until it notices."""
        now = time.monotonic()
        async with self._confirming:
            if now < self._led_until.get(stream, 0):
                return
            asked, info = time.monotonic(), await self.ask(f"STREAM.INFO.{stream}")
            cluster, others = info.get("cluster", {}), (info["config"]["num_replicas"]) // 2
            silences = sorted(1e-9 * (p.get("active") or 1e18) for p in cluster.get("replicas", ()))
            if others and not (
                cluster.get("leader") and len(silences) >= others and silences[others - 1] < LEASE
            ):
                raise nats.errors.Error("it is cut off from the other nodes")
            self._led_until[stream] = asked + LEASE - (silences[others - 1] if others else 0)

    async def close(self) -> None:
        with contextlib.suppress(nats.errors.Error, OSError):
            await asyncio.wait_for(self.client.close(), TIMEOUT)


def node_of(url: str) -> str:
    """Without the credentials."""
    return url.rpartition("@")[2].rpartition("//")[2]


def cause_of(error: Exception) -> str:
    if isinstance(error, nats.errors.StaleConnectionError):
        return BROKEN
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, errors.APIError):
        return error.description or "JetStream is off, or has no leader"
    if isinstance(error, ValueError) and not isinstance(error, OSError):  # it may quote a password
        return "the URL is not like nats://user:password@host:4222"
    if "authorization violation" in str(error).lower():
        return "the user, password or token was refused (authorization violation)"
    return str(error).removeprefix("nats: ") or type(error).__name__


async def _connect(url: str) -> Client:
    client = Client()
    failures: list[Exception] = []

    async def note(error: Exception) -> None:
        failures[:] = [error]

    _ = urlsplit(url).port  # raises if it is no number
    try:
        await client.connect(
            url,
            connect_timeout=CONNECT_TIMEOUT,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            allow_reconnect=False,
            ping_interval=2,
            error_cb=note,
        )
    except BaseException as error:
        await Link(client, url).close()
        if isinstance(error, nats.errors.NoServersError) and failures:
            raise failures[0] from None
        raise
    return client
