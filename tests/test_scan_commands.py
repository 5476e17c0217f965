"""`finish`, `delete`, the list of `status`, and figures from `export`."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from electrosense.protocol.resources import Drawings
from electrosense.schema.solids import BoxSpec
from electrosense_client.figures.map import SIDE, MapView
from electrosense_client.files.writers import write_recording
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.study.plots import new_axes
from tests.harness import solids
from tests.harness.dives import scene
from tests.harness.processes import run
from tests.harness.scenes import dived, pair
from tests.harness.talk import feed
from tests.service.test_listing import refuse_a_frame
from tests.service.test_scans import FRAMES, REQUEST

pytestmark = pytest.mark.slow


def texts(svg):
    return [each.text for each in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_finish(server):
    feed(server, scan_id := server.create(REQUEST), FRAMES[:2])
    done = run("finish", scan_id, "--url", server.url, "--json", "--check")
    assert (done.returncode, json.loads(done.stdout)["finished"]) == (4, True)
    assert server.status(scan_id)["finished"]


def test_delete_asks_first(server):
    def delete(scan_id, *flags, answer=""):
        done = run("delete", scan_id, "--url", server.url, *flags, input=answer)
        return done, server.http.get(f"/v1/scans/{scan_id}").status_code

    feed(server, scan_id := server.create(REQUEST, name="pier [b]4"), FRAMES[:2])
    for answer in ("", "\n", "n\n"):
        done, status = delete(scan_id, answer=answer)
        assert (done.returncode, status) == (2, 200)
        assert "(pier [b]4) and its 2 frames" in done.stderr
        assert "--yes" in done.stderr
    for done, status in (delete(scan_id, answer="y\n"), delete(server.create(REQUEST), "--yes")):
        assert (done.returncode, status) == (0, 404)
    done, _ = delete(scan_id, answer="y\n")
    assert (done.returncode, "for good" in done.stderr, scan_id in done.stderr) == (2, False, True)


def test_the_list_and_a_status_tell_of_refusals(server):
    refuse_a_frame(server, scan_id := server.create(REQUEST, name="short of a value"))
    listed = run("status", "--search", "of a value", "--state", "refused", "--url", server.url)
    (row,) = listed.stdout.splitlines()[1:]
    assert (row.split()[0], "0 (1 refused)" in row) == (scan_id, True)
    told = run("status", scan_id, "--url", server.url).stdout
    assert told.startswith("Every frame was refused: values: 31 given")
    assert "circling" not in told


def test_a_scans_figure_in_each_format_with_its_name_as_text(server, tmp_path):
    name = r"$\frac{1}$ <b>&"
    feed(server, scan_id := server.create(REQUEST, name=name), FRAMES)
    for file in ("a.svg", "a.PDF", "a.png"):
        done = run("export", scan_id, tmp_path / file, "--url", server.url)
        assert (done.returncode, done.stderr) == (0, "")
    shown = texts(tmp_path / "a.svg")
    assert {"identified: drop", "path", ">99.9"} <= set(shown)
    assert any(text.startswith(f"{name} · scan {scan_id} · 20") for text in shown)
    assert (tmp_path / "a.PDF").read_bytes().startswith(b"%PDF")
    with Image.open(tmp_path / "a.png") as picture:
        assert len(picture.getcolors(10**6)) > 100


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: dived(scene("flower")), {"unknown", "None of these", "sketch"}),
        (
            lambda: dived(
                pair("drop", "cross", 0, scenario("tank", frames=2), 0.3, 0.9), most_targets=3
            ),
            {"2 objects: one not listed, drop", "wall", "electrodes", "Object 1"},
        ),
    ],
    ids=["a stranger", "two in a tank"],
)
def test_a_recordings_figure(tmp_path, make, expected):
    write_recording(tmp_path / "dive.jsonl", *make())
    done = run("export", tmp_path / "dive.jsonl", tmp_path / "a.svg")
    assert (done.returncode, done.stderr) == (0, "")
    assert expected <= set(texts(tmp_path / "a.svg"))


def test_a_solid_is_drawn_where_it_is_and_far_walls_are_only_named(server):
    truth = solids.scene("brick", seed=3, offset=0.16)
    source = solids.dive(truth)
    feed(
        server,
        scan_id := server.create(source.request, dictionary=solids.few()),
        list(source.frames()),
    )
    drawings = Drawings(**server.http.get(f"/v1/scans/{scan_id}/drawings").json())
    drawings.box = BoxSpec(surface=1, bottom=-90)
    with server.client() as client:
        MapView(axes := new_axes(), SIDE, drawings).draw(
            client.status(scan_id).verdict, client.track(scan_id)
        )
    marks = {label: mark for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    assert {"surface", "bottom at z = -90, out of view"} <= set(marks)
    assert -3 < axes.get_ylim()[0] < 1 < axes.get_ylim()[1]
    drawn = np.vstack([path.vertices for path in marks["best match, identified"].get_paths()])
    corners = (
        truth.position + truth.shape.form.vertices @ solids.VOLUME.factors(0.2, truth.angle).T
    )[:, SIDE]
    for extreme in (np.min, np.max):
        assert extreme(drawn, axis=0) == pytest.approx(extreme(corners, axis=0), abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("./dive.jsonl", "a.csv"), "exported as .png, .svg or .pdf"),
        (("dive", "a.png", "--most-targets", 2), "a file of that name is ./dive"),
        (("dive", "a.jpg"), "one of .png, .svg, .pdf, .jsonl"),
        (("dive", "a.jsonl", "--method", "fit"), "--method is for a figure"),
    ],
)
def test_export_says_what_does_not_go_together(server, tmp_path, arguments, cause):
    done = run("export", *arguments, "--url", server.url, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr, list(tmp_path.iterdir())) == (2, True, [])
