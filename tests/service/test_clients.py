"""The clients behind proxies, across forks, and used twice."""

import asyncio
import multiprocessing
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from electrosense_client import AsyncRobot, Client, Robot, ServiceError
from tests.harness.ordeals import assert_stored_exactly
from tests.harness.processes import ServerProcess, eventually
from tests.harness.proxy import Relay
from tests.service.test_scans import FRAMES, REQUEST


@contextmanager
def answering(status, on_request):
    """As a proxy does while it has no route to the service."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            on_request()
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.send_header("Connection", "close")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        threading.Thread(target=mock.serve_forever, args=(0.02,), daemon=True).start()
        yield mock.server_port
        mock.shutdown()


@pytest.mark.parametrize("status", [403, 404, 429])
def test_a_proxys_passing_refusal_ends_no_dive(server, status):
    scan_id, refused = server.create(REQUEST), []

    def recover():
        refused.append(status)
        if len(refused) % 2 == 0:
            relay.target = server.port

    with answering(status, recover) as port, Relay(server.port) as relay:
        with Robot(scan_id, relay.url) as robot:
            for count, frame in enumerate(FRAMES[:60]):
                if count == 30:
                    relay.target = port
                    relay.cut()
                robot.send(frame)
        relay.target = port
        with Client(relay.url) as client:
            assert client.status(scan_id).frames == 60
    assert len(refused) == 4


def test_an_address_that_never_was_the_service_is_given_up():
    with (
        answering(404, lambda: None) as port,
        pytest.raises(ServiceError, match="HTTP 404"),
        Robot("any", f"http://127.0.0.1:{port}", patience=0.5),
    ):
        pass


@pytest.mark.slow
def test_a_replica_that_is_behind_is_left_for_another_and_believed_only_at_length(
    server, own_server
):
    scan_id = server.create(REQUEST)
    own_server.create(REQUEST, id=scan_id)

    def sockets_taken():
        return 'role="robot"' in own_server.http.get("/metrics").text

    with Relay(server.port) as relay:
        with Robot(scan_id, relay.url, stall=30) as robot:
            robot.send(FRAMES[0])
            robot.flush()
            relay.target = own_server.port
            relay.cut()
            eventually(sockets_taken)
            relay.target = server.port
            robot.send(FRAMES[1])
        assert robot.acknowledged == 2

        def lose_data():
            with Robot(scan_id, relay.url, stall=1) as robot:
                relay.target = own_server.port
                relay.cut()
                robot.send(FRAMES[2])

        with pytest.raises(ServiceError, match="has lost data"):
            lose_data()


def test_a_robot_can_be_entered_again_but_not_twice_at_once(server):
    scan_id = server.create(REQUEST)
    robot = Robot(scan_id, server.url)
    for part in (FRAMES[:30], FRAMES[30:60]):
        with robot:
            for frame in part:
                robot.send(frame)
            assert robot.verdict().frames == robot.acknowledged
            with pytest.raises(RuntimeError, match="open already"), robot:
                pass
    assert_stored_exactly(server, scan_id, REQUEST, FRAMES[:60])


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:This process")
def test_a_forked_child_is_told_to_open_its_own_robot(server):
    def child():
        with pytest.raises(RuntimeError, match="open a new Robot in the child"):
            robot.send(FRAMES[0])
        robot.__exit__(None)

    with Robot(server.create(REQUEST), server.url) as robot:
        process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
        process.start()
        process.join(60)
        assert process.exitcode == 0
        robot.send(FRAMES[0])
    assert robot.acknowledged == 1


@pytest.mark.parametrize("scheme", ["socks5", "gopher"])
def test_a_proxy_that_cannot_be_used_is_named(server, monkeypatch, scheme):
    for name in ("all", "http", "https", "no"):
        monkeypatch.delenv(f"{name}_proxy", raising=False)
        monkeypatch.delenv(f"{name.upper()}_PROXY", raising=False)
    for name in ("all_proxy", "https_proxy"):
        monkeypatch.setenv(name, f"{scheme}://127.0.0.1:{server.port}")
    for module in ("socksio", "python_socks"):
        monkeypatch.setitem(sys.modules, module, None)
    url = f"http://127.1:{server.port}"  # loopback, but not written so that the clients can tell
    with pytest.raises(ServiceError, match="ALL_PROXY"):
        Client(url)
    with pytest.raises(ServiceError, match="ALL_PROXY"), Robot("any", url):
        pass
    monkeypatch.setenv("no_proxy", "127.1")
    Client(url).close()


@pytest.mark.parametrize(
    "program",
    [
        "from electrosense import Frame; from electrosense_client import AsyncRobot, Client, Robot",
        "from electrosense_client.cli import app; app(['--help'], standalone_mode=False)",
    ],
    ids=["clients", "help"],
)
def test_no_numerics_are_loaded_for(program):
    check = "; import sys; sys.exit(', '.join({'scipy', 'shapely'} & set(sys.modules)) or 0)"
    result = subprocess.run([sys.executable, "-c", program + check], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_frames_that_fit_one_by_one_are_never_too_large_together(tmp_path):
    with ServerProcess(tmp_path, "--max-message-bytes", 320) as server:
        scan_id = server.create(REQUEST)

        async def stream():
            async with AsyncRobot(scan_id, server.url) as robot:
                for frame in 5 * FRAMES:
                    await robot.send(frame)

        asyncio.run(stream())
        assert server.status(scan_id)["frames"] == 5 * len(FRAMES)
