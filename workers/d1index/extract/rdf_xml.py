"""This module is a forgiving reader of RDF/XML.

RDF libraries stop at the first faulty statement, and maps from DataONE's own R clients have them
(`rdf:nodeID="_:a1"`, relative IRIs, spaces). Here a fault costs its statement at most.
"""

import re
from collections import defaultdict
from itertools import count, pairwise
from sys import intern
from typing import NamedTuple

from lxml import etree

from d1index.extract.iris import resolve
from d1index.model.fields import excerpt
from d1index.model.xml import MAX_NAMESPACE_LENGTH, UnreadableXml, parse_xml

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDF_TYPE = RDF + "type"

MAX_ATTRIBUTES = 1000

_ABOUT, _ID, _NODE_ID, _RESOURCE, _PARSE_TYPE, _DATATYPE, _DESCRIPTION, _ROOT = (
    f"{{{RDF}}}{name}"
    for name in ("about", "ID", "nodeID", "resource", "parseType", "datatype", "Description", "RDF")
)
_MEMBER = f"{{{RDF}}}li"
_SYNTAX = {_ABOUT, _ID, _NODE_ID, _RESOURCE, _PARSE_TYPE, _DATATYPE}
_XML = "{http://www.w3.org/XML/1998/namespace}"
_BASE, _LANGUAGE = _XML + "base", _XML + "lang"
_LEGAL_IRI = re.compile(r'[A-Za-z][A-Za-z0-9+.-]*:[^\x00-\x20<>"{}|\\^`]*')


class Literal(str):
    """A literal's text. IRIs are plain `str`."""

    __slots__ = ()
    datatype: str | None = None
    language: str | None = None

    @property
    def plain(self) -> str:
        """The text, without any markup."""
        return self


class _TaggedLiteral(Literal):
    """A literal with a datatype or a language. Most have neither, and are spared the room."""

    __slots__ = ("datatype", "language")


class _XmlLiteral(Literal):
    """A literal that is a fragment of XML, in canonical form."""

    __slots__ = ("plain",)
    datatype = RDF + "XMLLiteral"
    plain: str


class _Scope(NamedTuple):
    """The `xml:base` and `xml:lang` in force."""

    base: str | None
    language: str | None = None


class Blank(str):
    """A blank node's label, which means nothing outside its document."""

    __slots__ = ()


