"""A dataset's page, the previews of its files, and the view service."""

import json

import pytest

from tests.support.html import follow, get_page, texts
from tests.support.member_node import V2, refusal
from tests.support.objects import OWNER

KELP = "Kelp canopy and water temperature in Example Bay, 2018 to 2022"
FILES = ["kelp.csv", "long.csv", "map.svg", "notes.txt", "page.html", "reef.gif"]
NAMES = "//td[contains(@class, 'name')]"


@pytest.mark.parametrize(
    "identifier", ["kelp.map", "doi:10.5072%2FKELP", "doi:10.5072/KELP", "kelp-series", "table"]
)
def test_the_maps_the_records_and_a_files_identifier_all_give_the_current_dataset(server, identifier):
    page = get_page(server, f"/packages/{identifier}")
    assert (texts(page, "//h1"), texts(page, NAMES)) == ([KELP], FILES)


def test_the_page_has_a_citation_a_licence_versions_and_json_ld(server):
    page = get_page(server, "/packages/kelp.map")
    assert texts(page, "//*[@id='citation']") == [
        f"Example Marine Station (2023). {KELP} [Data set]. Example Archive. https://doi.org/10.5072/KELP"
    ]
    licence = "https://creativecommons.org/licenses/by/4.0/"
    assert page.xpath("//*[@id='licence']//@href") == [licence]
    described = json.loads(page.xpath("//script[@type='application/ld+json']")[0].text)
    assert (described["@type"], described["name"], described["license"]) == ("Dataset", KELP, [licence])
    assert described["spatialCoverage"]["geo"]["box"] == "34.3 -120.5 34.5 -119.9"
    assert described["temporalCoverage"] == "2018-06-01/2022-09-30"

    older = follow(server, page, "2025-01-02")
    assert (texts(older, "//h1"), texts(older, NAMES)) == (["Kelp canopy, a draft"], ["kelp.csv"])
    assert texts(follow(server, older, "a newer version"), "//h1") == [KELP]


def test_the_page_and_the_view_service_show_the_same_rows(server):
    rows = "//section//div[contains(@class, 'control-group')]"
    viewed = texts(get_page(server, f"{V2}/views/metacatui/kelp-series"), rows)
    assert len(viewed) > 5
    assert texts(get_page(server, "/packages/kelp.map"), rows) == viewed


def test_the_view_service_refuses_as_get_does_and_sends_other_objects_as_they_are(server):
    assert refusal(server.http().get(f"{V2}/views/metacatui/otters"))[:2] == (401, "NotAuthorized")
    assert refusal(server.http().get(f"{V2}/views/metacatui/absent"))[:2] == (404, "NotFound")
    other = server.http().get(f"{V2}/views/default/page")
    assert (other.content[:8], other.headers["content-disposition"][:10]) == (b"<script>", "attachment")
    assert "<option>metacatui</option>" in server.http().get(f"{V2}/views").text


def test_markup_in_a_title_ends_neither_the_page_nor_its_json_ld(server):
    page = get_page(server, "/packages/marked-up")
    assert page.xpath("//x-tag") == []
    assert json.loads(page.xpath("//script[@type='application/ld+json']")[0].text)["name"].endswith(
        "</script>"
    )


@pytest.mark.parametrize(
    "path", ["/packages/otters", "/packages/otters.map", "/packages/hidden", "/preview/hidden"]
)
def test_what_is_private_is_refused_in_plain_words(server, path):
    assert texts(get_page(server, path, status=401), "//h1") == ["Sign in needed"]
    refused = get_page(server, path, "CN=stranger", status=401)
    assert "Its owner can share it with you" in refused.text_content()
    assert "secret" not in refused.text_content().lower()
    get_page(server, path, OWNER)


def test_a_private_file_has_no_preview_by_its_path_either(server):
    get_page(server, "/preview/kelp.map", status=404, path="hidden.csv")
    assert (
        texts(get_page(server, "/preview/kelp.map", OWNER, path="hidden.csv"), "//thead//th")[1] == "secret"
    )


def test_a_table_as_a_spreadsheet_saved_it_shows_its_title_header_and_cells(server):
    link = get_page(server, "/packages/kelp.map").xpath("//a[@aria-label='Preview kelp.csv']/@href")[0]
    page = get_page(server, link)
    assert texts(page, "//div[@class='notes']/p") == ["Küste, 2020"]
    assert texts(page, "//thead//th") == ["Line", "reef", "área"]
    assert texts(page, "//tbody//td") == ["Nørd", "4,5", "<b>", "=1"]
    assert texts(get_page(server, f"{link}&encoding=cp1251"), "//thead//th")[2] == "\u0431rea"


def test_a_long_table_shows_its_first_rows_and_says_so(server):
    page = get_page(server, "/preview/long")
    assert len(page.xpath("//tbody/tr")) == 100
    assert texts(page, "//*[@id='extent']") == [
        "The first 100 rows, and 2 columns. Download the file for the rest."
    ]


def test_a_page_shows_as_its_source_and_is_never_sent_as_an_image(server):
    assert texts(get_page(server, "/preview/page"), "//pre") == ["<script>document.title = 'ran'</script>"]
    get_page(server, "/preview/page", status=400, raw="1")
    assert "it is binary, not text" in get_page(server, "/preview/binary").text_content()


def test_a_file_of_no_package_opens_as_its_preview(server):
    assert texts(get_page(server, "/packages/loose"), "//h1 | //tbody//td") == ["loose.csv", "1", "2"]


def test_a_file_that_is_held_elsewhere_shows_its_size_and_how_to_get_it(server):
    page = get_page(server, "/packages/glacier")
    on_request, online = texts(page, "//form//tbody/tr")
    assert "On request Ask <x-tag" in on_request
    assert "2.0 TB" in online
    assert page.xpath(f"{NAMES}//@href") == ["https://example.org/run.nc"]
