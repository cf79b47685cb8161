"""This module finds the one dataset that a schema.org document describes, among those that it mentions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from d1index.extract.json_ld.known_contexts import DCTERMS, PROV
from d1index.extract.json_ld.nodes import Node, Value, values_of

DATASET_TYPES = ("Dataset", "DataSet", "dataset", "DATASET")

_CRATE_DESCRIPTORS = ("ro-crate-metadata.json", "ro-crate-metadata.jsonld")
# A page, a catalogue or a list may hold the dataset. What any of them cites or belongs to is another one.
_CITING = (
    "citation",
    "isBasedOn",
    "isPartOf",
    "mentions",
    "supportingData",
    PROV + "wasDerivedFrom",
    DCTERMS + "references",
)


def is_a(value: Value, *types: str) -> bool:
    """Return whether the value is a node of one of the types."""
    return isinstance(value, Node) and not value.types.isdisjoint(types)


def text_of(value: Value, *names: str) -> str:
    """Return the first value of the first of these properties that has one, as a string or an IRI."""
    properties = value.properties if isinstance(value, Node) else {}
    for name in names:
        for found in properties.get(name, ()):
            if text := found if isinstance(found, str) else found.iri:
                return text
    return ""


class Page:
    """A schema.org document: its `graph`, and the `dataset` that it describes, if any.

    `others` are the datasets that stand beside that one, as in a catalogue. Raises `UnreadableJson`.
    """

    def __init__(self, content: bytes) -> None:
        from d1index.extract.json_ld.graph import JsonLdGraph  # Importing the reader would slow every start.

        self.graph = JsonLdGraph(content)
        found = _described(self.graph.nodes, self.graph.top)
        self.dataset = found[0] if found else None
        self.others = found[1:]

    def select(self, path: str) -> list[Value]:
        """Return the dataset's values at a path such as `funding/funder` or `creator|author`."""
        values: list[Value] = [self.dataset] if self.dataset else []
        for step in path.split("/"):
            values = values_of(values, *step.replace("prov:", PROV).split("|"))
        return values


def _described(nodes: list[Node], at_top: list[Node]) -> list[Node]:
    """Return the datasets with the best claim to be the document's subject, in document order."""
    datasets = [node for node in nodes if is_a(node, *DATASET_TYPES)]
    descriptors = [node for node in nodes if (node.iri or "").endswith(_CRATE_DESCRIPTORS)]
    # An RO-Crate names its root. Those of other crates that it mentions have absolute addresses.
    descriptors.sort(key=lambda node: "/" in str(node.iri))
    for root in _datasets(values_of(descriptors, "about")):
        return [root]
    # A record about a dataset may itself be typed Dataset.
    records = {node for node in datasets if _is_catalogue_record(node)}
    if len(at_top) == 1 and at_top[0] in datasets and at_top[0] not in records:
        return at_top
    subjects = [node for node in datasets if node not in records] or datasets
    top = set(at_top)
    cited = set(values_of((node for node in nodes if not is_a(node, *DATASET_TYPES)), *_CITING))
    named = set(values_of(nodes, "mainEntity")) | set(values_of(records, "about"))
    named.update(node for node in subjects if node in top and "mainEntityOfPage" in node.properties)
    held = set(values_of(nodes, "dataset", "hasPart", "mainEntity", "about", "item", "itemListElement"))
    parts, mentioned = set(values_of(subjects, "hasPart")), _mentioned_by_another(subjects)
    ranks = {
        node: ("name" not in node.properties, node in mentioned, node not in named, node in parts)
        for node in subjects
        if node in top or node in held or node not in cited
    }
    best = min(ranks.values(), default=None)
    return [node for node, rank in ranks.items() if rank == best]


def _datasets(values: Iterable[Value]) -> Iterator[Node]:
    return (value for value in values if isinstance(value, Node) and is_a(value, *DATASET_TYPES))


def _is_catalogue_record(node: Node) -> bool:
    """Return whether the node is about another dataset, and either says it is a record or is named as one."""
    kinds = [*node.types, text_of(node, "additionalType")]
    says_so = any(kind.endswith("CatalogRecord") for kind in kinds)
    return any(
        subject is not node and (says_so or node in subject.properties.get("subjectOf", ()))
        for subject in _datasets(values_of([node], "about"))
    )


def _mentioned_by_another(datasets: list[Node]) -> set[Node]:
    """Return the nodes that another dataset leads to, directly or by way of things that are not datasets."""
    stops = set(datasets)
    # Two origins are enough to know that one is not the node itself, and keep the walk linear.
    origins: defaultdict[Node, set[Node]] = defaultdict(set)
    waiting = [(node, node) for node in datasets]
    while waiting:
        node, origin = waiting.pop()
        for value in values_of([node], *node.properties):
            if isinstance(value, Node) and origin not in origins[value] and len(origins[value]) < 2:
                origins[value].add(origin)
                if value not in stops:
                    waiting.append((value, origin))
    return {node for node, found in origins.items() if found - {node}}
