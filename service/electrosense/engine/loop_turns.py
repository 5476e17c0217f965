"""How bulk work shares the event loop with robots' acks."""

import asyncio

TURN = 0.0015  # seconds of such work, after which others come first
# From its frame's arrival to its sending, an ack passes through about this many rounds of the loop.
# A round in which nothing else happens takes microseconds.
ROUNDS_OF_AN_ACK = 8


class LoopTurns:
    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def take(self) -> None:
        """Await this before a millisecond or more of work on the event loop.

        Callers resume one at a time. Between any two, the loop runs enough rounds (iterations)
        for another robot's frame to be read, stored and acknowledged.
        """
        async with self._lock:
            for _ in range(ROUNDS_OF_AN_ACK):
                await asyncio.sleep(0)
