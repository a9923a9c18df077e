import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.needs import need_program

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
TIMEOUT_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright runs, its event loop keeps other tests from starting theirs."""
    path = need_program("chromium", "chromium")
    expect.set_options(timeout=TIMEOUT_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=QUIET) as browser,
    ):
        yield browser


@pytest.fixture
def visit(browser):
    """Open a site's page. The test fails on any script error, and on any request to another origin."""
    faults, contexts = [], []

    def open_page(site, path="/", **options):
        def refuse(route):
            faults.append(f"a request to {route.request.url}")
            route.abort()

        def heard(message):
            if message.type == "error" and not message.text.startswith("Failed to load resource"):
                faults.append(message.text)

        contexts.append(browser.new_context(**{"viewport": {"width": 1440, "height": 900}} | options))
        # Playwright's driver matches a pattern itself. A function would hold every request until the test
        # next calls Playwright, which it does not do while it waits for a DNS answer.
        contexts[-1].route(re.compile(f"^(?!{re.escape(site.url)}/)"), refuse)
        page = contexts[-1].new_page()
        page.set_default_timeout(TIMEOUT_MS)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", heard)
        page.goto(site.url + path)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
