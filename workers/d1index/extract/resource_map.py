"""This module gives the claims of a resource map: package fields, provenance, and `isPartOf`."""

from collections.abc import Callable, Iterator

from d1index.extract.budget import BudgetExceeded, StepBudget
from d1index.extract.map_graph import PROV, MapGraph
from d1index.extract.rdf_xml import RDF_TYPE, Blank
from d1index.extract.rdfs import grouped
from d1index.model.claims import RESOURCE_MAP, Claims
from d1index.model.fields import cut_term, excerpt
from d1index.model.formats import RDF_FORMAT_ID
from d1index.model.package_places import LISTED_MEMBERS, PLACE, claimed_places
from d1index.model.xml import UnreadableXml

MAX_PROBLEMS = 20

# A long value is written to every document that gains it, so it counts as several.
_CHARACTERS_IN_A_STEP = 200

_SCHEMA = "https://schema.org/"

Pairs = Iterator[tuple[str, str]]


class _Paths:
    """The walks through a map's provenance statements for one field, which share one budget of steps."""

    def __init__(self, graph: MapGraph) -> None:
        self.graph = graph
        self.budget = StepBudget(graph.size)

    def direct(self, predicate: str) -> Pairs:
        return iter(self.graph.pairs(predicate))

    def reverse(self, predicate: str) -> Pairs:
        return ((b, a) for a, b in self.graph.pairs(predicate))

    def then(self, pairs: Pairs, *predicates: str) -> Pairs:
        """Follow each pair's second node along the predicates."""
        for predicate in predicates:
            onward = grouped(self.graph.pairs(predicate))
            leading = {(start, middle) for start, middle in pairs if middle in onward}
            self.budget.spend(sum(len(onward[middle]) for _, middle in leading))
            pairs = iter({(start, end) for start, middle in leading for end in onward[middle]})
        return pairs

    def made(self) -> Pairs:
        """Return pairs of data and the execution that generated it."""
        return self.direct(PROV + "wasGeneratedBy")

    def used(self) -> Pairs:
        """Return pairs of data and an execution that used it."""
        return self.reverse(PROV + "used")

    def program(self, executions: Pairs) -> Pairs:
        return self.then(executions, PROV + "qualifiedAssociation", PROV + "hadPlan")

    def agent(self, executions: Pairs) -> Pairs:
        return self.then(executions, PROV + "qualifiedAssociation", PROV + "agent")


def _swapped(pairs: Pairs) -> Pairs:
    return ((b, a) for a, b in pairs)


def _identifiers(graph: MapGraph, node: str) -> list[str]:
    return graph.names(node)


def _as_written(graph: MapGraph, node: str) -> list[str]:
    return graph.names(node) if isinstance(node, Blank) else [node.strip(" \t\r\n")]


def _identifiers_or_as_written(graph: MapGraph, node: str) -> list[str]:
    return graph.names(node) or _as_written(graph, node)


# Each row: the field, the (node that gains it, node that gives the value) pairs, and the value's form.
_PROVENANCE: list[tuple[str, Callable[[_Paths], Pairs], Callable[[MapGraph, str], list[str]]]] = [
    ("prov_wasDerivedFrom", lambda p: p.direct(PROV + "wasDerivedFrom"), _identifiers),
    ("prov_hasDerivations", lambda p: p.reverse(PROV + "wasDerivedFrom"), _identifiers),
    ("prov_generatedByExecution", lambda p: p.made(), _identifiers),
    ("prov_generatedByProgram", lambda p: p.program(p.made()), _identifiers),
    ("prov_generatedByUser", lambda p: p.agent(p.made()), _as_written),
    ("prov_generated", lambda p: _swapped(p.program(p.made())), _identifiers),
    ("prov_usedByExecution", lambda p: p.used(), _identifiers),
    ("prov_usedByProgram", lambda p: p.program(p.used()), _identifiers),
    ("prov_usedByUser", lambda p: p.agent(p.used()), _as_written),
    ("prov_used", lambda p: _swapped(p.program(p.used())), _identifiers),
    (
        "prov_wasExecutedByExecution",
        lambda p: _swapped(p.then(p.direct(PROV + "qualifiedAssociation"), PROV + "hadPlan")),
        _identifiers,
    ),
    ("prov_wasExecutedByUser", lambda p: p.then(p.reverse(PROV + "hadPlan"), PROV + "agent"), _as_written),
    ("prov_wasInformedBy", lambda p: p.direct(PROV + "wasInformedBy"), _identifiers),
    ("prov_instanceOfClass", lambda p: p.direct(RDF_TYPE), _as_written),
    # A portal finds its datasets by its series id, so neither of these is resolved to a version.
    ("isPartOf", lambda p: p.direct(_SCHEMA + "isPartOf"), _as_written),
    ("isPartOf", lambda p: p.reverse(_SCHEMA + "hasPart"), _identifiers_or_as_written),
]


