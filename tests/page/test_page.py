import asyncio
import math
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks.load import encoded, flood
from electrosense import Dictionary
from electrosense.physics.solids.volume import VOLUME
from electrosense_client.simulator.dive import Dive
from electrosense_client.simulator.effects import Effects
from electrosense_client.simulator.scenarios import scenario
from electrosense_client.simulator.scene import Scene, find_shape
from tests.harness import solids, tones
from tests.harness.dives import dive, laps, scene
from tests.harness.processes import ServerProcess, eventually
from tests.harness.scenes import dived, pair
from tests.harness.talk import feed
from tests.numerics.test_scene_fit import crossing
from tests.page.conftest import SERVER_AWAY
from tests.service import test_search
from tests.service.test_access import READ, TOKENS, WRITE, bearer
from tests.service.test_scans import FRAMES, REQUEST

MARKUP = '<img src=x onerror="window.hit=1">'


@pytest.fixture(scope="module")
def finished(server):
    source = dive(dead=0.07, double_gain=6)
    scan_id = server.create(source.request, name="pier 4")
    feed(server, scan_id, list(source.frames()))
    server.http.post(f"/v1/scans/{scan_id}/finish")
    return scan_id


@pytest.mark.slow
def test_a_scan_forms_live_and_survives_a_restart(own_server, visit):
    page = visit(own_server, tolerated=SERVER_AWAY)
    expect(page.locator("#how-to-start")).to_contain_text(f"--url {own_server.url}")
    page.evaluate("window.unreloaded = true")
    scan_id = own_server.create(REQUEST)
    page.get_by_role("link", name=scan_id).click()
    expect(page.locator("#state")).to_have_text("collecting")
    feed(own_server, scan_id, FRAMES[:60])
    expect(page.locator("#state")).to_have_text("identified")
    expect(page.locator("#best-match")).to_have_text("drop")

    own_server.kill()
    expect(page.locator("#lost")).to_contain_text("Connection lost")
    feed(own_server.start(), scan_id, FRAMES[60:])
    expect(page.locator("#scan-facts")).to_contain_text("180 frames")
    expect(page.locator("#lost")).to_be_hidden()
    assert page.evaluate("window.unreloaded")

    own_server.http.delete(f"/v1/scans/{scan_id}")
    expect(page.get_by_role("heading", name="No such scan")).to_be_visible()


@pytest.mark.slow
def test_a_finished_scan_shows_its_history_and_every_panel(server, visit, finished):
    page = visit(server, f"/#/scans/{finished}")
    expect(page.locator("#history")).to_have_attribute(
        "aria-label", re.compile(r"at (39|40) moments: drop")
    )
    expect(page.locator("#ranking li")).to_have_count(8)
    expect(page.locator("#map .path")).to_have_count(3)
    expect(page.locator("#map .match, #map .body")).to_have_count(2)
    expect(page.locator("#beliefs thead")).to_contain_text("FusedOrbit 0Orbit 1Orbit 2")
    expect(page.locator("#trace-key")).to_contain_text(re.compile(r"dead: \d+, \d+▲ suspect: 6"))
    expect(page.locator("#health")).to_contain_text("360°")


@pytest.mark.slow
def test_both_results_are_shown_and_a_disagreement_is_named(server, visit):
    source = Dive(scene("gingerbread-man"), Effects(noise=0.05))
    opinions = {
        "weighted": r"gingerbread-man, at >?99\.\d\s%\. The fit agrees\.",
        "plain": r"descriptors: (?!gingerbread).*%\. The two disagree\.",
    }
    for scores, opinion in opinions.items():
        scan_id = server.create(source.request, scores=scores)
        page = visit(server, f"/#/scans/{scan_id}")
        expect(page.locator("#second-opinion")).to_contain_text("they cannot tell.")
        feed(server, scan_id, list(source.frames()))
        expect(page.locator("#scan-facts")).to_contain_text("180 frames")
        expect(page.locator("#best-match")).to_have_text("gingerbread-man")
        expect(page.locator("#second-opinion")).to_contain_text(re.compile(opinion))


@pytest.mark.slow
def test_a_tank_shows_its_wall_its_electrodes_and_every_drive(server, visit):
    source = Dive(scene(name="tank", receptors=16, frames=2), Effects(noise=0.01, baseline="given"))
    scan_id = server.create(source.request)
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#map .electrode")).to_have_count(16)
    feed(server, scan_id, list(source.frames()))
    expect(page.locator("#best-match")).to_have_text("drop")
    expect(page.locator("#map .wall, #map .match")).to_have_count(2)
    expect(page.locator("#map .path, #map .body, #map .organ")).to_have_count(0)
    expect(page.locator("#target")).to_contain_text("Gain1")
    expect(page.locator("#trace")).to_be_hidden()
    expect(page.locator("#trace-key")).to_contain_text("16 drives down, 16 channels across")
    expect(page.locator("#trace-key")).to_contain_text("48 left out, 0 dead")
    colours = page.evaluate(
        "new Set(new Uint32Array("
        "drives.getContext('2d').getImageData(0, 0, 16, 16).data.buffer)).size"
    )
    assert colours > 20


