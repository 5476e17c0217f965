"""Sensors that were not built as drawn, before and after one calibration with a known object."""

import tempfile
from collections import Counter
from itertools import product

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Scan, ScanRequest, Verdict
from electrosense.arrays import as_complex, as_pairs
from electrosense_client.simulator.scenarios import Scenario
from electrosense_client.simulator.scene import find_shape
from electrosense_client.study.trials import in_parallel
from tests.harness import as_built as rigs
from tests.harness.measured import TANK, Scenes

WATER = {"noise": 0.02, "baseline_drift": 0.02}
DIVES_A_SHAPE, DIVES_OF_THE_BRACKET = 5, 4
CALIBRATED_ON = "2-1"


def _verdict(
    built: Scenario, sensor: ScanRequest, shape: object, seed: int, **fields: object
) -> Verdict:
    request, frames = rigs.dive(built, sensor, shape, seed, **WATER)
    scan = Scan(dict(request) | fields)
    scan.extend(frames)
    return scan.status().verdict


def _tally(verdict: Verdict, truth: str | None) -> Counter[str]:
    is_sure, is_right = verdict.state == "identified", verdict.best_match == truth
    others = {each.code for each in verdict.warnings} - {"baseline_level", "baseline_drift"}
    return Counter(
        dives=1,
        identified=is_sure and is_right,
        wrong=is_sure and not is_right,
        warned=bool(others),
    )


def robot(seed: int) -> tuple[dict[str, Counter[str]], list[float]]:
    """One robot's counts, and its errors: before, after, and as the calibration reckons it."""
    drawn = rigs.drawn_robot()
    built, shapes = rigs.as_built(drawn, seed), drawn.request.dictionary.shapes
    recording = rigs.dive(built, drawn.request, "disc", seed, **WATER)
    calibrated, report = rigs.calibrate([recording], shapes[0], 2 * rigs.RADIUS)
    bracket = find_shape("L", rigs.insulators(L=rigs.BRACKET))
    counts: dict[str, Counter[str]] = {}
    for when, sensor in (("before", drawn.request), ("after", calibrated)):
        dives = enumerate(product(rigs.OUTLINES, range(DIVES_A_SHAPE)), 100 * seed)
        tallies = (_tally(_verdict(built, sensor, name, n), name) for n, (name, _) in dives)
        counts[when] = sum(tallies, Counter())
        met = _verdict(built, sensor, bracket, 100 * seed + 50)
        counts[f"stranger {when}"] = _tally(met, None) + Counter(unknown=met.state == "unknown")
        again = counts[f"bracket {when}"] = Counter(dives=DIVES_OF_THE_BRACKET)
        if met.sketch:  # as `dictionary learn` keeps it
            outline = as_pairs(as_complex(met.sketch) - as_complex(met.sketch_position)).tolist()
            learnt = {"name": "L", "conductivity": met.sketch_conductivity, "outline": outline}
            known = {"name": "more", "shapes": [*shapes, learnt]}
            for n in range(DIVES_OF_THE_BRACKET):
                verdict = _verdict(built, sensor, bracket, 100 * seed + 60 + n, dictionary=known)
                again.update(
                    _tally(verdict, "L") - Counter(dives=1), best=verdict.best_match == "L"
                )
    errors = [rigs.misprediction(built, each, "square") for each in (drawn.request, calibrated)]
    return counts, [*errors, report.model_error]


def _measured(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder:
        scenes = Scenes(folder)
        (request, frame), truth = scenes.read(CALIBRATED_ON), scenes.single[CALIBRATED_ON]
        shape = next(each for each in request.dictionary.shapes if each.name == truth["shape"])
        outline = as_complex(truth["outline"])
        width = float(np.abs(outline[:, None] - outline).max())
        calibrated, found = rigs.calibrate([(request, [frame])], shape, width)
        report.note(f"calibrated on {CALIBRATED_ON}", found.model_dump_json(exclude={"changes"}))
        shapes = Dictionary(request.dictionary)
        for when, sensor in (("before", request), ("after", calibrated)):
            counts, errors, misses = Counter(), [], []
            for name in sorted(scenes.truth.keys() - {CALIBRATED_ON}):
                own = {"sensor": sensor.sensor, "model_error": sensor.model_error}
                own["most_targets"] = 1 if name in scenes.single else 4
                scene, seen = scenes.read(name, **own)
                scan = Scan(scene, shapes)
                scan.add(seen)
                verdict = scan.status().verdict
                for each in verdict.targets:
                    is_right, is_sure = scenes.is_right(name, each), each.state == "identified"
                    counts.update(listed=1, right=is_right, identified=is_right and is_sure)
                    counts.update(wrong=is_sure and not is_right)
                if name in scenes.single:
                    errors.append(verdict.calibration.model_error)
                    misses.append(1e3 * scenes.errors(name, scene, verdict)[0])
            singles = f"model error {np.mean(errors):.1%}, places off by {np.mean(misses):.2f} mm"
            report.note(f"the other scenes, {when}", f"{dict(counts)}; single objects: {singles}")


def run(report: Report, robots: int, first_seed: int) -> None:
    report.heading(f"Sensors that were not built as drawn: {robots} robots")
    counts, errors = zip(*in_parallel(robot, range(first_seed, first_seed + robots)), strict=True)
    totals = {key: sum((each[key] for each in counts), Counter()) for key in counts[0]}
    for key, total in totals.items():
        report.note(key, str(dict(total)))
    for name, values in zip(("before", "after", "as reckoned"), np.transpose(errors), strict=True):
        report.note(
            f"error in a square's signal, {name}",
            f"{np.median(values):.2%}, at most {values.max():.2%}",
        )
    after, bracket = totals["after"], totals["bracket after"]
    report.check("later dives identified", after["identified"] / after["dives"], ">=", 0.95)
    report.check("identified and wrong", after["wrong"] / after["dives"], "<=", 0.01)
    report.check(
        "a learnt bracket is known again", bracket["identified"] / bracket["dives"], ">=", 0.95
    )
    if TANK.is_dir():
        _measured(report)
    else:
        report.missed.append("the measured scenes, which are not in ../shared/tank")
