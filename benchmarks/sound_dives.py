"""Dives with nothing wrong, read at every frame: how many ever show a warning."""

from collections import Counter
from collections.abc import Callable

from benchmarks.diagnosis import SHAPES, SOLIDS, codes, watched
from benchmarks.report import Report
from electrosense import Dictionary, Frame, ScanRequest
from electrosense_client.simulator.scenarios import Scenario, scenario
from electrosense_client.simulator.scene import find_shape
from electrosense_client.simulator.strangers import STRANGERS
from electrosense_client.study.trials import in_parallel, random_scene
from tests.harness import scenes, solids, tones

MOST_WARNED = 0.02
Dived = tuple[ScanRequest, list[Frame]]
Kind = Callable[[int], Dived]


def _of_one(setting: Callable[[], Scenario], most: int = 1, **effects: object) -> Kind:
    def dive(seed: int) -> Dived:
        scene = random_scene(setting(), find_shape(SHAPES[seed % len(SHAPES)]), seed)
        return scenes.dived(scene, seed, most, **effects)

    return dive


def _of_a_solid(**where: object) -> Kind:
    return lambda seed: scenes.dived(
        solids.new_scene(SOLIDS[seed % len(SOLIDS)], seed, **where), seed
    )


def _with_frequencies(name: str) -> Kind:
    shapes = tones.dictionary().names
    return lambda seed: scenes.dived(tones.new_scene(shapes[seed % len(shapes)], seed, name), seed)


def _of_a_stranger(name: str) -> Kind:
    def dive(seed: int) -> Dived:
        shape = find_shape(list(STRANGERS)[seed % len(STRANGERS)])
        return scenes.dived(random_scene(scenario(name), shape, seed), seed)

    return dive


def _robot() -> Scenario:
    return scenario("robot")


# Each kind, and how many dives of it a trial has. The slow ones have few.
KINDS: dict[str, tuple[Kind, int]] = {
    "robot": (_of_one(_robot), 12),
    "robot, noise 0.5": (_of_one(_robot, noise=0.5), 6),
    "robot, no noise": (_of_one(_robot, noise=0), 2),
    "robot, declared pose error": (
        _of_one(_robot, pose_error=(0.01, 0.017), declare_pose_error=True),
        6,
    ),
    "robot in a tank, baseline recorded": (
        _of_one(lambda: _robot().within(6, 5), baseline="recorded"),
        4,
    ),
    "electrodes": (_of_one(lambda: scenario("electrodes"), baseline="given"), 4),
    "paper": (_of_one(lambda: scenario("paper")), 1),
    "tank": (_of_one(lambda: scenario("tank")), 4),
    "robot, a stranger": (_of_a_stranger("robot"), 6),
    "tank, a stranger": (_of_a_stranger("tank"), 2),
    "robot, frequencies": (_with_frequencies("robot"), 2),
    "tank, frequencies": (_with_frequencies("tank"), 1),
    "robot, one object of three": (_of_one(_robot, most=3), 1),
    "robot, two objects": (lambda n: scenes.dived(scenes.pair(SHAPES[n % 8], "drop", n), n, 2), 1),
    "tank, a moving object": (lambda n: scenes.dived(scenes.crossing(SHAPES[n % 8], n, 40), n), 1),
    "probe": (_of_a_solid(), 3),
    "probe under a surface": (_of_a_solid(surface=0.6), 2),
}


def trial(job: tuple[str, int]) -> dict[str, int]:
    """Each warning's code, and the frames at which it first showed."""
    kind, seed = job
    request, frames = KINDS[kind][0](seed)
    dictionary: Dictionary | None = tones.dictionary() if request.frequencies else None
    first: dict[str, int] = {}
    for verdict in watched(request, frames, dictionary):
        first = dict.fromkeys(codes(verdict), verdict.frames) | first
    return first


def run(
    report: Report, trials: int = 2, first_seed: int = 0, names: tuple[str, ...] = tuple(KINDS)
) -> None:
    report.heading("Sound dives, read at every frame")
    kinds = [name for name in names for _ in range(trials * KINDS[name][1])]
    jobs = [(kind, seed) for seed, kind in enumerate(kinds, first_seed)]
    warned: Counter[str] = Counter()
    for (kind, seed), first in zip(jobs, in_parallel(trial, jobs), strict=True):
        if first:
            warned[kind] += 1
            report.note(f"{kind}, seed {seed}", str(first))
    note = f"of {len(jobs)} dives; {dict(warned)}"
    report.check("ever warned", warned.total() / len(jobs), "<=", MOST_WARNED, note)
