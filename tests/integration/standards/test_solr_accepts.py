from xml.sax.saxutils import escape

import pysolr
import pytest

from d1index.extract.extractor import Extractor, ExtractSettings
from d1index.extract.schema import SUFFIXES
from tests.support.corpus import content_of, manifest
from tests.support.metadata import default_extractor, eml, json_ld, nested, portal


@pytest.fixture
def solr(solr_url):
    return pysolr.Solr(solr_url, timeout=120)


def add(solr, extractions):
    documents = [
        {"id": str(name), **found.fields, "indexProblem_sm": found.problems}
        for name, found in extractions.items()
    ]
    solr.add(documents, commit=True)
    assert solr.search("*:*", rows=0).hits == len(documents)


def test_every_corpus_document_is_accepted_and_every_portals_query_parses(solr):
    extractor = default_extractor()
    found = {
        entry["path"]: extractor.extract(entry["path"], format_id, content_of(entry))
        for entry in manifest()
        if extractor.handles(format_id := entry.get("content_format_id") or entry["format_id"])
    }
    assert len(found) == 430
    add(solr, found)
    for path, extraction in found.items():
        # Two examples of the portal schema filter on a field that DataONE's Solr schema lacks.
        if (query := extraction.fields.get("collectionQuery")) and "(keyword:" not in query:
            assert solr.search(query, rows=0).hits == 0, path


def test_extreme_values_are_accepted(solr):
    dates = ["-290000000", "-0500", "0000", "0098", "1582-10-10", "9999-12-31T23:59:59.999Z"]
    found = {
        date: eml(
            "<title>Kelp</title>"
            + nested("pubDate", date)
            + nested("coverage/temporalCoverage/singleDateTime/calendarDate", date)
        )
        for date in dates
    }
    assert not any(extraction.problems for extraction in found.values())
    long = "İ海" * 20_000
    name = nested("creator/individualName/surName", "İ" * 20_000)
    found["long"] = eml(f"<title>{long}</title><abstract>{long}</abstract>{name}")
    found["json"] = json_ld({"name": "a\ud800\x00b", "alternateName": long, "version": long, "license": long})
    add(solr, found)


def test_every_type_that_an_operator_may_use_is_accepted(solr, tmp_path):
    samples = {"date": "'2004'", "boolean": "true()"}
    rules = [f'  own_{suffix}: "{samples.get(kind, 1)}"' for suffix, (kind, _) in SUFFIXES.items()]
    (tmp_path / "rules.yaml").write_text("\n".join(["extends: EML", "fields:", *rules]))
    found = eml("", Extractor(ExtractSettings(rules=(tmp_path,))))
    add(solr, {"own": found})
    [stored] = solr.search("*:*")
    assert {suffix: isinstance(stored[f"own_{suffix}"], list) for suffix in SUFFIXES} == {
        suffix: multi_valued for suffix, (_, multi_valued) in SUFFIXES.items()
    }


def test_b12_a_filter_finds_exactly_its_value(solr):
    values = [
        "a/b",
        "/a/",
        "-5",
        "+a",
        "!a",
        "a!",
        "a[1]",
        "{a}",
        "a^2",
        "a~",
        "a\\",
        "OR",
        "&&",
        'a "b" \\',
        "a:(b)",
    ]
    add(
        solr,
        {number: eml(nested("keywordSet/keyword", escape(value))) for number, value in enumerate(values)},
    )
    for number, value in enumerate(values):
        found = portal(
            nested("definition/filter", nested("field", "keywords") + nested("value", escape(value)))
        )
        query = found.fields["collectionQuery"].partition(" AND (-obsoletedBy")[0]
        assert [document["id"] for document in solr.search(query)] == [str(number)], query
