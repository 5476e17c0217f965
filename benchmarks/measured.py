"""Real objects in a real tank: the KTC2023 scenes, streamed through a server."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Frame, ScanRequest, Verdict
from electrosense.protocol.drawings import found_outlines
from electrosense_client import Robot
from tests.harness.measured import TANK, Scenes
from tests.harness.processes import ServerProcess
from tests.harness.scenes import overlap


def streamed(server: ServerProcess, request: ScanRequest, frame: Frame) -> tuple[Verdict, float]:
    """The verdict, and the seconds from sending the frame to having it."""
    with Robot(server.create(request), server.url) as robot:
        started = time.perf_counter()
        robot.send(frame)
        return robot.verdict(), time.perf_counter() - started


def fit_scene(server: ServerProcess, request: ScanRequest, frame: Frame) -> tuple[Verdict, float]:
    """The same for the finished scan's verdict, which waits for its scene fit."""
    with Robot(scan_id := server.create(request), server.url) as robot, server.client() as client:
        started = time.perf_counter()
        robot.send(frame)
        robot.flush()
        return client.finish(scan_id).verdict, time.perf_counter() - started


def _sketches(report: Report, server: ServerProcess, scenes: Scenes) -> dict[str, Verdict]:
    verdicts = {
        name: fit_scene(server, *scenes.read(name, without=truth["shape"]))[0]
        for name, truth in scenes.single.items()
    }
    shares = [overlap(v.sketch, scenes.single[name]["outline"]) for name, v in verdicts.items()]
    each = ", ".join(
        f"{s:.2f} (k {v.sketch_conductivity:g})"
        for s, v in zip(shares, verdicts.values(), strict=True)
    )
    report.check("sketches' mean overlap", np.mean(shares), ">=", 0.83, each)
    return verdicts


def _several(report: Report, server: ServerProcess, scenes: Scenes) -> dict[str, Verdict]:
    verdicts, seconds, said = {}, [], 0
    for name, truth in scenes.truth.items():
        verdicts[name], taken = fit_scene(server, *scenes.read(name, most_targets=4))
        seconds.append(taken)
        found = [
            f"{f.state} {f.best_match}{'' if scenes.is_right(name, f) else ' (wrong)'}"
            for f in verdicts[name].targets
        ]
        report.note(f"{name}, of {len(truth)}", f"{', '.join(found)}; {taken:.1f} s")
        if len(truth) > 1:
            said += "more_targets" in [
                w.code for w in fit_scene(server, *scenes.read(name))[0].warnings
            ]
    counted = {name: len(v.targets) == len(scenes.truth[name]) for name, v in verdicts.items()}
    several = [name for name in verdicts if name not in scenes.single]
    rows = [
        (scenes.is_right(n, f), f.state == "identified")
        for n in several
        for f in verdicts[n].targets
    ]
    right, sure = np.transpose(rows)
    report.check(
        "of 21 objects, named and placed",
        right.sum(),
        ">=",
        21,
        f"{(right & sure).sum()} identified",
    )
    report.check("identified and wrong", (sure & ~right).sum(), "<=", 0)
    report.check("of 8 scenes, counted right", sum(map(counted.get, several)), ">=", 8)
    report.check("single objects that stay one", sum(map(counted.get, scenes.single)), ">=", 5)
    report.check("slowest scene (s)", max(seconds), "<", 6)
    report.note("with one asked for, scenes that warn of more", f"{said} of {len(several)}")
    return verdicts


def _strangers_among_others(report: Report, server: ServerProcess, scenes: Scenes) -> None:
    passed = []
    for name in sorted(scenes.truth.keys() - scenes.single.keys()):
        for shape in (each["shape"] for each in scenes.truth[name]):
            found = fit_scene(server, *scenes.read(name, shape, most_targets=4))[0].targets
            wrong = [f for f in found if f.state == "identified" and not scenes.is_right(name, f)]
            passed += [f"{name} without {shape}: {each.best_match}" for each in wrong]
    report.note("each of the 21 taken out in turn, identified and wrong", "; ".join(passed))


def _draw(file: Path, scenes: Scenes, shown: dict[str, Verdict]) -> None:
    from matplotlib.figure import Figure

    shapes = Dictionary(scenes.read("1-1")[0].dictionary)
    figure = Figure(figsize=(3.4 * len(shown), 3.7), layout="constrained")
    for axes, (name, verdict) in zip(figure.subplots(1, len(shown)), shown.items(), strict=True):
        axes.set(title=f"Scene {name}", aspect=1, xlim=(-0.12, 0.12), ylim=(-0.12, 0.12))
        axes.axis("off")
        axes.fill(*np.transpose(scenes.read(name)[0].tank), fill=False, color="0.4")
        for each in scenes.truth[name]:
            axes.fill(*np.transpose(each["outline"]), color="0.85")
        alone = name in scenes.single
        outlines = [verdict.sketch] if alone else found_outlines(verdict, shapes)
        for found, outline in zip(verdict.targets, outlines, strict=True):
            axes.fill(
                *np.transpose(outline), fill=False, color="C4" if alone else "C0", linewidth=1.5
            )
            label = "sketch" if alone else f"{found.best_match}\n{found.state}"
            axes.text(*found.position, label, ha="center", va="center", fontsize=7.5)
    figure.savefig(file, dpi=110)


def run(report: Report, plot: Path | None = None) -> None:
    report.heading("Measured scenes of KTC2023, by Räsänen and others")
    if not TANK.is_dir():
        report.missed.append("the measured scenes, which are not in ../shared/tank")
        return
    with tempfile.TemporaryDirectory() as folder, ServerProcess(Path(folder, "data")) as server:
        scenes, rows = Scenes(folder), []
        for name, truth in scenes.single.items():
            request, frame = scenes.read(name)
            verdict, seconds = streamed(server, request, frame)
            other, _ = streamed(server, *scenes.read(name, without=truth["shape"]))
            place, size = scenes.errors(name, request, verdict)
            report.note(
                f"{name}, {truth['shape']}",
                f"{verdict.state} {verdict.best_match}, {1e3 * place:.1f} mm, size {size:+.1%}, "
                f"model error {verdict.calibration.model_error:.1%}, {seconds:.2f} s; "
                f"without it: {other.state}",
            )
            right = verdict.best_match == truth["shape"]
            sure = [each.state == "identified" for each in (verdict, other)]
            rows.append((right, right and sure[0], sure[1], 1e3 * place, abs(size), seconds))
        counts, worst = np.sum(rows, axis=0), np.max(rows, axis=0)
        report.check("best match right", counts[0], ">=", len(rows))
        report.check("identified", counts[1], ">=", 4)
        report.check("identified without the true shape", counts[2], "<=", 0)
        report.check("worst error of place (mm)", worst[3], "<=", 3)
        report.check("worst error of size", worst[4], "<=", 0.1)
        report.check("slowest verdict (s)", worst[5], "<", 2)
        water, _ = streamed(server, request, replace(frame, values=request.baseline))
        report.check("water alone, identified", water.state == "identified", "<=", 0, water.reason)
        sketches, several = _sketches(report, server, scenes), _several(report, server, scenes)
        _strangers_among_others(report, server, scenes)
        if plot:
            _draw(
                plot, scenes, {"1-3": sketches["1-3"], "6-2": several["6-2"], "7-1": several["7-1"]}
            )
