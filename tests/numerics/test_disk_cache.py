"""Solutions on disk: they are the same as fresh ones, and no state of the folder does harm."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from electrosense import Dictionary, disk_cache
from electrosense.disk_cache import cached
from electrosense.model.targets.shape import Shape
from electrosense.physics.outline import Outline
from electrosense.physics.solids.hull import Hull
from electrosense.physics.solids.repair import closed_mesh
from electrosense.physics.tank import Wall
from electrosense.recognition.dictionary import Catalogue
from electrosense.recognition.solids import cuboid
from electrosense_client.simulator.scenarios import rectangle
from tests.harness.processes import CACHE, ENVIRONMENT, cold_cache
from tests.harness.solids import few


@pytest.fixture(autouse=True)
def folder():
    with cold_cache() as empty:
        yield empty


class Squares:
    """It counts how often it had to be worked out."""

    def __init__(self):
        self.solved = 0

    def __call__(self, count):
        def solve():
            self.solved += 1
            return np.arange(count) ** 2.0

        answer = cached(np.ndarray, ("squares", count), solve)
        np.testing.assert_array_equal(answer, np.arange(count) ** 2.0)
        return self.solved


def fails(*_):
    raise AssertionError("it was solved again")


def test_a_problem_is_solved_once_for_each_version_of_the_code(monkeypatch):
    squares = Squares()
    assert [squares(5), squares(5), squares(6), squares(5)] == [1, 1, 2, 2]
    monkeypatch.setattr(disk_cache, "_CODE_VERSION", b"another")
    assert squares(5) == 3


def test_problems_that_differ_never_share_an_entry():
    problems = [1, 1.0, "1", (1,), ((1,),), (1, 2), ((1,), 2), ("a", "b"), "ab", None, "None"]
    problems += [np.zeros(4), np.zeros((2, 2)), np.zeros(4, int), np.zeros(2, complex)]
    for number, problem in enumerate(problems):
        assert cached(np.ndarray, problem, lambda n=number: np.array(n)) == number
    with pytest.raises(TypeError, match="list"):
        cached(np.ndarray, [1], fails)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, _: b"",
        lambda data, _: data[:34],
        lambda data, _: data[: len(data) // 2],
        lambda data, _: data[:-300] + bytes([data[-300] ^ 1]) + data[-299:],
        lambda data, _: bytes(len(data)),
        lambda _, other: other,
    ],
    ids=["empty", "header", "half", "one bit", "zeros", "another's"],
)
def test_a_damaged_entry_is_solved_again_and_mended(folder, damage):
    squares = Squares()
    squares(50)
    (other,) = folder.iterdir()
    squares(60)
    (entry,) = set(folder.iterdir()) - {other}
    entry.write_bytes(damage(entry.read_bytes(), other.read_bytes()))
    assert [squares(60), squares(60)] == [3, 3]


def test_a_folder_that_cannot_be_written_only_costs_time(folder, monkeypatch):
    squares = Squares()
    squares(5)

    def refuses(*_):  # as a read-only or full disk does; permissions would not stop root
        raise OSError("read-only file system")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuses)
        patch.setattr(os, "utime", refuses)
        assert [squares(5), squares(6), squares(6)] == [1, 2, 3]
    (entry,) = folder.iterdir()
    monkeypatch.setenv(CACHE, str(entry / "under a file"))
    assert [squares(5), squares(5)] == [4, 5]


def test_it_can_be_switched_off_and_is_otherwise_in_the_platforms_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv(CACHE, "off")
    squares = Squares()
    assert ([squares(5), squares(5)], list(folder.iterdir())) == ([1, 2], [])
    monkeypatch.delenv(CACHE)
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    if sys.platform == "linux":
        assert disk_cache.folder() == folder / "electrosense"


def test_the_entries_used_longest_ago_go_and_other_files_stay(folder, monkeypatch):
    squares, foreign = Squares(), folder / "thesis.tex"
    foreign.write_bytes(bytes(100_000))
    left_by_a_kill = folder / f"{'0' * 64}.abc_1.part"
    left_by_a_kill.write_bytes(bytes(5000))
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 30_000)  # three of these entries
    for count in (1000, 1001, 1002, 1000, 1003):
        for file in folder.iterdir():  # a second passes
            os.utime(file, (0, file.stat().st_mtime - 1))
        squares(count)
    assert (foreign.exists(), left_by_a_kill.exists()) == (True, False)
    assert sum(file.stat().st_size for file in folder.iterdir()) <= 130_000
    assert [squares(n) for n in (1000, 1002, 1003, 1001)] == [4, 4, 4, 5]
    assert [squares(10_000), squares(10_000), squares(1001)] == [6, 7, 7]  # too large to keep


def test_processes_that_write_read_and_trim_at_once_all_get_the_right_answer():
    program = """
import numpy as np
from electrosense import disk_cache
disk_cache.MOST_BYTES = 400_000
for n in np.random.default_rng().integers(8, size=300).tolist():
    assert (disk_cache.cached(np.ndarray, n, lambda: np.full(10_000, n)) == n).all()
"""
    running = [subprocess.Popen([sys.executable, "-c", program], env=ENVIRONMENT) for _ in "abc"]
    assert [each.wait(120) for each in running] == [0, 0, 0]


@pytest.mark.parametrize(
    "spec",
    [Dictionary.standard().spec.shapes[6].model_dump(), few()["shapes"][1]],
    ids=["2D", "3D"],
)
def test_a_shape_comes_back_whole_under_any_name(spec, monkeypatch):
    def built(**changes):
        return Catalogue.of(Dictionary({"name": "one", "shapes": [spec | changes]})).shapes[0]

    fresh = built()
    monkeypatch.setattr(Shape, "_solved", fails)
    again = built(name="renamed")
    assert (again.name, type(again.form)) == ("renamed", type(fresh.form))
    assert disk_cache._encoded(replace(again, name=fresh.name)) == disk_cache._encoded(fresh)
    with pytest.raises(AssertionError, match="solved again"):
        built(conductivity=7)


def test_a_hull_and_a_tank_are_solved_again_only_if_they_change(monkeypatch):
    corners = cuboid(1, 0.4, 0.4)
    box = closed_mesh(corners.vertices, corners.faces)[0]
    box = replace(box, labels=np.rint(box.normals[:, 0]).astype(int) % 3 - 1)
    outline = Outline(rectangle((3, 2)))

    def solved(contact=0.01, centre=0j):
        hull, wall = Hull(box, contact, 1e-3, 200), Wall(outline, centre, 0.5)
        return hull.impedance, hull.reflector(4).readout, wall.reflector(4).reflection

    fresh = solved()
    monkeypatch.setattr(Hull, "equations", property(fails))
    monkeypatch.setattr(Wall, "_answer", fails)
    for again, first in zip(solved(), fresh, strict=True):
        np.testing.assert_array_equal(again, first)
    for change in ({"contact": 0.02}, {"centre": 0.1j}):
        with pytest.raises(AssertionError, match="solved again"):
            solved(**change)
