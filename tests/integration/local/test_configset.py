"""Our configset behaves as Metacat and its clients expect, on a real Solr."""

import re

import pysolr
import pytest
import urllib3
from hypothesis import HealthCheck, given, settings, strategies as st

from tests.support import corpus
from tests.support.services import unique_name, wait_until


def add(url, *documents):
    return urllib3.request("POST", f"{url}/update?softCommit=true", json=list(documents), timeout=120)


def found(url, query, handler="select", **parameters):
    return {hit["id"] for hit in pysolr.Solr(url).search(query, search_handler=handler, **parameters)}


def test_metacat_finds_its_marker_on_exactly_one_line(solr_url):
    query = "contentType=text/xml%3Bcharset=utf-8&file=schema.xml"
    schema = urllib3.request("GET", f"{solr_url}/admin/file/?{query}").data.decode()
    assert sum('<schema name="dataone' in line for line in schema.splitlines()) == 1


def specified_fields(start, end):
    corpus.require_corpus()
    text = (corpus.SHARED / "spec" / "solr-schema.md").read_text("utf-8")
    for row in re.findall(r"(?m)^\| (.*`.*) \|$", text[text.index(start) : text.index(end)]):
        kind, *flags, names = row.split(" | ")
        default = flags[4].strip("`-") if len(flags) > 4 else ""
        for name in re.findall("`(.+?)`", names):
            yield name, (kind, *(flag == "yes" for flag in flags[:4]), default)


@pytest.mark.parametrize(
    ("kind", "start", "end", "count"),
    [("fields", "## 2.", "## 3.", 165), ("dynamicFields", "## 3.", "## 4.", 38)],
)
def test_every_field_is_declared_as_in_metacats_schema(solr_url, kind, start, end, count):
    declared = urllib3.request("GET", f"{solr_url}/schema/{kind.lower()}?showDefaults=true").json()[kind]
    flags = ("type", "indexed", "stored", "docValues", "multiValued")
    ours = {f["name"]: (*(f[flag] for flag in flags), f.get("default", "")) for f in declared}
    ours = {name: flags for name, flags in ours.items() if name not in ("id_lc", "seriesId_lc")}
    assert ours == dict(specified_fields(start, end))
    assert len(ours) == count


def test_identifiers_can_be_searched_whatever_their_case(solr_url):
    add(solr_url, {"id": "doi:10.5072/AB-12", "seriesId": "urn:uuid:Cd"}, {"id": "doi:10.5072/AB"})
    assert found(solr_url, 'id_lc:"DOI:10.5072/ab-12"') == {"doi:10.5072/AB-12"}
    assert found(solr_url, 'seriesId_lc:"URN:UUID:cD"') == {"doi:10.5072/AB-12"}


def test_select_hides_archived_objects_unless_asked(solr_url):
    add(solr_url, {"id": "live", "archived": False}, {"id": "old", "archived": True})
    assert found(solr_url, "*:*") == {"live"}
    assert found(solr_url, "*:*", archived="archived:*") == {"live", "old"}
    assert found(solr_url, "*:*", archived="-archived:*fake") == {"live", "old"}
    assert found(solr_url, "*:*", "select-unfiltered") == found(solr_url, "*:*", "query") == {"live", "old"}


SAMPLE = {
    "id": "doi:10.5072/AB-12",
    "text": "SeaIce melting of the north-west fjords, CO2",
    "title": "Melting Fjords",
    "origin": ["Example Polar Institute"],
    "authorSurNameSort": "O'Example 2",
    "label": "Polar-Portal",
    "pubDate": "2020-05-01T00:00:00Z",
    "dateUploaded": "2021-01-01T00:00:00Z",
}


def test_searches_match_as_the_field_types_promise(solr_url):
    assert add(solr_url, SAMPLE).status == 200
    matching = [
        *("melt", "fjord", '"sea ice"', "seaice", "northwest", "north-west", "*jord"),
        *("title:fjords", 'titlestr:"Melting Fjords"', "originText:polar", "originatorText:polar"),
        *("_text_:institute", "label:polar-portal", "authorSurNameSort:oexample", "identifier:ab"),
        *('sku:"doi:10.5072/AB-12"', "datePublished:2020", "updateDate:[2021-01-01T00:00:00Z TO *]"),
        *("isService:false", "serviceCoupling:false"),
    ]
    assert [query for query in matching if not found(solr_url, query)] == []
    assert [query for query in ("the", "title:fjord", "label:polar") if found(solr_url, query)] == []


@settings(max_examples=10, suppress_health_check=list(HealthCheck))
@given(st.lists(st.text("aB3-_.' /é漢\U00010400", max_size=40), min_size=30, max_size=30))
def test_no_text_trips_an_analyser(solr_url, texts):
    documents = [{"id": f"x{text}", "text": f"the {text} of a-the", "title": text} for text in texts]
    response = add(solr_url, *documents)
    assert response.status == 200, response.data


def test_solr_takes_every_document_that_dataone_indexer_wrote(solr_url):
    copied = {"identifier", "sku", "datePublished", "updateDate", "_version_"}
    written = [document for record in corpus.recorded() for document in record.get("documents", [])]
    assert len(written) > 100
    documents = [{k: v for k, v in each.items() if k not in copied} for each in written]
    response = add(solr_url, *documents)
    assert response.status == 200, response.data


def test_a_write_becomes_searchable_without_a_commit(solr_url):
    urllib3.request("POST", f"{solr_url}/update", json=[{"id": "a"}])
    assert wait_until(lambda: found(solr_url, "*:*"), 60, "the soft commit") == {"a"}


def test_a_core_can_be_made_like_metacats_and_without_a_field(solr_server):
    name = unique_name()
    url = solr_server.create_core(name, False, lambda text: re.sub('<field name="logo".*', "", text))
    config = urllib3.request("GET", f"{url}/config").json()["config"]
    assert config["updateHandler"]["autoSoftCommit"]["maxTime"] == -1
    assert "/select-unfiltered" not in config["requestHandler"]
    assert add(url, {"id": "a", "logo": "b"}).status == 400
    solr_server.drop_core(name)
    assert urllib3.request("GET", f"{url}/select").status == 404
