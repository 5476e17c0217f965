"""The paper's pipeline at random poses: how often it is right, and how often sure and wrong."""

from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.report import Report
from electrosense import Frame, ScanRequest, Status
from electrosense.recognition.dictionary import built_in, dictionary_for
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.schema.reports import Bba, Descriptors
from electrosense.schema.requests import BUILT_IN, Options
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import find_target
from electrosense_client.study.trials import in_parallel, random_scene
from tests.harness import reference

NOISES = (0.0, 0.01, 0.05, 0.2, 0.5)
# The share of the trials that each scenario gets, since some take much longer.
SCENARIOS = {"paper": 1, "robot": 2, "sies": 0.4, "electrodes": 1, "tank": 1, "probe": 0.5}
TARGETS = {("paper", 0.05): 0.99, ("paper", 0.2): 0.95, ("robot", 0.05): 0.95}
SURE = 0.95  # BetP

_scenario = cache(scenario)


class Outcome(NamedTuple):
    right: bool
    sure_and_right: bool
    sure_and_wrong: bool
    sure_and_wrong_early: bool  # half way round the first orbit
    plain_right: bool
    plain_sure_and_wrong: bool
    orbits_right: list[bool]


def shapes_of(name: str) -> list[str]:
    return [shape.name for shape in built_in(BUILT_IN[3 if name == "probe" else 2]).shapes]


def _is_sure(described: Descriptors) -> bool:
    return max(described.betp.values()) > SURE


def _leader(bba: Bba) -> str | None:
    return max(bba.masses, key=bba.masses.__getitem__) if bba.ignorance < 1 else None


def outcome(request: ScanRequest, frames: list[Frame], shape: str) -> Outcome:
    """With no scene fit, which would only draw what the fit has not identified."""
    pipeline = Pipeline(Intake(request), dictionary_for(request.dictionary))

    def status_after(some: list[Frame], scores: str = "weighted") -> Status:
        for frame in some:
            pipeline.add(pipeline.intake.check(frame))
        return pipeline.status(Options(method="descriptors", scores=scores))

    half_an_orbit = sum(frame.orbit == 0 for frame in frames) // 2
    early = status_after(frames[:half_an_orbit]).verdict.descriptors
    status, plain = status_after(frames[half_an_orbit:]), status_after([], "plain")
    last, printed = status.verdict.descriptors, plain.verdict.descriptors
    return Outcome(
        right=last.best_match == shape,
        sure_and_right=_is_sure(last) and last.best_match == shape,
        sure_and_wrong=_is_sure(last) and last.best_match != shape,
        sure_and_wrong_early=_is_sure(early) and early.best_match != shape,
        plain_right=printed.best_match == shape,
        plain_sure_and_wrong=_is_sure(printed) and printed.best_match != shape,
        orbits_right=[_leader(orbit.bba) == shape for orbit in status.orbits],
    )


def trial(job: tuple[str, str, int]) -> list[Outcome]:
    """One for each noise."""
    name, shape, seed = job
    setting, outcomes = _scenario(name), []
    target = find_target(shape, built_in(BUILT_IN[setting.request.sensor.dimension]))
    scene = random_scene(setting, target, seed)
    for level, noise in enumerate(NOISES):
        dive = Dive(scene, Effects(noise=noise), seed=10 * seed + level)
        outcomes.append(outcome(dive.request, list(dive.frames()), shape))
    return outcomes


def reference_trial(seed: int) -> dict[str, Outcome]:
    """Each recording of a shape in the dictionary, with a noise of 0.05."""
    return {
        name: outcome(*reference.with_noise(truth, 0.05, [seed, number]), truth["shape"])
        for number, (name, truth) in enumerate(reference.truths().items())
        if truth["shape"] in shapes_of("robot")
    }


def _rates(report: Report, name: str, noise: float, outcomes: tuple[Outcome, ...]) -> None:
    rate = Outcome(*(np.mean(column, axis=0) for column in zip(*outcomes, strict=True)))
    label = f"{name}, noise {noise:g}"
    note = (
        f"right {rate.right:.3f}, and sure {rate.sure_and_right:.3f}; by orbit "
        f"{rate.orbits_right.round(3).tolist()}; plain: right {rate.plain_right:.3f}, "
        f"sure and wrong {rate.plain_sure_and_wrong:.3f}"
    )
    if (name, noise) in TARGETS:
        report.check(f"{label}, right", rate.right, ">=", TARGETS[name, noise], note)
    else:
        report.note(label, note)
    if noise:
        behind = rate.orbits_right.max() - rate.right
        report.check(f"{label}, behind the best orbit", behind, "<=", 0.03)
    early = f"after half an orbit {rate.sure_and_wrong_early:.3f}"
    report.check(f"{label}, sure and wrong", rate.sure_and_wrong, "<=", 0.01, early)


def run(report: Report, trials: int, first_seed: int) -> None:
    for name, share in SCENARIOS.items():
        shapes = shapes_of(name) * max(round(share * trials), 1)
        report.heading(f"Descriptors, {name} scenario: {len(shapes)} dives at each noise")
        jobs = [(name, shape, seed) for seed, shape in enumerate(shapes, first_seed)]
        by_noise = zip(*in_parallel(trial, jobs), strict=True)
        for noise, outcomes in zip(NOISES, by_noise, strict=True):
            _rates(report, name, noise, outcomes)

    report.heading(f"Descriptors, the recordings of SIES: {trials} draws of noise 0.05")
    if not reference.REFERENCE.is_dir():
        report.missed.append("the recordings of SIES, which are not in ../shared/reference")
        return
    draws = list(in_parallel(reference_trial, range(first_seed, first_seed + trials)))
    right = [sum(each.right for each in draw.values()) for draw in draws]
    wrong = sum(each.sure_and_wrong for draw in draws for each in draw.values())
    note = f"mean {np.mean(right):.2f} of {len(draws[0])}; sure and wrong {wrong} times"
    report.check("right, in the worst draw", min(right), ">=", len(draws[0]) - 1, note)
