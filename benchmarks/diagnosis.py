"""Dives with one thing wrong: whether the verdict names it, and blames nothing else."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.report import Report
from electrosense import Dictionary, Frame, Scan, ScanRequest, Status, Verdict
from electrosense.recognition.dictionary import built_in
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Piece, Scene, find_shape
from electrosense_client.study.trials import in_parallel, random_scene
from tests.harness import scenes, solids, tones

SHAPES = Dictionary.standard().names
SOLIDS = tuple(shape.name for shape in built_in("solids").shapes)
WITH_CORNERS = tuple(name for name in SHAPES if name != "circle")


@dataclass(frozen=True)
class Outcome:
    is_right: bool
    is_wrongly_sure: bool
    seen: str  # the state and the warnings


@dataclass(frozen=True)
class Row:
    target: float  # the share of dives that must come out right
    trial: Callable[[str, int], Outcome]
    shapes: tuple[str, ...] = SHAPES
    share: float = 1.0  # of the trials, for a row that is slow


def codes(verdict: Verdict) -> set[str]:
    return {warning.code for warning in verdict.warnings}


def _outcome(verdict: Verdict, is_right: object, *truths: str) -> Outcome:
    is_wrong = any(e.state == "identified" and e.best_match not in truths for e in verdict.targets)
    return Outcome(bool(is_right), is_wrong, " ".join([verdict.state, *sorted(codes(verdict))]))


def _dived(name: str, shape: str, seed: int, **effects: object) -> tuple[Scene, Status]:
    scene = random_scene(scenario(name), find_shape(shape), seed)
    return scene, scenes.status_of(*scenes.dived(scene, seed, **effects))


def _is_identified(verdict: Verdict, scene: Scene) -> bool:
    """With its size within 3 %."""
    is_named = verdict.state == "identified" and verdict.best_match == scene.shape.name
    return bool(is_named and verdict.target and abs(verdict.target.radius / scene.scale - 1) < 0.03)


def odometer(name: str, factor: float, shape: str, seed: int) -> Outcome:
    baseline = "given" if name == "electrodes" else "none"
    scene, status = _dived(name, shape, seed, odometer=factor, baseline=baseline)
    verdict = status.verdict
    is_measured = abs((verdict.calibration.path_scale or 1) - factor) < 0.01
    is_right = _is_identified(verdict, scene) and is_measured and codes(verdict) == {"path_scale"}
    return _outcome(verdict, is_right, shape)


def askew(frames: list[Frame]) -> list[Frame]:
    """The heading is 3° askew and drifts by as much again, while the positions are right."""
    errors = np.radians(np.linspace(3, 6, len(frames)))
    return [replace(f, pose=np.add(f.pose, [0, 0, e])) for f, e in zip(frames, errors, strict=True)]


def heading(shape: str, seed: int) -> Outcome:
    scene = random_scene(scenario("robot"), find_shape(shape), seed)
    request, frames = scenes.dived(scene, seed)
    verdict = scenes.status_of(request, askew(frames)).verdict
    return _outcome(
        verdict, _is_identified(verdict, scene) and codes(verdict) == {"heading_drift"}, shape
    )


def displaced_tank(shape: str, seed: int) -> Outcome:
    """The poses and the walls are measured from origins that are 0.045 apart."""
    scene = random_scene(scenario("robot").within(6, 5), find_shape(shape), seed)
    request, frames = scenes.dived(scene, seed)
    bearing = np.random.default_rng([seed, 19]).uniform(0, 2 * np.pi)
    offset = 0.045 * np.array([np.cos(bearing), np.sin(bearing), 0])
    verdict = scenes.status_of(request, [replace(f, pose=f.pose + offset) for f in frames]).verdict
    is_measured = abs((verdict.calibration.path_offset or 0) - 0.045) < 0.015
    is_right = _is_identified(verdict, scene) and is_measured and codes(verdict) == {"path_offset"}
    return _outcome(verdict, is_right, shape)


def among_two(
    code: str, shape: str, seed: int, is_askew: bool = False, **effects: object
) -> Outcome:
    """Navigation's error moves the objects too, so each is known by its name and its size."""
    other = SHAPES[(SHAPES.index(shape) + 1 + seed % 7) % len(SHAPES)]
    scene = scenes.pair(shape, other, seed)
    request, frames = scenes.dived(scene, seed, 2, **effects)
    verdict = scenes.status_of(request, askew(frames) if is_askew else frames).verdict
    sure = [each for each in verdict.targets if each.state == "identified"]
    named = {each.best_match for each in sure if abs(each.radius / scene.scale - 1) < 0.03}
    return _outcome(verdict, named == {shape, other} and codes(verdict) == {code}, shape, other)


def reckoned_heading(shape: str, seed: int) -> Outcome:
    """The path is reckoned along a heading that drifts by 6°. So little may go unnoticed."""
    scene, status = _dived("robot", shape, seed, heading_drift=0.1)
    verdict, true_of_it = status.verdict, {"heading_drift", "position_drift"}
    return _outcome(verdict, _is_identified(verdict, scene) and codes(verdict) <= true_of_it, shape)


