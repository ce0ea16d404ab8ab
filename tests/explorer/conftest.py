"""Fixtures for the explorer: a server on the loopback address, Chromium, and tabs that are watched for errors."""

import os
import shutil

import pytest

pytest.importorskip("bokeh")

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@pytest.fixture
def explorer():
    from epiloom.explorer.server import Explorer

    with Explorer(threads=1) as running:
        yield running


# Playwright keeps an event loop in this thread, so it must be gone before other modules' tests.
@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = os.environ.get("EPILOOM_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium on PATH, nor in EPILOOM_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser, explorer):
    """Open a tab. The test fails if a script does, or if the page asks for anything from elsewhere."""
    context, errors = browser.new_context(viewport={"width": 1366, "height": 768}, reduced_motion="reduce"), []
    context.set_default_timeout(180_000)  # a first run compiles
    local = (explorer.address, "data:", "blob:")
    context.on("request", lambda request: request.url.startswith(local) or errors.append(request.url))
    context.on("weberror", lambda error: errors.append(error.error))

    def open_tab(place):
        page = context.new_page()
        page.goto(explorer.address + place)
        return page

    yield open_tab
    context.close()
    assert errors == []
