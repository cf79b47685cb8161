from pathlib import Path

import pytest

from tests.support.browser import chromium, open_page, sign_in
from tests.support.objects import OWNER
from tests.support.packages import file, payload

MARKUP = '"><img src=x onerror=alert(1)>.csv'
TITLE = "Kelp <x-tag>forests</x-tag>"


@pytest.fixture(scope="module")
def browser(store):
    many = [file(f"m{n}", f"many/a file with a long name {n:03}.csv") for n in range(210)]
    members = [file("a", "raw/a.csv"), file("b", "raw/b.csv"), file("x", MARKUP), *many]
    store.package("doi:10.1/p", *members, file("own", "own.csv", readers=()), "gone", title=TITLE)
    with chromium() as running:
        yield running


def downloaded(page, selector):
    with page.expect_download() as download:
        page.click(selector)
    return Path(download.value.path()).read_bytes()


def shown(page):
    return page.locator("td.name").all_inner_texts()


def test_files_ticked_in_several_folders_and_pages_download_as_one_bag(server, browser):
    with open_page(browser) as page:
        page.goto(f"{server.url}/packages")
        page.get_by_text(TITLE).click()
        page.wait_for_selector("#download:disabled")
        assert page.inner_text("h1") == TITLE
        assert shown(page) == [MARKUP, "gone Missing", "many", "raw"]
        page.get_by_label(f"Tick {MARKUP}").check()
        page.click("td a:text-is('raw')")
        assert downloaded(page, "td a:text-is('b.csv')") == b"b"
        page.get_by_label("Tick a.csv").check()
        assert page.inner_text("#count") == "2 ticked"
        assert payload(downloaded(page, "#download")) == {MARKUP: b"x", "raw/a.csv": b"a"}

        page.click("#clear")
        page.click("text=Files")
        page.click("td a:text-is('many')")
        page.check("#all")
        page.click("text=Next page")
        page.get_by_label("Tick a file with a long name 209.csv").check()
        assert len(payload(downloaded(page, "#download"))) == 201


def test_the_page_works_without_scripts_and_shows_more_to_its_owner(server, browser):
    with open_page(browser, java_script_enabled=False) as page:
        sign_in(page, server, server.token(OWNER), "/packages/doi:10.1%2Fp")
        page.get_by_label("Tick own.csv").check()
        page.get_by_label("Tick raw").check()
        assert set(payload(downloaded(page, "#download"))) == {"own.csv", "raw/a.csv", "raw/b.csv"}
        assert len(payload(downloaded(page, "text=Download all"))) == 214


def test_without_solr_the_pages_say_what_they_cannot_show(server, store):
    store.package("alone", file("alone.csv"), title="Moss")
    assert "Searching is not available" in server.http().get("/").text
    searched = server.http().get("/search?q=moss")
    assert (searched.status_code, "Try again in a minute" in searched.text) == (503, True)
    by_its_record = server.http().get("/packages/alone.eml").text
    assert "<h1>Moss</h1>" in by_its_record
    assert "cannot be looked up just now" in by_its_record
