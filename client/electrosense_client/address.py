"""Where a server is, how to be let in, and what its refusals mean."""

import json
from urllib.parse import quote, urlsplit
from urllib.request import proxy_bypass

from electrosense.errors import ElectrosenseError, InputError
from electrosense.protocol.hosts import is_loopback

DEFAULT_URL = "http://127.0.0.1:8000"
BAD_INPUT = (409, 413, 422)


class ServiceError(ElectrosenseError):
    """The server could not be reached, or refused for a reason other than the input."""


class Address:
    """One server, or several replicas separated by commas, and how to be let in."""

    def __init__(self, url: str, token: str | None) -> None:
        self._urls = [_checked_url(each.strip()) for each in url.split(",")]
        if token and not (token.isascii() and token.isprintable() and " " not in token):
            raise InputError("bad_request", "token: must be printable ASCII without spaces")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    @property
    def url(self) -> str:
        return self._urls[0]

    @property
    def is_direct(self) -> bool:
        """Whether proxy settings do not apply."""
        host = urlsplit(self.url).hostname or ""
        return is_loopback(host) or bool(proxy_bypass(host))

    def try_another(self) -> None:
        self._urls.append(self._urls.pop(0))


def _checked_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        valid = (
            parts.scheme in ("http", "https", "ws", "wss") and parts.hostname and parts.port != 0
        )
    except ValueError:
        valid = False
    if not valid:
        raise InputError("bad_request", f"url: {url!r} is not like {DEFAULT_URL}")
    return ("http" + url[2:] if url.startswith("ws") else url).rstrip("/")


def scan_path(scan_id: str) -> str:
    return f"/v1/scans/{quote(scan_id, safe='').replace('.', '%2E') or '%20'}"


def refusal(status: int, body: bytes) -> ElectrosenseError:
    """Its code is `bad_answer` unless it is our server's own: a proxy's, for one, may pass."""
    try:
        problem = json.loads(body)
        code, message = problem["code"], problem["message"]
    except (ValueError, KeyError, TypeError):
        code = message = None
    if isinstance(code, str) and isinstance(message, str):
        return (InputError if status in BAD_INPUT else ServiceError)(code, message)
    return ServiceError("bad_answer", f"the server answered HTTP {status}; is it electrosense?")


def unusable_proxy(package: str) -> ServiceError:
    """The setting is not quoted, since it may hold a password."""
    return ServiceError(
        "unreachable",
        "cannot use the proxy that ALL_PROXY, HTTP_PROXY or HTTPS_PROXY names. For SOCKS, write "
        f"socks5:// and pip install {package}; or else unset it, or put the server in NO_PROXY",
    )
