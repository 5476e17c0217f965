"""A robot that follows the waypoints: what it finds and names, its path, and the cost."""

import itertools
import math
import time
import tracemalloc
from collections import Counter, deque
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.report import Report
from electrosense import InputError, Scan, Verdict
from electrosense.schema.reports import Finding
from electrosense.search.steering import level_poses
from electrosense_client import Simulator
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.searches import DEPTH, LENGTH, WIDTH, Hunt, following
from electrosense_client.study.trials import in_parallel

NOISE, DRIFT = 0.05, 0.003  # the drift is over 1,000 frames, so 0.1 % or more in a dive
SAME_OBJECT = 0.3  # body lengths from the truth; while it is first found, three errors more
SETTINGS = {"robot": False, "electrodes": True, "probe": False}  # whether each is in a tank
EMPTY_FRAMES, LOOK_EVERY = 10_000, 100
LANE_STEP, LANE_END = 0.1, LENGTH / 2 - 0.7


@dataclass(frozen=True)
class Outcome:
    objects: int
    found: int
    identified: int
    wrong: int
    has_a_phantom: bool  # at any time
    touched: bool
    ended: bool
    path: float
    frames: int
    first_misses: list[float]  # of each object's first place, in its own standard errors
    warnings: frozenset[str]


def _true_objects(hunt: Hunt, targets: list[Finding]) -> list[dict | None]:
    """For each listed object, a true one of its own that is near enough; or None for a phantom."""
    misses = np.empty((len(targets), len(hunt.objects)))
    for row, found in zip(misses, targets, strict=True):
        allowed = SAME_OBJECT + 3 * math.hypot(*found.position_error or ())
        row[:] = [math.dist(each["position"], found.position) / allowed for each in hunt.objects]
    pairs = zip(*linear_sum_assignment(np.where(misses < 1, misses, len(targets))), strict=True)
    matched = {listed: hunt.objects[true] for listed, true in pairs if misses[listed, true] < 1}
    return [matched.get(listed) for listed in range(len(targets))]


def _tally(hunt: Hunt, verdict: Verdict) -> tuple[int, int, int]:
    pairs = list(zip(verdict.targets, _true_objects(hunt, verdict.targets), strict=True))
    sure = [(each, true) for each, true in pairs if each.state == "identified"]
    right = sum(bool(true) and each.best_match == true["shape"] for each, true in sure)
    return sum(bool(true) for _, true in pairs), right, len(sure) - right


def closed_loop(robot: str, seed: int) -> Outcome:
    hunt = Hunt.at_random(robot, seed, in_a_tank=SETTINGS[robot])
    water = Simulator(hunt.request, hunt.objects, NOISE, seed, baseline_drift=DRIFT)
    scan, positions, misses, warnings = Scan(hunt.request), [], {}, set()
    has_a_phantom = touched = False
    axes, verdicts = hunt.request.sensor.dimension, deque([verdict := scan.verdict()], maxlen=1)
    try:
        for frame in following(water, hunt.start, lambda: verdicts[-1]):
            scan.add(frame)
            positions.append(frame.pose[:axes])
            verdicts.append(verdict := scan.verdict())
            warnings |= {each.code for each in verdict.warnings}
            true = _true_objects(hunt, verdict.targets)
            has_a_phantom |= None in true
            for each, own in zip(verdict.targets, true, strict=True):
                if own and each.id not in misses:
                    error = math.hypot(*each.position_error)
                    misses[each.id] = math.dist(each.position, own["position"]) / error
    except InputError as error:
        if error.code != "collision":
            raise
        touched = True
    return Outcome(
        len(hunt.objects),
        *_tally(hunt, verdict),
        has_a_phantom,
        touched,
        verdict.advice.action == "enough",
        float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum()),
        len(positions),
        list(misses.values()),
        frozenset(warnings),
    )


def lawnmower(robot: str, spacing: float, seed: int) -> int:
    """How many objects straight lanes identify.

    It is given every advantage: it has a frame every tenth of a body length, loses no way in going
    round an object, and takes no frame only where its axis would be within half a length of one.
    """
    hunt = Hunt.at_random(robot, seed, in_a_tank=SETTINGS[robot])
    water = Simulator(hunt.request, hunt.objects, NOISE, seed, baseline_drift=DRIFT / 3)
    scan, axes = Scan(hunt.request), hunt.request.sensor.dimension
    places = np.array([each["position"] for each in hunt.objects])
    for number, lane in enumerate(_lanes(axes, spacing)):
        way = (-1) ** number
        for x in way * np.arange(-LANE_END, LANE_END, LANE_STEP):
            position = np.array([x, *lane[::-1]])
            gaps = np.abs(places - position) - [0.5, *[0] * (axes - 1)]
            if np.linalg.norm(np.maximum(gaps, 0), axis=1).min() > 0.5:
                heading = np.array([0 if way > 0 else math.pi])
                scan.add(water.read(level_poses(position[None], heading)[0]))
    return _tally(hunt, scan.verdict())[1]


def _lanes(axes: int, spacing: float) -> list[tuple[float, ...]]:
    middles = [_lane_middles(width, spacing) for width in (WIDTH, DEPTH)[: axes - 1]]
    return list(itertools.product(*middles[::-1]))


def _lane_middles(width: float, spacing: float) -> list[float]:
    count = round(width / spacing)
    return np.clip(
        ((np.arange(count) + 0.5) / count - 0.5) * width, 0.4 - width / 2, width / 2 - 0.4
    ).tolist()


