"""The search page and the sitemap, on a real Solr."""

import pytest
from hypothesis import given, settings, strategies as st
from lxml import etree

from tests.support.html import follow, get_page, texts
from tests.support.objects import OWNER
from tests.support.packages import unzipped

KELP = "Kelp canopy and water temperature in Example Bay, 2018 to 2022"
HITS = "//ol[@class='hits']/li"


def titles(page):
    return texts(page, f"{HITS}/*[1]")


def found(server, subject=None, **parameters):
    return titles(get_page(server, "/search", subject, **parameters))


def test_a_result_has_its_title_creators_year_and_a_highlighted_excerpt(server):
    page = get_page(server, "/search", q="heatwave")
    assert titles(page) == [KELP]
    assert texts(page, "//p[@class='byline']") == ["Example Marine Station · 2023"]
    assert texts(page, "//p[@class='excerpt']/mark") == ["heatwave"]
    assert texts(follow(server, page, "Kelp canopy"), "//h1") == [KELP]


def test_only_current_versions_that_the_caller_may_read_are_found_or_counted(server):
    assert found(server, q="kelp") == [KELP]
    assert set(found(server, OWNER, q="kelp")) == {KELP, "Secret otters in kelp"}
    for path in ("/", "/search", "/search?q=kelp+OR+otters", "/search?q=otters+nothing", "/sitemap.xml"):
        assert "secret" not in server.http().get(path).text.lower()
    assert "Open its page" not in server.http().get("/search?q=hidden").text
    assert "Open its page" in server.http(OWNER).get("/search?q=hidden").text


@pytest.mark.parametrize(
    "typed",
    [
        *(
            "KELP",
            "kelp in the bay",
            '"giant kelp"',
            "“giant kelp”",
            "kel*",
            "reef divers",
            "kelp & temperature",
        ),
        *(
            "kelp AND canopy",
            "kelp OR unicorn",
            "temperature -glacier",
            '"kelp',
            "kelp (canopy",
            "Macrocystis",
            KELP,
        ),
        *("doi:10.5072/KELP", "https://doi.org/10.5072/kelp", "kelp-series", "kelp unicorn", "kelp\x00"),
    ],
)
def test_a_dataset_is_found_by_what_people_type(server, typed):
    assert found(server, q=typed) == [KELP]


@pytest.mark.parametrize(
    "typed", ['"kelp giant"', "title:soil", "isPublic:false", "{!lucene}*:*", "${q}", "?!"]
)
def test_solrs_syntax_is_only_text(server, typed):
    assert found(server, q=typed) == []


@settings(max_examples=40)
@given(
    st.lists(
        st.sampled_from([*'\\"*:()[]{}!$^~-+/ ', "OR ", "NOT ", "kelp", "_query_", "é"]) | st.text(),
        max_size=12,
    )
)
def test_no_text_is_an_error(server, pieces):
    typed = "".join(pieces)
    assert (
        server.http().get("/search", params={"q": typed, "creator": typed, "from": typed}).status_code == 200
    )


def test_a_pasted_paragraph_is_a_fair_query(server):
    assert KELP in found(server, q=" ".join(f"kelp Sea{n}Ice-and-more{n}" for n in range(300)))


def test_facets_narrow_the_results_and_can_be_taken_off_again(server):
    everything = get_page(server, "/search")
    assert texts(everything, "//aside//h3") == ["Creator", "Keyword", "Years", "Taxon", "Metadata format"]
    for words in ("Example Marine Station 1", "kelp forest 1", "Macrocystis pyrifera 1"):
        narrowed = follow(server, everything, words)
        assert titles(narrowed) == [KELP]
        assert texts(follow(server, narrowed, "Remove"), "//h1") == ["27 datasets"]
    assert texts(follow(server, everything, "1970s 22"), "//h1") == ["22 datasets"]
    assert texts(follow(server, everything, "EML 26"), "//h1") == ["26 datasets"]
    assert found(server, **{"q": "kelp", "from": "2019", "to": "2019"}) == [KELP]
    assert found(server, **{"q": "kelp", "from": "2023"}) == []


def test_the_pages_of_results_hold_each_dataset_once(server):
    first = get_page(server, "/search", q="soil")
    both = titles(first) + titles(follow(server, first, "Next"))
    assert sorted(both) == sorted(f"Soil cores, plot {n}" for n in range(22))
    assert len(found(server, q="soil", page="9")) == 2


def test_markup_in_a_record_or_a_query_stays_text(server):
    page = get_page(server, "/search", q="wrack <x-tag")
    assert titles(page) == ["Wrack <x-tag onclick=alert(1)></script>"]
    assert page.xpath("//x-tag") == []


def test_the_sitemap_lists_the_public_current_datasets_even_for_an_owner(server):
    sitemap = etree.fromstring(server.http(OWNER).get("/sitemap.xml").content)
    listed = [each.text.removeprefix(f"{server.url}/packages/") for each in sitemap.iter("{*}loc")]
    assert len(listed) == 27
    assert {"doi%3A10.5072%2FKELP", "otters", "kelp.old", "archived"} & set(listed) == {
        "doi%3A10.5072%2FKELP"
    }
    assert f"Sitemap: {server.url}/sitemap.xml" in server.http().get("/robots.txt").text


def test_the_files_of_what_was_found_come_as_a_list_or_as_one_zip(server):
    page = get_page(
        server, "/search", **{"q": '"giant kelp" reef* -otters!', "format": "EML", "from": "2019"}
    )
    as_zip, as_list = page.xpath("//p[contains(@class, 'take')]/a/@href")
    listed = server.http().get(as_list).text
    assert ("reef.gif" in listed or "/picture" in listed, "hidden" in listed) == (True, False), listed
    assert any(path.endswith("/kelp.csv") for path in unzipped(server.http().get(as_zip).content))
