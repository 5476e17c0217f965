"""Keeps `Location` true behind a proxy that serves us under a path, or ends TLS for us."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PLAIN_PATH = re.compile(r"(/[\w~%-][\w.~%-]*)+", re.ASCII)  # so that it can name no other host
ORIGIN = re.compile(r"^https?://[^/]*")


class ForwardedPrefix:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_prefix(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if location := headers.get("location"):
                    given = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
                    prefix = given if PLAIN_PATH.fullmatch(given) else ""
                    headers["location"] = prefix + "/" + ORIGIN.sub("", location).lstrip("/")
            await send(message)

        await self._app(scope, receive, with_prefix if scope["type"] == "http" else send)
