"""The arithmetic's speed, as ratios to a fixed piece of numpy's work that is timed beside it."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

from electrosense import Frame, Scan
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.trials import in_parallel
from tests.harness import scenes, solids
from tests.harness.dives import dive, laps, scene

REPEATS, SECONDS = 9, 10  # a slow piece of work has fewer repeats, but at least three
# Of a ratio. On a shared machine two runs of the same code differ by up to about half of this.
SLOWER = 1.3
FOLLOWED = 20  # frames

Work = Callable[[], Callable[[], object]]  # it prepares, and returns what is to be timed


def _yardstick() -> None:
    """Many calls on small matrices, as a verdict has."""
    matrix = np.eye(40) + np.random.default_rng(0).random((40, 40)) / 40
    for _ in range(600):
        np.linalg.solve(matrix @ matrix.T, np.exp(-matrix).sum(axis=0))


def _taking_frames(source: Dive, frames: list[Frame]) -> Work:
    return lambda: partial(Scan(source.request).extend, frames)


def _first_verdict(source: Dive) -> Work:
    frames = list(source.frames())

    def prepare() -> Callable[[], object]:
        scan = Scan(source.request)
        scan.extend(frames)
        return scan.verdict

    return prepare


def _refreshes(source: Dive) -> Work:
    frames = list(source.frames())

    def prepare() -> Callable[[], object]:
        scan = Scan(source.request)
        scan.extend(frames[:-FOLLOWED])
        scan.verdict()
        return lambda: [(scan.add(frame), scan.verdict()) for frame in frames[-FOLLOWED:]]

    return prepare


def works() -> dict[str, Callable[[], Work]]:
    def paper() -> Dive:
        return Dive(scene(name="paper"), Effects(noise=0.05))

    def walled() -> Dive:
        setting = scenario("electrodes").within(6, 5)
        return Dive(Scene(setting, find_shape("drop")), Effects(noise=0.05))

    def tank() -> Dive:
        return Dive(scene(name="tank"), Effects(noise=0.05, baseline="given"))

    def two_objects() -> Work:
        request, frames = scenes.dived(scenes.pair("drop", "triangle", 0), 0, 2)
        return lambda: partial(scenes.status_of, request, frames)

    return {
        "speed: frames, robot": lambda: _taking_frames(dive(), list(laps(dive(), 2400))),
        "speed: frames, paper": lambda: _taking_frames(paper(), list(laps(paper(), 1800))),
        "speed: first verdict, robot": lambda: _first_verdict(dive()),
        "speed: first verdict, paper": lambda: _first_verdict(paper()),
        "speed: first verdict, electrodes between walls": lambda: _first_verdict(walled()),
        "speed: first verdict, tank": lambda: _first_verdict(tank()),
        "speed: refresh, robot": lambda: _refreshes(dive()),
        "speed: refresh, paper": lambda: _refreshes(paper()),
        "speed: refresh, probe": lambda: _refreshes(solids.dive(solids.scene("egg"))),
        "speed: scene fit of two objects": two_objects,
    }


def ratio(name: str) -> float:
    """In a new process, since what the allocator did before can change a time by a quarter."""
    (found,) = in_parallel(_ratio, [name])
    return found


def _ratio(name: str) -> float:
    """Of the processor's time. Each repeat has its own yardstick, since machines vary in speed."""
    work = works()[name]()

    def seconds(timed: Callable[[], object]) -> float:
        started = time.process_time()
        timed()
        return time.process_time() - started

    work()()  # the first run also solves the sensor
    ratios, deadline = [], time.monotonic() + SECONDS
    while len(ratios) < (REPEATS if time.monotonic() < deadline else 3):
        timed, before = work(), seconds(_yardstick)
        ratios.append(2 * seconds(timed) / (before + seconds(_yardstick)))
    return round(median(ratios), 2)
