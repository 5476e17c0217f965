"""Simulated dives, and the comparison of what two runs made of one."""

import json
from functools import cache
from itertools import cycle, islice

import numpy as np

from electrosense import Frame, Scan
from electrosense.scan.advice import once_finished
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape


@cache
def scene(shape="drop", name="robot", **changes):
    return Scene(scenario(name, **changes), find_shape(shape), angle=2.1, position=0.03 - 0.02j)


def dive(shape="drop", seed=0, **effects):
    return Dive(scene(shape), Effects(**{"noise": 0.05} | effects), seed=seed)


def laps(source, count, seed=0, noise=0.05):
    """As many frames as wanted, each with fresh noise, going round and round the dive's path."""
    random = np.random.default_rng(seed)
    for orbit, pose in islice(cycle(source.stops), count):
        clean = source.scene.readings(orbit, pose)
        yield Frame(
            pose, clean + random.normal(0, noise * np.sqrt(np.mean(clean**2)), len(clean)), orbit
        )


def offline(request, frames, finished=False):
    scan = Scan(request)
    scan.extend(frames)
    status = scan.status()
    if finished:
        status.verdict.advice = once_finished(status.verdict.advice)
    return json.loads(status.model_dump_json())


def assert_same_estimate(status, expected, tolerance=1e-7):
    assert status["frames"] == expected["frames"]
    assert [o["frames"] for o in status["orbits"]] == [o["frames"] for o in expected["orbits"]]
    for orbit, wanted in zip(status["orbits"], expected["orbits"], strict=True):
        assert (orbit["cgpt"] is None) == (wanted["cgpt"] is None)
        if wanted["cgpt"]:
            size = np.abs(wanted["cgpt"]).max()
            np.testing.assert_allclose(orbit["cgpt"], wanted["cgpt"], rtol=0, atol=tolerance * size)
    verdict, wanted = status["verdict"], expected["verdict"]
    assert (verdict["state"], verdict["best_match"]) == (wanted["state"], wanted["best_match"])
    np.testing.assert_allclose(
        list(verdict["betp"].values()), list(wanted["betp"].values()), atol=1e-5
    )
    if wanted["target"]:
        np.testing.assert_allclose(
            verdict["target"]["position"], wanted["target"]["position"], rtol=0, atol=1e-6
        )