@pytest.mark.slow
def test_a_robot_with_electrodes_swims_between_its_walls(server, visit):
    source = Dive(
        Scene(scenario("electrodes").within(6, 5), find_shape("drop")), Effects(noise=0.05)
    )
    scan_id = server.create(source.request)
    feed(server, scan_id, list(source.frames())[:60])
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#best-match")).to_have_text("drop")
    expect(page.locator("#map .wall, #map .body, #map .path")).to_have_count(3)
    expect(page.locator("#map .electrode")).to_have_count(16)


@pytest.mark.slow
def test_where_nothing_fits_the_page_leads_with_the_sketch(server, visit):
    request, frames = dived(scene("flower"))
    feed(server, scan_id := server.create(request), frames)
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#sketch polygon, #map .sketch")).to_have_count(2)
    expect(page.locator("#target")).to_contain_text(re.compile(r"Conductivity[23]"))
    expect(page.locator("#ranking-title")).to_have_text("Nothing fits")
    expect(page.locator("#ranking li").first).to_have_text("None of these>99.9 %")
    expect(page.locator("#ranking li").nth(1)).to_contain_text("<0.1 %")
    expect(page.locator("#history")).to_have_attribute(
        "aria-label", re.compile("None of these stands at >99.9")
    )


@pytest.mark.slow
def test_each_object_and_a_track_are_drawn(server, visit):
    request, frames = dived(
        pair("drop", "cross", 0, scenario("tank", frames=2), 0.3, 0.9), most_targets=3
    )
    feed(server, scan_id := server.create(request), frames)
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#best-match")).to_have_text("2 objects")
    expect(page.locator("#objects li")).to_have_text(
        [
            re.compile("1. Not in the dictionary unknownNo shape explains.*Conductivity[23]"),
            re.compile("2. drop identifiedOnly drop explains.*Conductivity3"),
        ]
    )
    expect(page.locator("#map .match, #map .sketch, #map .label")).to_have_count(4)

    page.goto(f"{server.url}/#/?search={scan_id}+drop&state=identified")
    expect(page.locator("#scans tr")).to_contain_text("2 objects1. Not in the dictionary · 2. drop")

    _, request, frames = crossing()
    page = visit(server, f"/#/scans/{(scan_id := server.create(request))}")
    for count in (20, 40):
        feed(server, scan_id, frames[count - 20 : count])
        expect(page.locator("#map .track")).to_have_attribute(
            "points", re.compile(rf"^(\S+ ){{{count - 1}}}\S+$")
        )
    expect(page.locator("#objects-panel")).to_be_hidden()


@pytest.mark.slow
def test_it_works_by_keyboard(server, visit, finished):
    def tab_to(selector):
        for _ in range(300):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    page = visit(server)
    expect(page.locator("#scan-list")).to_be_visible()
    tab_to(f'a[href$="{finished}"]')
    page.wait_for_timeout(1500)  # the list refreshes, and must leave the focus where it is
    page.keyboard.press("Enter")
    expect(page.locator("#scan-name")).to_be_focused()
    tab_to("[name=method]")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#reason")).to_contain_text("The descriptors are nearest")
    assert page.url.endswith("?method=descriptors")
    tab_to("[data-action=jsonl]")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    assert len(Path(download.value.path()).read_text().splitlines()) == 181


