"""This module reads a resource map's statements, and gives its nodes DataONE's identifiers."""

import re
from collections.abc import Iterator
from functools import cached_property
from urllib.parse import unquote

from d1index.extract.budget import BudgetExceeded, StepBudget
from d1index.extract.rdf_xml import RDF_TYPE, Literal, RdfGraph
from d1index.extract.rdfs import inferred
from d1index.model.fields import excerpt
from d1index.model.identifiers import pid_fault

ORE = "http://www.openarchives.org/ore/terms/"
CITO = "http://purl.org/spar/cito/"
PROV = "http://www.w3.org/ns/prov#"

MAX_IDENTIFIERS = 100

_IDENTIFIER = "http://purl.org/dc/terms/identifier"
_RESOLVE_URL = re.compile(r"https?://(?>[^?#]*?/resolve/)([^?#]+)")
# Room for the longest pid with every byte escaped.
_MAX_URL_LENGTH = 10_000
_MAX_ESCAPINGS = 3


class MapGraph:
    """The graph of the resource map that is stored as `pid`. Its faults are collected in `problems`.

    With an empty `pid`, it takes the one that the map gives itself, if any. Raises `UnreadableXml` if the
    bytes are not XML. For example, `list(MapGraph("map.1", content).members)` gives the package's pids.
    """

    def __init__(self, pid: str, content: bytes) -> None:
        self.pid = pid
        graph = RdfGraph(content)
        self.pairs = graph.pairs
        self.problems = graph.problems
        self._stated_counts = {predicate: len(pairs) for predicate, pairs in graph.statements.items()}
        self.size = sum(self._stated_counts.values())
        try:
            for predicate, pairs in inferred(graph, StepBudget(self.size)).items():
                graph.statements[predicate] += pairs
        except BudgetExceeded as reason:
            self.problems.append(f"content: what follows from its RDFS statements was left out, as {reason}")
        self._declared: dict[str, list[str]] = {}
        # The nodes whose identifier is not the pid in their URL, each with that pid.
        self._in_dispute: dict[str, str] = {}
        for node, text in graph.pairs(_IDENTIFIER):
            name = self._identifier(node, text.plain if isinstance(text, Literal) else text)
            if fault := pid_fault(name):
                self.problems.append(f"content: the identifier {excerpt(name)} cannot be a pid: {fault}")
            elif name not in (known := self._declared.setdefault(node, [])):
                if len(known) < MAX_IDENTIFIERS:
                    known.append(name)
                else:
                    self.problems.append(
                        f"content: only the first {MAX_IDENTIFIERS} identifiers of {excerpt(node)} count"
                    )
        for _, aggregation in self._descriptions:
            # An aggregation is no object, whatever its URL looks like.
            self._declared.setdefault(aggregation, [])
        self._map_node = self._find_map_node()
        if self._map_node is not None:
            self._name_the_map(self._map_node)
        self._report_disagreements()

    def stated(self) -> Iterator[tuple[str, str, str]]:
        """Yield the subject, predicate and object of what the map itself states, without what is inferred."""
        for predicate, count in self._stated_counts.items():
            for subject, target in self.pairs(predicate)[:count]:
                yield subject, predicate, target

    def names(self, node: str) -> list[str]:
        """Return the node's identifiers: those that it declares, else the one in its resolve URL."""
        if isinstance(node, Literal):
            return []
        return self._declared[node] if node in self._declared else _in_url(node)

    def name(self, node: str) -> str | None:
        """Return the node's one identifier. Among several, the one in its URL wins, then the least."""
        names = self.names(node)
        if len(names) > 1:
            return next((name for name in _in_url(node) if name in names), min(names))
        return names[0] if names else None

    @cached_property
    def members(self) -> dict[str, None]:
        """The pids and series ids that the map aggregates, in its own order, as the keys."""
        # A parent may repeat what a nested map says of its own aggregation.
        foreign = {aggregation for node, aggregation in self._descriptions if node != self._map_node}
        foreign -= {aggregation for node, aggregation in self._descriptions if node == self._map_node}
        members: dict[str, None] = {}
        for aggregation, node in self.pairs(ORE + "aggregates"):
            if aggregation in foreign:
                continue
            name = self.name(node)
            if name is None or node not in self._declared:
                outcome = "is left out" if name is None else "is named from its URL"
                self.problems.append(
                    f"resourceMap: the member {excerpt(node)} has no identifier, and {outcome}"
                )
            if name is not None:
                members[name] = None
        return members

    @cached_property
    def documented(self) -> dict[tuple[str, str], None]:
        """The (metadata, member) pairs, as the keys. One direction is enough; both must be members."""
        stated = dict.fromkeys(self.pairs(CITO + "documents"))
        stated.update(dict.fromkeys((b, a) for a, b in self.pairs(CITO + "isDocumentedBy")))
        members = self.members
        pairs: dict[tuple[str, str], None] = {}
        for metadata_node, member_node in stated:
            metadata, member = self.name(metadata_node), self.name(member_node)
            if metadata and member and metadata in members and member in members:
                pairs[metadata, member] = None
            else:
                outsider = (member or member_node) if metadata in members else (metadata or metadata_node)
                self.problems.append(f"documents: {excerpt(outsider)} is paired but not aggregated")
        return pairs

    @cached_property
    def locations(self) -> dict[str, str]:
        """Each member's prov:atLocation, as written. Among several, the last wins."""
        located = ((self.name(node), place) for node, place in self.pairs(PROV + "atLocation"))
        return {name: str(place) for name, place in located if name and name in self.members}

    @cached_property
    def _descriptions(self) -> list[tuple[str, str]]:
        return [*self.pairs(ORE + "describes"), *((b, a) for a, b in self.pairs(ORE + "isDescribedBy"))]

    def _identifier(self, node: str, written: str) -> str:
        """Return the identifier as written, unless it is a garbled copy of the pid in the node's URL."""
        name = written.strip(" \t\r\n")
        for pid in _in_url(node):
            if pid != name and _is_garbled_copy(name, pid):
                self.problems.append(
                    f"resourceMap: the identifier {excerpt(name)} is a garbled copy of its URL, "
                    f"so {excerpt(pid)} is used"
                )
                return pid
            if pid != name:
                self._in_dispute[node] = pid
        return name

    def _report_disagreements(self) -> None:
        for node, pid in self._in_dispute.items():
            names = self._declared.get(node)
            if names and pid not in names and node != self._map_node:
                self.problems.append(
                    f"resourceMap: the identifier {excerpt(min(names))} is used, "
                    f"although its URL names {excerpt(pid)}"
                )

    def _find_map_node(self) -> str | None:
        candidates = [node for node, _ in self._descriptions]
        candidates += [node for node, kind in self.pairs(RDF_TYPE) if kind == ORE + "ResourceMap"]
        for node in candidates:
            if self.pid in self.names(node):
                return node
        aggregated = {node for _, node in self.pairs(ORE + "aggregates")}
        return next((node for node in candidates if node not in aggregated), None)

    def _name_the_map(self, node: str) -> None:
        """Whatever the map calls itself, what it says of itself is about the pid that it is stored under."""
        declared = self._declared.get(node)
        if not self.pid:
            self.pid = self.name(node) or ""
        if not declared:
            self.problems.append("resourceMap: the map has no identifier for itself")
        elif self.pid not in declared:
            self.problems.append(f"resourceMap: the map calls itself {excerpt(declared[0])}, not by its pid")
        self._declared[node] = [self.pid]


def _is_garbled_copy(name: str, pid: str) -> bool:
    """Return whether the name is the pid with its escapes left in, or a whole resolve URL of it."""
    name = name.strip('<>"')
    for _ in range(_MAX_ESCAPINGS + 1):
        if name == pid or _in_url(name) == [pid]:
            return True
        name = unquote(name)
    return False


def _in_url(node: str) -> list[str]:
    """Return the pid in a resolve URL, as a list of one, or else an empty list."""
    found = len(node) <= _MAX_URL_LENGTH and _RESOLVE_URL.fullmatch(node)
    if not found:
        return []
    # Most pids have no other escapes, and this is several times quicker than `unquote`.
    if "%" in (name := found[1].replace("%3A", ":").replace("%2F", "/")):
        try:
            name = unquote(found[1], errors="strict")
        except UnicodeDecodeError:
            return []
    return [] if pid_fault(name) else [name]
