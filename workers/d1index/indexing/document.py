"""This module takes a Solr document apart into own fields and claims, and puts it together again."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from d1index.extract.system import access_fields
from d1index.model.access import AUTHENTICATED, PUBLIC
from d1index.model.annotation_document import STATEMENT, STATEMENT_VALUE
from d1index.model.claims import CLAIM_FIELDS, MENTIONED_BY, Links
from d1index.model.fields import Fields
from d1index.model.package_places import (
    DERIVED_FIELDS,
    FILE_NAME,
    FOLDER_ENTRY,
    LISTED_MEMBERS,
    PATH,
    PLACE,
    PLACE_WITHHELD,
    place_fields,
)
from d1index.model.sysmeta import SystemMetadata
from d1index.solr.schema import ADDED_BY_SOLR

# The version of the bookkeeping below. It opens each value of FINGERPRINT and CLAIMS_DIGEST.
FORMAT = 1

FINGERPRINT = "indexedFrom_s"
CLAIMS_DIGEST = "claimsFrom_s"
PLACEHOLDER = "isPlaceHolder_b"
PROBLEMS = "indexProblem_sm"
HELD_FOR = "heldFor_sm"
# A few fields, such as prov_wasDerivedFrom, can hold an object's own values beside claims. These
# two keep them apart: the fields that have own values, and the claims in those as "field value".
OWN_LINKS = "ownLinks_sm"
CLAIMED = "claimed_sm"

BOOKKEEPING = frozenset(
    {
        *(FINGERPRINT, CLAIMS_DIGEST, PLACEHOLDER, PROBLEMS, HELD_FOR, OWN_LINKS, CLAIMED, MENTIONED_BY),
        *(PLACE, PLACE_WITHHELD, LISTED_MEMBERS, FOLDER_ENTRY),
    }
)
# Fields that dataone-indexer does not write, and that are meant for users' searches.
SEARCH_FIELDS = frozenset({PATH, FILE_NAME, STATEMENT, STATEMENT_VALUE})

# Callers of the query service see none of these, administrators aside.
HIDDEN_FIELDS = (*sorted(BOOKKEEPING - {PROBLEMS, PLACEHOLDER}), "withdrawn_sm", "withdrawnUploads_sm")

MISSING_MEMBERS_PREFIX = "resourceMap: not in the store: "

_NOT_OWN = CLAIM_FIELDS | ADDED_BY_SOLR | DERIVED_FIELDS | {CLAIMS_DIGEST, HELD_FOR, OWN_LINKS, CLAIMED}


@dataclass(slots=True)
class Parts:
    """The parts of one Solr document.

    `own` is None for a placeholder. `held_for` has the series ids whose links this version holds.
    On a map, `claims_digest` says that all its claims are in the index, and
    `missing_members` names what it lacks.
    """

    own: Fields | None = None
    links: Links = field(default_factory=dict)
    held_for: set[str] = field(default_factory=set)
    claims_digest: str | None = None
    missing_members: str | None = None

    @property
    def written_by_java(self) -> bool:
        """Whether dataone-indexer wrote the own fields, so that own links and claims are mixed."""
        return self.own is not None and FINGERPRINT not in self.own


def split(indexed: Fields) -> Parts:
    """Take a document apart. `compose` puts it together again."""
    links = {name: set(indexed[name]) for name in CLAIM_FIELDS.intersection(indexed)}
    parts = Parts(None, links, set(indexed.get(HELD_FOR, ())), indexed.get(CLAIMS_DIGEST))
    if indexed.get(PLACEHOLDER):
        return parts
    parts.own = own = {name: value for name, value in indexed.items() if name not in _NOT_OWN}
    for name in links.keys() & indexed.get(OWN_LINKS, ()):
        claimed = {
            entry[len(name) + 1 :] for entry in indexed.get(CLAIMED, ()) if entry.startswith(name + " ")
        }
        own[name] = [value for value in indexed[name] if value not in claimed]
        if claimed:
            links[name] = claimed
        else:
            del links[name]
    if PROBLEMS in own and own[PROBLEMS][-1].startswith(MISSING_MEMBERS_PREFIX):
        *problems, parts.missing_members = own.pop(PROBLEMS)
        if problems:
            own[PROBLEMS] = problems
    return parts


def compose(pid: str, parts: Parts, maps: Iterable[SystemMetadata] = ()) -> Fields | None:
    """Return the document, or None if there should be none. `maps` are those that aggregate a placeholder."""
    if parts.own is not None:
        document = dict(parts.own)
        if parts.missing_members:
            document[PROBLEMS] = [*document.get(PROBLEMS, ()), parts.missing_members]
    elif parts.links:
        document = {"id": pid, PLACEHOLDER: True, "archived": False, **shared_access(maps)}
    else:
        return None
    own_links = CLAIM_FIELDS.intersection(document)
    for name, values in parts.links.items():
        document[name] = sorted(values.union(document[name]) if name in own_links else values)
    if own_links:
        document[OWN_LINKS] = sorted(own_links)
        if claimed := sorted(f"{name} {value}" for name in own_links for value in parts.links.get(name, ())):
            document[CLAIMED] = claimed
    if PLACE in parts.links:
        document |= place_fields(parts.links[PLACE], parts.own or {})
    if parts.held_for:
        document[HELD_FOR] = sorted(parts.held_for)
    if parts.claims_digest:
        document[CLAIMS_DIGEST] = parts.claims_digest
    return document


def shared_access(maps: Iterable[SystemMetadata]) -> Fields:
    """Return access fields that admit whoever any of the maps admits."""
    granted: dict[str, set[str]] = {}
    holders = set()
    for meta in maps:
        for name, value in access_fields(meta).items():
            if name == "rightsHolder":
                holders.add(value)
            elif isinstance(value, list):
                granted.setdefault(name, set()).update(value)
    # Metacat's filter never matches these two as a rights holder, but it does honour `isPublic`.
    holders.discard(AUTHENTICATED)
    if PUBLIC in holders:
        granted.setdefault("readPermission", set()).add(PUBLIC)
    # The field takes one rights holder; changePermission gives the others the same rights.
    first, *others = sorted(holders) or [None]
    if others:
        granted.setdefault("changePermission", set()).update(others)
    fields: Fields = {name: sorted(subjects) for name, subjects in granted.items()}
    return fields | ({"rightsHolder": first} if first else {})
