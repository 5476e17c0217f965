"""The page hides no fault, and shows nothing that is not so."""

import json
import re
import shlex
import sys

import psutil
import pytest
from playwright.sync_api import expect

from electrosense import Dictionary
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from tests.harness import costly, solids
from tests.harness.processes import ServerProcess, run
from tests.harness.proxy import UnderAPath
from tests.harness.talk import feed, frame_text
from tests.page.conftest import SERVER_AWAY, held_back
from tests.service.test_access import READ, TOKENS, WRITE
from tests.service.test_listing import refuse_a_frame
from tests.service.test_scans import FRAMES, REQUEST

pytestmark = pytest.mark.slow


def altered(page, change):
    """The server's own statuses reach the page, with what `change` does to each verdict."""

    def relay(socket):
        def pass_on(text):
            change((status := json.loads(text))["verdict"])
            socket.send(json.dumps(status))

        socket.connect_to_server().on_message(pass_on)

    page.route_web_socket(re.compile("/verdicts"), relay)
    page.reload()


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_failing_store_is_not_live(own_server, visit):
    feed(own_server, scan_id := own_server.create(REQUEST), FRAMES[:3])
    page = visit(own_server, f"/#/scans/{scan_id}", tolerated=("503",))
    expect(page.locator("#link")).to_have_text("Live")
    process = psutil.Process(own_server.process.pid)
    unlimited = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (1024, unlimited[1]))
    with own_server.socket(scan_id) as socket:
        socket.send(frame_text(3, FRAMES[3]))
        expect(page.locator("#not-storing")).to_contain_text("Frames are not being stored: cannot")
    expect(page.locator("#link")).to_have_text("Not storing")
    expect(page.locator("#scan-facts")).to_contain_text("cannot take frames")
    expect(page.locator("#advice")).not_to_contain_text("circling")
    process.rlimit(psutil.RLIMIT_FSIZE, unlimited)
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#advice")).to_have_text("Keep circling.")


def test_refusals_lead_and_are_listed(server, visit):
    refuse_a_frame(server, scan_id := server.create(REQUEST))
    page = visit(server, f"/#/?search={scan_id}")
    expect(page.locator("#scans tr")).to_contain_text(re.compile("refused.*31 given.*1 refused"))
    page.get_by_role("link", name=scan_id).click()
    expect(page.locator("#best-match")).to_have_text("Every frame was refused")
    expect(page.locator("#reason")).to_contain_text("31 given, but the sensor has 32")
    expect(page.locator("#advice")).not_to_contain_text("circling")
    feed(server, scan_id, FRAMES[:3])
    expect(page.locator("#advice")).to_have_text("Keep circling.")
    expect(page.locator("#warnings")).to_contain_text("1 frame refused. The latest, number 0")


def test_each_column_of_masses_sums_to_one(server, visit):
    shapes = costly.ovals(10, 64)  # too alike to tell apart, so each has a tenth of the mass
    shapes["shapes"].append(
        {"name": "wedge", "conductivity": 0, "outline": [[0, 0], [2, 0], [0, 1]]}
    )
    source = Dive(
        Scene(scenario("robot"), find_shape("number 4", Dictionary(shapes))), Effects(noise=0.6)
    )
    feed(server, scan_id := server.create(REQUEST, dictionary=shapes), list(source.frames())[:70])
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#ranking li").last).to_contain_text("3 other shapes")
    rows = [row.locator("td").all_inner_texts() for row in page.locator("#beliefs tbody tr").all()]
    assert float(rows[-3][-1]) > 0.02  # so the row for the rest counts
    assert [sum(map(float, column)) for column in zip(*rows, strict=True)] == pytest.approx(
        [1, 1, 1], abs=0.006
    )


def test_many_orbits_on_a_phone_and_their_conflict(server, visit):
    radii = [1.2 - n / 20 for n in range(8)]
    source = Dive(Scene(scenario("robot", radii=radii), find_shape("drop")), Effects(noise=0.6))
    feed(server, scan_id := server.create(source.request), list(source.frames()))
    page = visit(server, f"/#/scans/{scan_id}", viewport={"width": 360, "height": 700})
    expect(page.locator("#conflict-note")).to_contain_text(
        "no fault: together they single out drop"
    )
    cut_cells = """(table, scroll) => {
        const box = table.parentElement;
        box.scrollLeft = scroll;
        const nodes = [box, ...table.rows[1].cells];
        const [frame, name, ...cells] = nodes.map((each) => each.getBoundingClientRect());
        const edges = [name.right, frame.right];
        const isCut = ({ left, right }) => edges.some((x) => left + 2 < x && x < right - 2);
        return [name.left - frame.left, cells.filter(isCut).length, box.scrollLeft];
    }"""
    for table in ("#beliefs", "#health"):
        for scroll in (0, 140, 9999):
            name_at, cut, scrolled = page.locator(table).evaluate(cut_cells, scroll)
            assert (round(name_at), cut, scrolled > 0) == (0, 0, scroll > 0)


