"""Whatever passes the intake must leave a status that can be given, and holds no NaN."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from electrosense import Frame, InputError, Scan
from electrosense_client.simulator.scenarios import scenario
from tests.harness.dives import scene

runs = st.tuples(
    st.integers(1, 300),
    st.sampled_from(["noise", "constant", "spike", "real", "patchy"]),
    st.sampled_from([0, 1e-300, 1e-28, 1e-9, 1, 1, 1e7]),
    st.sampled_from([0.135, 0.7, 0.7, 40, 4000]),
    st.sampled_from([0, 1e-9, 0.1, 0.1, 2]),
    st.integers(0, 1),
)


@settings(max_examples=120)
@given(
    st.sampled_from([1, 3, 32]),
    st.sampled_from([None, (0.01, 0.02), (1e6, 1.0)]),
    st.sampled_from([1, 3, 8]),
    st.lists(runs, min_size=1, max_size=4),
)
@pytest.mark.slow
def test_any_accepted_frames_give_a_finite_status(receptors, pose_sigma, order, stretches):
    setting, random = scene(receptors=receptors), np.random.default_rng(0)
    scan = Scan(
        dict(setting.scenario.request) | {"pose_sigma": pose_sigma, "orbits": [{"order": order}]}
    )
    for count, kind, size, radius, step, orbit in stretches:
        for angle in step * np.arange(count):
            pose = (radius * np.cos(angle), radius * np.sin(angle), angle + np.pi / 2)
            values = {
                "noise": lambda: random.normal(size=receptors),
                "constant": lambda: np.ones(receptors),
                "spike": lambda: np.eye(receptors)[0],
                "real": lambda pose=pose: (
                    setting.readings(0, pose)
                    if abs(complex(*pose[:2])) > 0.5
                    else np.ones(receptors)
                ),
                "patchy": lambda: np.where(random.random(receptors) < 0.9, np.nan, 1),
            }[kind]()
            with contextlib.suppress(InputError):
                scan.add(Frame(pose, size * values, orbit))
    assert_finite(scan)


def assert_finite(scan):
    for method, inverse in (("fit", "greville"), ("descriptors", "least_squares")):
        status = scan.status(method, inverse).model_dump()
        json.dumps(status, allow_nan=False)
        assert abs(sum(status["verdict"]["betp"].values()) - 1) < 1e-9


kinds = st.sampled_from(["noise", "constant", "spike", "real", "real", "patchy", "water"])
sizes = st.sampled_from([0, 1e-300, 1e-28, 1e-9, 1, 1, -1, 1e12])


@settings(max_examples=30)
@given(
    st.sampled_from(["wall", "wall", "parked", "parked in a tank", "swimming in a tank"]),
    st.lists(
        st.tuples(st.sampled_from([1, 2, 5, 30]), kinds, sizes, st.integers(0, 1), st.booleans()),
        min_size=1,
        max_size=3,
    ),
)
@pytest.mark.slow
def test_any_frames_of_electrodes_give_a_finite_status(where, stretches):
    setting = scene(name="tank", receptors=12) if where == "wall" else scene(name="electrodes")
    request = setting.scenario.request
    if "tank" in where:
        request = scenario("electrodes").within(3, 2.2).request
    scan, random, size = Scan(request), np.random.default_rng(0), np.prod(request.sensor.layout)
    for count, kind, factor, orbit, baseline in stretches:
        for angle in 0.2 * np.arange(count) * ("swimming" in where):
            pose = (0.95 * np.cos(angle), 0.95 * np.sin(angle), angle + np.pi / 2)
            values = {
                "noise": random.normal(size=size),
                "constant": np.ones(size),
                "spike": np.eye(size)[5],
                "real": setting.readings(0, pose),
                "patchy": np.where(random.random(size) < 0.7, np.nan, 1),
                "water": setting.open_water(0),
            }[kind]
            with contextlib.suppress(InputError):
                scan.add(Frame(pose, factor * values, orbit, baseline=baseline))
    assert_finite(scan)
