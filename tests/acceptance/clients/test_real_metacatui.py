"""The real MetacatUI in Chromium, served by `--ui`. D1INDEX_TEST_METACATUI names a checkout of it."""

import json
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, new_context
from tests.support.member_node import API, V2, status_of
from tests.support.server import segment

pytestmark = [pytest.mark.peer, pytest.mark.timeout(1200)]

ALICE, BOB = "http://orcid.org/0000-0000-0000-0001", "http://orcid.org/0000-0000-0000-0002"
FILES = {"counts.csv": b"reef,n\nNorth,41\n", "raw/depths.csv": b"m\n5\n"}

expect.set_options(timeout=120_000)


class Journeys:
    """One browser, in which Alice has signed in through MetacatUI's own button."""

    def __init__(self, site, server, context):
        self.site, self.server = site, server
        self.page = page = context.new_page()
        self.outside = []
        page.on("request", lambda sent: self.note_address(sent.url))
        page.on(
            "console", lambda line: "Content Security Policy" in line.text and self.note_address(line.text)
        )
        page.on("dialog", lambda dialog: dialog.accept())
        self.open("/data")
        page.click("#SignIn a")
        page.click("a.login")
        page.locator("#signinPopup a.orcid-btn").first.click()
        page.fill("#token", server.token(ALICE, hours=3))
        page.keyboard.press("Enter")
        expect(page.locator("#Navbar")).to_contain_text("Alice Alga")

    def note_address(self, text):
        """Keep what names another host. The policy also blocks a probe by jQuery, which names none."""
        if re.search(r"^https?://(?!127\.0\.0\.1)|(?<=')https?://(?!127\.0\.0\.1)", text):
            self.outside.append(text[:300])

    def open(self, path):
        self.page.goto(f"{self.server.url}/ui{path}")

    def wait_for_index(self):
        self.site.wait_until_idle()
        return self.site.documents()

    def ingest(self, title, *flags):
        folder = self.site.folder / title
        for path, content in FILES.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)
        done = self.site.run("ingest", folder, "--title", title, "--rights-holder", ALICE, "--json", *flags)
        assert done.returncode == 0, done.stderr
        self.wait_for_index()
        return json.loads(done.stdout)

    def describe(self, abstract):
        self.page.fill(".abstract textarea", abstract)
        self.page.locator("input.usage").first.check()

    def save(self):
        """Save, and return the documents once they are indexed."""
        self.page.click("#save-editor")
        expect(self.page.get_by_text("Your changes have been submitted")).to_be_visible()
        return self.wait_for_index()

    def members(self, package):
        listed = self.server.http(ALICE).get(f"{API}/packages/{segment(package)}/members").json()["members"]
        return {each["name"]: each.get("formatId") for each in listed if each["name"] != ".metadata"}


def current(documents, title):
    [found] = [
        each for each in documents.values() if each.get("title") == title and "obsoletedBy" not in each
    ]
    return found


@pytest.fixture(scope="module")
def journeys(peer_folder, open_site):
    with open_site("--ui", peer_folder("D1INDEX_TEST_METACATUI")) as (site, server), chromium() as browser:
        context = new_context(browser)
        context.set_default_timeout(120_000)
        yield Journeys(site, server, context)


@pytest.fixture
def ui(journeys, tmp_path):
    """The journeys. Afterwards there is a picture of the page, and nothing has been asked of another host."""
    journeys.outside.clear()
    yield journeys
    journeys.page.screenshot(path=tmp_path / "last.png", full_page=True)
    assert journeys.outside == []


@pytest.fixture(scope="module")
def public(journeys):
    return journeys.ingest("Kelp transects", "--public")


def test_a_search_finds_a_dataset(ui, public):
    ui.ingest("Soil cores", "--public")
    ui.open("/data")
    expect(ui.page.locator(".result-row", has_text="Soil cores")).to_have_count(1)
    ui.page.fill("#all_input", "transects")
    ui.page.keyboard.press("Enter")
    expect(ui.page.locator(".result-row")).to_have_text([re.compile("Kelp transects")])


def test_a_datasets_files_show_in_every_one_of_twenty_loads(ui, public):
    for _ in range(20):
        ui.open(f"/view/{quote(public['metadata'], safe='')}")
        expect(ui.page.locator("#Metadata")).to_contain_text("People and organisations")
        for name in ("counts.csv", "depths.csv"):
            expect(ui.page.locator("#table-container")).to_contain_text(name)


def test_a_new_dataset_is_saved_with_its_files(ui):
    ui.open("/submit")
    ui.page.locator("input[data-category=title]").first.fill("Urchin counts")
    ui.describe("Made in the real editor.")
    uploads = [
        {"name": name, "mimeType": "text/csv", "buffer": name.encode()} for name in ("a.csv", "Küste süd.csv")
    ]
    ui.page.locator("input.file-upload").first.set_input_files(uploads)
    expect(ui.page.locator("td.status .icon-circle-blank.warning, td.status .icon-ok-circle")).to_have_count(
        2
    )
    saved = current(ui.save(), "Urchin counts")
    assert saved["origin"] == ["Alice Alga"]
    assert list(ui.members(saved["resourceMap"][0]).values()) == ["text/csv", "text/csv"]

    ui.open(f"/view/{quote(saved['id'], safe='')}")
    expect(ui.page.locator(".entitydetails .data-interaction-buttons")).to_have_count(2)


def test_a_dataset_that_ingest_made_is_edited_and_shared(ui):
    made = ui.ingest("Otter sightings")
    ui.open(f"/submit/{quote(made['metadata'], safe='')}")
    ui.describe("Added in the real editor.")
    ui.page.locator("button.access-policy-control").first.click()
    ui.page.locator(".modal:visible input[name=search]").press_sequentially("Bob Bo")
    ui.page.locator(".ui-autocomplete li:visible", has_text="Bob Boat").click()
    expect(ui.page.locator(".modal:visible td.name", has_text="Bob Boat")).to_have_count(1)
    ui.page.locator(".modal:visible .save").click()
    expect(ui.page.locator(".modal:visible")).to_have_count(0)
    saved = current(ui.save(), "Otter sightings")
    assert (saved["obsoletes"], saved["abstract"]) == (made["metadata"], "Added in the real editor.")
    assert set(ui.members(saved["resourceMap"][0])) == {"counts.csv", "raw"}
    assert (status_of(ui.server, saved["id"], BOB), status_of(ui.server, saved["id"])) == (200, 401)


def test_a_portal_is_made_and_shown(ui):
    ui.open("/edit/portals/new")
    ui.page.locator("textarea.portal-title").press_sequentially("Kelp portal")
    ui.page.locator("[data-section-name=Settings] a.portal-section-link").click()
    if ui.page.locator(".change-label").is_visible():
        ui.page.click(".change-label")
    ui.page.fill(".label-input-text", "kelp")
    ui.page.keyboard.press("Tab")
    saved = current(ui.save(), "Kelp portal")
    assert ui.server.http(ALICE).get(f"{V2}/meta/{segment(saved['seriesId'])}").status_code == 200
    ui.open(f"/portals/{saved['label']}")
    expect(ui.page.locator("#Content")).to_contain_text("Kelp portal")


def test_signing_out_forgets_the_token(ui):
    ui.open("/signout")
    expect(ui.page.locator("#SignIn")).to_be_visible()
    assert ui.page.context.cookies() == []
