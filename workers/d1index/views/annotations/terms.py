"""This module has the vocabularies of annotations, and makes RDF nodes of untidy text."""

import re
from urllib.parse import quote, unquote

from pyoxigraph import BlankNode, Literal, NamedNode

from d1index.extract.map_graph import CITO, ORE, PROV
from d1index.model.identifiers import resolve_url

DCTERMS = "http://purl.org/dc/terms/"
SCHEMA = "https://schema.org/"
PREFIXES = {"ore": ORE, "cito": CITO, "prov": PROV, "dcterms": DCTERMS, "schema": SCHEMA}

Resource = NamedNode | BlankNode
Statement = tuple[Resource, str, Resource | Literal]

_RESOLVE_URL = re.compile(r"https?://[^?#]*?/resolve/([^?#]+)")


def iri(text: str) -> NamedNode | None:
    """Return the node, with spaces and the like encoded, or None if the text is no IRI even then."""
    for attempt in (text, quote(text.strip(), safe="%/:?#[]@!$&'()*+,;=~")):
        try:
            return NamedNode(attempt)
        except ValueError:
            continue
    return None


def object_node(pid: str, host: str, fragment: str = "") -> NamedNode:
    return NamedNode(resolve_url(pid, host) + fragment)


def pid_of(node: object) -> str | None:
    """Return the object that a resolve URL, or a fragment of one, is about."""
    found = _RESOLVE_URL.match(node.value) if isinstance(node, NamedNode) else None
    return unquote(found[1]) if found else None
