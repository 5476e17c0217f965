"""`electrosense evaluate`."""

import csv
import json
import shutil
from xml.etree import ElementTree

import pytest

from electrosense import InputError
from electrosense_client.evaluation.labels import read_labels, recordings_in
from electrosense_client.files.text import Source
from electrosense_client.files.writers import write_recording
from tests.harness.dives import dive
from tests.harness.files import warned
from tests.harness.processes import run

LABELS = {"a.jsonl": "Triangle", "b.csv": "circle", "=c.npz": "=2+$x$", "d.jsonl": "circle"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One is right, one mislabelled, one a stranger, and one damaged."""
    folder = tmp_path_factory.mktemp("recordings")
    for name, shape in zip(LABELS, ("triangle", "drop", "flower"), strict=False):
        made = dive(shape)
        write_recording(folder / name, made.request, made.frames())
    (folder / "d.jsonl").write_text("{oops\n")
    rows = "".join(f"{name};{label}\n" for name, label in LABELS.items())
    (folder / "labels.csv").write_text(f"Recording;Shape\n{rows}")
    return folder


def test_verdicts_are_set_against_their_labels(folder, tmp_path):
    files = "--csv", tmp_path / "out.csv", "--plot", tmp_path / "new" / "out.svg"
    result = run("evaluate", folder, "--json", *files)
    assert result.returncode == 2
    assert "d.jsonl, line 1: not valid JSON" in result.stderr
    found = json.loads(result.stdout)
    results = ["right", "identified and wrong", "right", "not read"]
    assert [each["result"] for each in found["recordings"]] == results
    counts = "labelled", "right", "identified_and_right", "identified_and_wrong"
    assert [found[name] for name in counts] == [4, 2, 1, 1]
    filled = {(a, b) for a, row in found["confusion"].items() for b, n in row.items() if n}
    assert filled == {
        ("triangle", "triangle"),
        ("circle", "drop"),
        ("circle", "(not read)"),
        ("=2+$x$", "(unknown)"),
    }
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["result"] for row in rows] == results
    assert (rows[2]["file"], rows[2]["label"]) == ("'=c.npz", "'=2+$x$")
    assert float(rows[0]["x"]) == pytest.approx(0.03, abs=0.005)
    assert "=2+$x$" in "".join(ElementTree.parse(files[-1]).getroot().itertext())


def test_a_recordings_own_folder_may_be_its_label(folder, tmp_path):
    (tmp_path / "triangle").mkdir()
    shutil.copy(folder / "a.jsonl", tmp_path / "triangle")
    shutil.copytree(tmp_path / "triangle", tmp_path / "triangel")
    run("evaluate", tmp_path, "--csv", tmp_path / "results.csv", check=True)
    result = run("evaluate", tmp_path, "--jobs", 1)
    assert result.returncode == 0, result.stderr
    assert "Of 2 recordings 1 are right, and 1 of those identified" in result.stdout
    assert "so (unknown) is right: triangel\n" in result.stdout


def test_classify_points_a_folder_to_evaluate(folder):
    assert (
        "recordings; name one, or give it to `electrosense evaluate`"
        in run("classify", folder).stderr
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [("l.csv", "a,triangle\nb.csv,drop\n"), ("l.json", '{"a.jsonl": "triangle", "./b": "drop"}')],
)
def test_labels_need_no_header_and_no_suffixes(folder, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with warned("does not name are left out: =c.npz, d.jsonl"):
        labels = read_labels(Source(tmp_path / name), folder, list(recordings_in(folder, set())))
    assert labels == {folder / "a.jsonl": "triangle", folder / "b.csv": "drop"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,label\nz,drop\n", "line 2: 'z' names no recording"),
        ("file,label\na,drop\na.jsonl,drop\n", "line 3: 'a.jsonl' is labelled twice"),
        ("x,y,z\n1,2,3\n", "no header with the columns file and label"),
    ],
)
def test_labels_that_are_in_doubt_are_refused(folder, tmp_path, text, cause):
    (tmp_path / "l.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_labels(Source(tmp_path / "l.csv"), folder, list(recordings_in(folder, set())))
