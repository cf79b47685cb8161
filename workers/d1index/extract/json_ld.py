"""JSON-LD as a graph of nodes, in document order.

A JSON-LD library would fetch contexts, lose the order of values, and give up on a whole document
for one faulty term or IRI. Published schema.org markup needs the opposite of all three.
Terms of schema.org, under http or https, are reduced to their bare names.
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from d1index.extract.json_text import Number, clean_text, parse_json
from d1index.model.fields import excerpt

_VOCABULARY = "http://schema.org/"
_SCHEMA_ORG = re.compile(r"https?://(?:www\.)?schema\.org(?:/|$)")
_SCHEMA_ORG_CONTEXT = re.compile(_SCHEMA_ORG.pattern + r"(?:\S*\.json(?:ld)?)?")
_MAX_PREFIX_CHAIN = 10
# A prefix is repeated at each use, so a huge one would multiply the size of the document.
_MAX_PREFIX_LENGTH = 2000

# What stands in for schema.org's own context: its aliases, and the terms whose strings are not prose.
_LINKS = """acquireLicensePage additionalType archivedAt codeRepository contentUrl discussionUrl downloadUrl
    embedUrl hasMap image installUrl isBasedOn isBasedOnUrl isPartOf license logo mainEntityOfPage map maps
    publishingPrinciples relatedLink sameAs screenshot sdLicense serviceUrl significantLink targetUrl
    thumbnailUrl url usageInfo"""
_DATES = """contentReferenceTime dateCreated dateDeleted dateIssued dateModified datePosted datePublished
    dissolutionDate endDate endTime expires foundingDate lastReviewed releaseDate sdDatePublished startDate
    startTime temporal uploadDate validFrom validThrough"""
_SCHEMA_ORG_TERMS: dict[str, Any] = {
    "id": "@id",
    "type": "@type",
    "schema": _VOCABULARY,
    "dct": "http://purl.org/dc/terms/",
    "dcterms": "http://purl.org/dc/terms/",
    "prov": "http://www.w3.org/ns/prov#",
    "xsd": "http://www.w3.org/2001/XMLSchema#",
    **{name: {"@id": _VOCABULARY + name, "@type": "@id"} for name in _LINKS.split()},
    **{name: {"@id": _VOCABULARY + name, "@type": _VOCABULARY + "Date"} for name in _DATES.split()},
}
_PROSE_TYPES = (None, "HTML", "Text", "http://www.w3.org/2001/XMLSchema#string")


class Node:
    """A thing that the document describes. All that is said under one `@id` is in one node."""

    __slots__ = ("iri", "properties", "types")

    def __init__(self, iri: str | None) -> None:
        self.iri = iri
        self.types: set[str] = set()
        self.properties: dict[str, list[Node | str]] = {}


Value = Node | str


def values_of(holders: Iterable[Value], *names: str) -> list[Value]:
    """Return the values of the nodes' properties. A node comes once; a string once for each holder."""
    found: dict[object, Value] = {}
    for holder in holders:
        if isinstance(holder, Node):
            for name in names:
                for value in holder.properties.get(name, ()):
                    found[value if isinstance(value, Node) else (holder, value)] = value
    return list(found.values())


class _Term(NamedTuple):
    name: str | None
    value_type: str | None = None
    container: Any = None
    is_reverse: bool = False


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class _Context:
    def __init__(self, parent: "_Context | None" = None) -> None:
        self.parent = parent
        self.vocabulary: str | None = parent.vocabulary if parent else None
        self.definitions: dict[str, Any] = {}
        self._terms: dict[str, _Term] = {}

    def within(self, given: Any, problems: list[str]) -> "_Context":
        """Return the context that an `@context` makes of this one."""
        context = _Context(self)
        for item in _listed(given):
            if item is None:
                context = _Context()
            elif isinstance(item, dict):
                if "@import" in item:
                    context._use_remote(item["@import"], problems)
                context.definitions.update(item)
                if "@vocab" in item:
                    context._use_vocabulary(item["@vocab"])
            else:
                context._use_remote(item, problems)
        return context

    def _use_vocabulary(self, iri: Any) -> None:
        usable = isinstance(iri, str) and len(iri) < _MAX_PREFIX_LENGTH
        self.vocabulary = None if not usable else _VOCABULARY if _SCHEMA_ORG.fullmatch(iri) else iri

    def _use_remote(self, url: Any, problems: list[str]) -> None:
        if not _SCHEMA_ORG_CONTEXT.fullmatch(str(url).strip()):
            problems.append(f"the context {excerpt(clean_text(str(url)))} was not fetched")
            if self.vocabulary:
                return
        self.vocabulary = _VOCABULARY
        self.definitions.update(_SCHEMA_ORG_TERMS)

    def _definition(self, term: str) -> Any:
        """Return how the term is defined, or the term itself if it is not."""
        context: _Context | None = self
        while context and term not in context.definitions:
            context = context.parent
        return context.definitions[term] if context else term

    def expand(self, name: str, *, is_term: bool, depth: int = 0) -> str | None:
        """Return the IRI or keyword that a name stands for. An `@id` is not a term: it has only prefixes."""
        if name.startswith("@"):
            return name
        if depth > _MAX_PREFIX_CHAIN:
            return None
        if is_term:
            target = self._definition(name)
            if isinstance(target, dict):
                target = target.get("@id", target.get("@reverse", name))
            if target is None:
                return None
            if isinstance(target, str) and target != name:
                return self.expand(target, is_term=True, depth=depth + 1)
        prefix, colon, rest = name.partition(":")
        if not colon:
            return name if not is_term else self.vocabulary and self.vocabulary + name
        if rest.startswith("//") or self._definition(prefix) == prefix:
            return name
        start = self.expand(prefix, is_term=True, depth=depth + 1)
        return start + rest if start and len(start) < _MAX_PREFIX_LENGTH else name

    def term(self, key: str) -> _Term:
        if key not in self._terms:
            definition = self._definition(key)
            details = definition if isinstance(definition, dict) else {}
            self._terms[key] = _Term(
                self.name_of(key),
                self.name_of(details.get("@type")),
                details.get("@container"),
                "@reverse" in details,
            )
        return self._terms[key]

    def name_of(self, term: Any) -> str | None:
        iri = self.expand(term.strip(), is_term=True) if isinstance(term, str) else None
        return iri and (iri[match.end() :] if (match := _SCHEMA_ORG.match(iri)) else iri)


