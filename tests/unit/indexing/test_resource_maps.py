import pyoxigraph
import pytest

from d1index.extract.map_graph import MapGraph
from d1index.extract.rdf_xml import Blank, RdfGraph
from d1index.extract.resource_map import declared_pid, map_claims
from d1index.model.resource_map_xml import write_resource_map
from tests.support.corpus import content_of, recorded
from tests.support.objects import ORE, link, node, package, rdf, uri

PAIRED = {
    "m": {"resourceMap": {"r"}, "documents": {"x"}},
    "x": {"resourceMap": {"r"}, "isDocumentedBy": {"m"}},
}
PROV = "http://www.w3.org/ns/prov#"


def read(content):
    """Return the claims about all but the map itself, and the problems."""
    claims = map_claims("r", ORE, content)
    about = {
        name: {k: set(v) for k, v in links.items() if k != "mentionedBy_sm"}
        for name, links in claims.about.items()
    }
    about.pop("r", None)
    return about, claims.problems


def paired(extra="", members=("m", "x"), pairs=(("m", "x"),)):
    return package("r", members, pairs, extra=extra).content


def test_one_direction_of_a_pair_is_enough_and_metadata_may_document_itself():
    about, problems = read(paired(node("x", link("cito:isDocumentedBy", "m")), pairs=[("m", "m")]))
    assert (about["m"]["documents"], about["m"]["isDocumentedBy"], problems) == ({"m", "x"}, {"m"}, [])


def test_every_provenance_field_follows_from_an_execution():
    association = f'{link("prov:hadPlan", "program")}<prov:agent rdf:resource="https://orcid.org/0"/>'
    about, _ = read(
        rdf(
            node("out", link("prov:wasGeneratedBy", "run"), link("prov:wasDerivedFrom", "in")),
            node("run", link("prov:used", "in"), link("prov:wasInformedBy", "earlier")),
            node("run", '<prov:qualifiedAssociation rdf:nodeID="_:1"/>'),
            f'<rdf:Description rdf:nodeID="_:1">{association}</rdf:Description>',
            f'<prov:Plan rdf:about="{uri("program")}"/>',
        )
    )
    user = {"https://orcid.org/0"}
    assert about == {
        "out": {
            "prov_wasDerivedFrom": {"in"},
            "prov_generatedByExecution": {"run"},
            "prov_generatedByProgram": {"program"},
            "prov_generatedByUser": user,
        },
        "in": {
            "prov_hasDerivations": {"out"},
            "prov_usedByExecution": {"run"},
            "prov_usedByProgram": {"program"},
            "prov_usedByUser": user,
        },
        "program": {
            "prov_generated": {"out"},
            "prov_used": {"in"},
            "prov_wasExecutedByExecution": {"run"},
            "prov_wasExecutedByUser": user,
            "prov_instanceOfClass": {PROV + "Plan"},
        },
        "run": {"prov_wasInformedBy": {"earlier"}},
    }


def test_is_part_of_stays_as_written_and_follows_from_has_part():
    stated = node("m", f'<schema:isPartOf rdf:resource="{uri("urn:one")}"/>')
    named = f'<rdf:Description rdf:about="{uri("urn:two")}">{link("schema:hasPart", "m")}</rdf:Description>'
    other = f'<rdf:Description rdf:about="https://doi.org/3">{link("schema:hasPart", "m")}</rdf:Description>'
    about, _ = read(paired(stated + named + other))
    assert about["m"]["isPartOf"] == {uri("urn:one"), "urn:two", "https://doi.org/3"}


def test_schema_statements_inside_a_map_are_applied():
    def schema(subject, predicate, target):
        statement = f'<rdfs:{predicate} rdf:resource="{target}"/>'
        return f'<rdf:Description rdf:about="{subject}">{statement}</rdf:Description>'

    about, _ = read(
        rdf(
            schema(PROV + "wasRevisionOf", "subPropertyOf", PROV + "wasDerivedFrom"),
            schema(PROV + "wasDerivedFrom", "domain", "urn:x:Derived"),
            schema("urn:x:Derived", "subClassOf", "urn:x:Thing"),
            schema("urn:x:Thing", "subClassOf", "urn:x:Derived"),
            node("new", link("prov:wasRevisionOf", "old")),
        )
    )
    assert about["new"] == {
        "prov_wasDerivedFrom": {"old"},
        "prov_instanceOfClass": {"urn:x:Derived", "urn:x:Thing"},
    }


