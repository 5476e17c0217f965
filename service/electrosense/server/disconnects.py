"""Cancels the work of a request whose client has left."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Mapping
from typing import Any, TypeVar

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from electrosense.engine.replay import Parts

R = TypeVar("R")


async def while_connected(request: Request, work: Coroutine[Any, Any, R]) -> R:
    """Any body must have been read, since this takes what is left of it."""

    async def disconnection() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            continue

    working, leaving = asyncio.create_task(work), asyncio.create_task(disconnection())
    try:
        await asyncio.wait([working, leaving], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        leaving.cancel()
        await asyncio.wait([working])


class Download(StreamingResponse):
    """An answer that is sent as it is made."""

    def __init__(self, first: bytes, rest: Parts, media_type: str, headers: Mapping[str, str]):
        async def parts() -> AsyncIterator[bytes]:
            yield first
            async for part in rest:
                yield part

        super().__init__(parts(), 200, headers, media_type)
        self._rest = rest

    @classmethod
    async def of(cls, parts: Parts, media_type: str, headers: Mapping[str, str]) -> "Download":
        """It waits for the first part, since an error can be told only until that is sent."""
        return cls(await anext(parts), parts, media_type, headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await while_connected(Request(scope, receive), self.stream_response(send))
        except ClientDisconnect:
            pass
        finally:
            await self._rest.aclose()
