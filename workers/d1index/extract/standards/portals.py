"""This module has the rules for DataONE's collections and portals. A portal is a collection with pages."""

from d1index.extract.collection_query import collection_query
from d1index.extract.rules import Table, computed, first, unique
from d1index.extract.standard import Standard
from d1index.extract.standards.eml import party_names

_COLLECTION: Table = {
    "title": first("//name"),
    "label": first("//label"),
    "abstract": first("description"),
    "collectionQuery": computed(collection_query, "//definition", always=True),
}

COLLECTION = Standard(
    name="Collection",
    family="Portals",
    needs_title=False,
    format_ids=("https://purl.dataone.org/collections-1.1.0", "https://purl.dataone.org/collections-1.0.0"),
    root=r"\{.*dataone\.org/collections-.*\}collection",
    fields=_COLLECTION,
)

PORTAL = Standard(
    name="Portal",
    family="Portals",
    needs_title=False,
    format_ids=("https://purl.dataone.org/portals-1.1.0", "https://purl.dataone.org/portals-1.0.0"),
    root=r"\{.*dataone\.org/portals-.*\}portal",
    fields={
        **_COLLECTION,
        "logo": first("//logo/identifier"),
        "investigator": computed(party_names, "//associatedParty"),
        "funderName": unique("//award/funderName"),
        "funderIdentifier": unique("//award/funderIdentifier"),
        "awardNumber": unique("//award/awardNumber"),
        "awardTitle": unique("//award/(title|awardTitle)"),
    },
)
