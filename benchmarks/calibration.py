"""Recognition when the description is not exact: the `robot` scenario at noise 0.05."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Frame, Scan, Status
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects, rms
from electrosense_client.simulator.scenarios import Scenario, scenario
from electrosense_client.simulator.scene import find_shape
from electrosense_client.study.trials import in_parallel, random_scene

STAGES = (20, 30, 60, 120)  # frames after which the verdict is read on the way
MATERIALS = (0.0, 0.1, 0.3, 0.6, 2.0, 3.0, 6.0, 20.0, 1e6)
OTHER_MATERIALS = (0.0, 2.0, 6.0, 1e6)
GAINS = (1.1, 0.5, -1.0, 4096.0)
OFF_FRAMES = 300

Random = np.random.Generator
Edit = Callable[[list[Frame], Dive, Random], list[Frame]]


@dataclass(frozen=True)
class Row:
    target: float  # the share of dives that must end as `aim` says
    says: Callable[[Status, Dive], bool]
    effects: Callable[[Random], dict[str, Any]] = lambda _: {}
    edit: Edit = lambda frames, *_: frames
    materials: tuple[float, ...] = ()
    any_material: bool = False  # in the dictionary
    walls: bool = False  # that the service is not told of
    aim: str = "identified"  # or "best match", or "said"


def _warns(*codes: str, saying: str = "") -> Callable[[Status, Dive], bool]:
    return lambda status, _: any(
        warning.code in codes and saying in warning.message for warning in status.verdict.warnings
    )


def _contrast(conductivity: float) -> float:
    return (conductivity - 1) / (conductivity + 1)


def _finds_gain(status: Status, dive: Dive) -> bool:
    found, target = status.verdict.calibration.gain, status.verdict.target
    near = target and abs(target.radius / dive.scene.scale - 1) < 0.05
    return bool(near and found and abs(found / dive.effects.gain - 1) < 0.05)


def _finds_material(status: Status, dive: Dive) -> bool:
    target, truth = status.verdict.target, _contrast(dive.scene.conductivity)
    return bool(target and abs(_contrast(target.conductivity) - truth) < 0.03)


def _names_material(status: Status, dive: Dive) -> bool:
    verdict, outline = status.verdict, dive.scene.shape.name.removesuffix("-k10")
    if verdict.state != "unknown" or f"outline of {outline}" not in verdict.reason:
        return False
    found = float(verdict.reason.split("about ")[1].split()[0].rstrip(".,"))
    return abs(_contrast(found) - _contrast(dive.scene.conductivity)) < 0.05


def _share(random: Random) -> float:
    """From 0.1 to 2 %, either way."""
    return float(random.choice([-1, 1]) * 0.001 * 20 ** random.random())


def _frozen(frames: list[Frame], _: Dive, random: Random) -> list[Frame]:
    start = int(random.integers(120))
    held = [replace(frame, values=frames[start].values) for frame in frames[start : start + 46]]
    return frames[:start] + held + frames[start + 46 :]


def _organ_off(first: int, last: int) -> Edit:
    """The robot circles on for the while, on the orbit that it is on."""

    def edit(frames: list[Frame], _: Dive, random: Random) -> list[Frame]:
        start = int(random.integers(first, last + 1))
        lap = [frame for frame in frames if frame.orbit == frames[min(start, 179)].orbit]
        level = 0.05 * rms(np.concatenate([frame.values for frame in frames[:60]]))
        quiet = [
            replace(lap[(start + n) % len(lap)], values=random.normal(0, level, 32))
            for n in range(OFF_FRAMES)
        ]
        return frames[:start] + quiet + frames[start:]

    return edit


def _clipped(frames: list[Frame], _: Dive, random: Random) -> list[Frame]:
    limit = random.uniform(0.1, 0.5) * np.abs([frame.values for frame in frames]).max()
    return [replace(frame, values=np.clip(frame.values, -limit, limit)) for frame in frames]


def _emptied(frames: list[Frame], dive: Dive, _: Random) -> list[Frame]:
    pairs = zip(frames, dive.stops, strict=True)
    return [replace(f, values=f.values - dive.scene.readings(*stop)) for f, stop in pairs]


def _reposed(change: Callable[[float, float, float], tuple[float, ...]], saying: str) -> Row:
    return Row(
        0.98,
        _warns("pose_convention", saying=saying),
        edit=lambda frames, *_: [replace(frame, pose=change(*frame.pose)) for frame in frames],
        aim="said",
    )


def _counts_silence(status: Status, _: Dive) -> bool:
    return status.silent_frames == OFF_FRAMES


def _suggests_tank(status: Status, _: Dive) -> bool:
    return "`tank`" in status.verdict.reason


def _gain_row(gain: float) -> Row:
    return Row(0.98, _finds_gain, lambda _: {"gain": gain})


ROWS = {
    **{f"gain {gain:g}": _gain_row(gain) for gain in GAINS},
    "baseline off": Row(0.95, _warns("baseline_level"), lambda r: {"baseline_error": _share(r)}),
    "baseline drifting": Row(
        0.95, _warns("baseline_drift"), lambda r: {"baseline_drift": _share(r)}
    ),
    "each channel's baseline off": Row(
        0.95, _warns("channel_offsets"), lambda r: {"channel_error": abs(_share(r))}
    ),
    "any material": Row(0.98, _finds_material, materials=MATERIALS, any_material=True),
    "all three": Row(
        0.95,
        _warns("baseline_drift"),
        lambda r: {
            "gain": r.choice(GAINS),
            "baseline_error": _share(r),
            "baseline_drift": _share(r),
        },
        materials=MATERIALS,
        any_material=True,
        aim="best match",
    ),
    "another material": Row(0.98, _names_material, materials=OTHER_MATERIALS, aim="said"),
    "the same, with a baseline": Row(
        0.98,
        _names_material,
        lambda _: {"baseline": "given"},
        materials=OTHER_MATERIALS,
        aim="said",
    ),
    "steady drift": Row(0.95, _warns("position_drift"), lambda _: {"drift": 0.1}),
    "random walk": Row(0.95, _warns("position_drift"), lambda _: {"walk": 0.1}),
    "jump": Row(0.95, _warns("position_drift"), lambda _: {"jump": 0.05}),
    "frozen readings": Row(0.98, lambda status, _: status.frozen_frames == 45, edit=_frozen),
    "organ off before": Row(0.98, _counts_silence, edit=_organ_off(0, 0)),
    "organ off during": Row(0.98, _counts_silence, edit=_organ_off(1, 179)),
    "organ off after": Row(0.98, _counts_silence, edit=_organ_off(180, 180)),
    "clipped": Row(0.98, _warns("clipped_readings"), edit=_clipped, aim="said"),
    "undeclared walls": Row(0.98, _suggests_tank, walls=True, aim="said"),
    "an empty tank": Row(0.98, _suggests_tank, edit=_emptied, walls=True, aim="said"),
    "degrees": _reposed(lambda x, y, h: (x, y, np.degrees(h) % 360), "in degrees."),
    "compass": _reposed(lambda x, y, h: (x, y, np.pi / 2 - h), "run clockwise from north"),
    "millimetres": _reposed(lambda x, y, h: (1000 * x, 1000 * y, h), "millimetres"),
}


@dataclass(frozen=True)
class Outcome:
    state: str
    right: bool
    says: bool
    wrongly_sure: tuple[bool, ...]  # at each stage, the end last
    scale_miss: float  # over its standard error

    def meets(self, aim: str) -> bool:
        ends = {"identified": self.right and self.state == "identified", "best match": self.right}
        return ends.get(aim, self.says)


@cache
def in_any_material() -> Dictionary:
    """The standard outlines, of which two are the same."""
    shapes = Dictionary.standard().spec.model_dump()["shapes"]
    free = [shape | {"conductivity": None} for shape in shapes if shape["name"] != "ellipse-k10"]
    return Dictionary({"name": "any", "shapes": free})


@cache
def _scenario(walls: bool) -> Scenario:
    return scenario("robot").within(6, 5) if walls else scenario("robot")


def trial(job: tuple[str, int, tuple[str, ...]]) -> list[Outcome]:
    shape, seed, names = job
    scene = cache(
        lambda walls, k: random_scene(_scenario(walls), find_shape(shape), seed, conductivity=k)
    )
    outcomes = []
    for row in (ROWS[name] for name in names):
        random = np.random.default_rng([seed, 5])
        material = float(random.choice(row.materials)) if row.materials else None
        dive = Dive(
            scene(row.walls, material), Effects(noise=0.05, **row.effects(random)), seed=seed
        )
        truth: str | None = shape.removesuffix("-k10") if row.any_material else shape
        if row.edit is _emptied or (row.materials and not row.any_material):
            truth = None
        scan = Scan(
            dict(dive.request) | {"tank": None}, in_any_material() if row.any_material else None
        )
        verdicts = []
        for frame in row.edit(list(dive.frames()), dive, random):
            scan.add(frame)
            if scan.frames in STAGES:
                verdicts.append(scan.verdict())
        status = scan.status()
        verdicts.append(last := status.verdict)
        wrong = tuple(v.state == "identified" and v.best_match != truth for v in verdicts)
        miss = np.nan
        if target := last.target:
            miss = (
                (target.radius - dive.scene.scale)
                / target.radius
                * target.scale
                / target.scale_error
            )
        outcomes.append(
            Outcome(last.state, last.best_match == truth, row.says(status, dive), wrong, miss)
        )
    return outcomes


def run(
    report: Report, trials: int = 50, first_seed: int = 0, names: tuple[str, ...] = tuple(ROWS)
) -> None:
    report.heading(f"Without calibration: {trials} trials a shape")
    shapes = Dictionary.standard().names * trials
    jobs = [(shape, seed, names) for seed, shape in enumerate(shapes, first_seed)]
    for name, outcomes in zip(names, zip(*in_parallel(trial, jobs), strict=True), strict=True):
        row = ROWS[name]
        rates = {
            aim: float(np.mean([outcome.meets(aim) for outcome in outcomes]))
            for aim in ("identified", "best match", "said")
        }
        pairs = list(zip(shapes, outcomes, strict=True))
        missed = Counter(shape for shape, outcome in pairs if not outcome.meets(row.aim))
        misses = [o.scale_miss for o in outcomes if o.right and np.isfinite(o.scale_miss)]
        note = ", ".join(f"{aim} {rate:.4f}" for aim, rate in rates.items())
        note += (
            f", scale off by {rms(np.array(misses or [np.nan])):.2f} errors; missed {dict(missed)}"
        )
        report.check(f"{name}, {row.aim}", rates[row.aim], ">=", row.target, note)
        wrong = np.mean([outcome.wrongly_sure for outcome in outcomes], axis=0)
        fooled = Counter(shape for shape, outcome in pairs if any(outcome.wrongly_sure))
        note = f"by stage {wrong.round(4).tolist()} {dict(fooled)}"
        report.check(f"{name}, identified and wrong", float(wrong.max()), "<=", 0.01, note)
