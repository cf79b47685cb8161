"""A forgiving reader of RDF/XML.

RDF libraries stop at the first faulty statement, and maps from DataONE's own R clients have them
(`rdf:nodeID="_:a1"`, relative IRIs, spaces). Here a fault costs its statement at most.
"""

import re
from collections import defaultdict
from itertools import count
from urllib.parse import urljoin

from lxml import etree

from d1index.model.fields import excerpt
from d1index.model.xml import MAX_NAMESPACE_LENGTH, UnreadableXml, parse_xml

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDF_TYPE = RDF + "type"

MAX_ATTRIBUTES = 1000

_ABOUT, _ID, _NODE_ID, _RESOURCE, _PARSE_TYPE, _DATATYPE, _DESCRIPTION, _ROOT = (
    f"{{{RDF}}}{name}"
    for name in ("about", "ID", "nodeID", "resource", "parseType", "datatype", "Description", "RDF")
)
_SYNTAX = {_ABOUT, _ID, _NODE_ID, _RESOURCE, _PARSE_TYPE, _DATATYPE}
_XML = "{http://www.w3.org/XML/1998/namespace}"
_BASE = _XML + "base"
_LEGAL_IRI = re.compile(r'[A-Za-z][A-Za-z0-9+.-]*:[^\x00-\x20<>"{}|\\^`]*')


class Literal(str):
    """A literal's text. IRIs are plain `str`."""

    __slots__ = ()


class ExactLiteral(Literal):
    """A literal with its datatype and language, which only a reader that writes the graph again needs."""

    datatype: str | None = None
    language: str | None = None


class Blank(str):
    """A blank node's label, which means nothing outside its document."""

    __slots__ = ()


class RdfGraph:
    """A document's statements, as (subject, object) pairs by predicate, in document order."""

    def __init__(self, content: bytes, *, exact: bool = False) -> None:
        """Raises `UnreadableXml` if the bytes are not XML. `exact` keeps literals' types, and lists."""
        self._exact = exact
        self.statements: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
        self.problems: list[str] = []
        self._iris: dict[str, str] = {}
        self._by_tag: dict[str, list[tuple[str, str]]] = {}
        self._labels = count()
        root = parse_xml(content)
        if root.tag == _ROOT:
            base = self._base_within(dict(_attributes(root)), None)
            for element in root:
                self._node(element, base)
        else:
            self._node(root, None)

    def pairs(self, predicate: str) -> list[tuple[str, str]]:
        return self.statements.get(predicate, [])

    def _pairs_of_tag(self, tag: str) -> list[tuple[str, str]]:
        if (pairs := self._by_tag.get(tag)) is None:
            pairs = self._by_tag[tag] = self.statements[_expanded(tag)]
        return pairs

    def _iri(self, reference: str, base: str | None) -> str:
        if base is not None:
            reference = _resolve(base, reference)
        # One string for each node keeps a large map small, and checks each IRI once.
        if (known := self._iris.get(reference)) is not None:
            return known
        if not _LEGAL_IRI.fullmatch(reference):
            self.problems.append(f"content: {excerpt(reference)} is not a legal IRI")
        self._iris[reference] = reference
        return reference

    def _base_within(self, attributes: dict[str, str], base: str | None) -> str | None:
        if _BASE not in attributes:
            return base
        # Like a namespace, a base is repeated at each use.
        if len(within := _resolve(base or "", attributes[_BASE])) > MAX_NAMESPACE_LENGTH:
            self.problems.append(f"content: the xml:base {excerpt(within)} is too long, and was ignored")
            return base
        return within

    def _blank(self, label: str | None) -> Blank:
        return Blank(f"_:{label}" if label else f"_: {next(self._labels)}")

    def _node(self, element: etree._Element, base: str | None) -> str:
        attributes = dict(_attributes(element))
        base = self._base_within(attributes, base)
        if (about := attributes.get(_ABOUT, attributes.get("about"))) is not None:
            subject = self._iri(about, base)
        elif _ID in attributes:
            subject = self._iri("#" + attributes[_ID], base)
        else:
            subject = self._blank(attributes.get(_NODE_ID))
        if element.tag != _DESCRIPTION:
            self.statements[RDF_TYPE].append((subject, _expanded(str(element.tag))))
        self._attribute_statements(subject, attributes, base)
        self._properties(subject, element, base)
        return subject

    def _attribute_statements(self, subject: str, attributes: dict[str, str], base: str | None) -> None:
        for name, value in attributes.items():
            if name not in _SYNTAX and name[0] == "{" and not name.startswith(_XML):
                target = self._iri(value, base) if _expanded(name) == RDF_TYPE else Literal(value)
                self._pairs_of_tag(name).append((subject, target))

    def _properties(self, subject: str, parent: etree._Element, base: str | None) -> None:
        for element in parent:
            attributes = _attributes(element)
            # Nearly every statement of a real map has one of the first two forms.
            if len(attributes) == 1 and attributes[0][0] == _RESOURCE:
                target = self._iri(attributes[0][1], base)
            elif not attributes and not len(element):
                target = Literal(element.text or "")
            else:
                target = self._object(element, dict(attributes), base)
            if self._exact and isinstance(target, Literal):
                target = _exact_literal(target, element)
            self._pairs_of_tag(str(element.tag)).append((subject, target))

    def _collection(self, nodes: list[str]) -> str:
        if not self._exact:
            return self._blank(None)
        rest = RDF + "nil"
        for node in reversed(nodes):
            cell = self._blank(None)
            self.statements[RDF + "first"].append((cell, node))
            self.statements[RDF + "rest"].append((cell, rest))
            rest = cell
        return rest

    def _object(self, element: etree._Element, attributes: dict[str, str], base: str | None) -> str:
        base = self._base_within(attributes, base)
        kind = attributes.get(_PARSE_TYPE)
        if kind == "Resource":
            self._properties(node := self._blank(None), element, base)
            return node
        if kind is not None and kind != "Collection":
            return Literal("".join(element.itertext()))
        if kind or len(element):
            nodes = [self._node(child, base) for child in element]
            if not kind and len(nodes) > 1:
                self.problems.append(f"content: line {element.sourceline} gives one property several nodes")
            return self._collection(nodes) if kind else nodes[0]
        if (resource := attributes.get(_RESOURCE, attributes.get("resource"))) is not None:
            target = self._iri(resource, base)
        elif all(name in (_DATATYPE, _ID) or name.startswith(_XML) or name[0] != "{" for name in attributes):
            return Literal(element.text or "")
        else:
            target = self._blank(attributes.get(_NODE_ID))
        self._attribute_statements(target, attributes, base)
        return target


def _exact_literal(text: str, element: etree._Element) -> ExactLiteral:
    literal = ExactLiteral(text)
    languages = (each.get(_XML + "lang") for each in (element, *element.iterancestors()))
    literal.datatype = element.get(_DATATYPE)
    literal.language = next((language for language in languages if language is not None), None)
    return literal


def _expanded(tag: str) -> str:
    return tag[1:].replace("}", "", 1) if tag[0] == "{" else tag


def _attributes(element: etree._Element) -> list[tuple[str, str]]:
    # `items` takes quadratic time.
    if len(element.attrib) > MAX_ATTRIBUTES:
        raise UnreadableXml(
            f"an element has more than {MAX_ATTRIBUTES:,} attributes, line {element.sourceline}"
        )
    return element.items()


def _resolve(base: str, reference: str) -> str:
    if _LEGAL_IRI.match(reference):
        return reference
    if reference[:1] in ("", "#"):
        return base.partition("#")[0] + reference
    try:
        return urljoin(base, reference)
    except ValueError:
        return reference
