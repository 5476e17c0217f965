"""Who may ask what: tokens, Origin and Host, checked before any route is reached."""

import base64
import hashlib
import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from electrosense.server.problems import problem
from electrosense.settings import Settings, is_loopback

SUBPROTOCOL, TOKEN_SUBPROTOCOL = "electrosense", "bearer."
GUARDED = ("/v1/", "/metrics")
HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._write, self._read = (
            _digest(token.get_secret_value()) if token else None
            for token in (settings.write_token, settings.read_token)
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        app = problem(scope, *refusal) if refusal else self._app
        await app(scope, receive, with_headers if scope["type"] == "http" else send)

    def _refusal(self, scope: Scope) -> tuple[str, str] | None:
        headers, settings = Headers(scope=scope), self._settings
        is_socket = scope["type"] == "websocket"
        # A socket is taken to write unless it is known not to.
        writes = (
            not scope["path"].endswith("/verdicts")
            if is_socket
            else scope["method"] not in ("GET", "HEAD")
        )

        host, origin = headers.get("host", ""), headers.get("origin")
        name = _host_name(host)
        if (
            is_loopback(settings.host)
            and not is_loopback(name)
            and name not in settings.allowed_hosts
        ):
            return "forbidden", "Host: not a loopback name; add it to allowed_hosts if it is yours"
        if origin is not None and (is_socket or writes):
            same = origin.lower() in (f"http://{host}".lower(), f"https://{host}".lower())
            if not same and origin not in settings.allowed_origins:
                return "forbidden", "Origin: another site; add it to allowed_origins if it is yours"

        if self._write is None or not (is_socket or scope["path"].startswith(GUARDED)):
            return None
        offered = _digest(_token(headers, scope))
        may_write = hmac.compare_digest(offered, self._write)
        may_read = self._read is not None and hmac.compare_digest(offered, self._read)
        if not (may_write or may_read):
            return "unauthorized", "Authorization: this server needs a valid bearer token"
        if writes and not may_write:
            return "forbidden", "Authorization: this token may only read"
        return None


def _digest(token: str) -> bytes:
    """Digests are all one length, so a comparison gives away not even that."""
    return hashlib.sha256(token.encode()).digest()


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _token(headers: Headers, scope: Scope) -> str:
    """A browser cannot set a socket's headers, and URLs get logged, so it uses a subprotocol."""
    for offered in scope.get("subprotocols", ()):
        if offered.startswith(TOKEN_SUBPROTOCOL):
            try:
                return base64.urlsafe_b64decode(
                    offered.removeprefix(TOKEN_SUBPROTOCOL) + "=="
                ).decode()
            except ValueError:
                return ""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""
