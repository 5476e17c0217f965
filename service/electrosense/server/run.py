"""Open the store, take the port, and serve."""

import contextlib
import gc
import signal
import socket
import ssl
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType

import structlog
import uvicorn
from threadpoolctl import threadpool_limits
from uvicorn.protocols.http.auto import AutoHTTPProtocol

from electrosense.errors import ElectrosenseError, InputError
from electrosense.server.app import create_app
from electrosense.server.connection import connections
from electrosense.server.log_format import configure_logging
from electrosense.server.open_files import room_for
from electrosense.server.watchdog import PING_SECONDS
from electrosense.settings import Settings
from electrosense.storage.sqlite import SqliteStore
from electrosense.storage.store import Store

STOP_SIGNALS = signal.SIGTERM, signal.SIGINT
LARGEST_HEAD = 2**16  # bytes of a request's address and headers

log = structlog.get_logger()


def open_store(settings: Settings) -> Store:
    if settings.store is None:
        return SqliteStore(settings.data)
    try:
        from electrosense.storage.jetstream import JetStreamStore
    except ImportError:
        raise InputError(
            "missing_extra", '--store needs the `nats` extra: pip install ".[nats]" in a clone'
        ) from None
    return JetStreamStore(settings.store.get_secret_value(), settings.store_replicas)


class _Uvicorn(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Stopping takes a few seconds at most, so a second Ctrl-C need not cut it short."""
        self.should_exit = True


class Server:
    """Making one raises at once if the data folder, the certificate or the port cannot be had."""

    def __init__(self, settings: Settings) -> None:
        configure_logging(settings.log_level)
        threadpool_limits(1)  # threaded BLAS only slows matrices this small
        sys.setswitchinterval(0.0005)  # so that a finished commit soon gets the interpreter back
        settings.max_connections = room_for(settings.max_connections)
        config = uvicorn.Config(
            create_app(settings, open_store(settings)),
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            http=connections(AutoHTTPProtocol, settings.send_timeout),
            h11_max_incomplete_event_size=LARGEST_HEAD,
            ws_ping_interval=PING_SECONDS,
            ws_ping_timeout=None,
            ws_per_message_deflate=False,  # floats do not compress
            ws_max_size=8 * settings.max_message_bytes,  # below this, the refusal keeps the socket
            timeout_graceful_shutdown=4,
            ssl_certfile=settings.ssl_certfile,
            ssl_keyfile=settings.ssl_keyfile,
        )
        try:
            config.load()
        except ssl.SSLError as error:
            raise InputError(
                "bad_request", f"cannot use the TLS certificate and key: {error}"
            ) from None
        self._uvicorn = _Uvicorn(config)
        self._socket = _listen(settings.host, settings.port)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self.url = (
            f"http{'s' if settings.ssl_certfile else ''}://{host}:{self._socket.getsockname()[1]}"
        )

    def run(self) -> None:
        """Until SIGTERM or Ctrl-C."""
        for number in STOP_SIGNALS:
            signal.signal(number, self._uvicorn.handle_exit)
        gc.freeze()  # else a full collection walks every imported module, and holds up the acks
        log.info("listening", url=self.url)
        self._uvicorn.run([self._socket])
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        log.info("stopped")

    @contextlib.contextmanager
    def in_background(self) -> Iterator[None]:
        thread = threading.Thread(target=self._uvicorn.run, args=([self._socket],), daemon=True)
        thread.start()
        while thread.is_alive() and not self._uvicorn.started:
            time.sleep(0.01)
        try:
            yield
        finally:
            self._uvicorn.should_exit = True
            thread.join()


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise ElectrosenseError(
            "cannot_listen", f"cannot listen on {host}:{port}: {error.strerror}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
