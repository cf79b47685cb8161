"""Our readers against the W3C's own tests. docs/reference/standards.md says how to run them."""

import json
import os
from pathlib import Path

import pyoxigraph
import pytest

from d1index.extract.json_ld.expansion import expand
from d1index.extract.json_text import Number, parse_json
from d1index.extract.rdf_xml import Blank, Literal, RdfGraph

pytestmark = pytest.mark.peer

# Each of these loads a context from another file. The manual lists them.
NEEDS_A_FETCH = {"0126", "0127", "0128", "c031", "c034", "so05", "so06"}


def as_term(node):
    if isinstance(node, Literal):
        datatype = node.datatype and pyoxigraph.NamedNode(node.datatype)
        return pyoxigraph.Literal(str(node), datatype=datatype, language=node.language)
    return (
        pyoxigraph.BlankNode(node.encode().hex()) if isinstance(node, Blank) else pyoxigraph.NamedNode(node)
    )


def canonical(quads):
    dataset = pyoxigraph.Dataset(quads)
    dataset.canonicalize(pyoxigraph.CanonicalizationAlgorithm.UNSTABLE)
    return set(dataset)


def test_every_positive_rdf_xml_test_gives_its_graph():
    folder = Path(os.environ["D1INDEX_TEST_RDF_TESTS"], "rdf", "rdf11", "rdf-xml")
    base = "https://w3c.github.io/rdf-tests/rdf/rdf11/rdf-xml/"
    manifest = pyoxigraph.Store()
    manifest.load(path=folder / "manifest.ttl", base_iri=base)
    tests = manifest.query(
        """PREFIX mf: <http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#>
        SELECT ?action ?result { ?test mf:action ?action; mf:result ?result }"""
    )
    passed = {}
    for action, result in tests:
        graph = RdfGraph((folder / action.value.removeprefix(base)).read_bytes(), action.value)
        ours = (
            pyoxigraph.Quad(as_term(subject), pyoxigraph.NamedNode(predicate), as_term(target))
            for predicate, pairs in graph.statements.items()
            for subject, target in pairs
        )
        theirs = pyoxigraph.parse(path=folder / result.value.removeprefix(base))
        passed[action.value] = canonical(ours) == canonical(theirs)
    assert [name for name in passed if not passed[name]] == []
    assert len(passed) >= 126


def unordered(value, is_ordered=False):
    """Return JSON in a form to compare, in which only lists and JSON literals keep their order."""
    if isinstance(value, dict):
        return [(key, entry(key, value[key], is_ordered)) for key in sorted(value)]
    if isinstance(value, list):
        items = [unordered(item, is_ordered) for item in value]
        return items if is_ordered else sorted(items, key=repr)
    return float(value) if isinstance(value, Number) else value


def entry(key, value, is_ordered):
    if key == "@list":
        return [unordered(item) for item in value]
    return unordered(value, is_ordered or key == "@value")


def test_every_positive_json_ld_expansion_test_passes_but_the_listed_ones():
    folder = Path(os.environ["D1INDEX_TEST_JSON_LD_API"], "tests")
    manifest = json.loads((folder / "expand-manifest.jsonld").read_bytes())
    tests = [test for test in manifest["sequence"] if "jld:PositiveEvaluationTest" in test["@type"]]
    failed, wanted_a_fetch = set(), set()
    for test in tests:
        option, problems = test.get("option", {}), []
        context = option.get("expandContext")
        ours = expand(
            parse_json((folder / test["input"]).read_bytes()),
            problems,
            base=option.get("base", manifest["baseIri"] + test["input"]),
            context=context and parse_json((folder / context).read_bytes())["@context"],
        )
        if unordered(ours) != unordered(parse_json((folder / test["expect"]).read_bytes())):
            (wanted_a_fetch if problems else failed).add(test["@id"].removeprefix("#t"))
    assert (failed, wanted_a_fetch) == (set(), NEEDS_A_FETCH)
    assert len(tests) >= 276