def _dives(report: Report, robot: str, seeds: range) -> None:
    outcomes = list(in_parallel(partial(closed_loop, robot), seeds))
    name = f"{robot}{' in a tank' * SETTINGS[robot]}"

    def total(field: str) -> float:
        return sum(getattr(each, field) for each in outcomes)

    objects, dives = total("objects"), len(outcomes)
    report.check(f"{name}: found", total("found") / objects, ">=", 0.98, f"of {objects}")
    report.check(f"{name}: identified", total("identified") / objects, ">=", 0.95)
    report.check(f"{name}: identified and wrong", total("wrong") / objects, "<=", 0.01)
    report.check(f"{name}: dives that touch", total("touched"), "<=", 0)
    report.check(
        f"{name}: dives that ever list a phantom", total("has_a_phantom") / dives, "<=", 0.05
    )
    report.check(f"{name}: dives that end with `enough`", total("ended") / dives, ">=", 1)
    misses = np.concatenate([each.first_misses for each in outcomes])
    spread = f"RMS {np.sqrt(np.mean(misses**2)):.2f}, largest {misses.max():.1f}"
    report.note(f"{name}: first places' misses, over their errors", spread)
    warned = Counter(code for each in outcomes for code in each.warnings)
    report.note(f"{name}: dives that ever show each warning", str(dict(warned)))
    path = total("path") / dives
    report.note(
        f"{name}: path", f"{path:.1f} body lengths and {total('frames') / dives:.0f} frames"
    )
    length = _lawnmower_to_match(report, robot, seeds, int(total("identified")), path)
    report.check(f"{name}: path over the lawnmower's, at most", path / length, "<=", 0.5)


def _lawnmower_to_match(
    report: Report, robot: str, seeds: range, as_many: int, path: float
) -> float:
    """The length of the shortest that identifies as many, or a lower bound of twice the `path`."""
    axes = scenario(robot).request.sensor.dimension

    def length(across: int) -> float:
        spacing = WIDTH / across
        return len(_lanes(axes, spacing)) * (2 * LANE_END + spacing) - spacing

    across = next(each for each in itertools.count(3) if length(each) >= 2 * path)
    while across > 2:
        spacing = WIDTH / (across - 1)
        named = sum(in_parallel(partial(lawnmower, robot, spacing), seeds))
        report.note(f"lanes {spacing:.2f} apart", f"{named} named, in {length(across - 1):.1f}")
        if named < as_many:
            break
        across -= 1
    return length(across)


def _empty_water(report: Report, scale: float, seed: int) -> None:
    """Lanes to and fro, a tenth of a body length a frame."""
    hunt = Hunt.at_random(count=0, scale=scale)
    water = Simulator(hunt.request, (), NOISE, seed, baseline_drift=DRIFT)
    way = 0.1 * np.arange(EMPTY_FRAMES)
    x, y = (scale * side / 2 * _to_and_fro(way / scale / run) for side, run in ((9, 9), (7, 61)))
    headings = np.arctan2(np.gradient(y), np.gradient(x))
    frames = [water.read(pose) for pose in zip(x, y, headings, strict=True)]
    scan, name = Scan(hunt.request), f"empty water, {scale**2:.0f} times the area"
    started, listed, peak = time.perf_counter(), 0, 0.0
    scan.extend(frames)
    scan.verdict()
    report.check(
        f"{name}: a frame (ms)", 1e3 * (time.perf_counter() - started) / len(frames), "<", 1
    )
    scan, held = Scan(hunt.request), []
    tracemalloc.start()
    for start in range(0, len(frames), LOOK_EVERY):
        scan.extend(frames[start : start + LOOK_EVERY])
        listed += len(scan.verdict().targets)
        peak = max(peak, float(np.abs(scan.detection_map().scores).max()))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    report.check(f"{name}: objects listed", listed, "<=", 0, f"the largest score was {peak:.0f}")
    early, late = np.mean(held[10:30]), np.mean(held[-20:])
    report.check(
        f"{name}: memory, late over early", late / early, "<=", 1.2, f"{late / 1e6:.1f} MB"
    )


def _to_and_fro(progress: np.ndarray) -> np.ndarray:
    return 2 * np.abs(progress % 2 - 1) - 1


def _among_objects(report: Report, seed: int) -> None:
    hunt = Hunt.at_random(seed=seed)
    water, scan, frames, times = (
        Simulator(hunt.request, hunt.objects, NOISE, seed),
        Scan(hunt.request),
        [],
        [],
    )

    def verdict() -> Verdict:
        started, found = time.perf_counter(), scan.verdict()
        times.append(1e3 * (time.perf_counter() - started))
        return found

    for frame in following(water, hunt.start, verdict):
        scan.add(frame)
        frames.append(frame)
    middle, slow = np.percentile(times, [50, 99])
    report.note(
        "a verdict after each frame", f"{middle:.1f} ms in the median; 99 % in {slow:.0f} ms"
    )
    scan, started = Scan(hunt.request), time.perf_counter()
    scan.extend(frames)
    scan.verdict()
    report.note(
        "the same dive, with one verdict",
        f"{time.perf_counter() - started:.1f} s for {len(frames)} frames",
    )


def run(report: Report, robots: list[str], dives: int, seed: int) -> None:
    report.heading(f"Searching, {dives} dives each")
    for robot in robots:
        _dives(report, robot, range(seed, seed + dives))


def run_speed(report: Report, seed: int) -> None:
    report.heading("The cost of searching, on one thread")
    for scale in (1, 10**0.5):
        _empty_water(report, scale, seed)
    _among_objects(report, seed)