def luminance(colour):
    red, green, blue = (
        ((int(part) / 255 + 0.055) / 1.055) ** 2.4 for part in re.findall(r"\d+", colour)[:3]
    )
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.slow
def test_it_fits_a_phone_and_is_legible(server, visit, finished, scheme):
    page = visit(
        server, f"/#/scans/{finished}", viewport={"width": 360, "height": 700}, color_scheme=scheme
    )
    expect(page.locator("#state")).to_have_text("identified")
    style = "([node, name]) => getComputedStyle(document.querySelector(node))[name]"
    paper = luminance(page.evaluate(style, ["#verdict", "backgroundColor"]))
    assert (paper > 0.5) == (scheme == "light")
    for node in ("#state", "#reason", "#warnings li", "#target dt", "nav a"):
        darker, lighter = sorted([paper, luminance(page.evaluate(style, [node, "color"]))])
        assert (lighter + 0.05) / (darker + 0.05) >= 4.5
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("link", name="Scans").click()
    expect(page.locator("#scan-list")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_names_stay_text(server, visit):
    shapes = Dictionary.standard().spec.model_dump() | {"name": "marked"}
    shapes["shapes"][6]["name"], shapes["shapes"][0]["name"] = MARKUP, "__proto__"
    scan_id = server.create(REQUEST, name=MARKUP, dictionary=shapes)
    feed(server, scan_id, FRAMES)
    page = visit(server)
    page.get_by_role("link", name=MARKUP).click()
    for node in ("#scan-name", "#best-match", "#ranking", "#history-key", "#beliefs"):
        expect(page.locator(node)).to_contain_text(MARKUP)
    assert (page.locator("main img").count(), page.evaluate("window.hit")) == (0, None)


@pytest.mark.slow
def test_token_entry(tmp_path, visit):
    with ServerProcess(tmp_path, env=TOKENS) as server:
        server.http.headers.update(bearer(WRITE))
        page = visit(server, f"/#/scans/{server.create(REQUEST)}", tolerated=("401", *SERVER_AWAY))
        for token, node, text in (
            ("wrong", "#token-note", "not accepted"),
            (READ, "#state", "collecting"),
        ):
            page.get_by_label("Read or write token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator(node)).to_contain_text(text)
        with page.expect_download() as download:
            page.get_by_role("button", name="MCAP").click()
        assert Path(download.value.path()).read_bytes().startswith(b"\x89MCAP")


@pytest.mark.slow
def test_a_hidden_tab_holds_no_connection(own_server, visit):
    def watchers(count):
        page.wait_for_timeout(20)
        return (
            f'electrosense_sockets{{role="watcher"}} {count}.0'
            in own_server.http.get("/metrics").text
        )

    hide = """hidden => {
        Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
    }"""
    scan_id = own_server.create(REQUEST)
    page = visit(own_server, f"/#/scans/{scan_id}", tolerated=SERVER_AWAY)
    eventually(lambda: watchers(1))
    page.evaluate(hide, True)
    eventually(lambda: watchers(0))
    feed(own_server, scan_id, FRAMES)
    page.evaluate(hide, False)
    expect(page.locator("#state")).to_have_text("identified")


@pytest.mark.slow
def test_a_hundred_thousand_frames_leave_the_page_no_larger(server, visit):
    def size(frames):
        expect(page.locator("#scan-facts")).to_contain_text(f"{frames:,} frames")
        devtools.send("HeapProfiler.collectGarbage")
        return devtools.send("Runtime.getHeapUsage")["usedSize"], devtools.send(
            "Memory.getDOMCounters"
        )["nodes"]

    # Blank frames reach the page as any others do, and spare the estimators.
    real = list(laps(dive(), 20_000))
    blank = [replace(frame, values=0 * frame.values) for frame in real]
    scan_id, messages = server.create(REQUEST), encoded(real + 4 * blank)
    page = visit(server, f"/#/scans/{scan_id}")
    devtools, sizes = page.context.new_cdp_session(page), []
    for frames in (10_000, 100_000):
        with ThreadPoolExecutor() as pool:  # Playwright has this thread's event loop
            pool.submit(
                asyncio.run, flood(server.url, scan_id, messages[:frames], "verdict", 32)
            ).result()
        sizes.append(size(frames))
    assert all(late < 1.5 * early for early, late in zip(*sizes, strict=True))
    thinned = """async () => {
        const timeline = new (await import("./page/timeline.js")).Timeline();
        for (let frames = 1; frames <= 1e5; frames++) timeline.add({ frames, betp: { a: 1 } });
        return timeline.moments.length;
    }"""
    assert 100 < page.evaluate(thinned) <= 300


@pytest.mark.slow
def test_the_api_reference_works_offline(server, visit):
    page = visit(server, "/docs")
    page.get_by_text("Create Scan").click()
    expect(page.get_by_text("pier 4").first).to_be_visible()


@pytest.mark.slow
def test_a_spectrum_is_beside_the_best_matchs_and_a_frame_has_its_phase(server, finished, visit):
    source = tones.dive(tones.scene("drop/low", frames=30))
    shapes = tones.dictionary(free=True).spec.model_dump(mode="json")
    scan_id, frames = server.create(source.request, dictionary=shapes), list(source.frames())
    frames[-1].values[64 + 2 * 7 + 1] = float("nan")
    feed(server, scan_id, frames)
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#spectrum-key span")).to_have_text(["measured", "drop/any"])
    expect(page.locator("#target")).to_contain_text(re.compile(r"Permittivity(9|10)\.\d ± .* µs"))
    last = server.status(scan_id)["verdict"]["spectrum"][-1]["measured"]
    degrees = math.degrees(math.atan2(last[1], last[0]))
    phase = f"{degrees:.3g}° at 30 kHz"
    expect(page.locator("#phases")).to_have_attribute("aria-label", re.compile(phase))
    expect(page.locator("#trace-key")).to_contain_text("dead: none")
    amplitudes = page.locator("#trace").screenshot()
    page.get_by_label("Part of each reading").select_option("phase")
    eventually(lambda: page.locator("#trace").screenshot() != amplitudes)
    page.get_by_label("Frequency", exact=True).select_option("3 kHz")
    expect(page.locator("#trace-key")).to_contain_text("dead: 7")
    expect(page.locator("#spectrum tbody tr").last).to_contain_text(f"at {degrees:#.3g}°")
    page.get_by_label("Paper’s descriptors").check()
    expect(page.locator("#reason:visible")).to_contain_text("The descriptors")
    expect(page.locator("#trace-key")).to_contain_text("dead: 7")

    page.goto(f"{server.url}/#/scans/{finished}")
    expect(page.locator("#scan-name")).to_have_text("pier 4")
    expect(page.locator("#spectrum-panel")).to_be_hidden()
    expect(page.locator("#tone-choice")).to_be_hidden()


@pytest.mark.slow
def test_a_solid_is_seen_from_above_and_from_the_side(server, finished, visit):
    truth = solids.scene("brick", seed=3, offset=0.16)
    source = solids.dive(truth)
    scan_id = server.create(source.request, dictionary=solids.few())
    feed(server, scan_id, list(source.frames()))
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#target")).to_contain_text(re.compile("Target z.*Quaternion"))
    corners = truth.position + truth.shape.form.vertices @ VOLUME.factors(0.2, truth.angle).T
    for view, up in (("#map", 1), ("#map-side", 2)):
        expect(page.locator(f"{view} .path")).to_have_count(3)
        expect(page.locator(f"{view} .patch")).to_have_count(13)
        box = page.locator(f"{view} .match").evaluate(
            "node => ['x', 'y', 'width', 'height'].map((side) => node.getBBox()[side])"
        )
        wanted = [corners[:, 0].min(), -corners[:, up].max(), *np.ptp(corners[:, [0, up]], axis=0)]
        assert box == pytest.approx(wanted, abs=0.02)
    page.goto(f"{server.url}/#/scans/{finished}")
    expect(page.locator("#scan-name")).to_have_text("pier 4")
    expect(page.locator("#map-side")).to_be_hidden()


@pytest.mark.slow
def test_an_unlisted_solid_is_drawn_as_its_ellipsoid_and_can_be_saved(server, visit):
    truth = solids.wall_scene("beam")
    source = solids.dive(truth, noise=0.02, baseline="recorded")
    frames = list(source.frames())
    feed(server, scan_id := server.create(source.request, dictionary=solids.few()), frames)
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#target")).to_contain_text(re.compile("Long semi-axis.*Volume.*Contrast"))
    for view, up in (("#map", 1), ("#map-side", 2)):
        expect(page.locator(f"{view} .plate")).to_have_count(32)
        x, y, width, height = page.locator(f"{view} .sketch").evaluate(
            "node => ['x', 'y', 'width', 'height'].map((side) => node.getBBox()[side])"
        )
        middle = x + width / 2, -y - height / 2
        assert middle == pytest.approx(truth.position[[0, up]], abs=0.02)
    page.get_by_role("button", name="Save the solid as a shape").click()
    page.get_by_label("Dictionary", exact=True).fill("solids-from-the-page")
    page.get_by_label("Name of the shape").fill("girder")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_role("link", name="solids-from-the-page")).to_be_visible()
    feed(server, again := server.create(source.request, dictionary="solids-from-the-page"), frames)
    assert server.status(again)["verdict"]["best_match"] == "girder"


def test_a_search_is_drawn_live_with_its_area_its_map_and_its_waypoint(server, visit):
    scan_id = server.create(test_search.REQUEST)
    page = visit(server, f"/#/scans/{scan_id}")
    expect(page.locator("#map .area")).to_have_count(1)
    expect(page.locator("#map .waypoint")).to_have_count(0)
    test_search.search_through(server, scan_id, frames_at_most=45)
    verdict = server.status(scan_id)["verdict"]
    expect(page.locator("#advice")).to_have_text(verdict["advice"]["message"])
    expect(page.locator("#map-key")).to_contain_text(re.compile("covered.*conducts.*next waypoint"))
    x, y, _ = verdict["advice"]["waypoint"]
    # Many verdicts in a row have the same message, so the page may still show an earlier one.
    page.wait_for_function(
        """([x, y]) => {
            const { cx, cy } = document.querySelector("#map .waypoint");
            return Math.hypot(cx.baseVal.value - x, cy.baseVal.value - y) < 1e-3;
        }""",
        arg=[x - 2, 2 - y],
    )
    peak = page.locator("#map .conducts").last.evaluate("node => node.getBBox().x")
    assert peak + 2 == pytest.approx(verdict["targets"][0]["position"][0], abs=0.6)
