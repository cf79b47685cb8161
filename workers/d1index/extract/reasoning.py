"""This module reads ontology files, and works out what every IRI in them expands to.

This is the RDFS inference that dataone-indexer runs for each annotation, done once for all IRIs.
Blank nodes are walked through, and left out of the result. Imports are not followed.
"""

import gzip
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyoxigraph

from d1index.model.encodings import decode_text
from d1index.model.errors import D1IndexError
from d1index.model.fields import MAX_TERM_BYTES
from d1index.model.xml import MAX_DOCUMENT_BYTES, TOO_LARGE, as_clean_utf8

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
OWL = "http://www.w3.org/2002/07/owl#"
SUFFIXES = (".owl", ".rdf", ".rdfs", ".xml", ".ttl", ".nt")

_TYPE, _PROPERTY, _CLASS = RDF + "type", RDF + "Property", RDFS + "Class"
_SUBCLASS, _SUBPROPERTY, _DOMAIN, _RANGE = (
    RDFS + name for name in ("subClassOf", "subPropertyOf", "domain", "range")
)
_SAME_CLASS = (OWL + "equivalentClass", OWL + "sameAs", "http://www.w3.org/2004/02/skos/core#exactMatch")
_BLANK = "_:"
# What relative IRIs resolve against in a file that names no base. No annotation can mean those.
_NO_BASE = "http://relative.invalid/"

# Subject, predicate and object. A literal object is None.
Statement = tuple[str, str, str | None]
_Edges = dict[str, set[str]]

_AXIOMS: list[Statement] = [
    *((name, _DOMAIN, _PROPERTY) for name in (_SUBPROPERTY, _DOMAIN, _RANGE)),
    *((name, _RANGE, _CLASS) for name in (_SUBCLASS, _DOMAIN, _RANGE, _TYPE)),
    (_SUBCLASS, _DOMAIN, _CLASS),
    (_SUBPROPERTY, _RANGE, _PROPERTY),
    (RDFS + "label", _RANGE, RDFS + "Literal"),
    (RDFS + "comment", _RANGE, RDFS + "Literal"),
]


def read_ontology(path: Path) -> list[Statement]:
    """Return the statements of a file in RDF/XML, Turtle or N-Triples, which may be gzipped.

    Raises `D1IndexError` if it cannot be read, or holds no statement.
    """
    try:
        with path.open("rb") as file:
            opened = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            content = opened.read(MAX_DOCUMENT_BYTES + 1)
        if len(content) > MAX_DOCUMENT_BYTES:
            raise D1IndexError(TOO_LARGE)
        statements = list(_statements(path.name.lower().removesuffix(".gz"), content))
    except (OSError, EOFError, zlib.error, SyntaxError, D1IndexError) as error:
        raise D1IndexError(f"The ontology {path} cannot be read: {error}") from None
    if not statements:
        raise D1IndexError(f"The ontology {path} holds no statement.")
    return statements


def _statements(name: str, content: bytes) -> Iterator[Statement]:
    # Turtle is sometimes published as .owl; there the first thing is a prefix or a comment.
    if name.endswith((".ttl", ".nt")) or content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"@", b"#")):
        content, syntax = decode_text(content).encode(), pyoxigraph.RdfFormat.TURTLE
    else:
        content, syntax = as_clean_utf8(content), pyoxigraph.RdfFormat.RDF_XML
    for quad in pyoxigraph.parse(content, syntax, base_iri=_NO_BASE, rename_blank_nodes=True, lenient=True):
        if subject := _name(quad.subject):
            yield subject, quad.predicate.value, _name(quad.object)


def _name(term: object) -> str | None:
    if isinstance(term, pyoxigraph.NamedNode):
        return term.value
    return _BLANK + term.value if isinstance(term, pyoxigraph.BlankNode) else None


def _reach(starts: Iterable[str], edges: _Edges) -> set[str]:
    """Return the starts, and all that chains of edges lead to from them."""
    reached = set(starts)
    pending = list(reached)
    while pending:
        new = edges.get(pending.pop(), set()) - reached
        reached |= new
        pending += new
    return reached


class _Graph:
    """The statements of some ontologies, as (subject, object) pairs by predicate."""

    def __init__(self, statements: list[Statement]) -> None:
        stated: defaultdict[str, list[tuple[str, str | None]]] = defaultdict(list)
        for subject, predicate, target in (*statements, *_AXIOMS):
            stated[predicate].append((subject, target))
        self.pairs = stated
        above = self.edges(_SUBPROPERTY)
        # A statement also holds for every super-property of its predicate.
        self.pairs = defaultdict(list)
        for predicate, pairs in stated.items():
            for implied in _reach([predicate], above):
                self.pairs[implied] += pairs

    def edges(self, predicate: str, *, both_ways: bool = False) -> _Edges:
        edges: _Edges = {}
        for subject, target in self.pairs.get(predicate, ()):
            if target is not None:
                edges.setdefault(subject, set()).add(target)
                if both_ways:
                    edges.setdefault(target, set()).add(subject)
        return edges

    def types(self) -> _Edges:
        """Return each node's stated types, and those that domains and ranges imply."""
        types = self.edges(_TYPE)
        for position, limit in enumerate((_DOMAIN, _RANGE)):
            for predicate, classes in self.edges(limit).items():
                for pair in self.pairs.get(predicate, ()):
                    if (node := pair[position]) is not None:
                        types.setdefault(node, set()).update(classes)
        return types


def _is_usable(name: str) -> bool:
    return not name.startswith((_BLANK, _NO_BASE)) and len(name.encode()) <= MAX_TERM_BYTES


def expansions_of(statements: list[Statement]) -> dict[str, set[str]]:
    """Return what each IRI expands to besides itself, for those that expand at all."""
    graph = _Graph(statements)
    types, superclasses, superproperties = graph.types(), graph.edges(_SUBCLASS), graph.edges(_SUBPROPERTY)
    same_property = graph.edges(OWL + "equivalentProperty", both_ways=True)
    same_class = [graph.edges(link, both_ways=True) for link in _SAME_CLASS]
    # RDFS makes these subclasses of rdfs:Resource.
    resources = {node for node, stated in graph.edges(_TYPE).items() if _CLASS in stated}
    resources.update(*graph.edges(_DOMAIN).values(), *graph.edges(_RANGE).values())
    expansions = {}
    for iri in filter(_is_usable, set(types).union(same_property, *same_class)):
        seeds = types.get(iri, set()).union(*(_reach([iri], edges) for edges in same_class))
        found = _reach(seeds, superclasses)
        if not resources.isdisjoint(found):
            found.add(RDFS + "Resource")
        found |= _reach(_reach([iri], same_property), superproperties)
        if others := set(filter(_is_usable, found)) - {iri}:
            expansions[iri] = others
    return expansions
