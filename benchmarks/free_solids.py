"""Solids in `probe` at noise 0.05 that are unlisted, or come in pairs, or rest on the bottom."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.report import Report
from benchmarks.solids import NEAREST, unknown_gain
from electrosense import Dictionary, Scan
from electrosense.physics.solids.volume import VOLUME
from electrosense.recognition.dictionary import built_in
from electrosense.schema.reports import Finding
from electrosense.schema.requests import ShapeSpec
from electrosense_client.learning import shape_from
from electrosense_client.simulator.specimens import solid_strangers
from electrosense_client.study.trials import in_parallel, scan_of
from tests.harness import solids

MATERIALS = {"insulating": 0.0, "metal": 1e6}
NAMES = [shape.name for shape in built_in("solids").shapes]
GAINS = ("the gain as declared", "the gain unknown")

Outcome = dict[str, Any]


def _in_both_gains(scene, seed: int) -> list[Finding]:
    dives = solids.dive(scene, seed), solids.dive(scene, seed, gain=unknown_gain(seed))
    return [scan_of(dive).verdict().targets[0] for dive in dives]


def volume_in_errors(found: Finding, piece) -> float:
    """How many of its standard errors the volume is off."""
    return abs(found.volume - piece.shape.form.volume * piece.scale**3) / found.volume_error


def ellipsoid(job: tuple[tuple[float, ...], str, int]) -> list[Outcome]:
    proportions, material, seed = job
    scene = solids.ellipsoid_scene(proportions, MATERIALS[material], seed)
    volume = scene.shape.form.volume * scene.scale**3
    semi_axes = np.multiply(proportions, np.cbrt(volume / (4 / 3 * np.pi * np.prod(proportions))))
    # A lens has no long axis, so its short one is judged.
    axis = 2 if proportions[1] == 1 else 0
    true_axis = VOLUME.factors(1.0, scene.angle)[:, axis]

    def outcome(found: Finding) -> Outcome:
        off = np.abs(found.ellipsoid.semi_axes - semi_axes)
        axes = VOLUME.attitudes(np.array([0, 0, 0, *found.ellipsoid.orientation]))
        is_alike = (off / semi_axes).max() < 0.05 and (found.contrast > 0) == (material == "metal")
        return {
            "semi-axes": off / semi_axes,
            "in errors": off / found.ellipsoid.semi_axes_error,
            "axis": np.degrees(np.arccos(min(abs(axes[:, axis] @ true_axis), 1))),
            "place": np.linalg.norm(found.position - scene.position) / NEAREST,
            "identified": found.state == "identified",
            "wrong": found.state == "identified" and not is_alike,
        }

    return [outcome(each) for each in _in_both_gains(scene, seed)]


def listed(job: tuple[str, int]) -> list[Outcome]:
    scene = solids.new_scene(*job)
    return [_named(found, scene.pieces[0]) for found in _in_both_gains(scene, job[1])]


def _named(found: Finding, piece) -> Outcome:
    right = found.best_match == piece.shape.name
    return {
        "right": right,
        "identified": found.state == "identified",
        "wrong": found.state == "identified" and not right,
        "in errors": volume_in_errors(found, piece),
        "place": np.linalg.norm(found.position - piece.position) / NEAREST,
    }


def stranger(job: tuple[str, int]) -> tuple[Outcome, ShapeSpec | None]:
    """And the shape that is learnt from it, unless it has passed for a listed one."""
    scene = solids.new_scene(*job)
    found = scan_of(solids.dive(scene, job[1])).verdict().targets[0]
    claimed = {"claim": f"{job}: {found.reason}" * ("outline of" in found.reason)}
    return _named(found, scene.pieces[0]) | claimed, found.cgpt and shape_from(found, job[0])


def known_again(job: tuple[str, int, list[ShapeSpec]]) -> Outcome:
    name, seed, learnt = job
    dictionary = Dictionary({"name": "more", "shapes": [*built_in("solids").shapes, *learnt]})
    scene = solids.new_scene(name, seed)
    verdict = scan_of(solids.dive(scene, seed), dictionary).verdict()
    return _named(verdict.targets[0], scene.pieces[0])


def pair(job: tuple[str, str, int]) -> list[Outcome]:
    """For each of the two, of the finding that is nearest to it."""
    *names, seed = job
    scene = solids.pair_scene(names, seed)
    dive = solids.dive(scene, seed)
    scan = Scan(dive.request.model_copy(update={"most_targets": 3}))
    scan.extend(dive.frames())
    targets = scan.verdict().targets

    def outcome(piece) -> Outcome:
        found = min(targets, key=lambda each: np.linalg.norm(each.position - piece.position))
        return _named(found, piece) | {"counted": len(targets) == 2}

    return [outcome(piece) for piece in scene.pieces]


def on_the_bottom(job: tuple[str, int, float]) -> Outcome:
    """With no gap it lies as it would come to rest. With one, it is turned any way."""
    name, seed, gap = job
    scene = solids.resting_scene(name, seed, gap, at_rest=not gap)
    return _named(scan_of(solids.dive(scene, seed)).verdict().targets[0], scene.pieces[0])


def columns(outcomes: list[Outcome]) -> dict[str, np.ndarray]:
    return {name: np.array([each[name] for each in outcomes]) for name in outcomes[0]}


def seeded(cases: list[Any], trials: int, seed: int) -> list[tuple[Any, ...]]:
    """Each case so many times, each time with a seed of its own."""
    repeated = [case if isinstance(case, tuple) else (case,) for case in cases] * trials
    return [(*case, seed + number) for number, case in enumerate(repeated)]


def check_honesty(report: Report, found: dict[str, np.ndarray]) -> None:
    sure = f"identified {found['identified'].mean():.0%}"
    report.check("identified and wrong", found["wrong"].mean(), "<=", 0.01, sure)
    _check_sizes(report, found["in errors"])


def _check_sizes(report: Report, off: np.ndarray) -> None:
    """A Gaussian puts 95 % within two errors. 90 % allows for the count of trials."""
    note = f"{(off < 3).mean():.1%} within three; the worst {off.max():.1f}"
    report.check("sizes within two standard errors", (off < 2).mean(), ">=", 0.9, note)


def _spread(values: np.ndarray) -> str:
    return f"median {np.median(values):.2g}, worst {values.max():.2g}"


def _all(trial: Callable[[Any], Any], jobs: list[Any]) -> list[Any]:
    return list(in_parallel(trial, jobs))


def run_ellipsoids(report: Report, trials: int, seed: int) -> None:
    cases = list(itertools.product(solids.PROPORTIONS, MATERIALS))
    declared, unknown = map(
        columns, zip(*_all(ellipsoid, seeded(cases, trials, seed)), strict=True)
    )
    report.heading(f"Ellipsoids with {GAINS[0]}: {len(declared['place'])} dives")
    report.check(
        "median error of a semi-axis", np.median(declared["semi-axes"], 0).max(), "<=", 0.05
    )
    report.check("worst error of a semi-axis", declared["semi-axes"].max(), "<=", 0.12)
    report.check(
        "worst axis, in degrees", declared["axis"].max(), "<=", 5, _spread(declared["axis"])
    )
    report.check("worst place", declared["place"].max(), "<=", 0.02, _spread(declared["place"]))
    check_honesty(report, declared)
    report.heading(f"The same with {GAINS[1]}")
    report.note("semi-axes", _spread(unknown["semi-axes"]))
    check_honesty(report, unknown)
    by_gain = zip(*_all(listed, seeded(NAMES, trials, seed)), strict=True)
    for gain, outcomes in zip(GAINS, by_gain, strict=True):
        report.heading(f"Listed solids with {gain}: {len(outcomes)} dives")
        check_honesty(report, columns(outcomes))


def _check_named(report: Report, heading: str, outcomes: list[Outcome]) -> None:
    found = columns(outcomes)
    report.heading(f"{heading}: {len(outcomes)} dives")
    report.check("best match right", found["right"].mean(), ">=", 0.9)
    report.note("place", _spread(found["place"]))
    check_honesty(report, found)


def run_learning(report: Report, trials: int, seed: int) -> None:
    strangers = list(solid_strangers())
    outcomes, shapes = zip(*_all(stranger, seeded(strangers, trials, seed)), strict=True)
    found = columns(outcomes)
    report.heading(f"Ten solids outside the dictionary: {len(outcomes)} dives")
    report.note("place", _spread(found["place"]))
    claims = list(filter(None, found["claim"]))
    report.check("reasons that claim a listed outline", len(claims), "<=", 0, "; ".join(claims))
    report.check("not identified", 1 - found["identified"].mean(), ">=", 0.9)
    _check_sizes(report, found["in errors"])

    learnt = list({shape.name: shape for shape in reversed(shapes) if shape}.values())
    jobs = [(*job, learnt) for job in seeded(strangers, trials, seed + 1000)]
    _check_named(report, "The same, each learnt from one other dive", _all(known_again, jobs))


def run_scenes(report: Report, trials: int, seed: int) -> None:
    strangers, fewer = list(solid_strangers()), max(trials // 2, 1)
    cases = list(itertools.combinations_with_replacement(NAMES, 2))
    pairs = _all(pair, seeded(cases, max(trials // 6, 1), seed))
    found = columns([each for both in pairs for each in both])
    report.heading(f"Two solids 3 radii apart, of up to three: {len(pairs)} dives")
    both = (found["right"] & found["counted"]).reshape(-1, 2).all(axis=1)
    report.check("counted, and both named", both.mean(), ">=", 0.9)
    report.note("place", _spread(found["place"]))
    check_honesty(report, found)

    for heading, gap, count in (
        ("At rest on the bottom", 0.0, trials),
        ("Just above it", 0.05, fewer),
    ):
        jobs = [(*job, gap) for job in seeded(NAMES, count, seed)]
        _check_named(report, heading, _all(on_the_bottom, jobs))
    found = columns(_all(on_the_bottom, [(*job, 0.0) for job in seeded(strangers, 1, seed)]))
    sure = ", ".join(np.array(strangers)[found["identified"]]) or "none"
    report.note("of the ten outside the dictionary, at rest there, identified", sure)