def as_built(has_baseline: bool, shape: str, seed: int) -> Outcome:
    verdict = scenes.status_of(*scenes.as_built(shape, seed, has_baseline)).verdict
    return _outcome(
        verdict, verdict.best_match == shape and codes(verdict) == {"sensor_mismatch"}, shape
    )


def vague_poses(error: float, shape: str, seed: int) -> Outcome:
    """A straight pass, whose poses are declared to be off by a sixth of the clearance."""
    scene = random_scene(scenario("robot"), find_shape(shape), seed)
    dive = Dive(scene, Effects(noise=0.05, pose_error=(error, 0)), "straight", seed)
    request = dive.request.model_copy(update={"pose_sigma": (0.1, 0.02)})
    verdict = scenes.status_of(request, dive.frames()).verdict
    is_placed = verdict.target and abs(complex(*verdict.target.position) - scene.position) < 0.1
    return _outcome(verdict, is_placed, shape)


def two_materials(name: str, shape: str, seed: int) -> Outcome:
    dictionary, size = tones.dictionary(), 2 if name == "tank" else 1
    other = str(np.random.default_rng([seed, 17]).choice(dictionary.names))
    setting = scenario(name).at(tones.FREQUENCIES)
    scene = scenes.pair(shape, other, seed, setting, 0.12 * size, 0.4 * size, dictionary)
    verdict = scenes.status_of(
        *scenes.dived(scene, seed, 2, phase_lag=tones.LAG), dictionary
    ).verdict
    found = [scenes.named(verdict, piece) for piece in scene.pieces]
    is_right = all(each and each.state == "identified" and each.spectrum for each in found)
    return _outcome(verdict, is_right and not verdict.warnings, shape, other)


def moving_material(shape: str, seed: int) -> Outcome:
    dictionary = tones.dictionary()
    setting = scenario("tank", 16, 40).at(tones.FREQUENCIES)
    scene = scenes.crossing(shape, seed, setting=setting, dictionary=dictionary)
    verdict = scenes.status_of(*scenes.dived(scene, seed, phase_lag=tones.LAG), dictionary).verdict
    is_right = verdict.state == "identified" and verdict.best_match == shape and verdict.spectrum
    return _outcome(verdict, is_right and verdict.track, shape)


def watched(
    request: ScanRequest, frames: list[Frame], dictionary: Dictionary | None = None
) -> Iterator[Verdict]:
    """The verdict after each frame, and then that of the status."""
    scan = Scan(request, dictionary)
    for frame in frames:
        scan.add(frame)
        if not frame.baseline:
            yield scan.verdict()
    yield scan.status().verdict


def with_a_pebble(shape: str, seed: int) -> Outcome:
    """Read at every frame. The pebble is where the robot starts."""
    pebble = Piece(find_shape("circle"), 0, 1.7 + 0j, 0.07)
    scene = Scene(scenario("robot"), find_shape(shape), seed, others=[pebble])
    verdicts = list(watched(*scenes.dived(scene, seed, 3)))
    counts = [len(each.targets) for each in verdicts]
    is_quiet = not any(each.warnings for each in verdicts)
    return _outcome(
        verdicts[-1], is_quiet and counts == sorted(counts) and counts[-1] == 2, shape, "circle"
    )


def told_apart(shape: str, seed: int) -> Outcome:
    """The robot follows the advice, and stops at `enough`."""
    scene = scenes.pair(shape, "ellipse", seed)
    dive = Dive(scene, Effects(noise=0.05), seed=seed)
    scan = Scan(dive.request.model_copy(update={"most_targets": 3}))
    scan.extend(dive.advised_frames(lambda: scan.verdict().advice))
    verdict = scan.verdict()
    is_right = all(scenes.named(verdict, piece) for piece in scene.pieces)
    return _outcome(verdict, is_right and verdict.advice.action == "enough", shape, "ellipse")


def probe_walls(walls: dict[str, object], shape: str, seed: int) -> Outcome:
    scene = random_scene(scenario("probe").between(**walls), solids.find_solid(shape), seed)
    verdict = scenes.status_of(*scenes.dived(scene, seed, undeclared_walls=True)).verdict
    is_right = codes(verdict) == {"undeclared_walls"} and not verdict.advice.centre
    return _outcome(verdict, is_right, shape)


def tank_gain(gain: float, shape: str, seed: int) -> Outcome:
    scene, status = _dived("tank", shape, seed, gain=gain)
    verdict = status.verdict
    return _outcome(verdict, _is_identified(verdict, scene) and codes(verdict) == {"gain"}, shape)


def tank_channel(shape: str, seed: int) -> Outcome:
    scene, status = _dived("tank", shape, seed, double_gain=seed % 32)
    is_named = status.suspect_receptors == [seed % 32] and len(status.verdict.warnings) == 1
    return _outcome(status.verdict, _is_identified(status.verdict, scene) and is_named, shape)


def tank_contact(shape: str, seed: int) -> Outcome:
    status = scenes.status_of(*scenes.with_a_fouled_electrode(shape, seed, seed % 16))
    verdict = status.verdict
    is_right = verdict.best_match == shape and len(verdict.targets) == 1
    return _outcome(verdict, is_right and codes(verdict) <= {"contact_changed"}, shape)


