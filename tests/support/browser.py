"""Headless Chromium, found on PATH, driven by Playwright."""

import os
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # Whatever a page asks for, nothing but loopback is looked up.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextmanager
def chromium():
    """Yield a browser. Starting one is slow, so keep it in a module's fixture."""
    path = (
        os.environ.get("D1INDEX_TEST_CHROMIUM")
        or shutil.which("chromium")
        or shutil.which("chromium-browser")
    )
    if not path:
        pytest.skip("Chromium is not on PATH, and D1INDEX_TEST_CHROMIUM does not name it")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


def new_context(browser, **options):
    """Return a browser context with no cookies, in which a request to anywhere but loopback fails."""
    context = browser.new_context(**{"viewport": {"width": 1280, "height": 900}, **options})
    context.route(re.compile(r"^https?://(?!(127\.0\.0\.1|localhost)[:/])"), lambda route: route.abort())
    return context


@contextmanager
def open_page(browser, **options):
    """Yield a page with no cookies. Fails afterwards if a script crashed or broke the page's policy."""
    context = new_context(browser, **options)
    context.set_default_timeout(60_000)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    try:
        yield page
    finally:
        context.close()
    assert not faults


def sign_in(page, server, token, then="/"):
    """Sign in through the form, and arrive at the path `then`."""
    page.goto(f"{server.url}/signin")
    page.fill("#token", token)
    page.click("main button")
    page.wait_for_selector("text=Sign out")
    page.goto(server.url + then)
