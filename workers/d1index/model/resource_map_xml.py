"""This module writes an OAI-ORE resource map as RDF/XML."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from xml.sax.saxutils import escape

from d1index.model.identifiers import resolve_url

_ORE = "http://www.openarchives.org/ore/terms/"
_OPENING = f"""<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:ore="{_ORE}"
    xmlns:cito="http://purl.org/spar/cito/" xmlns:dcterms="http://purl.org/dc/terms/"
    xmlns:prov="http://www.w3.org/ns/prov#">"""


def write_resource_map(
    pid: str,
    members: Iterable[str],
    pairs: Iterable[tuple[str, str]],
    locations: Mapping[str, str] | None = None,
    *,
    host: str = "cn.dataone.org",
) -> bytes:
    """Return a map that aggregates `members`.

    Each pair is (metadata, the member that it documents). `locations` gives members their
    prov:atLocation. The same arguments always give the same bytes.
    """

    @cache
    def uri(name: str) -> str:
        return resolve_url(name, host)

    def link(predicate: str, target: str) -> str:
        return f'    <{predicate} rdf:resource="{target}"/>'

    def text(predicate: str, value: str) -> str:
        return f"    <{predicate}>{escape(value, {chr(13): '&#13;'})}</{predicate}>"

    def node(about: str, *statements: str) -> list[str]:
        return [f'  <rdf:Description rdf:about="{about}">', *statements, "  </rdf:Description>"]

    stated = defaultdict(list)
    for metadata, member in pairs:
        stated[metadata].append(link("cito:documents", uri(member)))
        stated[member].append(link("cito:isDocumentedBy", uri(metadata)))
    for member, location in (locations or {}).items():
        stated[member].append(text("prov:atLocation", location))

    members = list(dict.fromkeys(members))
    aggregation = uri(pid) + "#aggregation"
    lines = [_OPENING]
    lines += node(
        uri(pid),
        link("rdf:type", _ORE + "ResourceMap"),
        text("dcterms:identifier", pid),
        link("ore:describes", aggregation),
    )
    lines += node(
        aggregation,
        link("rdf:type", _ORE + "Aggregation"),
        link("ore:isDescribedBy", uri(pid)),
        *(link("ore:aggregates", uri(member)) for member in members),
    )
    inside = link("ore:isAggregatedBy", aggregation)
    for member in members:
        lines += node(uri(member), text("dcterms:identifier", member), inside, *stated[member])
    return "\n".join([*lines, "</rdf:RDF>\n"]).encode()
