import json

import pytest
from hypothesis import given, strategies as st

from tests.support.metadata import JSON_LD, bounds, extract, json_ld


@pytest.mark.parametrize(
    "context",
    [
        "http://schema.org",
        "https://schema.org/docs/jsonldcontext.jsonld",
        {"@vocab": "https://schema.org"},
        [{"@vocab": "http://schema.org/"}, {"broken": ["x"], "loop": "loop:a"}],
        {"s": "https://schema.org/", "name": "s:name", "Dataset": {"@id": "s:Dataset"}},
    ],
)
def test_every_way_of_naming_schema_org_works(context):
    found = json_ld({"name": "Kelp", "@id": "relative/id", "loop": 1}, context)
    assert (found.fields["title"], found.problems) == ("Kelp", [])


@pytest.mark.parametrize("spelling", ["DataSet", " Dataset ", "http://schema.org/Dataset", "schema:Dataset"])
def test_the_usual_spellings_of_the_type_work(spelling):
    assert json_ld({"@type": spelling, "name": "Kelp"}).fields["title"] == "Kelp"


def test_another_context_is_reported_and_not_fetched():
    found = json_ld({"name": "Kelp"}, ["https://schema.org", "https://example.invalid/context"])
    assert found.fields["title"] == "Kelp"
    assert found.problems == ['content: the context "https://example.invalid/context" was not fetched']


def test_another_vocabularys_dataset_is_not_read():
    found = json_ld({"name": "Kelp"}, {"@vocab": "https://example.org/"})
    assert found.fields == {"text": "Kelp"}
    assert "Dataset" in found.problems[0]


def test_values_are_plain():
    found = extract(
        JSON_LD,
        r"""{"@context": "https://schema.org", "@type": "Dataset", "version": 1.10,
        "name": {"@value": "A \"kelp\" bed\ud800", "@language": "en"},
        "alternateName": {"@value": "kelp", "@type": "Text"},
        "keywords": ["a", {"@type": "DefinedTerm", "name": "b"}, {}], "hasPart": {"@id": "_:b0"}}""",
    )
    assert found.fields == {
        "title": 'A "kelp" bed',
        "label": "kelp",
        "edition": "1.10",
        "keywords": ["a", "b"],
        "text": 'A "kelp" bed kelp a b',
    }


def test_creators_may_be_strings_people_or_roles():
    person = {"@type": "Person", "name": "Field Crew", "givenName": "Field", "familyName": "Crew"}
    fields = json_ld({"creator": {"@list": ["Example Lab", {"@type": "Role", "creator": person}]}}).fields
    assert (fields["author"], fields["origin"]) == ("Example Lab", ["Example Lab", "Field Crew"])
    assert (fields["authorGivenName"], fields["investigator"]) == ("Field", ["Crew"])


def test_places_give_names_and_points():
    found = json_ld(
        {"spatialCoverage": {"@type": "Place", "name": "Reef", "geo": {"latitude": 5, "longitude": "200"}}}
    )
    assert (found.fields["namedLocation"], bounds(found)) == (["Reef"], (5, 5, -160, -160))


def test_a_bad_box_costs_only_itself():
    found = json_ld({"name": "Kelp", "spatialCoverage": {"geo": [{"box": "1 2 3"}, {"box": "0,10 10,20"}]}})
    assert (bounds(found), len(found.problems)) == ((10, 0, 20, 10), 1)


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("2001/2002", ("2001", "2002")),
        ("2001/..", ("2001", "")),
        ("../2002", ("", "2002")),
        ("2001/07/09", ("2001", "2001")),
    ],
)
def test_either_end_of_a_period_may_be_open(text, years):
    fields = json_ld({"temporalCoverage": text}).fields
    assert (fields.get("beginDate", "")[:4], fields.get("endDate", "")[:4]) == years


def test_grants_are_found_from_either_end():
    funder = {"name": "Fund", "identifier": {"@type": "PropertyValue", "value": "f1"}}
    fields = json_ld(
        {
            "funding": {"@type": "MonetaryGrant", "identifier": "2", "name": "Second", "funder": funder},
            "@reverse": {"fundedItem": {"@type": "MonetaryGrant", "identifier": "1"}},
        }
    ).fields
    assert (fields["awardNumber"], fields["awardTitle"]) == (["1", "2"], ["Second"])
    assert (fields["funderName"], fields["funderIdentifier"]) == (["Fund"], ["f1"])


def test_the_title_is_that_of_the_dataset_which_refers_to_the_others():
    graph = [
        {"@id": "#source", "@type": "Dataset", "name": "Source"},
        {"@id": "#part", "@type": "Dataset", "name": "Part"},
        {"@type": "Dataset", "name": "Whole", "isBasedOn": "#source", "hasPart": {"@id": "#part"}},
    ]
    fields = extract(JSON_LD, json.dumps({"@context": "https://schema.org", "@graph": graph})).fields
    assert (fields["title"], fields["hasPart"]) == ("Whole", ["Part"])


def test_a_document_nested_to_the_limit_is_read():
    inner = {"name": "Deep"}
    for _ in range(254):
        inner = {"about": inner}
    assert json_ld(inner).fields["text"] == "Deep"


WORDS = """@context @id @type @value @list @graph @reverse @vocab @container @language @import
    name creator Role Dataset license funding funder geo box
    spatialCoverage keywords url https://schema.org/ a:b a"""
WORD = st.sampled_from(WORDS.split())
ANY_JSON = st.recursive(
    WORD | st.none() | st.booleans() | st.floats() | st.just(""),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORD, inner, max_size=4),
    max_leaves=12,
)


@given(st.dictionaries(WORD, ANY_JSON, max_size=4))
def test_no_shape_of_json_breaks_a_rule(properties):
    found = json_ld(properties)
    assert not [problem for problem in found.problems if "could not be read" in problem]
    assert all(value or value == 0 for value in found.fields.values())
