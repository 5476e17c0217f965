"""Capacitive targets in `robot`, behind a phase lag of up to 5° at each frequency."""

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Verdict
from electrosense.scan.intake import Intake
from electrosense.scan.pipeline import Pipeline
from electrosense.schema.requests import Options
from electrosense_client.simulator.dive import Dive
from electrosense_client.study.trials import in_parallel
from tests.harness import tones
from tests.harness.tones import FREQUENCIES, PERMITTIVITIES, dive, new_scene

OUTLINES = Dictionary.standard().names[:7]  # the last is the ellipse again
SHAPES = [f"{outline}/{word}" for outline in OUTLINES for word in PERMITTIVITIES]
FRAMES = 64  # an orbit, at one frequency
FEWER = 5  # times as few trials, where there are more shapes or slower dives
BASELINES = {"in level": "baseline_error", "in each channel": "channel_error"}


def _verdict(source: Dive, free: bool = False) -> Verdict:
    """With no scene fit, which would only draw what is not identified."""
    pipeline = Pipeline(Intake(source.request), tones.dictionary(OUTLINES, free))
    for frame in source.frames():
        pipeline.add(pipeline.intake.check(frame))
    return pipeline.verdict(Options())


def _outcome(verdict: Verdict, shape: str) -> tuple[bool, bool, bool]:
    right, sure = verdict.best_match == shape, verdict.state == "identified"
    return right, sure and right, sure and not right


def twins(job: tuple[str, int]) -> tuple[float, ...]:
    shape, seed = job
    scene = new_scene(shape, seed)
    target, truth = _verdict(dive(scene, seed), free=True).target, scene.shape.permittivity
    found, error = (target.permittivity, target.permittivity_error) if target else (np.inf, 1)
    uneven = _verdict(dive(scene, seed, uneven_gain=1.5))
    own = _verdict(dive(scene, seed))
    return *_outcome(own, shape), *_outcome(uneven, shape), truth, found, error


def within_walls(job: tuple[str, int]) -> list[tuple[float, ...]]:
    shape, seed = job
    scene, rows = new_scene(shape, seed, tank=(6, 5)), []
    for error in BASELINES.values():
        effects = {"undeclared_walls": True, "baseline": "given", error: 0.01}
        verdict = _verdict(dive(scene, seed, **effects))
        size = verdict.target.radius / scene.scale if verdict.target else np.inf
        rows.append((*_outcome(verdict, shape), abs(size - 1)))
    return rows


def bought(job: tuple[str, int]) -> list[tuple[bool, ...]]:
    shape, seed = job
    rows = []
    for frequencies in (*((each,) for each in FREQUENCIES), FREQUENCIES):
        scene = new_scene(shape, seed, frequencies=frequencies, frames=FRAMES // len(frequencies))
        verdict = _verdict(dive(scene, seed, noise=1))
        parts = zip((verdict.best_match or "/").split("/"), shape.split("/"), strict=True)
        rows.append((*(found == true for found, true in parts), *_outcome(verdict, shape)))
    return rows


def _trials(work, shapes: list[str], count: int, seed: int) -> np.ndarray:
    jobs = [(shape, seed + count * n + m) for n, shape in enumerate(shapes) for m in range(count)]
    return np.array(list(in_parallel(work, jobs)), float)


def _shares(rows: np.ndarray) -> str:
    return f"identified {rows[:, 1].mean():.1%}; and wrong {rows[:, 2].sum():.0f} of {len(rows)}"


def run(report: Report, trials: int, seed: int) -> None:
    report.heading("Alike but for their permittivity, at noise 0.1")
    rows = _trials(twins, list(tones.dictionary().names), trials, seed)
    report.check("told apart", rows[:, 0].mean(), ">=", 0.98, _shares(rows))
    report.note("with gains off by up to 1.5", f"{rows[:, 3].mean():.1%}; {_shares(rows[:, 3:])}")
    truth, found, error = rows[rows[:, 6] > 0, 6:].T
    off = np.abs(found / truth - 1)
    note = f"median {np.median(off):.1%}; {np.mean(np.abs(found - truth) < 2 * error):.0%} in 2σ"
    report.check("a free permittivity's worst error", off.max(), "<=", 0.1, note)
    report.note("the most found where there is none", f"{rows[rows[:, 6] == 0, 7].max():.2g} s")

    report.heading("Undeclared walls, and a baseline that is 1 % wrong")
    capacitive = [shape for shape in SHAPES if not shape.endswith("none")]
    both = _trials(within_walls, capacitive, max(trials // FEWER, 1), seed)
    for how, rows in zip(BASELINES, both.swapaxes(0, 1), strict=True):
        note = f"{_shares(rows)}; median size off by {np.median(rows[:, 3]):.1%}"
        report.check(f"best match right, with it wrong {how}", rows[:, 0].mean(), ">=", 0.9, note)

    report.heading("The same number of readings, at noise 1")
    each = _trials(bought, SHAPES, max(trials // FEWER, 1), seed).swapaxes(0, 1)
    for name, rows in zip((*(f"{f:g} Hz" for f in FREQUENCIES), "all four"), each, strict=True):
        outline, material, both = rows[:, :3].mean(axis=0)
        right = f"outline {outline:.1%}, permittivity {material:.1%}, both {both:.1%}"
        report.note(name, f"{right}; {_shares(rows[:, 2:])}")
