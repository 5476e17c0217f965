import os
from contextlib import contextmanager, suppress

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from tests.conftest import unavailable
from tests.harness.processes import tool

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]

# The browser itself logs each connection that fails, and no page can prevent it.
SERVER_AWAY = ("net::ERR_", "WebSocket connection")

expect.set_options(timeout=30_000)


@contextmanager
def held_back(page, pattern):
    """Such requests reach the server only at the end of the block. It gives those that came."""
    waiting, is_held = [], True

    def arrive(route):
        if is_held:
            waiting.append(route)
        else:
            route.continue_()

    page.route(pattern, arrive)
    yield waiting
    is_held = False
    for route in waiting:
        with suppress(Error):  # the page gave it up
            route.continue_()


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or tool("chromium") or tool("chromium-browser")
    if not path:
        unavailable("Chromium is not on the PATH; install it, or set CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page, and holds it to a clean console and to requests to its own server only."""
    pages = []

    def open_page(server, path="/", tolerated=(), **options):
        page = browser.new_page(**options)
        page.faults = []

        def check_host(request):
            if not request.url.removeprefix("blob:").startswith(
                (server.url, f"ws{server.url[4:]}", "data:")
            ):
                page.faults.append(request.url)

        def check_console(message):
            if message.type == "error" and not any(text in message.text for text in tolerated):
                page.faults.append(message.text)

        page.on("request", check_host)
        page.on("websocket", check_host)
        page.on("console", check_console)
        page.on("pageerror", lambda error: page.faults.append(str(error)))
        assert (
            "default-src 'none'" in page.goto(server.url + path).headers["content-security-policy"]
        )
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert [fault for page in pages for fault in page.faults] == []
