"""`electrosense serve` and NATS servers as child processes."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import permutations
from pathlib import Path
from typing import ClassVar
from unittest import mock

import httpx
import psutil
from websockets.sync.client import connect

from electrosense_client import Client
from tests.harness.proxy import Relay

COMMAND = [sys.executable, "-m", "electrosense_client"]
# Without bytecode, each of the hundreds of processes would compile the package again.
UNWANTED = ("ELECTROSENSE_", "PYTHONDONTWRITEBYTECODE")
CACHE = "ELECTROSENSE_CACHE"
ENVIRONMENT = {k: v for k, v in os.environ.items() if k == CACHE or not k.startswith(UNWANTED)}


@contextmanager
def cold_cache():
    """An empty cache of solutions in place of the user's, for this process and its children."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, {CACHE: folder}),
        mock.patch.dict(ENVIRONMENT, {CACHE: folder}),
    ):
        yield Path(folder)


def tool(name):
    """A program that was installed with the tests."""
    return shutil.which(name, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def run(*arguments, **options):
    options = {"env": ENVIRONMENT | {"COLUMNS": "200"}, "timeout": 180} | options
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def held_ports(count, stack):
    """All different. On Linux they stay ours, yet a server may listen on them, and do so again."""
    holders = [stack.enter_context(socket.socket()) for _ in range(count)]
    for holder in holders:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
    ports = [holder.getsockname()[1] for holder in holders]
    for holder in holders if sys.platform != "linux" else ():
        holder.close()
    return ports


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


class ServerProcess:
    """It comes back on the same port after `kill` or `stop`."""

    SETTINGS: ClassVar = {}

    def __init__(self, data, *flags, env=None, command=(*COMMAND, "serve")):
        self.data, self.port, self.log = data, 0, []
        self._command = [*command, "--data", str(data), *map(str, flags)]
        self._env = ENVIRONMENT | self.SETTINGS | (env or {})
        self.http = httpx.Client(trust_env=False, timeout=60)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self.http.close()

    def start(self):
        self.process = subprocess.Popen(
            [*self._command, "--port", str(self.port)],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            env=self._env,
        )
        for line in self.process.stderr:
            self.log.append(line)
            if '"listening"' in line:
                self.port = int(json.loads(line)["url"].rpartition(":")[2])
                self.url = json.loads(line)["url"].replace("0.0.0.0", "127.0.0.1")
                break
        else:
            raise RuntimeError("".join(self.log))
        self._reader = threading.Thread(
            target=self.log.extend, args=(self.process.stderr,), daemon=True
        )
        self._reader.start()
        self.http.base_url = self.url
        return self

    def kill(self):
        return self._end(signal.SIGKILL)

    def stop(self):
        return self._end(signal.SIGTERM)

    def client(self, **options):
        return Client(self.url, **options)

    def socket(self, scan_id, route="frames", **options):
        url = f"ws{self.url[4:]}/v1/scans/{scan_id}/{route}"
        return connect(url, **{"proxy": None, "max_queue": None, "max_size": None} | options)

    def create(self, request, **fields):
        response = self.http.post("/v1/scans", json=request.model_dump(mode="json") | fields)
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def status(self, scan_id, **query):
        response = self.http.get(f"/v1/scans/{scan_id}", params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def megabytes(self):
        total = 0
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
        return total / 1e6

    def family(self):
        """The server and its workers."""
        server = psutil.Process(self.process.pid)
        return [server, *server.children()]

    def _end(self, number):
        self.process.send_signal(number)
        code = self.process.wait(30)
        self._reader.join()
        self.process.stderr.close()
        return code


class NatsCluster:
    def __init__(self, folder, nodes=1, jetstream="sync_interval: always", more="", relayed=False):
        self._folder, self._jetstream, self._more = folder, jetstream, more
        self._stack = ExitStack()
        self._closed, *ports = held_ports(1 + 3 * nodes, self._stack)  # none listens at the first
        self._ports = [ports[node::nodes] for node in range(nodes)]
        self.processes = {}
        self._relays = {
            (one, other): self._stack.enter_context(Relay(self._ports[other][1]))
            for one, other in permutations(range(nodes if relayed else 0), 2)
        }
        self.url = ",".join(f"nats://127.0.0.1:{port}" for port, _, _ in self._ports)

    def __enter__(self):
        for node in range(len(self._ports)):
            self.start(node)
        eventually(lambda: all(map(self._is_healthy, self.processes)))
        return self

    def __exit__(self, *_):
        for node in list(self.processes):
            self.kill(node)
        self._stack.close()

    def isolate(self, node):
        for ends, relay in self._relays.items():
            relay.held = node in ends

    def start(self, node):
        port, route, monitor = self._ports[node]
        relayed = [relay.port for (one, _), relay in self._relays.items() if one == node]
        others = relayed or [other for _, other, _ in self._ports]
        routes = ", ".join(f'"nats://127.0.0.1:{other}"' for other in others)
        hidden = ""
        if relayed:  # or the nodes would tell each other the way round the relays
            hidden = f'advertise: "127.0.0.1:{self._closed}", no_advertise: true,'
        lines = [
            f"server_name: n{node}",
            f'listen: "127.0.0.1:{port}"',
            f'http: "127.0.0.1:{monitor}"',
            f'jetstream {{ store_dir: "{self._folder / f"n{node}"}", {self._jetstream} }}',
            self._more,
        ]
        if len(self._ports) > 1:
            listen = f'listen: "127.0.0.1:{route}"'
            lines.append(f"cluster {{ name: fleet, {listen}, {hidden} routes: [{routes}] }}")
        config = self._folder / f"n{node}.conf"
        config.write_text("\n".join(lines))
        with config.with_suffix(".log").open("a") as log:
            self.processes[node] = subprocess.Popen([tool("nats-server"), "-c", config], stderr=log)

    def signal(self, node, number):
        process = psutil.Process(self.processes[node].pid)
        for each in (*process.children(), process):  # the launcher may wrap the server
            each.send_signal(number)

    def kill(self, node):
        self.signal(node, signal.SIGKILL)
        self.processes.pop(node).wait()

    def leader(self, stream):
        for node in self.processes:
            for account in self._ask(node, "jsz?streams=true").get("account_details", []):
                for detail in account.get("stream_detail", []):
                    if detail["name"] == stream and detail["cluster"].get("leader") == f"n{node}":
                        return f"n{node}"
        return None

    def _is_healthy(self, node):
        assert self.processes[node].poll() is None, (self._folder / f"n{node}.log").read_text()
        return self._ask(node, "healthz").get("status") == "ok"

    def _ask(self, node, path):
        try:
            return httpx.get(
                f"http://127.0.0.1:{self._ports[node][2]}/{path}", trust_env=False, verify=False
            ).json()
        except httpx.HTTPError:
            return {}
