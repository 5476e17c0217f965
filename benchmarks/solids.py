"""Solids in `probe`, at noise 0.05: how well they are named, and how fast."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Scan
from electrosense.physics.assembly import Assembly
from electrosense.recognition.dictionary import built_in
from electrosense_client.simulator.specimens import solid_strangers
from electrosense_client.study.trials import in_parallel, scan_of
from tests.harness import processes
from tests.harness.solids import dive, new_scene, setting

NEAREST = 0.55  # the last orbit's radius, which a position's error is taken over
SURFACE = 0.6
FEWER = 5  # times as few trials, for what has no target
# Where the dive is, and then the effects of each run on those readings.
CASES = {
    "as declared": ({}, "plain", "with the gain unknown", "at noise 0.3"),
    "under a surface": ({"surface": SURFACE}, "plain"),
    "on flat circles": ({"flat": True}, "plain"),
    "in a box": ({"box": (4, 4, 2)}, "plain"),
    "from another solver": ({"rough": True}, "plain", "at noise 0.005"),
    "the same, flat under a surface": ({"rough": True, "flat": True, "surface": SURFACE}, "plain"),
    "the same, weaving under it": ({"rough": True, "surface": SURFACE}, "plain"),
}
TARGETED = ("as declared", "under a surface")


def unknown_gain(seed: int) -> float:
    """From a third to three times the declared one, and of the wrong sign in a quarter."""
    random = np.random.default_rng([seed, 9])
    return float(3 ** random.uniform(-1, 1) * random.choice([1, 1, 1, -1]))


def _outcome(scene, seed: int, run: str) -> tuple[float, ...]:
    effects = {}
    if run == "with the gain unknown":
        effects["gain"] = unknown_gain(seed)
    elif run.startswith("at noise"):
        effects["noise"] = float(run.split()[-1])
    verdict = scan_of(dive(scene, seed, **effects)).verdict()
    right, sure = verdict.best_match == scene.shape.name, verdict.state == "identified"
    place = size = np.nan
    if right and verdict.target:
        place = np.linalg.norm(verdict.target.position - scene.position) / NEAREST
        size = abs(verdict.target.radius / scene.scale - 1)
    return right, sure, sure and not right, place, size, verdict.state == "unknown"


def trial(job: tuple[str, str, int]) -> list[tuple[float, ...]]:
    case, name, seed = job
    where, *runs = CASES[case]
    scene = new_scene(name, seed, **where)
    return [_outcome(scene, seed, run) for run in (runs[:1] if name in solid_strangers() else runs)]


def _trials(groups: dict[str, tuple[str, list[str], int]], seed: int) -> dict[str, np.ndarray]:
    """All in one pool, since each worker takes half a minute to solve what it needs."""
    jobs = {
        group: [
            (case, name, seed + count * n + m) for n, name in enumerate(names) for m in range(count)
        ]
        for group, (case, names, count) in groups.items()
    }
    rows = in_parallel(trial, [job for each in jobs.values() for job in each])
    return {group: np.array([next(rows) for _ in each], float) for group, each in jobs.items()}


def _errors(rows: np.ndarray, column: int) -> str:
    if np.isnan(rows[:, column]).all():
        return "none"
    median, worst = np.nanpercentile(rows[:, column], [50, 100])
    return f"median {median:.1%}, worst {worst:.1%}"


def run(report: Report, trials: int, seed: int) -> None:
    names, fewer = [shape.name for shape in built_in("solids").shapes], max(trials // FEWER, 1)
    groups = {case: (case, names, trials if case in TARGETED else fewer) for case in CASES}
    found = _trials(groups | {"strangers": ("as declared", list(solid_strangers()), fewer)}, seed)
    for case, (_, *runs) in CASES.items():
        for name, rows in zip(runs, found[case].swapaxes(0, 1), strict=True):
            report.heading(f"Solids {case}, {name}: {len(rows)} dives")
            sure = f"identified {rows[:, 1].mean():.1%}, unknown {rows[:, 5].mean():.1%}"
            if case not in TARGETED or name not in ("plain", "with the gain unknown"):
                report.note(
                    "right", f"{rows[:, 0].mean():.1%}; {sure}, wrong {rows[:, 2].sum():.0f}"
                )
                report.note("errors", f"position {_errors(rows, 3)}; size {_errors(rows, 4)}")
                continue
            report.check("best match right", rows[:, 0].mean(), ">=", 0.97, sure)
            report.check("identified and wrong", rows[:, 2].mean(), "<=", 0.01)
            for what, column, most in (("position", 3, 0.02), ("size", 4, 0.03)):
                beyond = (rows[:, column] > most).reshape(len(names), -1).sum(axis=1)
                note = f"{_errors(rows, column)}; beyond it, by shape: {beyond.tolist()}"
                report.check(f"worst {what}, {name}", np.nanmax(rows[:, column]), "<=", most, note)
    rows = found["strangers"][:, 0]
    report.heading(f"Ten solids outside the dictionary: {len(rows)} dives")
    report.check(
        "not identified", 1 - rows[:, 1].mean(), ">=", 0.9, f"unknown {rows[:, 5].mean():.0%}"
    )


def _seconds(work, *arguments) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def _classify_twice(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "dive.jsonl")
        processes.run("simulate", "--scenario", "probe", "--shape", "cone", "-o", file, check=True)
        with processes.cold_cache():
            first, second = (
                _seconds(lambda: processes.run("classify", file, check=True)) for _ in range(2)
            )
    note = f"{second:.1f} s, after {first:.1f} s"
    report.check("`classify` again, over the first time", second / first, "<=", 0.2, note)


def run_speed(report: Report) -> None:
    """It must come before anything else has solved the rod."""
    report.heading("The speed of three dimensions")
    rig, poses = Assembly.of(setting().request).main, np.array([p for _, p in setting().stops()])
    poses[:, :3] *= 2  # the rod's radius is the unit
    report.check(
        "seconds to solve the rod", _seconds(rig.expansion, poses, np.zeros(3), 4), "<", 10
    )
    report.check("seconds to build `solids`", _seconds(Dictionary.solids), "<", 30)
    for name, where in (
        ("open water", {}),
        ("a surface", {"surface": SURFACE}),
        ("a box", {"box": (4, 4, 2)}),
    ):
        scene = new_scene("egg", **where)
        source = dive(scene)
        frames = list(source.frames())
        scan = Scan(source.request)
        scan.extend(frames[:-40])
        scan.verdict()
        warm = []
        for frame in frames[-40:]:
            scan.add(frame)
            warm.append(1e3 * _seconds(scan.verdict))
        laps = [replace(f, orbit=0) for n in range(6) for f in dive(scene, n).frames()][:1024]
        each = 1e3 * _seconds(Scan(source.request).extend, laps) / len(laps)
        report.check(f"ms a frame, with {name}", each, "<", 2)
        note = f"the slowest of 40: {max(warm):.0f}"
        report.check(f"median ms a warm verdict, with {name}", np.median(warm), "<", 200, note)
    _classify_twice(report)