def aggregating(target, aggregation="r"):
    about = uri(aggregation) + "#aggregation"
    return f'<rdf:Description rdf:about="{about}"><ore:aggregates rdf:resource="{target}"/></rdf:Description>'


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (paired().replace(b"<dcterms:identifier>r</dcterms:identifier>", b""), "no identifier for itself"),
        (paired().replace(b">r</dcterms", b">other</dcterms"), 'calls itself "other"'),
        (paired().replace(b"<dcterms:identifier>x</dcterms:identifier>", b""), "is named from its URL"),
        (paired(aggregating("https://example.org/file.csv")), "has no identifier, and is left out"),
        (paired(pairs=[("m", "x"), ("m", "outsider")]), '"outsider" is paired but not aggregated'),
        (paired(node("m", '<prov:wasDerivedFrom rdf:resource="http://a b/"/>')), "is not a legal IRI"),
        (paired(node("x", "<dcterms:identifier>two words</dcterms:identifier>")), "cannot be a pid"),
    ],
)
def test_a_faulty_statement_costs_itself_at_most_and_is_recorded(content, problem):
    about, problems = read(content)
    assert about == PAIRED
    assert [problem in each for each in problems] == [True]


def test_a_parent_does_not_take_the_members_that_it_repeats_of_a_nested_map():
    child = node("child", f'<ore:describes rdf:resource="{uri("child")}#aggregation"/>')
    about, _ = read(paired(child + aggregating(uri("grandchild"), "child"), members=["m", "x", "child"]))
    assert about == {**PAIRED, "child": {"resourceMap": {"r"}}}


def test_problems_are_limited_in_number():
    _, problems = read(paired(pairs=[("m", f"outsider{number}") for number in range(100)]))
    assert (len(problems), problems[-1]) == (21, "content: 80 more problems are not listed")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_map_gives_the_same_claims_however_it_was_saved(encoding):
    clean = package("r", ["é", "x"], [("é", "x")]).content
    text = '\r\n<?xml version="1.0"?>\r\n<!-- saved -->' + clean.decode().replace("><rdf:D", ">\r\n  <rdf:D")
    about, problems = read(text.replace(">x<", ">\r\n <![CDATA[x]]> <").encode(encoding))
    assert about == read(clean)[0]
    assert ["encoding was guessed" in problem for problem in problems] == [True] * (encoding == "cp1252")


def test_a_map_that_we_write_reads_back_the_same():
    members, places = ["m&<>", "dätä/1%", "x"], {"x": "a b/c & d\r.csv"}
    content = write_resource_map("r#1", members, [("m&<>", "x")], places)
    graph = MapGraph("r#1", content)
    assert (list(graph.members), list(graph.documented), graph.locations) == (
        members,
        [("m&<>", "x")],
        places,
    )
    assert graph.problems == []
    assert ours(content) == strict(content)


def ours(content):
    def label(term):
        return "_" if isinstance(term, Blank) else str(term)

    statements = RdfGraph(content).statements
    return sorted(
        (label(s), predicate, label(o)) for predicate, pairs in statements.items() for s, o in pairs
    )


def strict(content):
    def label(term):
        return "_" if isinstance(term, pyoxigraph.BlankNode) else term.value

    parsed = pyoxigraph.parse(content, pyoxigraph.RdfFormat.RDF_XML)
    return sorted((label(each.subject), each.predicate.value, label(each.object)) for each in parsed)


def test_the_shorter_forms_of_rdf_xml_read_as_a_strict_parser_reads_them():
    content = rdf(
        '<ore:ResourceMap xml:base="https://example.org/a/b" rdf:about="" dcterms:identifier="r">',
        '<ore:describes><ore:Aggregation rdf:ID="all">',
        '<ore:aggregates rdf:resource="../c" dcterms:identifier="c"/>',
        '<ore:aggregates dcterms:identifier="d"/></ore:Aggregation></ore:describes>',
        '<prov:qualifiedAssociation rdf:parseType="Resource"><prov:agent xml:lang="en">a</prov:agent>',
        "</prov:qualifiedAssociation>",
        '<dcterms:extent rdf:datatype="urn:x:int">5</dcterms:extent><dcterms:title/>',
        "</ore:ResourceMap>",
    )
    assert ours(content) == strict(content)


def test_the_corpus_maps_read_as_a_strict_parser_reads_those_that_it_accepts():
    compared = 0
    for record in recorded():
        if record["path"].startswith("ore/"):
            try:
                expected = strict(content_of(record))
            except SyntaxError:
                continue
            assert ours(content_of(record)) == expected, record["path"]
            compared += 1
    assert compared == 47


def test_a_map_that_is_not_stored_yet_goes_by_the_identifier_that_it_declares():
    assert (declared_pid(paired()), declared_pid(rdf()), declared_pid(b"<")) == ("r", "", "")
