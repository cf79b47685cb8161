"""This module infers what follows by RDFS from schema statements inside a map. Imports are not followed."""

from collections import defaultdict
from collections.abc import Iterable

from d1index.extract.budget import StepBudget
from d1index.extract.rdf_xml import RDF_TYPE, RdfGraph

RDFS = "http://www.w3.org/2000/01/rdf-schema#"


def grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, set[str]]:
    """Return the second values of the pairs, by their first."""
    groups = defaultdict(set)
    for key, value in pairs:
        groups[key].add(value)
    return groups


def inferred(graph: RdfGraph, budget: StepBudget) -> dict[str, list[tuple[str, str]]]:
    """Return the statements to add to the graph, by predicate. Raises `BudgetExceeded`."""
    added: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)

    def known(predicate: str) -> list[tuple[str, str]]:
        return graph.pairs(predicate) + added.get(predicate, [])

    wider = grouped(graph.pairs(RDFS + "subPropertyOf"))
    for predicate in sorted(filter(graph.pairs, wider)):
        for ancestor in _ancestors(predicate, wider, budget):
            budget.spend(len(graph.pairs(predicate)))
            added[ancestor] += graph.pairs(predicate)
    for position, rule in enumerate(("domain", "range")):
        types: list[tuple[str, str]] = []
        for predicate, kinds in grouped(known(RDFS + rule)).items():
            pairs = known(predicate)
            budget.spend(len(pairs) * len(kinds))
            types += [(pair[position], kind) for kind in kinds for pair in pairs]
        added[RDF_TYPE] += sorted(types)
    if wider := grouped(known(RDFS + "subClassOf")):
        for kind, nodes in grouped((kind, node) for node, kind in known(RDF_TYPE)).items():
            ancestors = _ancestors(kind, wider, budget)
            budget.spend(len(nodes) * len(ancestors))
            added[RDF_TYPE] += sorted((node, ancestor) for node in nodes for ancestor in ancestors)
    return added


def _ancestors(start: str, parents: dict[str, set[str]], budget: StepBudget) -> set[str]:
    seen = {start}
    waiting = [start]
    while waiting:
        direct = parents.get(waiting.pop(), set())
        budget.spend(len(direct))
        waiting += direct - seen
        seen |= direct
    return seen - {start}
