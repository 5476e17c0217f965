"""`make regression` must notice a change, and must not cry wolf."""

from copy import deepcopy

import pytest

from benchmarks.regression import results, speed
from benchmarks.regression.samples import OF_OUTSIDE_DATA, result_by_name, samples
from electrosense.estimation.greville import Greville

EXPECTED = results.load()
ONE = next(name for name in EXPECTED if name.startswith("real robots, no fault"))


def test_every_sample_has_a_result_checked_in():
    def own(names):
        return {name for name in names if not name.startswith(OF_OUTSIDE_DATA)}

    assert own(samples()) | set(speed.works()) == own(EXPECTED)


def test_a_sample_gives_its_result_until_the_numerics_change(monkeypatch):
    assert list(results.moves(EXPECTED[ONE], result_by_name(ONE))) == []
    monkeypatch.setattr(Greville, "updated", lambda self, *_: self)
    moved = list(results.moves(EXPECTED[ONE], result_by_name(ONE)))
    assert moved[0] == 'verdicts[0].descriptors[0]: "circle" → null'


@pytest.mark.parametrize(("share", "lines"), [(0.005, 0), (0.02, 1)])
def test_a_place_moves_by_the_targets_radius(share, lines):
    changed = deepcopy(EXPECTED[ONE])
    target = changed["verdicts"][0]["targets"][0]
    target["position"][1] += share * target["radius"]
    assert len(list(results.moves(EXPECTED[ONE], changed))) == lines
