"""This module has the nodes of a JSON-LD graph, which is all that the rules need to import."""

from collections.abc import Iterable


class Node:
    """A thing that the document describes. All that is said under one `@id` is in one node."""

    __slots__ = ("iri", "languages", "properties", "types")

    def __init__(self, iri: str | None) -> None:
        self.iri = iri
        self.types: set[str] = set()
        self.properties: dict[str, list[Node | str]] = {}
        # The language of each of its strings that states one.
        self.languages: dict[str, str] = {}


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
