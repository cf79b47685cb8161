"""This module turns a JSON-LD document into a graph of nodes, in document order.

Terms of schema.org, under http or https, are reduced to their bare names. Lists of every kind are flattened.
"""

from typing import Any

from d1index.extract.json_ld.context import listed
from d1index.extract.json_ld.expansion import Expanded, expand
from d1index.extract.json_ld.known_contexts import SCHEMA_ORG, SCHEMA_ORG_IRI
from d1index.extract.json_ld.nodes import Node, Value
from d1index.extract.json_text import Number, clean_text, parse_json

_PROSE_TYPES = ("", "HTML", "Text", "http://www.w3.org/2001/XMLSchema#string")


def _short(iri: str) -> str:
    return iri[match.end() :] if (match := SCHEMA_ORG_IRI.match(iri)) else iri


def _with_vocabulary(item: dict[str, Any]) -> dict[str, Any]:
    """Make schema.org the vocabulary of a document that has no context, or only a prefix for schema.org."""
    if "@context" not in item:
        return {"@context": SCHEMA_ORG, **item}
    contexts = listed(item["@context"])
    prefixes = (iri for each in contexts if isinstance(each, dict) for iri in each.values())
    if any(isinstance(iri, str) and SCHEMA_ORG_IRI.fullmatch(iri) for iri in prefixes):
        return {**item, "@context": [{"@vocab": SCHEMA_ORG}, *contexts]}
    return item


class JsonLdGraph:
    """A document's `nodes`, those at its `top`, its distinct strings of `prose`, and its `problems`.

    Raises `UnreadableJson`.
    """

    def __init__(self, content: bytes) -> None:
        self.nodes: list[Node] = []
        self.prose: dict[str, str] = {}
        self.problems: list[str] = []
        self._by_id: dict[str, Node] = {}
        document = listed(parse_json(content, self.problems))
        items = [_with_vocabulary(item) if isinstance(item, dict) else item for item in document]
        expanded = expand(items[0] if len(items) == 1 else items, self.problems)
        self.top = [self._read_node(item) for item in expanded]

    def _node(self, identifier: Any) -> Node:
        name = clean_text(identifier or "")
        if name in self._by_id:
            return self._by_id[name]
        node = Node(name if name and not name.startswith("_:") else None)
        self.nodes.append(node)
        if name:
            self._by_id[name] = node
        return node

    def _read_node(self, item: Expanded) -> Node:
        node = self._node(item.get("@id"))
        for key, entry in item.items():
            if key == "@type":
                node.types.update(map(_short, entry))
            elif key in ("@graph", "@included"):
                self._read_values(entry, node, [])
            elif key == "@reverse":
                for iri, items in entry.items():
                    for holder in self._read_values(items, node, []):
                        if isinstance(holder, Node):
                            holder.properties.setdefault(_short(iri), []).append(node)
            elif key[0] != "@":
                values = self._read_values(entry, node, [])
                node.properties.setdefault(_short(key), []).extend(values)
        return node

    def _read_values(self, items: list[Expanded], holder: Node, values: list[Value]) -> list[Value]:
        """Add what the items give to `values`, and return that."""
        for item in items:
            if "@list" in item:
                self._read_values(item["@list"], holder, values)
            elif "@value" not in item:
                values.append(self._read_node(item))
            else:
                values += filter(None, [self._text(given, item, holder) for given in listed(item["@value"])])
        return values

    def _text(self, given: Any, item: Expanded, holder: Node) -> str:
        text = clean_text(given) if isinstance(given, str) else ""
        if text and "@language" in item:
            holder.languages[text] = item["@language"]
        if text and not isinstance(given, Number) and _short(str(item.get("@type", ""))) in _PROSE_TYPES:
            self.prose[given] = text
        return text
