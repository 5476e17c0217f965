"""The live server must advance S† by Greville's formula, a frame at a time."""

import json
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from electrosense_client import Robot
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from tests.harness.dives import dive, scene
from tests.harness.processes import ServerProcess

# Run at the start of every Python process of the server, its estimators included.
SPY = """
import json, os
from electrosense.estimation.greville import Greville

def spy(name, rows):
    real = getattr(Greville, name)
    def spied(self, *given):
        after = real(self, *given)
        with open(os.environ["TRACE"], "a") as trace:
            states = [float(state.estimate.sum()) for state in (self, after)]
            print(json.dumps([name, rows(*given), *states]), file=trace)
        return after
    setattr(Greville, name, spied)

spy("updated", lambda sources, readings: len(sources))
spy("_beyond_span", lambda *given: 1)
spy("_within_span", lambda sources, readings: len(sources))
spy("_anchored", lambda *given: 1)
"""


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    """Streams frames, each waiting for its verdict, and gives the calls that they caused."""
    folder = tmp_path_factory.mktemp("traced")
    (folder / "sitecustomize.py").write_text(SPY)
    trace = folder / "trace"

    def stream(request, frames):
        trace.write_text("")
        with Robot(server.create(request), server.url) as robot:
            for frame in frames:
                robot.send(frame)
                robot.verdict()
        return [json.loads(line) for line in trace.read_text().splitlines()]

    with ServerProcess(
        folder / "data", env={"PYTHONPATH": str(folder), "TRACE": str(trace)}
    ) as server:
        yield stream


def test_each_frame_advances_the_state_before_it_by_the_formula(traced):
    source = dive()
    calls = traced(source.request, list(source.frames())[:80])
    updates = [call for call in calls if call[0] == "updated"]
    assert [rows for _, rows, _, _ in updates] == [1] * 80
    for orbit in (updates[:60], updates[60:]):
        assert [call[2] for call in orbit] == [0, *(call[3] for call in orbit[:-1])]

    rows = Counter()
    for name, count, _, _ in calls:
        rows[name] += count
    # S has 4 columns on the first orbit and 6 on the second.
    assert (rows["_beyond_span"], rows["_within_span"]) == (10, 70)
    assert rows["_anchored"] <= 2
    # What the formula gave is what is kept.
    for step, call in pairwise(calls):
        assert call[0] != "updated" or call[3] == step[3]


@pytest.mark.slow
def test_it_goes_back_only_for_a_frame_that_is_judged_anew(traced):
    source = Dive(scene(frames=40, radii=(0.9,)), Effects(noise=0.05))
    first, *rest = source.frames()
    calls = traced(source.request, [replace(first, values=np.flip(first.values)), *rest])
    rows = [count for name, count, _, _ in calls if name == "updated"]
    assert max(rows) > 1
    assert rows[-20:] == [1] * 20
