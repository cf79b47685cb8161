"""A claim is what a source, which is a resource map or an annotation, says about another object."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from d1index.model.package_places import LISTED_MEMBERS, PLACE, PLACE_WITHHELD

# Solr field name to values, for one named pid.
Links = dict[str, set[str]]

RESOURCE_MAP = "resourceMap"
MENTIONED_BY = "mentionedBy_sm"

PROVENANCE_LINKS = (
    "prov_generated",
    "prov_generatedByExecution",
    "prov_generatedByProgram",
    "prov_hasDerivations",
    "prov_used",
    "prov_usedByExecution",
    "prov_usedByProgram",
    "prov_wasDerivedFrom",
    "prov_wasExecutedByExecution",
    "prov_wasInformedBy",
)

# Every field that one object may write on another's document. None of them grants access.
CLAIM_FIELDS = frozenset(
    {
        RESOURCE_MAP,
        MENTIONED_BY,
        "documents",
        "isDocumentedBy",
        "isPartOf",
        *PROVENANCE_LINKS,
        "prov_generatedByUser",
        "prov_instanceOfClass",
        "prov_usedByUser",
        "prov_wasExecutedByUser",
        "sem_annotated_by",
        "sem_annotation",
        PLACE,
        PLACE_WITHHELD,
        LISTED_MEMBERS,
    }
)


@dataclass
class Claims:
    """These are the claims of one source, by the pid or series id that they are about."""

    source: str
    # Lists, not sets: a map may have 100,000 members, and a set of one value is three times the size.
    about: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def add(self, name: str, field_name: str, value: str) -> None:
        """Record that `name` gains `value` in a field."""
        self.about.setdefault(name, {}).setdefault(field_name, []).append(value)

    def signed(self) -> "Claims":
        """Name the source on every document that it touches, so that its claims can be found again."""
        for fields in self.about.values():
            if RESOURCE_MAP not in fields:
                fields[MENTIONED_BY] = [self.source]
        return self


def merge(links: Links, more: Mapping[str, set[str]] | Mapping[str, list[str]]) -> None:
    """Add `more` to `links`, in place."""
    for name, values in more.items():
        if name in links:
            links[name].update(values)
        else:
            links[name] = set(values)


def sources_of(links: Links) -> set[str]:
    """Return the maps and annotations that the links came from."""
    return {*links.get(RESOURCE_MAP, ()), *links.get(MENTIONED_BY, ())}
