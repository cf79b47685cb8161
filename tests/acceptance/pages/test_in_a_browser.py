"""Our pages in Chromium: without scripts, by keyboard, on a phone, and under axe's accessibility rules."""

import pytest
from axe_playwright_python.sync_playwright import Axe

from tests.support.browser import open_page, sign_in

PHONE = {"width": 360, "height": 740}
PAGES = [
    *("/", "/search?q=kelp&keyword=temperature", "/search?q=unicorn", "/packages", "/packages/table"),
    *(
        "/monitor/problems",
        "/packages/glacier",
        "/preview/table",
        "/preview/page",
        "/packages/absent",
        "/signin",
    ),
]


def test_a_keyboard_without_scripts_gets_from_the_front_page_to_a_table(server, browser):
    def press_enter_on(name):
        for _ in range(40):
            page.keyboard.press("Tab")
            if name in page.locator(":focus").aria_snapshot():
                with page.expect_navigation():
                    return page.keyboard.press("Enter")
        pytest.fail(f"Tab does not reach {name}")

    with open_page(browser, java_script_enabled=False) as page:
        page.goto(server.url)
        page.get_by_role("searchbox").fill("heatwave")
        press_enter_on('button "Search"')
        press_enter_on("Kelp canopy")
        press_enter_on("Preview kelp.csv")
        assert page.locator("tbody td").first.inner_text() == "Nørd"


def test_the_citation_is_copied_and_an_image_shows_without_its_scripts_running(server, browser):
    with open_page(browser, permissions=["clipboard-read", "clipboard-write"]) as page:
        page.goto(f"{server.url}/packages/kelp.map")
        page.click("#copy")
        page.wait_for_selector("text=Copied.")
        assert page.evaluate("navigator.clipboard.readText()") == page.inner_text("#citation")
        for name, width in (("picture", 1), ("drawing", 7)):
            page.goto(f"{server.url}/preview/{name}")
            assert page.locator("main img").evaluate("image => image.naturalWidth") == width
        with page.expect_download():
            page.evaluate("location.search = '?raw=1'")


@pytest.mark.parametrize(
    "options",
    [
        {"viewport": PHONE},
        pytest.param({}, marks=pytest.mark.long),
        pytest.param({"color_scheme": "dark"}, marks=pytest.mark.long),
    ],
    ids=["phone", "desktop", "dark"],
)
def test_every_page_fits_is_accessible_and_loads_nothing_from_elsewhere(server, browser, options):
    faults, asked = {}, []
    with open_page(browser, **options) as page:
        page.on("request", lambda request: asked.append(request.url))
        sign_in(page, server, server.token())
        for path in PAGES:
            page.goto(server.url + path)
            found = Axe().run(page).response["violations"]
            faults[path] = [(each["id"], each["nodes"][0]["html"][:120]) for each in found]
            if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
                faults[path].append("wider than the screen")
    assert {path: found for path, found in faults.items() if found} == {}
    assert [url for url in asked if not url.startswith(server.url)] == []
