"""How often `fit` is right, and whether it knows when it is not."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Frame, Scan
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import find_shape
from electrosense_client.simulator.strangers import LOOKALIKES, STRANGERS
from electrosense_client.study.plots import reliability_plot
from electrosense_client.study.trials import in_parallel, random_scene, scan_of

NOISES = {"paper": (0.0, 0.05, 0.5, 3.0), "robot": (0.0, 0.01, 0.05, 0.2, 0.5, 1.0)}
STRANGER_NOISES = (0.0, 0.01, 0.05)
STAGES = {"paper": (25, 50, 100, 200, 400, 600), "robot": (8, 12, 20, 30, 60, 90, 120, 180)}
EACH_SHAPE = {("paper", 0.05): 0.99, ("paper", 0.5): 0.99}
MEAN = {("paper", 3.0): 0.95, ("robot", 0.05): 0.99, ("robot", 0.2): 0.95}

_scenario = cache(scenario)


@dataclass(frozen=True)
class Look:
    """One verdict on the way, against the truth."""

    shape: str
    noise: float
    frames: int
    state: str
    right: bool
    betp: float


def _look(scan: Scan, shape: str, noise: float) -> Look:
    verdict = scan.verdict()
    top = max(verdict.betp.values())
    return Look(shape, noise, scan.frames, verdict.state, verdict.best_match == shape, top)


def staged_trial(job: tuple[str, str, int]) -> list[Look]:
    name, shape, seed = job
    scene, looks = random_scene(_scenario(name), find_shape(shape), seed), []
    for level, noise in enumerate(NOISES[name]):
        dive = Dive(scene, Effects(noise=noise), seed=10 * seed + level)
        scan = Scan(dive.request)
        for frame in dive.frames():
            scan.add(frame)
            if scan.frames in STAGES[name]:
                looks.append(_look(scan, shape, noise))
    return looks


def stranger_trial(job: tuple[str, str, int]) -> list[Look]:
    name, shape, seed = job
    scene = random_scene(_scenario(name), find_shape(shape), seed)
    dives = (Dive(scene, Effects(noise=noise), seed=seed) for noise in STRANGER_NOISES)
    return [_look(scan_of(dive), shape, dive.effects.noise) for dive in dives]


def empty_water_trial(job: tuple[str, int]) -> list[str]:
    name, seed = job
    dive = Dive(random_scene(_scenario(name), find_shape("circle"), 0))
    random, scan, states = np.random.default_rng(seed), Scan(dive.request), []
    for orbit, pose in dive.stops:
        scan.add(Frame(pose, random.normal(0, 1e-3, len(dive.request.sensor.receptors)), orbit))
        if scan.frames in STAGES[name]:
            states.append(scan.verdict().state)
    return states


def advised_trial(job: tuple[str, str, int]) -> Look:
    name, shape, seed = job
    dive = Dive(
        random_scene(_scenario(name), find_shape(shape), seed), Effects(noise=0.05), seed=seed
    )
    scan = Scan(dive.request)
    scan.extend(dive.advised_frames(lambda: scan.verdict().advice))
    return _look(scan, shape, 0.05)


def _jobs(
    name: str, shapes: tuple[str, ...], trials: int, first: int
) -> list[tuple[str, str, int]]:
    return [(name, shape, seed) for seed, shape in enumerate(shapes * trials, first)]


def _rates(report: Report, name: str, looks: list[Look]) -> None:
    for noise in NOISES[name]:
        final = [look for look in looks if look.noise == noise and look.frames == STAGES[name][-1]]
        by_shape = defaultdict(list)
        for look in final:
            by_shape[look.shape].append(look.right)
        mean, worst = np.mean([look.right for look in final]), min(map(np.mean, by_shape.values()))
        sure = np.mean([look.state == "identified" and look.right for look in final])
        label, note = (
            f"{name}, noise {noise}",
            f"mean {mean:.4f}, worst {worst:.2f}, identified {sure:.4f}",
        )
        if (name, noise) in EACH_SHAPE:
            report.check(f"{label}, worst shape", float(worst), ">=", EACH_SHAPE[name, noise], note)
        elif (name, noise) in MEAN:
            report.check(f"{label}, mean", float(mean), ">=", MEAN[name, noise], note)
        else:
            report.note(label, note)
        if noise <= 0.05:
            refused = float(np.mean([look.state == "unknown" for look in final]))
            report.check(f"{label}, dictionary shapes called unknown", refused, "<=", 0.01)


def _honesty(report: Report, name: str, looks: list[Look]) -> None:
    sure = [look for look in looks if look.state == "identified"]
    for field in ("frames", "noise"):
        groups = defaultdict(list)
        for look in sure:
            groups[getattr(look, field)].append(not look.right)
        counts = ", ".join(f"{key}: {sum(v)}/{len(v)}" for key, v in sorted(groups.items()))
        worst = float(max(map(np.mean, groups.values())))
        report.check(f"{name}, identified and wrong, worst by {field}", worst, "<=", 0.01, counts)
    refused = np.mean([look.state == "unknown" for look in looks])
    report.note(f"{name}, unknown at any stage", f"{refused:.4f} of {len(looks)} verdicts")


def _strangers(report: Report, name: str, trials: int, first: int) -> None:
    jobs = _jobs(name, tuple(STRANGERS), trials, first)
    for looks in zip(*in_parallel(stranger_trial, jobs), strict=True):
        missed = sorted({look.shape for look in looks if look.state != "unknown"})
        rate = float(np.mean([look.state == "unknown" for look in looks]))
        note = f"{len(STRANGERS)} outlines, {trials} trials each; sometimes missed: {missed}"
        report.check(
            f"{name}, noise {looks[0].noise}, strangers called unknown", rate, ">=", 0.95, note
        )


def _hasty_strangers(report: Report, name: str, trials: int, first: int) -> None:
    for kind, shapes, count in (
        ("strangers", STRANGERS, trials // 10),
        ("lookalikes", LOOKALIKES, trials // 2),
    ):
        looks = list(in_parallel(advised_trial, _jobs(name, tuple(shapes), max(count, 1), first)))
        mistaken = [look.shape for look in looks if look.state == "identified"]
        note = f"{len(mistaken)} of {len(looks)}: {sorted(set(mistaken))}"
        label = f"{name}, {kind} identified when advised to stop"
        report.check(label, len(mistaken) / len(looks), "<=", 0.02, note)


def _calibrated(report: Report, looks: list[Look]) -> None:
    """In tenths of the range, of which those with few verdicts say little."""
    betp, right = np.array([(look.betp, look.right) for look in looks]).T
    tenths = np.minimum(10 * betp, 9).astype(int)
    bins = [
        (betp[own].mean(), right[own].mean(), own.sum())
        for own in tenths == np.unique(tenths)[:, None]
    ]
    worst = max((abs(told - found) for told, found, count in bins if count >= 100), default=np.nan)
    note = "; ".join(f"{told:.3f}: {found:.3f} of {count}" for told, found, count in bins)
    report.check("BetP against the share that is right, worst tenth", worst, "<=", 0.05, note)


def _advice(report: Report, name: str, jobs: list[tuple[str, str, int]]) -> None:
    looks = list(in_parallel(advised_trial, jobs))
    frames = [look.frames for look in looks]
    rate = float(np.mean([look.right and look.state == "identified" for look in looks]))
    report.check(f"{name}, advised, identified", rate, ">=", 0.99)
    report.check(
        f"{name}, advised, most frames",
        max(frames),
        "<=",
        STAGES[name][-1] / 2,
        f"mean {np.mean(frames):.0f}",
    )


def run(
    report: Report, most_trials: int = 100, first_seed: int = 0, plot: Path | None = None
) -> None:
    undecided: list[Look] = []
    for name in NOISES:
        trials = max(most_trials // (4 if name == "paper" else 1), 1)  # its frames are large
        report.heading(f"Recognition, {name} scenario: {trials} trials a shape")
        jobs = _jobs(name, Dictionary.standard().names, trials, first_seed)
        looks = [look for looks in in_parallel(staged_trial, jobs) for look in looks]
        _rates(report, name, looks)
        _honesty(report, name, looks)
        undecided += [look for look in looks if look.state in ("identified", "ambiguous")]
        _strangers(report, name, max(trials // 5, 1), first_seed)
        empty = [(name, first_seed + seed) for seed in range(2 * trials)]
        states = [state for states in in_parallel(empty_water_trial, empty) for state in states]
        report.check(
            f"{name}, no target, identified",
            states.count("identified"),
            "<=",
            0,
            f"of {len(states)}",
        )
        _advice(report, name, jobs)
        _hasty_strangers(report, name, trials, first_seed)
    _calibrated(report, undecided)
    if plot:
        reliability_plot(
            [look.betp for look in undecided], [look.right for look in undecided], plot
        )
