"""Recognition with electrodes and in tanks, in simulation at noise 0.05."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.hardware import POSE_ERROR
from benchmarks.report import Report
from electrosense import Dictionary, Scan, ScanRequest
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import Scenario, scenario
from electrosense_client.simulator.scene import find_shape
from electrosense_client.simulator.strangers import STRANGERS
from electrosense_client.study.trials import in_parallel, random_scene

ELL = [(-3, -2.5), (3, -2.5), (3, 1.2), (1.4, 1.2), (1.4, 2.5), (-3, 2.5)]
STAGES = (1, 20, 60)  # frames after which a robot's verdict is read on the way


def changed(setting: Scenario, sensor: dict[str, Any] | None = None, **fields: Any) -> Scenario:
    request = setting.request.model_dump()
    request["sensor"] |= sensor or {}
    return replace(setting, request=ScanRequest(**request | fields))


def _one_drive() -> Scenario:
    return changed(scenario("electrodes"), {"drives": [{"voltages": [0] * 8 + [1] + [0] * 7}]})


SETTINGS: dict[str, Callable[[], Scenario]] = {
    "dipole in 6 by 5": lambda: scenario("robot").within(6, 5),
    "dipole in an L": lambda: changed(scenario("robot"), tank=ELL),
    "electrodes": lambda: scenario("electrodes"),
    "electrodes in 6 by 5": lambda: scenario("electrodes").within(6, 5),
    "one drive in 6 by 5": lambda: _one_drive().within(6, 5),
    "wall of 32": lambda: scenario("tank"),
    "wall of 16": lambda: scenario("tank", receptors=16),
}


@dataclass(frozen=True)
class Row:
    setting: str
    target: float | None  # the share to be correctly identified
    effects: dict[str, Any] = field(default_factory=dict)


ROWS = {
    "dipole robot in the tank": Row("dipole in 6 by 5", 0.98),
    "the same, declared pose error": Row(
        "dipole in 6 by 5", None, {"pose_error": POSE_ERROR, "declare_pose_error": True}
    ),
    "the same, baseline recorded there": Row("dipole in 6 by 5", None, {"baseline": "recorded"}),
    "dipole robot in an L-shaped tank": Row("dipole in an L", None),
    "electrode robot in open water": Row("electrodes", 0.98),
    "electrode robot in the tank": Row("electrodes in 6 by 5", 0.98),
    "the same with one drive": Row("one drive in 6 by 5", 0.98),
    "32 electrodes on a wall": Row("wall of 32", None, {"baseline": "given"}),
    "16 electrodes on a wall": Row("wall of 16", None, {"baseline": "given"}),
}


@dataclass(frozen=True)
class Outcome:
    state: str
    right: bool
    ever_wrongly_sure: bool


@cache
def _setting(name: str) -> Scenario:
    return SETTINGS[name]()


def trial(job: tuple[str, int, tuple[str, ...]]) -> list[Outcome]:
    shape, seed, names = job
    scene = cache(lambda setting: random_scene(_setting(setting), find_shape(shape), seed))
    outcomes = []
    for row in (ROWS[name] for name in names):
        dive = Dive(scene(row.setting), Effects(noise=0.05, **row.effects), seed=seed)
        scan, verdicts = Scan(dive.request), []
        for frame in dive.frames():
            scan.add(frame)
            if scan.frames in STAGES and not dive.request.stands_still:
                verdicts.append(scan.verdict())
        verdicts.append(last := scan.verdict())
        wrong = any(v.state == "identified" and v.best_match != shape for v in verdicts)
        outcomes.append(Outcome(last.state, last.best_match == shape, wrong))
    return outcomes


def _trials(shapes: tuple[str, ...], first_seed: int) -> dict[str, tuple[Outcome, ...]]:
    jobs = [(shape, seed, tuple(ROWS)) for seed, shape in enumerate(shapes, first_seed)]
    return dict(zip(ROWS, zip(*in_parallel(trial, jobs), strict=True), strict=True))


def run(report: Report, trials: int = 50, first_seed: int = 0) -> None:
    report.heading(f"Electrodes and tanks: {trials} trials a shape")
    strangers = _trials(tuple(STRANGERS) * -(-trials // 25), first_seed)
    for name, outcomes in _trials(Dictionary.standard().names * trials, first_seed).items():
        rate = float(np.mean([o.state == "identified" and o.right for o in outcomes]))
        passed = sum(o.state == "identified" for o in strangers[name])
        note = (
            f"identified {rate:.4f}, best match {np.mean([o.right for o in outcomes]):.4f}, "
            f"strangers identified {passed} of {len(strangers[name])}"
        )
        if target := ROWS[name].target:
            report.check(name, rate, ">=", target, note)
        else:
            report.note(name, note)
        wrong = float(np.mean([o.ever_wrongly_sure for o in outcomes]))
        report.check(f"{name}, ever identified and wrong", wrong, "<=", 0.01)
