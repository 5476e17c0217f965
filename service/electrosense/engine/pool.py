"""Which worker does what. Work is kept apart in groups, each with processes of its own."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, TypeVarTuple

import psutil

from electrosense.engine.remote import Remote, Worker, lost
from electrosense.engine.worker.turns import OverrunError, Steps
from electrosense.errors import InputError

Args = TypeVarTuple("Args")
R = TypeVar("R")
MEGABYTE = 10**6
# What a new worker may soon need: 100 MB for itself, and the rest to solve a hull. It is counted as
# at least that large while it is new and busy, or many would start on the same free memory.
WORKER_BYTES, NEW_SECONDS = 350 * MEGABYTE, 10.0


@dataclass(frozen=True)
class Group:
    name: str
    niceness: int  # acks come first, at 0
    patience: float | None = None  # as `Turns` has it
    spares: int = 0  # processes, beyond the setting `estimators`
    scans: str | None = None  # what the costly scans in it have in common
    # When memory is too short for a new worker, groups that may share use each other's workers.
    may_share: bool = False


# A verdict is due within a second, and half of that is left for its own turn and its arithmetic.
SHARED = Group("shared", niceness=3, patience=0.5)
# A sketch takes under a second, and several objects take up to 15.
SCENE_FITS = Group("scene fits", niceness=7, patience=2.0)
LONG_SCENE_FITS = Group("long scene fits", niceness=7)
JOBS = Group("jobs", niceness=6, spares=2)


def costly(scans: str, may_share: bool = False) -> Group:
    """For scans that would hold up the shared workers, and so share only with their like."""
    return Group("costly scans", niceness=5, spares=2, scans=scans, may_share=may_share)


class Pool:
    """Workers are started when first needed, and again if they die. `budget` is in bytes."""

    def __init__(self, estimators: int, budget: int) -> None:
        self.budget = budget
        self._estimators = estimators
        self._groups: dict[Worker, Group] = {}
        self._server = psutil.Process()

    def worker(self, group: Group) -> Worker:
        """For a new object, which must be put in it before anything is awaited."""
        workers, room = self._workers(group), self.room()
        if self.memory() > self.budget:
            raise self.busy()
        if self._needs_another(group, workers):
            if emptied := self._left_by_other_scans(group):
                self._groups[emptied] = group
                return emptied
            if room >= WORKER_BYTES or (group is SHARED and not workers):
                self._groups[started := Worker(group.niceness, group.patience)] = group
                return started
        if group.may_share and not workers:
            workers = [
                each for each, own in self._groups.items() if own.may_share and not each.failure
            ]
        if not workers:
            raise self.busy()
        return min(workers, key=lambda each: (_disturbs(group, each), len(each.objects)))

    def worker_for_a_job(self, quick: bool) -> Worker:
        """A quick one is not worth the second that another shared worker takes to start."""
        if quick and (ready := [each for each in self._workers(SHARED) if each.is_ready]):
            return min(ready, key=lambda each: len(each.objects))
        return self.worker(SHARED if quick else JOBS)

    async def run(
        self, job: Callable[[*Args], Steps[R] | R], *args: *Args, quick: bool = False
    ) -> R:
        """One that is expected to be `quick` is tried in a shared worker first."""
        try:
            with Remote(self.worker_for_a_job(quick), job, *args) as remote:
                return await remote.call(_itself)
        except OverrunError:
            return await self.run(job, *args)

    async def check(self) -> None:
        """Raise unless there is a shared worker, or one can be started."""
        await (self._workers(SHARED) or [self.worker(SHARED)])[0].check()

    def memory(self) -> int:
        """Resident bytes, of the server and all its workers."""
        return int(self._server.memory_info().rss) + sum(map(Worker.memory, self._groups))

    def room(self) -> int:
        """Bytes of the budget that are neither used nor promised to new workers."""
        since = time.monotonic() - NEW_SECONDS
        growing = [each for each in self._apart() if each.started > since and not each.idle]
        promised = sum(max(WORKER_BYTES - each.memory(), 0) for each in growing)
        return self.budget - self.memory() - promised

    def busy(self) -> InputError:
        used, budget = (self.budget - self.room()) // MEGABYTE, self.budget // MEGABYTE
        return InputError(
            "busy",
            f"the server is short of memory: {used} MB of {budget} are in use or about to be; "
            "try again, or raise --max-memory-mb",
        )

    def stop_empty(self, soon: float, late: float) -> None:
        """Those that have been empty for so many seconds. Only that frees all of their memory.

        A small worker for scene fits or jobs goes `late`, since it is likely to be needed again.
        """
        for worker, group in list(self._groups.items()):
            if not worker.objects and (group is not SHARED or self.memory() > self.budget):
                goes_soon = group.scans or worker.memory() > WORKER_BYTES / 2
                if time.monotonic() - worker.emptied >= (soon if goes_soon else late):
                    worker.stop(lost())
            if worker.failure:
                del self._groups[worker]

    def stop_largest(self) -> Group | None:
        """To get back within the budget. Those that owe no verdicts go first."""
        if not (workers := self._apart()):
            return None
        largest = max(workers, key=lambda each: (not each.owes_verdicts, each.memory()))
        largest.stop(self.busy())
        return self._groups.pop(largest)

    async def close(self) -> None:
        for worker in self._groups:
            worker.stop(lost())
        await asyncio.gather(*map(Worker.ended, self._groups))

    def _workers(self, group: Group) -> list[Worker]:
        return [each for each, own in self._groups.items() if own == group and not each.failure]

    def _apart(self) -> list[Worker]:
        return [each for each, own in self._groups.items() if own is not SHARED]

    def _needs_another(self, group: Group, workers: list[Worker]) -> bool:
        if len(workers) >= self._estimators + group.spares:
            return False
        if group.scans and len(workers) >= self._estimators:  # each would solve their hull again
            return all(_disturbs(group, each) for each in workers)
        return all(each.objects for each in workers)

    def _left_by_other_scans(self, group: Group) -> Worker | None:
        empty = (each for each in self._groups if not each.objects and not each.failure)
        return next((each for each in empty if group.scans and self._groups[each].scans), None)


def _disturbs(group: Group, worker: Worker) -> bool:
    """Whether a new scan there could hold up another's verdicts, with nothing to interrupt it."""
    return group.patience is None and worker.owes_verdicts


def _itself(result: R) -> R:
    return result
