"""Who may ask what: tokens, Origin and Host, checked before any route is reached."""

import base64
import hashlib
import hmac
import time
from urllib.parse import urlsplit

import structlog
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from electrosense.protocol.hosts import is_loopback
from electrosense.server.problems import problem
from electrosense.settings import Settings

SUBPROTOCOL, TOKEN_SUBPROTOCOL = "electrosense", "bearer."
TOKEN_KIND = "electrosense.token_kind"  # the key under which a request's scope holds it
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
QUIET_SECONDS = 1.0  # between two refusals in the log; the metrics count them all

log = structlog.get_logger()


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._logged = -QUIET_SECONDS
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
        if refusal and time.monotonic() > self._logged + QUIET_SECONDS:
            self._logged, (client, _) = time.monotonic(), scope.get("client") or (None, None)
            log.warning("refused", client=client, cause=refusal[1])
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
            cause = f"Host: {host[:80]!r} is no loopback name"
            return "forbidden", f"{cause}; add it to allowed_hosts if it is yours"
        # Firmware sends an Origin too. No page of another site can add this header unasked.
        if origin is not None and (is_socket or writes) and not any(self._rights(_bearer(headers))):
            same = origin.lower() in (f"http://{host}".lower(), f"https://{host}".lower())
            if not same and origin not in settings.allowed_origins:
                cause = f"Origin: {origin[:80]!r} is another site"
                return "forbidden", f"{cause}; add it to allowed_origins if it is yours"

        if self._write is None or not (is_socket or scope["path"].startswith(GUARDED)):
            return None
        may_write, may_read = self._rights(_token(headers, scope))
        if not (may_write or may_read):
            return "unauthorized", "Authorization: this server needs a valid bearer token"
        if writes and not may_write:
            return "forbidden", "Authorization: this token may only read"
        scope[TOKEN_KIND] = "write" if may_write else "read"
        return None

    def _rights(self, token: str) -> list[bool]:
        """Whether it is the write token, and whether the read token."""
        offered = _digest(token)
        return [hmac.compare_digest(offered, own or b"") for own in (self._write, self._read)]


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
    return _bearer(headers)


def _bearer(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""
