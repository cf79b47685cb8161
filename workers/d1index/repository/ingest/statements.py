"""RDF that ingest writes: each member's annotation document, and what a map hands on to its next version."""

from collections.abc import Collection, Iterable

from pyoxigraph import BlankNode, Literal, NamedNode, RdfFormat, Triple, parse, serialize

from d1index.extract.map_graph import CITO, ORE, PROV, MapGraph
from d1index.extract.rdf_xml import RDF_TYPE
from d1index.model.identifiers import resolve_url
from d1index.model.sysmeta import SystemMetadata
from d1index.model.xml import as_clean_utf8

_TERMS = "http://purl.org/dc/terms/"
_SCHEMA = "https://schema.org/"
_IDENTIFIER = _TERMS + "identifier"
_PREFIXES = {"ore": ORE, "cito": CITO, "prov": PROV, "dcterms": _TERMS}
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
    """Add the old map's provenance and other statements to the new one. Raises SyntaxError or ValueError.

    A statement stays with the pid that it was made about: a new version of a file has its own history.
    """
    base = resolve_url(graph.pid, host)
    old = [
        quad.triple for quad in parse(as_clean_utf8(old_map), RdfFormat.RDF_XML, base_iri=base, lenient=True)
    ]
    own = {
        t.subject
        for t in old
        if isinstance(t.subject, NamedNode) and graph.name(t.subject.value) == graph.pid
    }
    aggregations = {t.object for t in old if t.subject in own and t.predicate.value == ORE + "describes"}
    named: set[Triple] = set()

    def moved(node: NamedNode | BlankNode) -> NamedNode | BlankNode:
        if node in aggregations:
            return NamedNode(resolve_url(pid, host) + "#aggregation")
        name = graph.name(node.value) if isinstance(node, NamedNode) else None
        if name and name in members:
            return NamedNode(resolve_url(name, host))
        named.update(identifiers.get(node, ()))
        return node

    identifiers: dict[object, list[Triple]] = {}
    for triple in old:
        if triple.predicate.value == _IDENTIFIER:
            identifiers.setdefault(triple.subject, []).append(triple)
    carried = []
    for triple in old:
        subject, predicate, value = triple.subject, triple.predicate, triple.object
        restated = predicate.value in _STRUCTURE or (subject in aggregations and predicate.value == RDF_TYPE)
        if not restated and subject not in own and not isinstance(subject, Triple):
            value = moved(value) if isinstance(value, NamedNode | BlankNode) else value
            carried.append(Triple(moved(subject), predicate, value))
    if not carried:
        return new_map
    triples = [
        *(quad.triple for quad in parse(new_map, RdfFormat.RDF_XML)),
        *carried,
        *sorted(named, key=str),
    ]
    return serialize(triples, format=RdfFormat.RDF_XML, prefixes=_PREFIXES) or b""