class JsonLdGraph:
    """The nodes of a document, its distinct strings of prose, and what was wrong with it."""

    def __init__(self, content: bytes) -> None:
        """Raises `UnreadableJson`. A document without any context is read as schema.org."""
        self.nodes: list[Node] = []
        self.prose: dict[str, str] = {}
        self.problems: list[str] = []
        self._by_id: dict[str, Node] = {}
        for item in _listed(parse_json(content)):
            has_context = isinstance(item, dict) and "@context" in item
            context = _Context() if has_context else _Context().within(_VOCABULARY, self.problems)
            self._read(item, _Term(None), context, [])

    def _node(self, identifier: Any, context: _Context) -> Node:
        name = (
            clean_text(context.expand(identifier, is_term=False) or "") if isinstance(identifier, str) else ""
        )
        if name in self._by_id:
            return self._by_id[name]
        node = Node(name if name and not name.startswith("_:") else None)
        self.nodes.append(node)
        if name:
            self._by_id[name] = node
        return node

    def _read(self, given: Any, term: _Term, context: _Context, values: list[Value]) -> None:
        """Add to `values` what some JSON gives as the value of a term. Lists of every kind are flattened."""
        if isinstance(given, list):
            for item in given:
                self._read(item, term, context, values)
        elif isinstance(given, dict):
            if term.container in ("@language", "@index") and not any(key.startswith("@") for key in given):
                self._read(list(given.values()), term._replace(container=None), context, values)
            else:
                self._read_object(given, term, context, values)
        elif isinstance(given, str) and (text := clean_text(given)):
            if term.value_type in ("@id", "@vocab"):
                values.append(self._node(text, context))
                return
            values.append(text)
            if term.value_type in _PROSE_TYPES and not isinstance(given, Number):
                self.prose[given] = text

    def _read_object(
        self, given: dict[str, Any], term: _Term, context: _Context, values: list[Value]
    ) -> None:
        if "@context" in given:
            context = context.within(given["@context"], self.problems)
        entries = [(context.term(key), value) for key, value in given.items()]
        keywords = {entry.name: value for entry, value in entries if entry.name and entry.name[0] == "@"}
        if "@value" in keywords:
            value_type = context.name_of(keywords.get("@type"))
            self._read(keywords["@value"], _Term(None, value_type), context, values)
            return
        if "@list" in keywords or "@set" in keywords:
            self._read(keywords.get("@list", keywords.get("@set")), term, context, values)
            return
        node = self._node(keywords.get("@id"), context)
        values.append(node)
        node.types.update(filter(None, map(context.name_of, _listed(keywords.get("@type")))))
        if isinstance(reverse := keywords.get("@reverse"), dict):
            entries += [
                (context.term(key)._replace(is_reverse=True), value) for key, value in reverse.items()
            ]
        for entry, value in entries:
            if entry.name in ("@graph", "@included"):
                self._read(value, _Term(None), context, [])
            elif entry.name and entry.name[0] != "@":
                found: list[Value] = []
                self._read(value, entry, context, found)
                _link(node, entry.name, found, entry.is_reverse)


def _link(node: Node, name: str, values: list[Value], is_reverse: bool) -> None:
    if not is_reverse:
        node.properties.setdefault(name, []).extend(values)
        return
    for value in values:
        if isinstance(value, Node):
            value.properties.setdefault(name, []).append(node)
