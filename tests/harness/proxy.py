"""TCP proxies in front of a test server, which cut, stall or slow its connections."""

import asyncio
import contextlib
import random
import socket
import threading
import time


class BadLink:
    def __init__(self, port, seed, mean_bytes):
        self.cuts = self.stalls = 0
        self._port, self._random, self._mean_bytes = port, random.Random(seed), mean_bytes
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for writer in self._writers:
            writer.transport.abort()
        await asyncio.sleep(0.05)

    async def _relay(self, from_robot, to_robot):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self._port)
        self._writers += [to_robot, to_server]
        budget = int(self._random.uniform(0.2, 1.8) * self._mean_bytes)
        stalls = (self.cuts + self.stalls) % 2 == 1
        answers = asyncio.create_task(_pump(from_server, to_robot, float("inf")))
        spent = await _pump(from_robot, to_server, budget)
        answers.cancel()
        if spent and stalls:  # both ends stay open, and hear nothing more
            self.stalls += 1
            return
        self.cuts += spent
        to_robot.transport.abort()
        to_server.close()


async def _pump(reader, writer, budget):
    """True if the budget ran out, which is usually in the middle of a frame."""
    with contextlib.suppress(ConnectionError):
        while data := await reader.read(min(budget, 4096)):
            writer.write(data)
            await writer.drain()
            budget -= len(data)
            if budget <= 0:
                return True
    return False


class Relay:
    """On threads. It can be pointed elsewhere, held, slowed, or cut after so many bytes back."""

    def __init__(self, target, rate=float("inf")):
        self.target, self.rate, self.held, self.cut_after = target, rate, False, float("inf")
        self._listener, self._links = socket.create_server(("127.0.0.1", 0)), []
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.held = False
        self._links.append(self._listener)
        self.cut()

    def cut(self):
        while self._links:
            with self._links.pop() as link, contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def _forwarded(self, data):
        return data

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(("127.0.0.1", self.target))
                except OSError:
                    near.close()
                    continue
                self._links += [near, far]
                for ends in ((near, far, False), (far, near, True)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink, back):
        with contextlib.suppress(OSError):
            while data := source.recv(65536 if back else int(min(self.rate / 20, 65536))):
                while self.held:
                    time.sleep(0.02)
                sink.sendall(data if back else self._forwarded(data))
                if not back:
                    time.sleep(len(data) / self.rate)
                    continue
                self.cut_after -= len(data)
                if self.cut_after <= 0:
                    self.cut_after = float("inf")
                    break
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


class UnderAPath(Relay):
    """A reverse proxy that serves the server under a path. A request without it finds nothing."""

    def __init__(self, target, path):
        super().__init__(target)
        self._path = path.encode()
        self.url += path

    def _forwarded(self, data):
        verb, _, rest = data.partition(b" ")
        if verb not in (b"GET", b"POST", b"DELETE"):
            return data
        inner = rest.removeprefix(self._path)
        return verb + (b" /nowhere" if inner == rest else b" ") + inner
