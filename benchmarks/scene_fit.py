"""Sketches, several objects and a moving one, in simulation at noise 0.05."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Scan
from electrosense.arrays import as_pairs
from electrosense_client import Robot
from electrosense_client.cli.streaming import at_rate
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import find_shape
from electrosense_client.simulator.strangers import STRANGERS
from electrosense_client.study.trials import in_parallel, random_scene
from tests.harness import scenes
from tests.harness.processes import ServerProcess
from tests.harness.scenes import astray, dived, named, overlap, status_of

SHAPES = Dictionary.standard().names
TRACK_ERROR = 0.02  # of the tank's radius
RATE = 20  # frames a second


def _alone(shape: str, seed: int) -> scenes.Scene:
    return random_scene(scenario("robot"), find_shape(shape), seed)


def _says_more(verdict) -> bool:
    return "more_targets" in [warning.code for warning in verdict.warnings]


def stranger(job: tuple[str, int]) -> tuple[float, ...]:
    shape, seed = job
    scene = _alone(shape, seed)
    verdict = status_of(*dived(scene, seed)).verdict
    learnt = {"name": shape, "conductivity": verdict.sketch_conductivity, "outline": verdict.sketch}
    shapes = Dictionary({"name": "more", "shapes": [*Dictionary.standard().spec.shapes, learnt]})
    again = status_of(*dived(_alone(shape, seed + 10**6), seed + 10**6), shapes).verdict
    return (
        overlap(verdict.sketch, as_pairs(scene.target.points)),
        verdict.sketch_conductivity,
        again.best_match == shape,
        again.state == "identified",
        _says_more(verdict),
        len(status_of(*dived(scene, seed, 4)).verdict.targets) == 1,
    )


def pebble(job: tuple[str, int]) -> tuple[float, ...]:
    scene = scenes.with_a_pebble(*job)
    two, one = (status_of(*dived(scene, job[1], most)).verdict for most in (2, 1))
    sure = [(v.state == "identified", bool(named(v, scene.pieces[0]))) for v in (two, one)]
    return (
        *(s and right for s, right in sure),
        *(s and not right for s, right in sure),
        len(two.targets) == 2,
    )


def two_shapes(job: tuple[str, int]) -> tuple[float, ...]:
    shape, seed = job
    scene = scenes.pair(shape, str(np.random.default_rng(seed).choice(SHAPES)), seed)
    request, frames = dived(scene, seed, 2)
    started, verdict = time.perf_counter(), status_of(request, frames).verdict
    seconds, found = (
        time.perf_counter() - started,
        [named(verdict, piece) for piece in scene.pieces],
    )
    sure = [each for each in verdict.targets if each.state == "identified"]
    one = status_of(*dived(scene, seed)).verdict
    wrong = any(each not in found for each in sure)
    return (
        all(found),
        all(found) and len(sure) == 2,
        wrong,
        _says_more(one),
        one.state == "identified",
        seconds,
    )


def with_a_stranger(job: tuple[str, int]) -> tuple[float, ...]:
    shape, seed = job
    scene = scenes.pair(SHAPES[seed % len(SHAPES)], shape, seed)
    verdict = status_of(*dived(scene, seed, 2)).verdict
    listed = named(verdict, scene.pieces[0])
    passed = any(each.state == "identified" and each is not listed for each in verdict.targets)
    return bool(listed), passed


def single(job: tuple[str, int]) -> tuple[float, ...]:
    return (len(status_of(*dived(_alone(*job), job[1], 4)).verdict.targets) == 1,)


def moving(job: tuple[str, int]) -> tuple[float, ...]:
    scene = scenes.crossing(*job)
    request, frames = dived(scene, job[1])
    scan, started = Scan(request), time.perf_counter()
    for frame in frames:
        scan.add(frame)
        scan.verdict()
    each, verdict = (time.perf_counter() - started) / len(frames), scan.status().verdict
    worst = max((astray(scene, point.frames, point.position) for point in verdict.track), default=1)
    right = verdict.best_match == job[0]
    return (
        worst,
        len(verdict.track) / len(frames),
        right,
        right and verdict.state == "identified",
        each,
    )


def _trials(trial, shapes: tuple[str, ...], first_seed: int) -> np.ndarray:
    return np.transpose(
        list(in_parallel(trial, [(s, n) for n, s in enumerate(shapes, first_seed)]))
    )


class Live(NamedTuple):
    errors: list[float]  # of each verdict, over the tank's radius
    lags: list[float]  # the same, by the time that it is read
    starts: list[float]  # seconds until each target has a track


def live(shapes: tuple[str, ...], seed: int) -> Live:
    """Each verdict that a robot has in hand, against where the target is by then."""
    errors, lags, starts = [], [], []
    with tempfile.TemporaryDirectory() as folder, ServerProcess(Path(folder)) as server:
        for number, shape in enumerate(shapes, seed):
            scene = scenes.crossing(shape, number, frames=200)
            request, frames = dived(scene, number)
            seen = []
            with Robot(server.create(request), server.url) as robot:
                for sent, frame in enumerate(at_rate(frames, RATE)):
                    if (verdict := robot.latest_verdict) and verdict.track:
                        seen.append(sent)
                        errors.append(astray(scene, verdict.frames, verdict.track[-1].position))
                        lags.append(astray(scene, sent, verdict.track[-1].position))
                    robot.send(frame)
            starts.append(min(seen, default=len(frames)) / RATE)
    return Live(errors, lags, starts)


def _live(report: Report, seed: int) -> None:
    errors, lags, starts = live(SHAPES, seed)
    report.check("live, worst error of a verdict", max(errors), "<=", TRACK_ERROR)
    report.check(
        "live, with its delay, 95th percentile",
        np.quantile(lags, 0.95),
        "<=",
        TRACK_ERROR,
        f"worst {max(lags):.3f}",
    )
    report.note(
        "live, seconds until there is a track",
        f"{np.median(starts):.1f}, and {max(starts):.1f} at most",
    )


def _undisturbed(report: Report, seed: int) -> None:
    """A robot's round trips, with another scan's scene fit under way and without."""

    def round_trips(server: ServerProcess) -> np.ndarray:
        request, frames = dived(_alone("drop", seed), seed)
        times = []
        with Robot(server.create(request), server.url) as robot:
            for frame in at_rate(frames[:120], RATE / 2):
                started = time.perf_counter()
                robot.send(frame)
                robot.flush()
                acked, _ = time.perf_counter(), robot.verdict()
                times.append((acked - started, time.perf_counter() - started))
        return np.median(times[60:], axis=0)

    crowd = dived(scenes.pair("drop", "triangle", seed, scenario("robot").within(6, 5)), seed, 4)
    with (
        tempfile.TemporaryDirectory() as folder,
        ServerProcess(Path(folder), "--estimators", 1) as server,
    ):
        quiet = round_trips(server)
        with Robot(server.create(crowd[0]), server.url) as robot:
            for frame in crowd[1]:
                robot.send(frame)
            robot.verdict()
            busy = round_trips(server)
            report.check("still fitting the scene meanwhile", len(robot.verdict().targets), "<", 2)
    for name, before, during in zip(("ack", "verdict"), quiet, busy, strict=True):
        report.note(
            f"{name} during a scene fit, over without",
            f"{during / before:.2f}, of {1e3 * before:.1f} ms",
        )


def run(report: Report, trials: int = 12, seed: int = 0) -> None:
    report.heading(f"Sketches, several objects and a moving one: {trials} trials a shape")
    shares, found, best, sure, more, one = _trials(
        stranger, tuple(STRANGERS) * -(-trials // 3), seed
    )
    spread = np.quantile(found, [0.1, 0.5, 0.9]).round(2)
    note = f"a tenth are below {np.quantile(shares, 0.1):.2f}; conductivity {spread}"
    report.check("strangers, median overlap", np.median(shares), ">=", 0.8, note)
    report.check("learnt, best match", best.mean(), ">=", 0.9, f"identified {sure.mean():.3f}")
    report.note("strangers", f"warn of more in {more.mean():.3f}; one of 4 in {one.mean():.3f}")

    two, one, *wrong, counted = _trials(pebble, SHAPES * trials, seed).mean(axis=1)
    report.check(
        "with a pebble, identified", two, ">=", 0.95, f"counted {counted:.3f}, wrong {wrong[0]:.3f}"
    )
    report.note("the same with one asked for", f"{one:.3f}, wrong or misplaced {wrong[1]:.3f}")

    *rates, seconds = _trials(two_shapes, SHAPES * trials, seed)
    both, sure, wrong, more, alone = np.mean(rates, axis=1)
    times = f"{np.median(seconds):.1f} s, {seconds.max():.1f} at most"
    note = f"identified {sure:.3f}, wrong {wrong:.3f}; {times}"
    report.check("two shapes, both named", both, ">=", 0.9, note)
    report.note("the same with one asked for", f"warns of more {more:.3f}, identified {alone:.3f}")
    listed, passed = _trials(with_a_stranger, tuple(STRANGERS) * -(-trials // 6), seed).mean(axis=1)
    report.note(
        "a shape beside a stranger", f"named {listed:.3f}; the stranger identified {passed:.3f}"
    )
    report.note("one shape stays one of 4", f"{_trials(single, SHAPES * trials, seed).mean():.3f}")

    worst, tracked, right, sure, each = _trials(moving, SHAPES * -(-trials // 3), seed)
    report.check(
        "moving, worst error",
        worst.max(),
        "<=",
        TRACK_ERROR,
        f"{tracked.min():.2f} of frames at least",
    )
    report.check("moving, named", right.mean(), ">=", 1, f"identified {sure.mean():.3f}")
    report.note("moving, a frame and a verdict in the library (ms)", f"{1e3 * np.median(each):.0f}")
    _live(report, seed)
    _undisturbed(report, seed)
