"""Electrodes on the wall of deep water: against a series, in simulation, and measured."""

import numpy as np

from benchmarks.free_solids import NAMES, Outcome, check_honesty, columns, seeded, volume_in_errors
from benchmarks.report import Report
from electrosense_client.study.trials import in_parallel, scan_of
from tests.harness import box, series, solids

NOISE = 0.02


def trial(job: tuple[str, int, int]) -> Outcome:
    name, seed, rings = job
    scene = solids.wall_scene(name, seed, rings)
    found = scan_of(solids.dive(scene, seed, noise=NOISE, baseline="recorded")).verdict().targets[0]
    off = np.abs(found.position - scene.position)
    return {
        "right": found.best_match == name,
        "identified": found.state == "identified",
        "wrong": found.state == "identified" and found.best_match != name,
        "in errors": volume_in_errors(found, scene.pieces[0]),
        "across": np.hypot(*off[:2]),
        "height": off[2],
        "height in errors": off[2] / found.position_error[2],
    }


def run(report: Report, trials: int, seed: int) -> None:
    report.heading("The wall's model, against a series solution")
    for name in series.CASES:
        whole, between_others = series.differences(name)
        note = f"{between_others:.2%} where no electrode is driven"
        report.check(name, whole, "<=", 0.01, note)
    for rings in (2, 1):
        jobs = [(*job, rings) for job in seeded(NAMES, trials, seed)]
        found = columns(list(in_parallel(trial, jobs)))
        report.heading(f"Solids in `cylinder`, with {rings} of its rings: {len(jobs)} scans")
        report.note("best match right", f"{found['right'].mean():.0%}")
        for name in ("across", "height"):
            median, worst = np.percentile(found[name], [50, 100])
            report.note(name, f"median {median:.2%}, worst {worst:.2%} of the tank's radius")
        report.check("heights within two errors", (found["height in errors"] < 2).mean(), ">=", 0.9)
        check_honesty(report, found)


def run_measured(report: Report) -> None:
    report.heading("Agar balls in a box, measured with ACT5 by Hamilton and others")
    if not box.FOLDER.is_dir():
        report.missed.append("the measured box, which is not in ../shared/box")
        return
    for name, corners in box.BALLS.items():
        for most in (1, 2, 4):
            verdict = box.scan(name, most_targets=most).verdict()
            codes = ", ".join(each.code for each in verdict.warnings)
            report.note(f"{name}, of up to {most}", f"{verdict.state}; {codes}")
            for found in verdict.targets:
                off = np.linalg.norm(np.subtract(corners, found.position), axis=1).min()
                semi_axes = np.round(100 * np.array(found.ellipsoid.semi_axes), 1)
                report.note(
                    f"  {found.state} {found.best_match}",
                    f"{100 * off:.1f} cm from a corner's middle, semi-axes {semi_axes} cm, "
                    f"contrast {found.contrast:.2f} ± {found.contrast_error:.2f}",
                )
            sure = [f for f in verdict.targets if f.state == "identified"]
            report.check("  identified, though no agar is listed", len(sure), "<=", 0)
    report.check("the empty box's mismatch", verdict.calibration.baseline_mismatch, "<=", 0.04)
    ball = box.scan("1targ").verdict().targets[0]
    off = np.linalg.norm(np.subtract(ball.position, box.BALLS["1targ"][0]))
    report.check("one ball: cm from its corner's middle", 100 * off, "<=", 2.5)
    radius = 100 * np.cbrt(np.prod(ball.ellipsoid.semi_axes))
    report.check("its radius in cm, at least", radius, ">=", 2)
    report.check("and at most", radius, "<=", 3.5)
    report.check("its contrast", ball.contrast, ">=", 0)
