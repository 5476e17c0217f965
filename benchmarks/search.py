"""A robot that follows the waypoints: what it finds and names, how far it swims, and at what cost."""

import itertools
import math
import time
import tracemalloc
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.report import Report
from electrosense import InputError, Scan, Verdict
from electrosense.schema.reports import Finding
from electrosense.search.steering import level_poses
from electrosense_client import Simulator
from electrosense_client.simulator.searches import DEPTH, LENGTH, WIDTH, Hunt, following
from electrosense_client.study.trials import in_parallel

NOISE, DRIFT = 0.05, 0.003  # the drift is over 1,000 frames, so 0.1 % or more in a dive
SAME_OBJECT = 0.3  # body lengths from the truth; while it is first found, three errors more
SETTINGS = {"robot": False, "electrodes": True, "probe": False}  # whether each is in a tank
SPACINGS, LANE_STEP, LANE_END = (2.0, 1.33, 1.0, 0.8, 0.67), 0.2, 0.7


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


def _true_object(hunt: Hunt, found: Finding) -> dict | None:
    nearest = min(hunt.objects, key=lambda each: math.dist(each["position"], found.position))
    allowed = SAME_OBJECT + 3 * math.hypot(*found.position_error or ())
    return nearest if math.dist(nearest["position"], found.position) < allowed else None


def _tally(hunt: Hunt, verdict: Verdict) -> tuple[int, int, int]:
    pairs = [(each, _true_object(hunt, each)) for each in verdict.targets]
    sure = [(each, true) for each, true in pairs if each.state == "identified"]
    right = sum(bool(true) and each.best_match == true["shape"] for each, true in sure)
    return len({id(true) for _, true in pairs if true}), right, len(sure) - right


def closed_loop(robot: str, seed: int) -> Outcome:
    hunt = Hunt.at_random(robot, seed, in_a_tank=SETTINGS[robot])
    water = Simulator(hunt.request, hunt.objects, NOISE, seed, baseline_drift=DRIFT)
    scan, positions, misses, warnings = Scan(hunt.request), [], {}, set()
    has_a_phantom = touched = False
    axes, verdict = hunt.request.sensor.dimension, scan.verdict()
    try:
        for frame in following(water, hunt.start, lambda: verdict):
            scan.add(frame)
            positions.append(frame.pose[:axes])
            verdict = scan.verdict()
            warnings |= {each.code for each in verdict.warnings}
            true = [_true_object(hunt, each) for each in verdict.targets]
            has_a_phantom |= None in true or len(set(map(id, true))) < len(true)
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


def lawnmower(robot: str, spacing: float, seed: int) -> tuple[int, float]:
    """How many objects straight lanes identify, and their length.

    It is given every advantage: it loses no way in going round an object, and only takes no frame
    where its hull would be nearer than a fifth of a body length.
    """
    hunt = Hunt.at_random(robot, seed, in_a_tank=SETTINGS[robot])
    water = Simulator(hunt.request, hunt.objects, NOISE, seed, baseline_drift=DRIFT / 3)
    scan, axes = Scan(hunt.request), hunt.request.sensor.dimension
    end, places = LENGTH / 2 - LANE_END, np.array([each["position"] for each in hunt.objects])
    middles = [_lane_middles(width, spacing) for width in (WIDTH, DEPTH)[: axes - 1]]
    lanes = list(itertools.product(*middles[::-1]))
    for number, lane in enumerate(lanes):
        way = (-1) ** number
        for x in way * np.arange(-end, end, LANE_STEP):
            position = np.array([x, *lane[::-1]])
            gaps = np.abs(places - position) - [0.5, *[0] * (axes - 1)]
            if np.linalg.norm(np.maximum(gaps, 0), axis=1).min() > 0.5:
                heading = np.array([0 if way > 0 else math.pi])
                scan.add(water.read(level_poses(position[None], heading)[0]))
    return _tally(hunt, scan.verdict())[1], len(lanes) * (2 * end + spacing) - spacing


def _lane_middles(width: float, spacing: float) -> list[float]:
    count = round(width / spacing)
    return np.clip(
        ((np.arange(count) + 0.5) / count - 0.5) * width, 0.4 - width / 2, width / 2 - 0.4
    ).tolist()
