"""The samples: a few of the benchmarks' own trials for each row of docs/accuracy.md."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import count, cycle
from typing import Any

from benchmarks import (
    arithmetic,
    calibration,
    descriptors,
    free_solids,
    frequencies,
    hardware,
    recognition,
    rigs,
    scene_fit,
    solids,
    walls,
)
from benchmarks.regression.results import result_of
from electrosense import Dictionary, Frame, Scan, ScanRequest
from electrosense_client.simulator.specimens import solid_strangers
from electrosense_client.simulator.strangers import LOOKALIKES, STRANGERS
from electrosense_client.study import experiment, published
from tests.harness import reference, tones
from tests.harness.measured import TANK, Scenes

FIRST_SEED = 20_000  # the tests' seeds are below 1,000, and the benchmarks' start at 10,000
OF_OUTSIDE_DATA = ("SIES:", "measured:")  # how the names of those samples begin
SHAPES = Dictionary.standard().names

Sample = Callable[[], object]


def _drawn(shapes: Iterable[str], how_many: int, row: int = 0) -> Iterator[tuple[str, int]]:
    """Shapes and seeds. Each `row` goes on where the last left off, so a table sees all shapes."""
    names = list(shapes)
    for number in range(row * how_many, (row + 1) * how_many):
        yield names[number % len(names)], FIRST_SEED + number


def _of_trials(
    name: str, trial: Callable[..., object], jobs: Iterable[tuple[Any, ...]]
) -> Iterator[tuple[str, Sample]]:
    for job in jobs:
        label = ", ".join(str(part) for part in job if isinstance(part, str | int))
        yield f"{name}: {label}", partial(trial, job)


def _recognition() -> Iterator[tuple[str, Sample]]:
    for name, dives in (("robot", 8), ("paper", 2)):

        def jobs(shapes: Iterable[str], how_many: int, name: str = name) -> list[tuple[Any, ...]]:
            return [(name, shape, seed) for shape, seed in _drawn(shapes, how_many)]

        yield from _of_trials("fit", recognition.staged_trial, jobs(SHAPES, dives))
        strangers = jobs(list(STRANGERS)[::6], dives // 2)
        yield from _of_trials("stranger", recognition.stranger_trial, strangers)
        yield from _of_trials("no target", recognition.empty_water_trial, [(name, FIRST_SEED)])
        advised = jobs(SHAPES[::2], dives // 2) + strangers[:2] + jobs(LOOKALIKES, dives // 2)
        yield from _of_trials("advised", recognition.advised_trial, advised)
    for number in (7, 150):
        yield f"among 200 shapes: {number}", partial(arithmetic.among_many, number)


def _tables() -> Iterator[tuple[str, Sample]]:
    for name, suite, dives in (
        ("real robots", hardware, 2),
        ("without calibration", calibration, 2),
        ("electrodes and tanks", rigs, 2),
    ):
        for number, row in enumerate(suite.ROWS):
            jobs = [(shape, seed, (row,)) for shape, seed in _drawn(SHAPES, dives, number)]
            if suite is rigs:
                jobs += [(shape, seed, (row,)) for shape, seed in _drawn(STRANGERS, 1, number)]
            yield from _of_trials(f"{name}, {row}", suite.trial, jobs)


def _without_its_time(trial: Callable[[Any], tuple[float, ...]], job: Any) -> tuple[float, ...]:
    return trial(job)[:-1]


def _scene_fits() -> Iterator[tuple[str, Sample]]:
    rows = {
        "sketch, and learnt": (scene_fit.stranger, list(STRANGERS)[::5]),
        "with a pebble": (scene_fit.pebble, SHAPES),
        "two shapes": (partial(_without_its_time, scene_fit.two_shapes), SHAPES),
        "beside a stranger": (scene_fit.with_a_stranger, list(STRANGERS)[::5]),
        "one of four": (scene_fit.single, SHAPES),
        "moving": (partial(_without_its_time, scene_fit.moving), SHAPES),
    }
    for number, (name, (trial, shapes)) in enumerate(rows.items()):
        yield from _of_trials(name, trial, _drawn(shapes, 2, number))
    yield "moving, through a server", _tracked_live


def _tracked_live() -> bool:
    """Which frames get a verdict depends on the machine, so only the target can be compared."""
    errors = scene_fit.live(SHAPES[6:7], FIRST_SEED).errors
    # Scene fits yield to all else. On a busy machine there may be no track yet: run this alone.
    return bool(errors and max(errors) <= scene_fit.TRACK_ERROR)


def _frequencies() -> Iterator[tuple[str, Sample]]:
    capacitive = [shape for shape in frequencies.SHAPES if not shape.endswith("none")]
    twins = _drawn(tones.dictionary().names[::4], 3)
    yield from _of_trials("frequencies, twins", frequencies.twins, twins)
    walled = _drawn(capacitive[::5], 2)
    yield from _of_trials("frequencies, walls", frequencies.within_walls, walled)
    yield from _of_trials("frequencies, bought", frequencies.bought, _drawn(capacitive[3::5], 2))


def _solids() -> Iterator[tuple[str, Sample]]:
    for number, case in enumerate(solids.CASES):
        jobs = [(case, *each) for each in _drawn(descriptors.shapes_of("probe"), 2, number)]
        yield from _of_trials("solids", solids.trial, jobs)
    strangers = [("as declared", *each) for each in _drawn(solid_strangers(), 1)]
    yield from _of_trials("solids", solids.trial, strangers)
    ellipsoids = [((1, 0.6, 1 / 3), material, FIRST_SEED) for material in free_solids.MATERIALS]
    yield from _of_trials("ellipsoid", free_solids.ellipsoid, ellipsoids)
    yield from _of_trials("two solids", free_solids.pair, [("egg", "brick", FIRST_SEED)])
    yield from _of_trials("on the bottom", free_solids.on_the_bottom, [("can", FIRST_SEED, 0.0)])
    yield from _of_trials("deep tank", walls.trial, [("brick", FIRST_SEED, n) for n in (1, 2)])


def _study(name: str, absolute: bool, shape: str) -> dict[str, float]:
    job = experiment.Job(name, shape, (0.01, 0.05, 0.5), FIRST_SEED, 2000, absolute, 200)
    return {
        f"{row.noise} {row.inverse} {row.scores} {row.ignorance} {row.bba}": row.frequencies[shape]
        for row in experiment.descriptor_rows(job)
        if row.bba in ("m1", "m123") or row.noise == published.NOISE
    }


def _descriptors() -> Iterator[tuple[str, Sample]]:
    for number, name in enumerate(descriptors.SCENARIOS):
        jobs = [(name, *each) for each in _drawn(descriptors.shapes_of(name), 2, number)]
        yield from _of_trials("descriptors", descriptors.trial, jobs)
    for name, absolute, shape in (
        ("paper", False, "triangle"),
        ("sies", False, "circle"),
        ("sies", True, "curved-triangle"),
    ):
        label = f"study: {name}, {shape}" + ", absolute noise" * absolute
        yield label, partial(_study, name, absolute, shape)
    job = experiment.Job("paper", "drop", (0.05, 10.0), FIRST_SEED)
    yield "study: fit", partial(experiment.fit_trial, job)


def _judge(request: ScanRequest, frames: Iterable[Frame]) -> None:
    """Its verdict is the result, as those of all samples are."""
    scan = Scan(request)
    scan.extend(frames)
    scan.status()


def _of_sies(name: str, noise: float) -> None:
    _judge(*reference.with_noise(reference.truths()[name], noise, FIRST_SEED))


@cache
def _scenes() -> tuple[Scenes, tempfile.TemporaryDirectory[str]]:
    """With their folder, which lasts as long as the process then."""
    folder = tempfile.TemporaryDirectory()
    return Scenes(folder.name), folder


def _of_the_tank(name: str, without: str | None = None, **fields: int) -> None:
    request, frame = _scenes()[0].read(name, without, **fields)
    _judge(request, [frame])


def _outside_data() -> Iterator[tuple[str, Sample]]:
    if reference.REFERENCE.is_dir():
        for name, noise in zip(reference.truths(), cycle((0.02, 0.05))):
            yield f"SIES: {name}", partial(_of_sies, name, noise)
    if TANK.is_dir():
        taken_out = count()
        for name, truth in _scenes()[0].truth.items():
            yield f"measured: {name}, of up to 4", partial(_of_the_tank, name, most_targets=4)
            shape = truth[0]["shape"]
            if len(truth) == 1:
                yield f"measured: {name}", partial(_of_the_tank, name)
                yield f"measured: {name}, without {shape}", partial(_of_the_tank, name, shape)
            elif next(taken_out) % 4 == 0:
                sample = partial(_of_the_tank, name, shape, most_targets=4)
                yield f"measured: {name}, without {shape}", sample


@cache
def samples() -> dict[str, Sample]:
    """By name. Those of outside data are left out if ../shared lacks them."""
    groups = (
        _solids,
        _outside_data,
        _scene_fits,
        _recognition,
        _frequencies,
        _descriptors,
        _tables,
    )
    return {name: sample for group in groups for name, sample in group()}


def result_by_name(name: str) -> dict[str, Any]:
    return result_of(samples()[name])
