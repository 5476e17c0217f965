"""The paper's experiment (its section 5), with `fit` beside it."""

import csv
import io
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import get_args

import numpy as np
from pydantic import BaseModel

from electrosense import Dictionary
from electrosense.physics.plane import PLANE
from electrosense.recognition.belief import fuse
from electrosense.recognition.descriptors import belief_from_scores, descriptors, scores
from electrosense.recognition.dictionary import Catalogue
from electrosense.schema.fields import Ignorance, Inverse
from electrosense_client.files.output import inert
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.prediction import CleanOrbit
from electrosense_client.study.trials import in_parallel, random_scene, scan_of

FUSIONS = {"m1": (0,), "m2": (1,), "m3": (2,), "m12": (0, 1), "m123": (0, 1, 2)}
NO_MATCH = "(none)"
CHUNK = 5000

_scenario = cache(scenario)


class Row(BaseModel):
    """How often each shape was named when the target was `shape`."""

    shape: str
    noise: float
    method: str
    inverse: str = ""
    ignorance: str = ""
    bba: str
    trials: int
    frequencies: dict[str, float]


class Study(BaseModel):
    scenario: str
    seed: int
    rows: list[Row]

    def mean_rates(self) -> dict[str, dict[float, float]]:
        """By classifier and noise, over the shapes."""
        rates: dict[str, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
        for row in self.rows:
            key = "fit" if row.method == "fit" else f"{row.inverse} {row.bba}"
            key += " entropy" if row.ignorance == "entropy" else ""
            rates[key][row.noise].append(row.frequencies[row.shape])
        return {
            key: {noise: float(np.mean(v)) for noise, v in by.items()} for key, by in rates.items()
        }

    def csv(self) -> str:
        text, names = io.StringIO(), [*Dictionary.standard().names, NO_MATCH]
        fields = [name for name in Row.model_fields if name != "frequencies"]
        table = csv.writer(text)
        table.writerow([*fields, *map(inert, names)])
        for row in self.rows:
            cells = [
                inert(v) if isinstance(v, str) else v
                for v in (getattr(row, name) for name in fields)
            ]
            table.writerow([*cells, *(row.frequencies.get(name, 0.0) for name in names)])
        return text.getvalue()


@dataclass(frozen=True)
class Job:
    scenario: str
    shape: str
    noises: tuple[float, ...]
    seed: int
    trials: int = 1


def descriptor_rows(job: Job) -> list[Row]:
    """At the paper's own pose, with the noise drawn in the estimator's space."""
    dictionary, setting = Dictionary.standard(), _scenario(job.scenario)
    scene, random = Scene(setting, find_shape(job.shape)), np.random.default_rng(job.seed)
    orbits = [CleanOrbit.of(scene, number, setting.request.order_of(number)) for number in range(3)]
    known, rows = Catalogue.of(dictionary).descriptors, []
    for noise, inverse in product(job.noises, get_args(Inverse)):
        counts: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(len(dictionary)))
        for start in range(0, job.trials, CHUNK):
            estimates = [
                orbit.draw(inverse, noise, min(CHUNK, job.trials - start), random)
                for orbit in orbits
            ]
            distances = [
                scores(descriptors(PLANE, each), known) for each in estimates if each is not None
            ]
            for ignorance in get_args(Ignorance):
                beliefs = [belief_from_scores(each, ignorance) for each in distances]
                for bba, numbers in FUSIONS.items():
                    named = (
                        fuse([beliefs[n] for n in numbers], len(dictionary))
                        .pignistic()
                        .argmax(axis=1)
                    )
                    counts[ignorance, bba] += np.bincount(named, minlength=len(dictionary))
        rows += [
            Row(
                shape=job.shape,
                noise=noise,
                method="descriptors",
                inverse=inverse,
                ignorance=ignorance,
                bba=bba,
                trials=job.trials,
                frequencies=dict(zip(dictionary.names, (count / job.trials).tolist(), strict=True)),
            )
            for (ignorance, bba), count in counts.items()
        ]
    return rows


def fit_trial(job: Job) -> list[str]:
    """At a random pose, with noisy frames streamed through a Scan."""
    scene = random_scene(_scenario(job.scenario), find_shape(job.shape), job.seed)
    dives = (
        Dive(scene, Effects(noise=noise), seed=100 * job.seed + n)
        for n, noise in enumerate(job.noises)
    )
    return [scan_of(dive).verdict().best_match or NO_MATCH for dive in dives]


def run_study(
    name: str,
    noises: tuple[float, ...],
    trials: int,
    fit_trials: int,
    seed: int,
    advance: Callable[[float], None],
) -> Study:
    """`advance` is told each share of the work as it is done."""
    shapes, rows = Dictionary.standard().names, []
    steps = len(shapes) * (1 + fit_trials)
    jobs = [
        Job(name, shape, noises, 1_000_000 * seed + n, trials) for n, shape in enumerate(shapes)
    ]
    for result in in_parallel(descriptor_rows, jobs):
        rows += result
        advance(1 / steps)

    jobs = [
        Job(name, shape, noises, 1_000_000 * seed + n)
        for n, shape in enumerate(shapes * fit_trials)
    ]
    named: dict[tuple[str, float], Counter[str]] = defaultdict(Counter)
    for job, matches in zip(jobs, in_parallel(fit_trial, jobs), strict=True):
        for noise, match in zip(noises, matches, strict=True):
            named[job.shape, noise][match] += 1
        advance(1 / steps)
    for (shape, noise), count in named.items():
        frequencies = {match: count[match] / fit_trials for match in (*shapes, NO_MATCH)}
        rows.append(
            Row(
                shape=shape,
                noise=noise,
                method="fit",
                bba="m123",
                trials=fit_trials,
                frequencies=frequencies,
            )
        )
    return Study(scenario=name, seed=seed, rows=rows)
