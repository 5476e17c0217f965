"""The server among slow links, proxies, signals and the oddities of a machine."""

import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urljoin

import psutil
import pytest
from websockets.sync.client import connect

from benchmarks.soak import stalled_watcher
from tests.harness.processes import COMMAND, ENVIRONMENT, ServerProcess, eventually
from tests.harness.proxy import Relay
from tests.harness.talk import feed, frame_text, receive
from tests.service.test_scans import FRAMES, REQUEST

ROOT = Path(__file__).parents[2]
ODD_MACHINE = """
import mimetypes, os, sys
print("a greeting from the site's own start-up")
os.write(1, bytes(range(256)))
mimetypes.add_type("text/plain", ".js")
if "serve" in sys.argv:
    from electrosense.server import watchdog
    watchdog.PING_SECONDS = 0.2
"""


def customised(folder, program, *flags):
    """A server whose every Python process first runs this."""
    (folder / "sitecustomize.py").write_text(program)
    return ServerProcess(folder / "data", *flags, env={"PYTHONPATH": str(folder)})


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    with customised(tmp_path_factory.mktemp("odd"), ODD_MACHINE, "--send-timeout", 3) as server:
        yield server


def holds(server, link):
    links = psutil.Process(server.process.pid).net_connections()
    return any(each.raddr and each.raddr.port == link.getsockname()[1] for each in links)


@pytest.mark.slow
def test_a_print_at_start_up_does_not_stop_the_estimators(odd):
    assert odd.http.get("/ready").is_success
    scan_id = odd.create(REQUEST)
    feed(odd, scan_id, FRAMES[:60])
    assert odd.status(scan_id)["verdict"]["best_match"] == "drop"


@pytest.mark.slow
def test_estimators_that_cannot_start_make_the_server_unready(tmp_path):
    with customised(tmp_path, "import os, sys\nif sys.argv == ['-c']: os._exit(1)") as server:
        assert server.http.get("/ready").json()["code"] == "estimator_lost"
        assert server.http.post("/v1/scans", json=REQUEST.model_dump()).status_code == 503


def test_scripts_are_javascript_whatever_the_system_says(odd):
    for path in ("/page/main.js", "/swagger/swagger-ui-bundle.js"):
        assert odd.http.get(path).headers["content-type"].startswith("text/javascript")


@pytest.mark.slow
def test_a_robot_whose_pong_is_behind_its_frames_is_not_cut(odd):
    texts, scan_id = [frame_text(*each) for each in enumerate(FRAMES)], odd.create(REQUEST)
    with Relay(odd.port, rate=sum(map(len, texts)) / 6) as relay:
        url = f"ws://127.0.0.1:{relay.port}/v1/scans/{scan_id}/frames"
        with connect(url, proxy=None, max_queue=None, close_timeout=0) as link:
            for text in texts:
                link.send(text)
            receive(link, "ack", next_seq=len(texts))


@pytest.mark.slow
def test_peers_that_are_silent_or_read_nothing_lose_their_descriptors(odd):
    scan_id = odd.create(REQUEST)
    with ExitStack() as stack:
        mute, deaf, *halting = (stack.enter_context(socket.socket()) for _ in range(4))
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        for link in (mute, deaf, *halting):
            link.connect(("127.0.0.1", odd.port))
        deaf.sendall(8 * b"GET /swagger/swagger-ui-bundle.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
        head = b"POST /v1/scans HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n"
        for link, part in zip(halting, (head, head + b"\r\n{"), strict=True):
            link.sendall(part)
        links = [mute, deaf, *halting, stack.enter_context(stalled_watcher(odd, scan_id))]
        sound = stack.enter_context(odd.socket(scan_id, "verdicts"))
        eventually(lambda: all(holds(odd, link) for link in links))
        eventually(lambda: not any(holds(odd, link) for link in links))
        feed(odd, scan_id, FRAMES[:3])
        receive(sound, "verdict", frames=3)


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit")
@pytest.mark.parametrize(("limit", "let_in"), [("-Sn 64", 80), ("-n 128", 64)])
@pytest.mark.slow
def test_the_open_file_limit_is_raised_or_else_kept_to(tmp_path, limit, let_in):
    command = ("sh", "-c", f'ulimit {limit}; exec "$@"', "sh", *COMMAND, "serve")
    with ServerProcess(tmp_path, command=command) as server, ExitStack() as stack:
        scan_id = server.create(REQUEST)
        answers = [
            json.loads(stack.enter_context(server.socket(scan_id, "verdicts")).recv(30))
            for _ in range(80)
        ]
        assert [each.get("code") for each in answers] == [None] * let_in + ["busy"] * (80 - let_in)
        assert server.http.get("/health").is_success
    assert ("max_connections_lowered" in "".join(server.log)) == (let_in < 80)


def test_a_proxys_prefix_is_kept(server):
    behind = {"X-Forwarded-Prefix": "/boat/es/"}
    (entry,) = server.http.get("/openapi.json").json()["servers"]
    assert urljoin("https://host/boat/es/openapi.json", entry["url"]) == "https://host/boat/es/"
    assert server.http.get("/v1/scans/", headers=behind).headers["location"] == "/boat/es/v1/scans"
    for headers, prefix in ((behind, "/boat/es"), ({}, ""), ({"X-Forwarded-Prefix": "//a"}, "")):
        made = server.http.post("/v1/scans", json=REQUEST.model_dump(), headers=headers)
        assert made.headers["location"] == f"{prefix}/v1/scans/{made.json()['id']}"


@pytest.mark.slow
def test_ctrl_c_twice_still_stops_the_server_cleanly(own_server):
    feed(own_server, own_server.create(REQUEST), FRAMES[:20])
    for _ in range(2):
        for process in own_server.family():
            process.send_signal(signal.SIGINT)
        time.sleep(0.03)
    assert own_server.stop() == 0
    assert "Traceback" not in "".join(own_server.log)


def test_ctrl_c_twice_ends_a_command_quietly(server):
    def newest():
        return server.http.get("/v1/scans?limit=1").json()["scans"] or [{}]

    command = [*COMMAND, "simulate", "--rate", "5", "--name", "interrupted", "--url", server.url]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=ENVIRONMENT) as process:
        eventually(lambda: newest()[0].get("name") == "interrupted" and newest()[0]["frames"], 90)
        for _ in range(2):
            process.send_signal(signal.SIGINT)
            time.sleep(0.002)
        assert process.communicate(timeout=60)[1] == ""
    assert process.returncode in (130, -signal.SIGINT)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs the repository")
def test_a_clone_that_asks_for_crlf_gets_the_same_bytes(tmp_path):
    names = [".ci/run", "docker/tokens.sh", "Makefile", "tests/data/format-1/crashed.jsonl"]
    checkout = ["git", "-c", "core.autocrlf=true", "checkout-index", f"--prefix={tmp_path}/"]
    subprocess.run([*checkout, *names], cwd=ROOT, check=True)
    assert [name for name in names if b"\r" in (tmp_path / name).read_bytes()] == []
