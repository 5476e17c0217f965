"""Recognition under the faults of real robots: the `robot` scenario at noise 0.05."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Status
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.paths import Path
from electrosense_client.simulator.scenarios import Scenario, scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.trials import in_parallel, random_scene, scan_of

POSE_ERROR = (0.01, np.radians(1))


def _codes(status: Status) -> set[str]:
    return {warning.code for warning in status.verdict.warnings}


def _names_receptor(status: Status, dive: Dive) -> bool:
    faulty = dive.effects.stuck if dive.effects.stuck is not None else dive.effects.double_gain
    return status.suspect_receptors == [faulty]


def _finds_centre(status: Status, dive: Dive) -> bool:
    target, centre = status.verdict.target, status.verdict.advice.centre
    if target is None or centre is None:
        return False
    return all(
        abs(complex(*place) - dive.scene.position) < 0.01 for place in (target.position, centre)
    )


def _converts(status: Status, dive: Dive) -> bool:
    plain = scan_of(Dive(dive.scene, Effects(noise=0.05), seed=dive.seed)).verdict()
    verdict, effects = status.verdict, dive.effects
    if verdict.target is None or plain.target is None or verdict.state != plain.state:
        return False
    position = (complex(*verdict.target.position) - complex(*effects.origin)) / effects.units
    scale = verdict.target.scale / effects.units
    return abs(position - complex(*plain.target.position)) + abs(scale - plain.target.scale) < 1e-5


@dataclass(frozen=True)
class Row:
    target: float | None  # the share to be correctly identified
    effects: dict[str, Any] = field(default_factory=dict)
    path: Path = "circles"
    receptors: int = 32
    impedance: float = 0.0
    offset: float | None = None
    best_match_counts: bool = False
    says: Callable[[Status, Dive], bool] = lambda status, _: not _codes(status)


ROWS = {
    "no fault": Row(0.99),
    "pose error, declared": Row(0.95, {"pose_error": POSE_ERROR, "declare_pose_error": True}),
    "pose error, undeclared": Row(
        0.90,
        {"pose_error": POSE_ERROR},
        best_match_counts=True,
        says=lambda status, _: "noisy_poses" in _codes(status),
    ),
    "20 % dead": Row(0.98, {"dead": 0.2}),
    "2 % wild": Row(0.98, {"wild": 0.02}, says=lambda status, _: status.wild_frames > 0),
    "stuck receptor": Row(0.95, {"stuck": None}, says=_names_receptor),
    "double gain": Row(0.95, {"double_gain": None}, says=_names_receptor),
    "8 receptors": Row(0.90, receptors=8),
    "spiral": Row(0.98, path="spiral"),
    "ellipse": Row(0.98, path="ellipse"),
    "uneven speed": Row(0.98, path="uneven"),
    "pauses": Row(0.98, path="pauses"),
    "interleaved": Row(0.98, path="interleaved"),
    "half circles": Row(None, path="half"),
    "straight pass": Row(None, path="straight"),
    "0.25 off centre": Row(0.95, offset=0.25, says=_finds_centre),
    "impedance 0.02": Row(0.98, impedance=0.02),
    "absolute noise": Row(0.98, {"absolute_noise": True}),
    "millimetres": Row(0.99, {"units": 1000}, says=_converts),
    "map coordinates": Row(0.99, {"origin": (5e6, 4.9e6)}, says=_converts),
    "outline backwards": Row(0.98, {"outline": "backwards"}),
    "outline uneven": Row(0.98, {"outline": "uneven"}),
    "outline of 32 points": Row(0.98, {"outline": "coarse"}),
    "outline closed": Row(0.98, {"outline": "closed"}),
    "recorded baseline": Row(None, {"baseline": "recorded"}),
}


@dataclass(frozen=True)
class Outcome:
    state: str
    best_is_right: bool
    says: bool


@cache
def _scenario(receptors: int, impedance: float) -> Scenario:
    return scenario("robot", receptors=receptors, impedance=impedance)


def trial(job: tuple[str, int, tuple[str, ...]]) -> list[Outcome]:
    shape, seed, names = job
    scenes: dict[tuple[object, ...], Scene] = {}
    outcomes = []
    for row in (ROWS[name] for name in names):
        key = row.receptors, row.impedance, row.offset
        if key not in scenes:
            scenes[key] = random_scene(_scenario(*key[:2]), find_shape(shape), seed, row.offset)
        receptor = int(np.random.default_rng([seed, 3]).integers(row.receptors))
        effects = {
            name: receptor if value is None else value for name, value in row.effects.items()
        }
        dive = Dive(scenes[key], Effects(noise=0.05, **effects), row.path, seed)
        status = scan_of(dive).status()
        verdict = status.verdict
        outcomes.append(Outcome(verdict.state, verdict.best_match == shape, row.says(status, dive)))
    return outcomes


def run(
    report: Report, trials: int = 50, first_seed: int = 0, names: tuple[str, ...] = tuple(ROWS)
) -> None:
    report.heading(f"Real robots: {trials} trials a shape")
    shapes = Dictionary.standard().names * trials
    results = list(
        in_parallel(trial, [(shape, seed, names) for seed, shape in enumerate(shapes, first_seed)])
    )
    for name, outcomes in zip(names, zip(*results, strict=True), strict=True):
        row = ROWS[name]
        sure = np.array([outcome.state == "identified" for outcome in outcomes])
        right = np.array([outcome.best_is_right for outcome in outcomes])
        unknown = np.mean([outcome.state == "unknown" for outcome in outcomes])
        says = np.mean([outcome.says for outcome in outcomes])
        note = (
            f"identified {np.mean(sure & right):.4f}, best match {right.mean():.4f}, "
            f"unknown {unknown:.4f}, status as expected {says:.4f}"
        )
        if row.target is None:
            report.note(name, note)
        else:
            rate = np.mean(right if row.best_match_counts else sure & right)
            report.check(name, float(rate), ">=", row.target, note)
        report.check(f"{name}, identified and wrong", float(np.mean(sure & ~right)), "<=", 0.01)
