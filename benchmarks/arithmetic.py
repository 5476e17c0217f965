"""The cost of the estimators, the verdict, the simulator and large dictionaries."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from statistics import median
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Frame, Scan
from electrosense.arrays import as_pairs
from electrosense.estimation import g_inverse
from electrosense.estimation.g_inverse import GInverse
from electrosense.estimation.greville import Greville
from electrosense.scan.descriptors import Describer
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import around, scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.trials import in_parallel, random_scene, scan_of
from tests.harness.dives import dive, laps, scene

SHAPES = 200
BLOCK = 256


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _inner_orbit() -> Dive:
    source = Dive(scene(name="paper"))
    source.stops = source.stops[400:]
    return source


def against_lstsq(report: Report) -> None:
    source = _inner_orbit()
    frames, assembly = list(laps(source, 40 * BLOCK)), source.scene.assembly
    poses = np.array([f.pose for f in frames[:200]]) / [assembly.unit, assembly.unit, 1]
    expansion = assembly.rig(2).expansion(poses, 0j, 4)
    design = np.einsum("fdi,fdjr->frij", expansion.source, expansion.design()).reshape(-1, 64)
    readings = np.concatenate([f.values for f in frames[:200]])
    pairs = [
        (
            seconds(lambda: np.linalg.lstsq(design, readings)),
            seconds(lambda: Scan(source.request).extend(frames)) / len(frames),
        )
        for _ in range(5)
    ]
    refit, online = map(median, zip(*pairs, strict=True))
    note = f"{1e3 * refit:.0f} ms, the solve alone, against {1e6 * online:.0f} µs"
    report.check("lstsq refit over the estimator's time a frame", refit / online, ">=", 3000, note)
    report.check("the estimator's time a frame (µs)", 1e6 * online, "<=", 50)


def flatness(report: Report) -> None:
    """Work comes a block at a time, so compare the blocks that hold frames 200 and 20,000."""
    source = _inner_orbit()
    frames = list(laps(source, 79 * BLOCK))
    first, middle, last = frames[:BLOCK], frames[BLOCK:-BLOCK], frames[-BLOCK:]

    def early_and_late(measure: Callable[[Scan, list[Frame]], float]) -> tuple[float, float]:
        scan = Scan(source.request)
        early = measure(scan, first)
        scan.extend(middle)
        return early, measure(scan, last)

    def peak(scan: Scan, block: list[Frame]) -> float:
        tracemalloc.reset_peak()
        scan.extend(block)
        return tracemalloc.get_traced_memory()[1]

    runs = [
        early_and_late(lambda scan, block: seconds(lambda: scan.extend(block))) for _ in range(5)
    ]
    early, late = map(median, zip(*runs, strict=True))
    report.check(
        "time at frame 20,000 over frame 200",
        late / early,
        "<=",
        1.2,
        f"{1e6 * late / BLOCK:.0f} µs",
    )
    tracemalloc.start()
    early, late = early_and_late(peak)
    tracemalloc.stop()
    report.check(
        "memory at frame 20,000 over frame 200", late / early, "<=", 1.2, f"{late / 1e6:.1f} MB"
    )


def refresh(source: Dive, dictionary: Dictionary | None = None) -> float:
    """Median milliseconds for a new verdict after one more frame, late in the third orbit."""
    scan, frames = Scan(source.request, dictionary), list(source.frames())
    scan.extend(frames[:-30])
    scan.verdict()
    times = []
    for frame in frames[-30:]:
        scan.add(frame)
        times.append(seconds(scan.verdict))
    return 1e3 * median(times)


@contextmanager
def timed(owner: object, name: str) -> Iterator[list[float]]:
    """The seconds that each call of that function takes meanwhile."""
    function, times = getattr(owner, name), []

    def timing(*arguments: Any) -> Any:
        started, result = time.perf_counter(), function(*arguments)
        times.append(time.perf_counter() - started)
        return result

    with mock.patch.object(owner, name, timing):
        yield times


def descriptors_cost(source: Dive) -> float:
    """Median milliseconds that the descriptors take of such a verdict.

    That is their scores and fusion, and the sums that are kept for them beside S† [G† q].
    """
    with (
        timed(Describer, "describe") as scores,
        timed(GInverse, "updated") as with_sums,
        timed(Greville, "updated") as recursion,
        timed(g_inverse, "invert_grams") as receptors,
    ):
        refresh(source)
    return 1e3 * (median(scores) + median(with_sums) - median(recursion) - median(receptors))


@cache
def generated() -> Dictionary:
    """Blobs of random harmonics."""
    random, circle, shapes = np.random.default_rng(0), around(128), []
    for number in range(SHAPES):
        harmonics = np.arange(2, 7)
        sizes = random.uniform(0, 0.6, 5) / harmonics * np.exp(2j * np.pi * random.random(5))
        outline = circle * np.exp((circle[:, None] ** harmonics @ sizes).real)
        shapes.append(
            {"name": f"blob-{number}", "conductivity": 3, "outline": as_pairs(outline).tolist()}
        )
    return Dictionary({"name": "blobs", "shapes": shapes})


def among_many(number: int) -> tuple[bool, bool]:
    name = generated().names[number]
    source = Dive(
        random_scene(scenario("paper"), find_shape(name, generated()), number),
        Effects(noise=0.05),
        seed=number,
    )
    verdict = scan_of(source, generated()).verdict()
    return verdict.best_match == name, verdict.state == "identified"


def many_shapes(report: Report) -> None:
    report.check(f"building {SHAPES} shapes (s)", seconds(generated), "<", 20)
    source = Dive(Scene(scenario("paper"), find_shape("blob-7", generated())), Effects(noise=0.05))
    report.check(f"verdict refresh, {SHAPES} shapes (ms)", refresh(source, generated()), "<", 100)
    right, sure = np.mean(list(in_parallel(among_many, range(SHAPES))), axis=0)
    report.check(f"best match among {SHAPES} shapes", right, ">=", 0.98, f"identified {sure:.3f}")


def in_a_tank(report: Report) -> None:
    """Frames that are all at different poses, judged and folded in, with a verdict at the end."""
    for name in ("robot", "electrodes"):
        setting = scenario(name, frames=BLOCK).within(6, 5)
        source = Dive(Scene(setting, find_shape("drop")), Effects(noise=0.05))
        frames = list(source.frames())

        def scan(source: Dive = source, frames: list[Frame] = frames) -> None:
            taken = Scan(source.request)
            taken.extend(frames)
            taken.verdict()

        cost = 1e3 * median(seconds(scan) for _ in range(5)) / len(frames)
        report.check(f"a frame in a tank, {name} (ms)", cost, "<", 1)


def run(report: Report) -> None:
    report.heading("Arithmetic, on one thread")
    simulation = seconds(
        lambda: list(Dive(Scene(scenario("paper"), find_shape("gingerbread-man"))).frames())
    )
    report.check("simulating the paper scenario (s)", simulation, "<", 5)
    against_lstsq(report)
    flatness(report)
    for name, source in (
        ("robot", dive()),
        ("paper", Dive(scene(name="paper"), Effects(noise=0.05))),
    ):
        report.check(f"verdict refresh, 8 shapes, {name} (ms)", refresh(source), "<=", 4)
        costs = [descriptors_cost(source) for _ in range(9)]
        spread = f"{min(costs):.2f} to {max(costs):.2f} in {len(costs)} runs"
        report.check(f"of which the descriptors, {name} (ms)", median(costs), "<", 1, spread)
        scan = Scan(source.request)
        scan.extend(source.frames())
        report.note(
            f"a first verdict of the whole dive, {name}", f"{1e3 * seconds(scan.verdict):.0f} ms"
        )
    still = Dive(scene(name="tank", frames=100), Effects(noise=0.05))
    report.check("verdict refresh, a still sensor (ms)", refresh(still), "<=", 50)
    in_a_tank(report)
    many_shapes(report)
