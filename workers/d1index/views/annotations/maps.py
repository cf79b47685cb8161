"""This module finds what one resource map says about one member."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator

from pyoxigraph import BlankNode, Literal

from d1index.extract import rdf_xml
from d1index.extract.map_graph import CITO, ORE, PROV, MapGraph
from d1index.views.annotations.terms import Resource, Statement, iri, object_node

# Said again in one direction and one form, whichever the map used.
_STRUCTURE = {
    *(ORE + name for name in ("aggregates", "isAggregatedBy", "describes", "isDescribedBy")),
    *(CITO + "documents", CITO + "isDocumentedBy", PROV + "atLocation"),
}
# From a file to its execution, the association, and the agent or the program.
_STEPS = 3


class MapStatements:
    """A map, indexed by node. Raises `UnreadableXml`."""

    def __init__(self, pid: str, content: bytes, host: str) -> None:
        self._host, self._graph = host, MapGraph(pid, content)
        self._nodes: dict[str, set[str]] = defaultdict(set)
        self._from: dict[str, list[tuple[str, str]]] = defaultdict(list)
        self._to: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for subject, predicate, target in self._graph.stated():
            if predicate not in _STRUCTURE:
                self._from[subject].append((predicate, target))
                if not isinstance(target, rdf_xml.Literal):
                    self._to[target].append((predicate, subject))
        for node in {*self._from, *self._to}:
            if name := self._graph.name(node):
                self._nodes[name].add(node)

    def about(self, name: str, me: Resource) -> Iterator[Statement]:
        """`name` is the pid or series id by which the map may know the object `me`."""
        if name in self._graph.members:
            yield from self._membership(name, me)
        own = self._nodes.get(name, set())
        seen, found = set(own), []
        for node in own:
            found += [(node, predicate, target) for predicate, target in self._from.get(node, ())]
            found += [(subject, predicate, node) for predicate, subject in self._to.get(node, ())]
        latest = found
        for _ in range(_STEPS):
            ends = {end for subject, _, target in latest for end in (subject, target)}
            reached = {end for end in ends - seen if self._is_between_members(end)}
            seen |= reached
            latest = [(node, *pair) for node in reached for pair in self._from.get(node, ())]
            latest += [
                (s, p, node)
                for node in reached
                for p, s in self._to.get(node, ())
                if p == PROV + "qualifiedAssociation"
            ]
            found += latest
        for subject, predicate, target in found:
            start, end = (me if node in own else self._resource(node) for node in (subject, target))
            value = Literal(str(target)) if isinstance(target, rdf_xml.Literal) else end
            if start is not None and value is not None:
                yield start, predicate, value

    def _membership(self, name: str, me: Resource) -> Iterator[Statement]:
        aggregation = object_node(self._graph.pid, self._host, "#aggregation")
        yield me, ORE + "isAggregatedBy", aggregation
        yield aggregation, ORE + "isDescribedBy", object_node(self._graph.pid, self._host)
        if location := self._graph.locations.get(name):
            # Each package has its own place for a member. ORE's proxy says which is whose.
            proxy = self._blank("proxy")
            yield me, PROV + "atLocation", Literal(location)
            yield proxy, ORE + "proxyFor", me
            yield proxy, ORE + "proxyIn", aggregation
            yield proxy, PROV + "atLocation", Literal(location)
        for metadata, member in self._graph.documented:
            if member == name:
                yield me, CITO + "isDocumentedBy", object_node(metadata, self._host)
            if metadata == name:
                yield me, CITO + "documents", object_node(member, self._host)

    def _is_between_members(self, node: str) -> bool:
        return not isinstance(node, rdf_xml.Literal) and self._graph.name(node) not in self._graph.members

    def _resource(self, node: str) -> Resource | None:
        if isinstance(node, rdf_xml.Literal):
            return None
        if name := self._graph.name(node):
            return object_node(name, self._host)
        return (None if isinstance(node, rdf_xml.Blank) else iri(node)) or self._blank(node)

    def _blank(self, label: str) -> BlankNode:
        return BlankNode("b" + hashlib.sha256(f"{self._graph.pid} {label}".encode()).hexdigest()[:16])