class RdfGraph:
    """A document's `statements`, as (subject, object) pairs by predicate, and its `problems`.

    The pairs are in document order. `base` is the document's own address, if it has one.
    Raises `UnreadableXml` if the bytes are not XML.
    """

    def __init__(self, content: bytes, base: str | None = None) -> None:
        self.statements: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
        self._iris: dict[str, str] = {}
        self._by_tag: dict[str, list[tuple[str, str]]] = {}
        self._labels = count()
        guesses: list[str] = []
        root = parse_xml(content, guesses=guesses)
        self.problems = [f"content: {guess}" for guess in guesses]
        if root.tag == _ROOT:
            scope = self._scope_within(dict(_attributes(root)), _Scope(base))
            for element in root:
                self._node(element, scope)
        else:
            self._node(root, _Scope(base))

    def pairs(self, predicate: str) -> list[tuple[str, str]]:
        """Return the subject and object of each statement with this predicate."""
        return self.statements.get(predicate, [])

    def _pairs_of_tag(self, tag: str) -> list[tuple[str, str]]:
        if (pairs := self._by_tag.get(tag)) is None:
            pairs = self._by_tag[tag] = self.statements[_expanded(tag)]
        return pairs

    def _iri(self, reference: str, scope: _Scope) -> str:
        if scope.base is not None:
            reference = resolve(scope.base, reference)
        # One string for each node keeps a large map small, and checks each IRI once.
        if (known := self._iris.get(reference)) is not None:
            return known
        if not _LEGAL_IRI.fullmatch(reference):
            self.problems.append(f"content: {excerpt(reference)} is not a legal IRI")
        self._iris[reference] = reference
        return reference

    def _scope_within(self, attributes: dict[str, str], scope: _Scope) -> _Scope:
        if _LANGUAGE in attributes:
            scope = scope._replace(language=attributes[_LANGUAGE] or None)
        if _BASE not in attributes:
            return scope
        # Like a namespace, a base is repeated at each use.
        if len(base := resolve(scope.base, attributes[_BASE])) > MAX_NAMESPACE_LENGTH:
            self.problems.append(f"content: the xml:base {excerpt(base)} is too long, and was ignored")
            return scope
        return scope._replace(base=base)

    def _blank(self, label: str | None) -> Blank:
        # A label that we make up has a space in it, so that it cannot be one of the document's.
        return Blank(f"_:{label}" if label else f"_: {next(self._labels)}")

    def _node(self, element: etree._Element, scope: _Scope) -> str:
        attributes = dict(_attributes(element))
        scope = self._scope_within(attributes, scope)
        if (about := attributes.get(_ABOUT, attributes.get("about"))) is not None:
            subject = self._iri(about, scope)
        elif _ID in attributes:
            subject = self._iri("#" + attributes[_ID], scope)
        else:
            subject = self._blank(attributes.get(_NODE_ID))
        if element.tag != _DESCRIPTION:
            self.statements[RDF_TYPE].append((subject, _expanded(str(element.tag))))
        self._attribute_statements(subject, attributes, scope)
        self._properties(subject, element, scope)
        return subject

    def _attribute_statements(self, subject: str, attributes: dict[str, str], scope: _Scope) -> None:
        for name, value in attributes.items():
            if name not in _SYNTAX and name[0] == "{" and not name.startswith(_XML):
                is_type = _expanded(name) == RDF_TYPE
                target = self._iri(value, scope) if is_type else _literal(value, None, scope.language)
                self._pairs_of_tag(name).append((subject, target))

    def _properties(self, subject: str, parent: etree._Element, scope: _Scope) -> None:
        members = 0
        for element in parent:
            tag, attributes = str(element.tag), _attributes(element)
            if tag == _MEMBER:
                members += 1
                tag = f"{RDF}_{members}"
            # Nearly every statement of a real map has one of the first two forms.
            if len(attributes) == 1 and attributes[0][0] == _RESOURCE:
                target = self._iri(attributes[0][1], scope)
            elif not attributes and not len(element):
                target = _literal(element.text or "", None, scope.language)
            else:
                named = dict(attributes)
                within = self._scope_within(named, scope)
                target = self._object(element, named, within)
                if _ID in named:
                    self._reify(self._iri("#" + named[_ID], within), subject, _expanded(tag), target)
            self._pairs_of_tag(tag).append((subject, target))

    def _object(self, element: etree._Element, attributes: dict[str, str], scope: _Scope) -> str:
        kind = attributes.get(_PARSE_TYPE)
        if kind == "Resource":
            self._properties(node := self._blank(None), element, scope)
            return node
        if kind == "Collection":
            return self._collection([self._node(child, scope) for child in element])
        if kind is not None:
            return _xml_literal(element)
        if len(element):
            nodes = [self._node(child, scope) for child in element]
            if len(nodes) > 1:
                self.problems.append(f"content: line {element.sourceline} gives one property several nodes")
            return nodes[0]
        if (resource := attributes.get(_RESOURCE, attributes.get("resource"))) is not None:
            target = self._iri(resource, scope)
        elif all(name in (_DATATYPE, _ID) or name.startswith(_XML) or name[0] != "{" for name in attributes):
            datatype = attributes.get(_DATATYPE)
            return _literal(
                element.text or "", datatype and intern(resolve(scope.base, datatype)), scope.language
            )
        else:
            target = self._blank(attributes.get(_NODE_ID))
        self._attribute_statements(target, attributes, scope)
        return target

    def _collection(self, nodes: list[str]) -> str:
        """State a list of the nodes, and return its first cell."""
        cells = [*(self._blank(None) for _ in nodes), RDF + "nil"]
        self.statements[RDF + "first"] += zip(cells, nodes, strict=False)
        self.statements[RDF + "rest"] += pairwise(cells)
        return cells[0]

    def _reify(self, name: str, subject: str, predicate: str, target: str) -> None:
        """Describe a statement that has an `rdf:ID` of its own."""
        parts = {"type": RDF + "Statement", "subject": subject, "predicate": predicate, "object": target}
        for part, value in parts.items():
            self.statements[RDF + part].append((name, value))


def _literal(text: str, datatype: str | None, language: str | None) -> Literal:
    if not (datatype or language):
        return Literal(text)
    literal = _TaggedLiteral(text)
    literal.datatype, literal.language = datatype, None if datatype else language
    return literal


def _xml_literal(element: etree._Element) -> Literal:
    parts = [_escaped(element.text)]
    for child in element:
        try:
            markup = etree.tostring(child, method="c14n", exclusive=True).decode()
        except etree.C14NError:  # A namespace that is a relative IRI has no canonical form.
            markup = etree.tostring(child, encoding="unicode", with_tail=False)
        parts += [markup, _escaped(child.tail)]
    literal = _XmlLiteral("".join(parts))
    literal.plain = "".join(element.itertext())
    return literal


def _escaped(text: str | None) -> str:
    return (text or "").replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#xD;")


def _expanded(tag: str) -> str:
    return tag[1:].replace("}", "", 1) if tag[0] == "{" else tag


def _attributes(element: etree._Element) -> list[tuple[str, str]]:
    # `items` takes quadratic time.
    if len(element.attrib) > MAX_ATTRIBUTES:
        raise UnreadableXml(
            f"an element has more than {MAX_ATTRIBUTES:,} attributes, line {element.sourceline}"
        )
    return element.items()
