"""The KTC2023 challenge's own score, with no dictionary, on the scenes that are here.

At level L the first 2 (L − 1) electrodes are withheld. An entry is a picture in which each pixel is
water, resistive or conductive. It scores the mean of two structural similarities (SSIM) with the
true picture: of the resistive pixels, and of the conductive ones.
"""

import json
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter

from benchmarks.report import Report
from electrosense import Dictionary, Frame, Scan, ScanRequest, Verdict
from electrosense.arrays import as_pairs
from electrosense.protocol.drawings import found_outlines
from electrosense_client.simulator.scenarios import around
from electrosense_client.study.trials import in_parallel
from tests.harness.measured import TANK, Scenes

LEVELS, RADIUS, PIXELS = range(1, 8), 0.115, 256
SIGMA, CUT, CONSTANTS = 80, 2, (1e-4, 9e-4)  # of the SSIM's window, in pixels and in σ
ANY_DISC = {"name": "disc", "conductivity": None, "outline": as_pairs(around(64)).tolist()}
MOST_TARGETS = 5
OTHER_ARCS = (8, 16, 24)  # first electrodes to withhold, where the challenge has only 0

Outlines = list[tuple[list, bool]]  # each with whether it conducts


def withheld(request: ScanRequest, frame: Frame, level: int, first: int = 0) -> Frame:
    """With every drive that uses a withheld electrode dead, and every channel of such a number."""
    currents = np.array([drive.currents for drive in request.sensor.drives])
    gone = np.roll(np.arange(currents.shape[1]) < 2 * (level - 1), first)
    values = np.reshape(frame.values, (len(currents), -1)).copy()
    values[currents[:, gone].any(axis=1)] = values[:, gone[: values.shape[1]]] = np.nan
    return replace(frame, values=values.ravel())


def pictures(outlines: Outlines) -> np.ndarray:
    """(2, pixels, pixels): where it is resistive, and where it is conductive."""
    ticks = RADIUS * ((np.arange(PIXELS) + 0.5) * 2 / PIXELS - 1)
    masks = np.zeros((2, PIXELS, PIXELS), bool)
    for outline, conducts in outlines:
        masks[int(conducts)] |= shapely.contains_xy(
            shapely.Polygon(outline), *np.meshgrid(ticks, ticks)
        )
    return 1.0 * masks


def ssim(first: np.ndarray, second: np.ndarray) -> float:
    blur = partial(gaussian_filter, sigma=SIGMA, truncate=CUT, mode="constant")
    weight = blur(np.ones(first.shape))
    a, b, aa, bb, ab = (
        blur(each) / weight for each in (first, second, first**2, second**2, first * second)
    )
    of_means = (2 * a * b + CONSTANTS[0]) / (a * a + b * b + CONSTANTS[0])
    of_spreads = (2 * (ab - a * b) + CONSTANTS[1]) / (aa - a * a + bb - b * b + CONSTANTS[1])
    return float(np.mean(of_means * of_spreads))


def score(found: Outlines, truth: Outlines) -> float:
    return float(np.mean(list(map(ssim, pictures(found), pictures(truth)))))


def entry(verdict: Verdict, dictionary: Dictionary) -> Outlines:
    """Each object's sketch, or the disc if it is identified as one."""
    drawn = zip(verdict.targets, found_outlines(verdict, dictionary), strict=True)
    return [
        (each.sketch or disc, (each.sketch_conductivity if each.sketch else each.conductivity) > 1)
        for each, disc in drawn
    ]


def scored(job: tuple[ScanRequest, Frame, Outlines]) -> tuple[float, int]:
    request, frame, truth = job
    scan = Scan(request)
    scan.add(frame)
    found = entry(scan.status().verdict, Dictionary(request.dictionary))
    return score(found, truth), len(found)


def job_of(
    scenes: Scenes, name: str, level: int, first: int = 0
) -> tuple[ScanRequest, Frame, Outlines]:
    shapes = json.loads((TANK / "dictionary.json").read_text())["shapes"]
    conducts = {each["name"]: each["conductivity"] > 1 for each in shapes}
    dictionary = {"name": "disc", "shapes": [ANY_DISC]}
    request, frame = scenes.read(name, dictionary=dictionary, most_targets=MOST_TARGETS)
    truth = [(each["outline"], conducts[each["shape"]]) for each in scenes.truth[name]]
    return request, withheld(request, frame, level, first), truth


def run(report: Report) -> None:
    report.heading("The score of the KTC2023 challenge, by Räsänen and others")
    if not TANK.is_dir():
        report.missed.append("the measured scenes, which are not in ../shared/tank")
        return
    with tempfile.TemporaryDirectory() as folder:
        scenes = Scenes(folder)
        cases = [(name, level) for name in scenes.truth for level in LEVELS]
        results = dict(
            zip(cases, in_parallel(scored, [job_of(scenes, *c) for c in cases]), strict=True)
        )
        hard = [(name, level) for name, level in cases if len(scenes.truth[name]) > 2 and level > 4]
        turned = [job_of(scenes, *case, first) for case in hard for first in OTHER_ARCS]
        elsewhere = [each for each, _ in in_parallel(scored, turned)]
    for name, truth in scenes.truth.items():
        each = [f"{results[name, level][0]:.2f} ({results[name, level][1]})" for level in LEVELS]
        report.note(f"{name}, of {len(truth)} objects", ", ".join(each))
    scores = {case: result[0] for case, result in results.items()}
    by_level = [np.mean([scores[name, level] for name in scenes.truth]) for level in LEVELS]
    report.note("the mean at each level", ", ".join(f"{each:.2f}" for each in by_level))
    own = [scores[name, int(name[0])] for name in scenes.truth if name[0].isdigit()]
    report.note(
        f"the {len(own)} evaluation scenes, each at its own level",
        f"{np.mean(own):.3f} in the mean",
    )
    crowded = [scores[case] for case in hard]
    report.check("three or four objects, at levels 5 to 7", np.mean(crowded), ">=", 0.75)
    report.note("the same, with three other arcs withheld", f"{np.mean(elsewhere):.3f}")
