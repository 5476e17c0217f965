"""A TCP proxy in front of a test server, which cuts or stalls each connection after a while."""

import asyncio
import contextlib
import random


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
