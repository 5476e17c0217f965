"""What an operator does on the page."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.harness.dives import scene
from tests.harness.processes import ServerProcess, eventually
from tests.harness.scenes import dived
from tests.harness.talk import feed
from tests.page.conftest import held_back
from tests.service.test_access import READ, TOKENS, WRITE, bearer
from tests.service.test_scans import FRAMES, REQUEST

pytestmark = pytest.mark.slow


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_a_scan_is_finished_and_then_deleted_once_that_is_confirmed(server, visit):
    feed(server, scan_id := server.create(REQUEST, name="to be deleted"), FRAMES[:3])
    page = visit(server, f"/#/?search={scan_id}&finished=false")
    page.get_by_role("link", name="to be deleted").click()
    expect(page.locator("#scan-facts")).to_contain_text(
        re.compile(r"idle · last frame ([4-9]|\d\d)")
    )
    button(page, "Finish").click()
    expect(page.locator("#advice")).to_have_text("The scan is finished.")
    expect(button(page, "Finished")).to_be_disabled()
    assert server.status(scan_id)["finished"]
    for decline in (button(page, "Cancel").click, lambda: page.keyboard.press("Escape")):
        button(page, "Delete").click()
        expect(page.get_by_role("dialog")).to_contain_text("“to be deleted” and its 3 frames")
        decline()
        expect(page.get_by_role("dialog")).to_be_hidden()
        assert server.status(scan_id)
    expect(page.locator("#history-note")).to_be_empty()
    button(page, "Delete").click()
    button(page, "Delete for good").click()
    expect(page.locator("#list-notice")).to_have_text("“to be deleted” was deleted.")
    expect(page.get_by_label("Search")).to_have_value(scan_id)
    assert server.http.get(f"/v1/scans/{scan_id}").status_code == 404


def test_finishing_asks_first_while_the_robot_is_sending(server, visit):
    def asks():
        feed(server, scan_id, FRAMES[:1])
        return page.evaluate(click_if_it_is_sending)

    click_if_it_is_sending = """() => {
        if (!document.getElementById("scan-facts").textContent.includes("just now")) return false;
        document.querySelector("[data-action=finish]").click();
        return true;
    }"""
    page = visit(server, f"/#/scans/{(scan_id := server.create(REQUEST))}")
    eventually(asks)
    expect(page.get_by_role("dialog")).to_contain_text("still sending")
    assert not server.status(scan_id)["finished"]
    button(page, "Finish now").click()
    expect(button(page, "Finished")).to_be_visible()


def test_a_reader_is_offered_nothing_that_writes_and_can_sign_out(tmp_path, visit):
    def sign_in(token, kind):
        page.get_by_label("Read or write token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#token-kind")).to_have_text(kind)

    with ServerProcess(tmp_path, env=TOKENS) as server:
        server.http.headers.update(bearer(WRITE))
        request, frames = dived(scene("flower"))
        feed(
            server,
            scan_id := server.create(request, name="private"),
            frames,
            additional_headers=bearer(WRITE),
        )
        page = visit(server, f"/#/scans/{scan_id}")
        for token, kind, offered in ((READ, "Read token", 0), (WRITE, "Write token", 3)):
            sign_in(token, kind)
            expect(page.locator("#sketch polygon")).to_be_visible()
            expect(page.locator(".writes:visible")).to_have_count(offered)
            button(page, "Sign out").click()
            expect(page.get_by_label("Read or write token")).to_be_visible()
            assert "private" not in page.content()
            assert page.evaluate("sessionStorage.length") == 0
        page.close()


def test_the_list_is_searched_and_keeps_its_place(own_server, visit):
    for number in range(120):
        own_server.create(REQUEST, id=f"s{number}", name=f"pier {number}" if number else " ")
    feed(own_server, "s7", FRAMES[:60])
    page = visit(own_server, viewport={"width": 1000, "height": 500})
    links = page.locator("#scans a")
    expect(links).to_have_count(50)
    expect(page.locator("#scans tr").first).to_contain_text(re.compile(r"20\d\d, \d\d:\d\d"))
    page.get_by_label("State", exact=True).select_option("identified")
    expect(links).to_have_text(["pier 7"])
    page.get_by_label("Search").fill("wharf")
    expect(page.locator("#shown")).to_have_text("No scan matches.")
    page.get_by_label("State", exact=True).select_option("")
    page.get_by_label("Search").fill("s")
    page.get_by_label("Sort").select_option("oldest")
    expect(links.first).to_have_text("s0")  # its name is a blank

    with held_back(page, "**/v1/scans?limit=100*"):
        button(page, "Show more").click()
        expect(page.locator("#show-more")).to_have_text("Loading…")
    expect(links).to_have_count(100)
    with held_back(page, "**/v1/scans?*"):
        expect(page.locator("#link")).to_have_text("Loading")
    expect(page.locator("#link")).to_have_text("Live")
    far_down = page.get_by_role("link", name="pier 80")
    far_down.click()
    expect(page.locator("#scan-name")).to_have_text("pier 80")
    for come_back in (page.go_back, page.reload):
        come_back()
        expect(far_down).to_be_in_viewport()
        expect(links).to_have_count(100)
        expect(page.get_by_label("Search")).to_have_value("s")
        expect(page.get_by_label("Sort")).to_have_value("oldest")


def test_a_sketch_that_is_saved_is_known_next_time(server, visit):
    request, frames = dived(scene("flower"))
    feed(server, scan_id := server.create(request), frames)
    page = visit(server, f"/#/scans/{scan_id}", tolerated=("422",))
    button(page, "Save the sketch as a shape").click()
    page.get_by_label("Dictionary", exact=True).fill("from-the-page")
    page.get_by_label("Name of the shape").fill("drop")
    button(page, "Save").click()
    expect(page.locator("#learn-note")).to_contain_text("two shapes are named 'drop'")
    page.get_by_label("Name of the shape").fill("<b>flower")
    button(page, "Save").click()
    page.get_by_role("link", name="from-the-page").click()
    expect(page.locator("#shapes li")).to_have_count(9)
    expect(page.locator("#shapes li").last).to_contain_text(
        re.compile("<b>flowerconductivity [23]")
    )

    feed(server, again := server.create(request, dictionary="from-the-page"), frames)
    assert server.status(again)["verdict"]["best_match"] == "<b>flower"
    page.get_by_role("link", name="solids").click()
    expect(page.locator("#shapes .solid")).to_have_count(8)


def test_a_slow_download_shows_and_is_made_once(server, visit):
    feed(server, scan_id := server.create(REQUEST), FRAMES[:3])
    page, downloads = visit(server, f"/#/scans/{scan_id}"), []
    page.on("download", lambda download: downloads.append(download))
    with page.expect_download(), held_back(page, "**/recording?*") as asked:
        button(page, "Download JSONL").dblclick()
        expect(button(page, "Downloading…")).to_be_visible()
    expect(button(page, "Download JSONL")).to_be_visible()
    assert (len(asked), len(downloads)) == (1, 1)
    assert len(Path(downloads[0].path()).read_text().splitlines()) == 4


def test_a_failure_stays_with_its_scan(server, visit):
    failing, other = server.create(REQUEST), server.create(REQUEST, name="the other")
    page = visit(server, f"/#/scans/{failing}", tolerated=("503",))
    problem = {"code": "damaged_log", "message": "it is damaged"}
    page.route("**/recording?*", lambda route: route.fulfill(status=503, json=problem))
    button(page, "MCAP").click()
    expect(page.locator("#action-note")).to_have_text("The download failed: it is damaged.")
    page.goto(f"{server.url}/#/scans/{other}")
    expect(page.locator("#scan-name")).to_have_text("the other")
    expect(page.locator("#action-note")).to_be_hidden()
