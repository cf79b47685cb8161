"""The monitor page in Chromium, over a real worker, broker and Solr."""

import pytest
from playwright.sync_api import expect

from d1index import TaskGenerator
from tests.support.browser import chromium, open_page, sign_in
from tests.support.member_node import API, V2, create
from tests.support.objects import EML, OWNER, Thing, dataset
from tests.support.server import ADMINISTRATOR, Server
from tests.support.workers import Site, broker_settings

MARKUP = "<img/src=x/onerror=alert(1)>"

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def test_an_administrator_follows_the_queue_and_mends_a_parked_task(browser, tmp_path, solr_url, broker_env):
    with (
        Site(tmp_path, solr_url, broker_env) as site,
        Server(tmp_path, env=site.env) as server,
        open_page(browser) as page,
    ):
        damaged = dataset(MARKUP, readers=())
        with TaskGenerator(broker_settings(site.env)) as tasks:
            tasks.submit_all(site.create(damaged, dataset("kelp"), Thing("torn", EML, b"<eml")), "create")
        site.sysmeta_path(MARKUP).write_bytes(b"<cut off")

        page.goto(f"{server.url}/monitor")
        page.click("text=Sign in with a token")
        page.fill("#token", server.token(ADMINISTRATOR))
        page.keyboard.press("Enter")
        expect(page.locator("#waiting")).to_have_text("3")
        expect(page.locator("#health")).to_have_text("No worker is ready")
        assert page.evaluate("document.cookie") == ""

        site.worker()
        expect(page.locator("#health")).to_have_text("Parked tasks need attention")
        expect(page.locator("#workers .badge")).to_have_text("ready")
        expect(page.locator("#worker-problems")).to_contain_text("System metadata")
        assert " " in page.locator("#waiting-chart polyline").first.get_attribute("points")
        page.click("#parked .pid")
        expect(page.locator("#explanation")).to_contain_text(f"{MARKUP} unreadable")
        assert page.locator("main img").count() == 0

        site.change(damaged)
        page.click("#parked >> text=Retry")
        expect(page.locator("#parked")).to_have_text("No task is parked.")
        site.wait_until_idle()
        assert site.documents()[MARKUP]["title"] == "Kelp forest survey"
        page.reload()
        expect(page.locator("#index-problems")).to_contain_text("Documents with a problem: 1")
        page.fill("#pid", f" {MARKUP} ")
        page.keyboard.press("Enter")
        expect(page.locator("#explanation .badge")).to_have_text("indexed")

        page.click("text=Sign out")
        assert page.goto(f"{server.url}/monitor").status == 401


def test_the_page_names_an_outage(browser, server):
    with open_page(browser) as page:
        sign_in(page, server, server.token(ADMINISTRATOR), then="/monitor")
        expect(page.locator("#trouble")).to_contain_text("RabbitMQ")
        expect(page.locator("#index-problems")).to_contain_text("Solr")


def test_an_uploaded_page_is_downloaded_and_never_shown(browser, server):
    create(server, Thing("page.html", "text/html", b"<script>document.title = 'ran'</script>"))
    with open_page(browser) as page:
        sign_in(page, server, server.token(OWNER))
        with page.expect_download() as download:
            page.evaluate(f"location.href = '{V2}/object/page.html'")
        assert (download.value.suggested_filename, page.title()) == ("page.html", "Home · d1index")


@pytest.mark.parametrize("subject", [None, OWNER])
def test_nobody_else_sees_any_of_it(server, subject):
    paths = [
        "/monitor",
        *(f"{API}/monitor/{name}" for name in ("status", "parked", "problems", "explain?pid=a")),
    ]
    assert {server.http(subject).get(path).status_code for path in paths} == {401}
    assert server.http(subject).post(f"{API}/monitor/retry", json={"all": True}).status_code == 401
