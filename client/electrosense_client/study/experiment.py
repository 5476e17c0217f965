"""The paper's experiment (its section 5), with `fit` beside it."""

import csv
import io
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import get_args

import numpy as np
from pydantic import BaseModel

from electrosense import Dictionary
from electrosense.estimation.g_inverse import Estimate
from electrosense.physics.plane import PLANE
from electrosense.recognition.belief import Belief, fuse
from electrosense.recognition.decision import names_a_shape
from electrosense.recognition.descriptors import belief_from_scores, descriptors, scores
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.weighted_scores import Setting, weighted_belief
from electrosense.schema.fields import Ignorance, Inverse
from electrosense_client.files.output import inert
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from electrosense_client.study.prediction import CleanOrbit
from electrosense_client.study.published import FUSIONS
from electrosense_client.study.trials import in_parallel, random_scene, scan_of

NO_MATCH = "(none)"
CHUNK = 5000  # trials drawn at a time
WEIGHED_TOGETHER = 25  # trials, few enough for their likelihoods' arrays to stay in the cache

_scenario = cache(scenario)


class Row(BaseModel):
    """How often each shape was named when the target was `shape`.

    Only `plain` scores have a kind of `ignorance`.
    """

    shape: str
    noise: float
    method: str
    inverse: str = ""
    ignorance: str = ""
    bba: str
    trials: int
    frequencies: dict[str, float]
    scores: str = ""


class Study(BaseModel):
    scenario: str
    seed: int
    rows: list[Row]
    absolute_noise: bool = False

    def mean_rates(self) -> dict[str, dict[float, float]]:
        """By classifier and noise, over the shapes."""
        rates: dict[str, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
        for row in self.rows:
            key = "fit" if row.method == "fit" else f"{row.inverse} {row.bba}"
            key += " entropy" if row.ignorance == "entropy" else ""
            key += " weighted" if row.scores == "weighted" else ""
            rates[key][row.noise].append(row.frequencies[row.shape])
        return {
            key: {noise: float(np.mean(v)) for noise, v in by.items()} for key, by in rates.items()
        }

    def csv(self) -> str:
        text, names = io.StringIO(), [*Dictionary.standard().names, NO_MATCH]
        fields = [name for name in Row.model_fields if name not in ("frequencies", "scores")]
        table = csv.writer(text)
        table.writerow([*fields, *map(inert, names), "scores"])
        for row in self.rows:
            cells = [
                inert(v) if isinstance(v, str) else v
                for v in (getattr(row, name) for name in fields)
            ]
            table.writerow(
                [*cells, *(row.frequencies.get(name, 0.0) for name in names), row.scores]
            )
        return text.getvalue()


@dataclass(frozen=True)
class Job:
    scenario: str
    shape: str
    noises: tuple[float, ...]
    seed: int
    trials: int = 1
    absolute_noise: bool = False
    weighted_trials: int = 1  # the first so many of the trials


def descriptor_rows(job: Job) -> list[Row]:
    """At the paper's own pose, with the noise drawn in the estimator's space."""
    dictionary, setting = Dictionary.standard(), _scenario(job.scenario)
    scene, random = Scene(setting, find_shape(job.shape)), np.random.default_rng(job.seed)
    request, catalogue = setting.request, Catalogue.of(dictionary)
    orbits = [CleanOrbit.of(scene, n, request.order_of(n), job.absolute_noise) for n in range(3)]
    names, rows = (*dictionary.names, NO_MATCH), []
    for noise, inverse in product(job.noises, get_args(Inverse)):
        counts: dict[tuple[str, str, str], np.ndarray] = defaultdict(lambda: np.zeros(len(names)))
        for start in range(0, job.trials, CHUNK):
            drawn = (
                orbit.draw(inverse, noise, min(CHUNK, job.trials - start), random)
                for orbit in orbits
            )
            estimates = [each for each in drawn if each]
            distances = [
                scores(descriptors(PLANE, each.tensor), catalogue.descriptors) for each in estimates
            ]
            beliefs = {
                ("plain", ignorance): [belief_from_scores(each, ignorance) for each in distances]
                for ignorance in get_args(Ignorance)
            }
            if (left := job.weighted_trials - start) > 0:
                firsts = [replace(each, tensor=each.tensor[:left]) for each in estimates]
                beliefs["weighted", ""] = [
                    _weighted_beliefs(each, catalogue, request.model_error) for each in firsts
                ]
            for ((kind, ignorance), by_orbit), bba in product(beliefs.items(), FUSIONS):
                fused = fuse([by_orbit[n] for n in FUSIONS[bba]], len(dictionary))
                leaders = fused.pignistic().argmax(axis=1)
                named = np.where(names_a_shape(fused, kind), leaders, len(dictionary))
                counts[kind, ignorance, bba] += np.bincount(named, minlength=len(names))
        rows += [
            Row(
                shape=job.shape,
                noise=noise,
                method="descriptors",
                inverse=inverse,
                ignorance=ignorance,
                bba=bba,
                trials=int(count.sum()),
                frequencies={
                    name: share
                    for name, share in zip(names, (count / count.sum()).tolist(), strict=True)
                    if name != NO_MATCH or kind == "weighted"
                },
                scores=kind,
            )
            for (kind, ignorance, bba), count in counts.items()
        ]
    return rows


def _weighted_beliefs(drawn: Estimate, catalogue: Catalogue, model_error: float) -> Belief:
    templates = catalogue.templates(PLANE.order_of(drawn.tensor.shape[-1]))
    batches = np.array_split(drawn.tensor, math.ceil(len(drawn.tensor) / WEIGHED_TOGETHER))
    each = [
        weighted_belief(replace(drawn, tensor=some), templates, Setting(model_error))
        for some in batches
    ]
    masses, ignorance = [one.masses for one in each], [one.ignorance for one in each]
    return Belief(np.concatenate(masses), np.concatenate(ignorance))


def fit_trial(job: Job) -> list[str]:
    """At a random pose, with noisy frames streamed through a Scan."""
    scene = random_scene(_scenario(job.scenario), find_shape(job.shape), job.seed)
    dives = (
        Dive(
            scene, Effects(noise=noise, absolute_noise=job.absolute_noise), seed=100 * job.seed + n
        )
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
    absolute_noise: bool = False,
    weighted_trials: int = 1000,
) -> Study:
    """`advance` is told each share of the work as it is done."""
    shapes, rows = Dictionary.standard().names, []
    steps = len(shapes) * (1 + fit_trials)
    jobs = [
        Job(name, shape, noises, 1_000_000 * seed + n, trials, absolute_noise, weighted_trials)
        for n, shape in enumerate(shapes)
    ]
    for result in in_parallel(descriptor_rows, jobs):
        rows += result
        advance(1 / steps)

    jobs = [
        Job(name, shape, noises, 1_000_000 * seed + n, absolute_noise=absolute_noise)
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
    return Study(scenario=name, seed=seed, rows=rows, absolute_noise=absolute_noise)