def declared_pid(content: bytes) -> str:
    """Return the identifier that a map gives itself, or nothing."""
    try:
        return MapGraph("", content).pid
    except UnreadableXml:
        return ""


def map_claims(pid: str, format_id: str, content: bytes, *, is_public: bool = True) -> Claims:
    """Return what the map says about each pid that it names. Plain RDF gives provenance only.

    A map that is not public gives provenance only to its members and itself. Anyone may name any object in
    a map, and that object's readers would otherwise see what the map's readers alone may know.
    """
    claims = Claims(pid)
    try:
        graph = MapGraph(pid, content)
    except UnreadableXml as error:
        claims.problems.append(f"content: {error}")
        return claims
    if format_id != RDF_FORMAT_ID:
        _add_package(claims, graph)
        _add_places(claims, graph, is_public)
    _add_provenance(claims, graph, None if is_public else {*claims.about, pid})
    problems = list(dict.fromkeys(graph.problems))
    claims.problems = problems[:MAX_PROBLEMS]
    if len(problems) > MAX_PROBLEMS:
        claims.problems.append(f"content: {len(problems) - MAX_PROBLEMS} more problems are not listed")
    return claims.signed()


def _add_package(claims: Claims, graph: MapGraph) -> None:
    for member in graph.members:
        claims.add(member, RESOURCE_MAP, graph.pid)
    for metadata, member in graph.documented:
        claims.add(metadata, "documents", member)
        claims.add(member, "isDocumentedBy", metadata)
    if not graph.members:
        graph.problems.append("resourceMap: the map aggregates nothing that has an identifier")


def _add_places(claims: Claims, graph: MapGraph, is_public: bool) -> None:
    documenters = {metadata for metadata, _ in graph.documented}
    places, is_listed = claimed_places(graph.pid, graph.members, graph.locations, documenters, is_public)
    for member, place in places.items():
        claims.add(member, PLACE, place)
    if is_listed:
        claims.add(graph.pid, LISTED_MEMBERS, str(len(places)))


def _add_provenance(claims: Claims, graph: MapGraph, only_on: set[str] | None) -> None:
    for field, pairs, form in _PROVENANCE:
        paths = _Paths(graph)
        links: list[tuple[str, str]] = []
        try:
            for node, target in sorted(set(pairs(paths))):
                for name in graph.names(node):
                    for value in filter(None, form(graph, target)):
                        paths.budget.spend(1 + len(value) // _CHARACTERS_IN_A_STEP)
                        links.append((name, value))
        except BudgetExceeded as reason:
            # First in the list, so that lesser problems do not crowd it out.
            graph.problems.insert(0, f"{field}: left out, as {reason}")
            continue
        for name, value in links:
            if (term := cut_term(value)) != value:
                graph.problems.append(f"{field}: {excerpt(value)} is too long for Solr, and was cut")
            if only_on is None or name in only_on or not field.startswith("prov_"):
                claims.add(name, field, str(term))
