"""This module writes each member's annotation document, and what a map hands on to its next version."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from urllib.parse import quote, urljoin

from pyoxigraph import BlankNode, Literal, NamedNode, RdfFormat, Triple, parse, serialize

from d1index.extract import rdf_xml
from d1index.extract.map_graph import CITO, ORE, PROV, MapGraph
from d1index.model.identifiers import resolve_url
from d1index.model.sysmeta import SystemMetadata

_TERMS = "http://purl.org/dc/terms/"
_SCHEMA = "https://schema.org/"
_IDENTIFIER = _TERMS + "identifier"
_PREFIXES = {"ore": ORE, "cito": CITO, "prov": PROV, "dcterms": _TERMS}
_STRAY_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")
# What every version states afresh.
_STRUCTURE = {
    *(ORE + name for name in ("aggregates", "isAggregatedBy", "describes", "isDescribedBy")),
    *(CITO + "documents", CITO + "isDocumentedBy", PROV + "atLocation", _IDENTIFIER),
}


def annotation_document(
    meta: SystemMetadata, package: str, location: str | None, documented_by: Iterable[str], host: str
) -> bytes:
    """Return N-Triples about one member, as it joined its first package."""
    digest = f"hash://{str(meta.checksum_algorithm).lower().replace('-', '')}/{str(meta.checksum).lower()}"
    values: list[tuple[str, object]] = [
        (_IDENTIFIER, Literal(str(meta.identifier))),
        (ORE + "isAggregatedBy", f"<{resolve_url(package, host)}#aggregation>"),
        *((CITO + "isDocumentedBy", f"<{resolve_url(pid, host)}>") for pid in documented_by),
        *([(PROV + "atLocation", Literal(location))] if location else []),
        (_SCHEMA + "identifier", Literal(digest)),
    ]
    subject = resolve_url(str(meta.identifier), host)
    return "".join(f"<{subject}> <{predicate}> {value} .\n" for predicate, value in values).encode()


def with_carried_statements(
    new_map: bytes, pid: str, old_map: bytes, graph: MapGraph, members: Collection[str], host: str
) -> bytes:
    """Add the old map's provenance and other statements to the new one.

    The old map is read as the indexer reads it, so whatever was indexed from a faulty map is kept, and
    is written correctly. A statement stays with the pid that it was made about: a new version of a
    file has its own history.
    """
    old = rdf_xml.RdfGraph(old_map)
    described = [*old.pairs(ORE + "describes"), *((b, a) for a, b in old.pairs(ORE + "isDescribedBy"))]
    aggregations = {aggregation for node, aggregation in described if graph.name(node) == graph.pid}
    terms = _Terms(resolve_url(graph.pid, host))
    outsiders: set[str] = set()

    def moved(node: str) -> NamedNode | BlankNode:
        if node in aggregations:
            return NamedNode(resolve_url(pid, host) + "#aggregation")
        name = graph.name(node)
        if name and name in members:
            return NamedNode(resolve_url(name, host))
        outsiders.add(node)
        return terms.node(node)

    carried = []
    for predicate, pairs in old.statements.items():
        for subject, value in () if predicate in _STRUCTURE else pairs:
            restated = subject in aggregations and predicate == rdf_xml.RDF_TYPE
            if not restated and graph.name(subject) != graph.pid:
                target = _literal(value) if isinstance(value, rdf_xml.Literal) else moved(value)
                carried.append(Triple(moved(subject), terms.iri(predicate), target))
    if not carried:
        return new_map
    named = [
        Triple(terms.node(node), NamedNode(_IDENTIFIER), _literal(value))
        for node, value in old.pairs(_IDENTIFIER)
        if node in outsiders
    ]
    fresh = [quad.triple for quad in parse(new_map, RdfFormat.RDF_XML)]
    triples = dict.fromkeys([*fresh, *carried, *named])
    return serialize(list(triples), format=RdfFormat.RDF_XML, prefixes=_PREFIXES) or b""


class _Terms:
    """Legal RDF terms for the nodes of a map that may be faulty."""

    def __init__(self, base: str) -> None:
        self._base = base
        self._blanks: dict[str, BlankNode] = {}

    def node(self, node: str) -> NamedNode | BlankNode:
        if isinstance(node, rdf_xml.Blank):
            return self._blanks.setdefault(node, BlankNode(f"b{len(self._blanks)}"))
        return self.iri(node)

    def iri(self, text: str) -> NamedNode:
        with suppress(ValueError):
            return NamedNode(text)
        with suppress(ValueError):
            escaped = quote(_STRAY_PERCENT.sub("%25", text.strip()), safe="%/:?#@!$&'()*+,;=")
            # As a fragment, a relative name cannot be mistaken for a pid's resolve URL.
            return NamedNode(escaped if ":" in escaped else urljoin(self._base, "#" + escaped.lstrip("#")))
        return NamedNode(f"{self._base}#{quote(text, safe='')}")


def _literal(value: str) -> Literal:
    if isinstance(value, rdf_xml.Literal):
        with suppress(ValueError):
            if value.datatype:
                return Literal(str(value), datatype=NamedNode(value.datatype))
            return Literal(str(value), language=value.language or None)
    return Literal(str(value))
