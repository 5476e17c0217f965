"""Real objects in a real tank: the KTC2023 scenes, streamed through a server."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.report import Report
from electrosense import Frame, ScanRequest, Verdict
from electrosense_client import Robot
from tests.harness.measured import TANK, Scenes
from tests.harness.processes import ServerProcess


def streamed(server: ServerProcess, request: ScanRequest, frame: Frame) -> tuple[Verdict, float]:
    """The verdict, and the seconds from sending the frame to having it."""
    with Robot(server.create(request), server.url) as robot:
        started = time.perf_counter()
        robot.send(frame)
        return robot.verdict(), time.perf_counter() - started


def run(report: Report) -> None:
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
        report.check("identified", counts[1], ">=", 3)
        report.check("identified without the true shape", counts[2], "<=", 1)
        report.check("worst error of place (mm)", worst[3], "<=", 3)
        report.check("worst error of size", worst[4], "<=", 0.1)
        report.check("slowest verdict (s)", worst[5], "<", 2)
        water, _ = streamed(server, request, replace(frame, values=request.baseline))
        report.check("water alone, identified", water.state == "identified", "<=", 0, water.reason)
        several = [n for n in scenes.truth if n not in scenes.single]
        states = [streamed(server, *scenes.read(name))[0].state for name in several]
        report.note("scenes of several objects", ", ".join(states))
