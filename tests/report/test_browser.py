"""The site as a reader meets it, in headless Chromium."""

import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import sync_playwright

from tests.report.conftest import HOSTILE

pytestmark = pytest.mark.slow

OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--disable-sync", "--disable-background-networking"),
    *("--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
]


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("EEGSR_CHROMIUM") or shutil.which("chromium")
    if not program:
        pytest.skip("Install Chromium, or name it in EEGSR_CHROMIUM.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def page(browser):
    """Any script error, refused resource or failed request fails the test."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("requestfailed", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    yield page
    page.close()
    assert faults == []


def load_pictures(page):
    """Leaving a page would cancel the lazy pictures that it is still loading."""
    page.wait_for_load_state()
    page.evaluate("Promise.all([...document.images].map(i => (i.loading = 'eager', i.decode())))")


def column(table, number):
    texts = table.locator(f"tbody tr:visible td:nth-child({number})").all_text_contents()
    return [text.removesuffix(" (outside submission)") for text in texts]


def test_a_leaderboard_sorts_by_value_and_filters_from_the_keyboard(page, site):
    page.goto((site / "first-b-4.html").as_uri())
    page.keyboard.press("Tab")
    assert page.locator(":focus").inner_text() == "Skip to the content"
    costs, table = (page.get_by_role("table", name=name) for name in ("Cost", "Leaderboard"))
    costs.get_by_role("button", name="Parameters").click()
    assert column(costs, 3) == ["0", "0", "0", "4100", "4100"]
    ranked = column(table, 1)
    for expected in (ranked[:-1], ranked[-2::-1]):
        table.get_by_role("button", name="NMSE").press("Enter")
        # The variant ties with its method, and the failed row has no figure.
        assert [m for m in column(table, 1) if m != HOSTILE] == [
            *(m for m in expected if m != HOSTILE),
            "broken",
        ]
    search = page.get_by_role("searchbox").first
    search.fill("RIDGE, spline, neigh, mixer")
    assert sorted(column(table, 1)) == ["mixer", "ridge", "spline"]
    search.fill("")
    assert sorted(column(table, 1)) == sorted(ranked)
    pairs = page.locator("details", has_text="Every pair")
    pairs.locator("summary").press("Enter")
    pairs.get_by_role("searchbox").fill("ridge, spline")
    assert sorted(column(pairs, 1) + column(pairs, 2)) == ["ridge", "spline"]
    assert HOSTILE in ranked
    assert page.title() == "first <b>: 4×"


def test_the_controls_stay_beside_a_filtered_row(page, site):
    page.goto((site / "first-b-4.html").as_uri())
    task = page.locator("details", has_text="Downstream: labels")
    task.get_by_role("searchbox").fill("ridge")
    task.get_by_role("button", name="All bands").click()
    assert column(task, 1) == ["full cap", "visible only", "MNE's spline", "chance", "ridge"]


@pytest.mark.parametrize("width", [390, 1280])
def test_no_page_is_wider_than_the_screen_or_asks_for_a_file_from_elsewhere(page, site, width):
    page.set_viewport_size(dict(width=width, height=800))
    asked, paths = (
        [],
        [
            site / f"{name}.html"
            for name in ("index", "first-b-4", "paper-tgsd", "method-ridge", "submit", "origin")
        ],
    )
    page.on("request", lambda request: asked.append(request.url))
    for path in paths:
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        load_pictures(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert all(address.startswith(site.as_uri()) for address in asked)


def test_the_site_works_under_a_subfolder_of_a_server_as_on_github_pages(page, site):
    handler = partial(SimpleHTTPRequestHandler, directory=site.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/{site.name}/")
        load_pictures(page)
        page.get_by_role("link", name="50 % hidden").click()
        assert sorted(column(page.get_by_role("table", name="Leaderboard"), 1)) == [
            "neighbours",
            "ridge",
            "spline",
        ]
        load_pictures(page)
        page.get_by_role("link", name="Papers").click()
        load_pictures(page)
        page.get_by_role("link", name="TGSD").click()
        assert "quoted, not reproduced" in page.locator(".warning").inner_text()
        load_pictures(page)
        server.shutdown()
