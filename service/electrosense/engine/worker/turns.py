"""How the objects in one worker share its time.

Each object's calls run in order, and objects take turns. A call that is a generator is paused at a
`yield` once its turn is over. Code that never yields can only be interrupted, by an exception from
a timer's signal. That leaves its object half changed, as any failure may, so the object is dropped
and all its later calls fail alike.
"""

import contextlib
import inspect
import pickle
import signal
import time
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from types import FrameType
from typing import Any, NamedTuple, TypeAlias, TypeVar

from electrosense.errors import ElectrosenseError

R = TypeVar("R")
Steps: TypeAlias = Generator[None, None, R]  # work that may be paused wherever it yields
Outcome = tuple[bool, Any]  # whether a call failed, and its error or its result

TURN = 0.02  # seconds
URGENT_SHARE = 0.75
# A robot has one verdict under way at a time, so the frames that came during another's long turn
# are asked about only once that verdict is out. After a turn this long, the worker waits a little
# for that call, or else a second long turn would hold the same frames up too.
LONG_TURN, FOLLOW_UP = 0.1, 0.05  # seconds
TICK = 0.05  # seconds of processor time between the timer's signals


class OverrunError(ElectrosenseError):
    """A call kept others waiting for too long, and should be made again in another worker."""


class CrashError(ElectrosenseError):
    """A call raised what it should not. The message is its traceback."""


class _Interrupted(BaseException):
    """Not an Exception, so that the code which it interrupts does not catch it."""


class Call(NamedTuple):
    key: int
    message: bytes  # a pickled function and its arguments; empty to release the object
    urgent: bool
    arrived: float  # in the process's processor time


@dataclass(eq=False)
class _Object:
    """Its first call makes it, and the later ones take it as their first argument."""

    key: int
    held: list[Any] = field(default_factory=list)  # the value, once it is made
    calls: deque[Call] = field(default_factory=deque)
    begun: Steps[Any] | None = None  # the first of `calls`, if it was paused
    failure: ElectrosenseError | None = None

    @property
    def urgent(self) -> bool:
        return any(call.urgent for call in self.calls)

    def steps(self) -> Steps[Any]:
        function: Callable[..., Any]
        function, args = pickle.loads(self.calls[0].message)
        is_made, result = bool(self.held), function(*self.held, *args)
        if inspect.isgenerator(result):
            result = yield from result
        if is_made:
            return result
        self.held.append(result)
        return None


class Turns:
    """While both kinds wait, objects with an urgent call get `URGENT_SHARE` of the time.

    A call is interrupted when its object is released, or when it has kept another waiting for
    `patience` seconds of processor time without yielding. Windows has no such timer, so there it
    always runs on.
    """

    def __init__(self, arrivals: SimpleQueue[Call], patience: float | None) -> None:
        self._arrivals, self._patience = arrivals, patience
        self._objects: dict[int, _Object] = {}
        self._waiting: dict[int, _Object] = {}  # those with calls, in the order of their turns
        self._urgent_lead = 0.0  # seconds that the urgent have had beyond their share
        self._expects_follow_up = False
        self._running: _Object | None = None
        self._turn_began = 0.0  # in processor time, which a busy machine does not lengthen
        if hasattr(signal, "setitimer"):
            signal.signal(signal.SIGVTALRM, self._tick)
            signal.setitimer(signal.ITIMER_VIRTUAL, TICK, TICK)

    def run(self) -> Iterator[tuple[int, Outcome]]:
        """Each call's key and outcome, for ever."""
        while True:
            while not self._waiting:
                self._queue(self._arrivals.get())
            self._queue_arrivals()
            if self._expects_follow_up and not self._has_urgent():
                self._await_follow_up()
            if not self._waiting:
                continue
            chosen, started = self._next(), time.perf_counter()
            is_urgent, outcome = chosen.urgent, self._turn(chosen, started + TURN)
            self._queue_arrivals()
            seconds = time.perf_counter() - started
            if not is_urgent:
                self._expects_follow_up = seconds > LONG_TURN and self._has_urgent()
            if any(each.urgent != is_urgent for each in self._waiting.values()):
                self._urgent_lead += seconds * (is_urgent - URGENT_SHARE)
            else:
                self._urgent_lead = 0.0
            if self._waiting.pop(chosen.key, None) is None:
                continue  # it was released meanwhile
            if outcome:
                chosen.calls.popleft()
                chosen.begun = None
                yield chosen.key, outcome
            if chosen.calls:
                self._waiting[chosen.key] = chosen

    def _has_urgent(self) -> bool:
        return any(each.urgent for each in self._waiting.values())

    def _await_follow_up(self) -> None:
        self._expects_follow_up, deadline = False, time.perf_counter() + FOLLOW_UP
        with contextlib.suppress(Empty):
            while self._waiting and not self._has_urgent():
                self._queue(self._arrivals.get(timeout=max(deadline - time.perf_counter(), 0)))

    def _next(self) -> _Object:
        """The first of the kind that is short of its share, or else the first of all."""
        waiting, urgent_is_due = self._waiting.values(), self._urgent_lead <= 0
        return min(waiting, key=lambda each: each.urgent != urgent_is_due)

    def _turn(self, chosen: _Object, until: float) -> Outcome | None:
        """None if its call is only paused."""
        if chosen.failure:
            return True, chosen.failure
        chosen.begun, self._turn_began = chosen.begun or chosen.steps(), time.process_time()
        try:
            try:
                self._running = chosen
                next(chosen.begun)
                while time.perf_counter() < until:
                    next(chosen.begun)
                return None
            finally:
                self._running = None
        except StopIteration as stop:
            return False, stop.value
        except _Interrupted:
            chosen.failure = OverrunError("busy", "the work was too long for a shared worker")
        except ElectrosenseError as error:
            chosen.failure = error.with_traceback(None)
        except Exception:
            chosen.failure = CrashError("estimator_lost", traceback.format_exc())
        chosen.held.clear()
        return True, chosen.failure

    def _queue_arrivals(self) -> None:
        while not self._arrivals.empty():
            self._queue(self._arrivals.get())

    def _queue(self, call: Call) -> None:
        if not call.message:
            self._waiting.pop(call.key, None)
            if released := self._objects.pop(call.key, None):
                released.held.clear()
            return
        if call.key not in self._objects:
            self._objects[call.key] = _Object(call.key)
        self._waiting.setdefault(call.key, self._objects[call.key]).calls.append(call)

    def _tick(self, _: int, frame: FrameType | None) -> None:
        if (running := self._running) is None:
            return
        if _is_importing(frame):  # one that is cut short may leave its module broken for good
            self._turn_began += TICK  # and its time is not the call's own doing
            return
        self._running = None  # so that a further signal does not break into this one
        self._queue_arrivals()
        now, others = time.process_time(), set(self._waiting.values()) - {running}
        first_arrival = min((each.calls[0].arrived for each in others), default=now)
        kept_waiting = now - max(first_arrival, self._turn_began)
        overran = self._patience is not None and kept_waiting >= self._patience
        self._running = running
        if overran or running.key not in self._objects:
            raise _Interrupted


def _is_importing(frame: FrameType | None) -> bool:
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None
