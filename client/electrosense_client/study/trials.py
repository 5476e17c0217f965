"""Seeded trials at random poses, spread over the machine's cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from electrosense import Dictionary, Scan
from electrosense.model.targets.shape import Shape
from electrosense.physics.solids.volume import VOLUME
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.scenarios import Scenario
from electrosense_client.simulator.scene import Scene
from electrosense_client.simulator.specimens import Specimen

Job = TypeVar("Job")
Result = TypeVar("Result")
OFF_CENTRE = 0.25  # of the target's radius


def random_scene(
    scenario: Scenario,
    shape: Shape | Specimen,
    seed: int,
    offset: float | None = None,
    conductivity: float | None = None,
) -> Scene:
    """At any angle, and either a little off centre or exactly `offset` away."""
    turn, bearing, reach = np.random.default_rng([seed, 2]).random(3)
    distance = OFF_CENTRE * scenario.scale * np.sqrt(reach) if offset is None else offset
    if scenario.request.sensor.dimension == 3:
        pose = np.random.default_rng([seed, 3]).normal(size=7)
        position = distance * pose[:3] / np.linalg.norm(pose[:3])
        turns = VOLUME.turns_of(VOLUME.attitudes(pose))
        return Scene(scenario, shape, turns, position, conductivity=conductivity)
    position = distance * np.exp(2j * np.pi * bearing)
    return Scene(scenario, shape, 2 * np.pi * turn, position, conductivity=conductivity)


def scan_of(dive: Dive, dictionary: Dictionary | None = None) -> Scan:
    scan = Scan(dive.request, dictionary)
    scan.extend(dive.frames())
    return scan


def in_parallel(
    work: Callable[[Job], Result], jobs: Sequence[Job], most: int | None = None
) -> Iterator[Result]:
    """Results in the order of the jobs. `work` must be a module's own function.

    There are `most` processes, or else one for each core.
    """
    workers = max(min(most or os.cpu_count() or 1, len(jobs)), 1)
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, initializer=_prepare)
    try:
        yield from pool.map(work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
    threadpool_limits(1)