def tank_frozen(shape: str, seed: int) -> Outcome:
    request, frames = scenes.dived(scenes.crossing(shape, seed, 40, 16), seed)
    frames[30:] = [frames[30]] * 10
    status = scenes.status_of(request, frames)
    is_right = status.frozen_frames == 9 and codes(status.verdict) == {"frozen_readings"}
    return _outcome(status.verdict, is_right and status.verdict.track, shape)


def turning(shape: str, seed: int) -> Outcome:
    """By 0.3 to 3 radians, either way."""
    random = np.random.default_rng([seed, 18])
    turn = random.choice([-1, 1]) * 0.3 * 10 ** random.random()
    scene = Scene(scenario("robot"), find_shape(shape), seed, turn=turn)
    verdict = scenes.status_of(*scenes.dived(scene, seed)).verdict
    is_modelled = _is_identified(verdict, scene) and codes(verdict) <= {"heading_drift"}
    return _outcome(verdict, is_modelled or codes(verdict) == {"target_moves"}, shape)


BOX = {"x": (-2, 2), "y": (-2, 2), "surface": 1, "bottom": -1}
ROWS = {
    "distances 5 % long, robot": Row(0.95, partial(odometer, "robot", 1.05)),
    "distances 5 % short, robot": Row(0.95, partial(odometer, "robot", 0.95)),
    "distances 5 % long, electrodes": Row(0.95, partial(odometer, "electrodes", 1.05)),
    "heading askew and drifting": Row(0.95, heading),
    "path reckoned along a drifting heading": Row(0.95, reckoned_heading),
    "a tank that is not where it is said to be": Row(0.95, displaced_tank),
    "two shapes, distances 5 % long": Row(
        0.9, partial(among_two, "path_scale", odometer=1.05), share=0.2
    ),
    "two shapes, heading askew": Row(
        0.9, partial(among_two, "heading_drift", is_askew=True), share=0.2
    ),
    "two shapes, position drifting": Row(
        0.9, partial(among_two, "position_drift", drift=0.1), share=0.2
    ),
    "as built, with a baseline": Row(0.9, partial(as_built, True)),
    "as built, with none": Row(0.9, partial(as_built, False)),
    "large pose_sigma, exact poses": Row(0.95, partial(vague_poses, 0.0)),
    "large pose_sigma, poses as bad": Row(0.95, partial(vague_poses, 0.1)),
    "two materials, robot": Row(
        0.9, partial(two_materials, "robot"), tones.dictionary().names, 0.2
    ),
    "two materials, tank": Row(0.9, partial(two_materials, "tank"), tones.dictionary().names, 0.2),
    "a material that moves": Row(0.9, moving_material, tones.dictionary().names, 0.2),
    "a pebble, read at every frame": Row(0.9, with_a_pebble, share=0.2),
    "two shapes, following the advice": Row(0.9, told_apart, share=0.2),
    "undeclared surface": Row(0.9, partial(probe_walls, {"surface": 0.6}), SOLIDS, 0.4),
    "undeclared bottom": Row(0.9, partial(probe_walls, {"bottom": -1.0}), SOLIDS, 0.4),
    "undeclared box": Row(0.9, partial(probe_walls, BOX), SOLIDS, 0.2),
    "tank, gain 2.5": Row(0.9, partial(tank_gain, 2.5), share=0.4),
    "tank, gain 0.5": Row(0.9, partial(tank_gain, 0.5), share=0.4),
    "tank, a doubled channel": Row(0.9, tank_channel, share=0.4),
    "tank, a fouled electrode": Row(0.9, tank_contact, share=0.4),
    "tank, frozen frames": Row(0.9, tank_frozen, share=0.2),
    "a target that turns": Row(0.9, turning, WITH_CORNERS),
}


def trial(job: tuple[str, str, int]) -> Outcome:
    row, shape, seed = job
    return ROWS[row].trial(shape, seed)


def run(
    report: Report, trials: int = 5, first_seed: int = 0, names: tuple[str, ...] = tuple(ROWS)
) -> None:
    report.heading(f"Diagnosis: up to {trials} trials a shape")
    shapes = {name: ROWS[name].shapes * max(round(trials * ROWS[name].share), 1) for name in names}
    jobs = [(n, shape, seed) for n in names for seed, shape in enumerate(shapes[n], first_seed)]
    results = in_parallel(trial, jobs)
    for name in names:
        outcomes = [(shape, next(results)) for shape in shapes[name]]
        missed = Counter(f"{shape}: {each.seen}" for shape, each in outcomes if not each.is_right)
        share, note = (
            1 - missed.total() / len(outcomes),
            f"of {len(outcomes)}; missed {dict(missed)}",
        )
        report.check(name, share, ">=", ROWS[name].target, note)
        wrong = float(np.mean([each.is_wrongly_sure for _, each in outcomes]))
        report.check(f"{name}, identified and wrong", wrong, "<=", 0.01)