def test_what_is_shown_is_of_the_address_while_loading_or_cut_off(own_server, visit):
    first, second = (own_server.create(REQUEST, name=name) for name in ("first", "second"))
    feed(own_server, first, FRAMES[:60])
    page = visit(own_server, f"/#/scans/{second}", tolerated=SERVER_AWAY)
    expect(page.locator("#state")).to_have_text("collecting")
    with held_back(page, "**/history?*"):
        with held_back(page, "**/drawings"):
            page.goto(f"{own_server.url}/#/scans/{first}")
            expect(page.locator("#link")).to_have_text("Loading")
            expect(page.locator("#verdict")).to_be_hidden()
            expect(page.locator("#scan-name")).to_have_text(f"Scan {first}")
        expect(page.locator("#best-match")).to_have_text("drop")
        expect(page.locator("#history-note")).to_contain_text("Working out")
    expect(page.locator("#history-states")).to_contain_text(re.compile("collecting.*identified"))

    own_server.kill()
    page.get_by_label("Paper’s descriptors").check()
    expect(page.locator("#link")).to_have_text("Offline")
    expect(page.locator("#verdict")).to_be_hidden()
    own_server.start()
    expect(page.locator("#reason:visible")).to_contain_text("The descriptors")


def test_a_scan_that_is_made_later_appears(server, visit):
    page = visit(server, "/#/scans/made-later")
    expect(page.get_by_role("heading", name="No such scan")).to_be_visible()
    server.create(REQUEST, id="made-later")
    expect(page.locator("#state:visible")).to_have_text("collecting")


def test_the_empty_pages_command_works_with_tokens_behind_a_path(tmp_path, visit):
    with (
        ServerProcess(tmp_path, env=TOKENS) as server,
        UnderAPath(server.port, "/lab/fish") as proxy,
    ):
        page = visit(proxy)
        page.get_by_label("Read or write token").fill(READ)
        page.keyboard.press("Enter")
        expect(page.locator("#how-to-start")).to_contain_text("--token")
        command = page.locator("#how-to-start").inner_text().replace("WRITE_TOKEN", WRITE)
        done = run(*shlex.split(command)[1:], "--frames", 3)
        assert done.returncode == 0, done.stderr
        page.locator("#scans a").click()
        expect(page.locator("#scan-facts")).to_contain_text("9 frames · finished")
        page.close()


def test_words_and_figures_are_tidy(server, visit):
    def change(verdict):
        verdict["target"]["angle"] = verdict["target"]["angle_period"] - 1e-4
        verdict["warnings"] = [{"code": "more_targets", "message": "Raise `most_targets` now."}]
        leader = verdict["targets"][0]
        verdict["targets"] *= objects
        verdict["targets"][1:] = [leader | {"state": "ambiguous", "stranger": 0.1}] * (objects - 1)

    feed(server, scan_id := server.create(REQUEST), FRAMES[:60])
    page, objects = visit(server, f"/#/scans/{scan_id}"), 1
    altered(page, change)
    expect(page.locator("#warnings")).to_have_text("Raise most_targets now.")
    expect(page.locator("#target")).to_contain_text("Angle0.0° ±")
    objects = 2
    page.reload()
    expect(page.locator("#objects li").last).to_contain_text("Perhaps drop")
    expect(page.locator("#objects li").last).not_to_contain_text("%")


def test_a_solids_surface_is_in_view_and_in_the_key(server, visit):
    source = solids.dive(solids.scene("brick", surface=0.6))
    tank = {"surface": 2.5, "bottom": -40}
    scan_id = server.create(source.request, dictionary=solids.few(), tank=tank)
    feed(server, scan_id, list(source.frames())[:5])
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#map-key .wall")).to_have_text(
        ["━ bottom at z = -40, out of view", "━ surface at z = 2.5"]
    )
    view, line = (page.locator(each).bounding_box() for each in ("#map-side", "#map-side .surface"))
    assert view["y"] < line["y"] + line["height"] / 2 < view["y"] + view["height"] / 2


def test_a_phase_just_below_zero_is_not_written_with_a_sign(server, visit):
    written = """async () => {
        const { fixed } = await import("./page/format.js");
        return [-0.04, -0.06].map((phase) => fixed(phase, 1));
    }"""
    assert visit(server, "/").evaluate(written) == ["0.0", "-0.1"]
