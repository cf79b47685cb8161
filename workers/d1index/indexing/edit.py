"""An edit says what is to become of one document, and `revise` works it out. Nothing here does I/O."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from enum import Enum

from d1index.extract.standards.schema_org import SCHEMA_ORG_FORMAT_ID
from d1index.indexing.document import Parts
from d1index.model.claims import Claims, Links, merge, sources_of
from d1index.model.fields import Fields


class Keep(Enum):
    """The value of an edit's field that leaves the document's as it is, where None would remove it."""

    AS_IT_IS = 0


@dataclass(slots=True)
class Edit:
    """A request to bring one document up to date. What it does not mention stays as Solr has it."""

    reread_own_fields: bool = False
    """Take the own fields from the store. Nothing else turns a placeholder into a real document."""
    add: Links = field(default_factory=dict)
    """Claims to add. For each source in them, they are all that it claims about this pid."""
    rebuild: bool = False
    """Work the claims out again from the sources that the document lists, and from `sources`."""
    sources: Set[str] = frozenset()
    hold: Set[str] = frozenset()
    """Series ids whose links come to this document."""
    release: Set[str] = frozenset()
    """Series ids whose links leave it."""
    claims_digest: str | Keep | None = Keep.AS_IT_IS
    """For a source: the record that all its claims are in the index."""
    missing_members: str | Keep | None = Keep.AS_IT_IS
    """For a map: the problem that names the members which the store lacks."""
    version: int | None = None
    """Do nothing unless the document still has this version."""
    had_no_document: bool = False
    """Solr had none at an earlier look, so do not ask again. If it has one now, the version check says so."""
    force: bool = False
    """Write even if nothing differs, so that a rival's version check fails."""
    refusal: str | None = None
    """Why Solr refused the full document: write the system metadata fields alone."""


# The edits of several documents, by pid.
Edits = dict[str, Edit]


def rebuilds(indexed: Parts, edit: Edit, present: bool) -> bool:
    """Say whether the claims must be worked out again."""
    # Only for JSON-LD did dataone-indexer mix own provenance with claims, and a deleted object keeps none.
    mixed = indexed.written_by_java and (indexed.own or {}).get("formatId") == SCHEMA_ORG_FORMAT_ID
    return edit.rebuild or (mixed and not present)


def sources_to_read(indexed: Parts, edit: Edit) -> set[str]:
    """Return the sources whose claims `revise` needs for a rebuild."""
    sources = sources_of(indexed.links) | edit.sources
    if indexed.held_for or edit.hold:
        return sources | sources_of(edit.add)
    return sources - sources_of(edit.add)


def revise(pid: str, indexed: Parts, edit: Edit, own: Fields | None, claims: Mapping[str, Claims]) -> Parts:
    """Return the document's parts after the edit. `own` is its own fields now, None if it has none.

    A deleted source is absent from `claims`, so a rebuild drops what it gave.
    """
    links: Links = {}
    held_for = indexed.held_for
    if rebuilds(indexed, edit, own is not None):
        names = ({pid} | held_for | edit.hold) - edit.release
        held_for = set()
        for source in sources_to_read(indexed, edit) & claims.keys():
            for name in names:
                if about := claims[source].about.get(name):
                    merge(links, about)
                    held_for.add(name)
        held_for.discard(pid)
    else:
        merge(links, indexed.links)
        if indexed.written_by_java and own is not indexed.own:
            _drop_own_links(links, own or {})
    merge(links, edit.add)
    claims_digest = indexed.claims_digest if isinstance(edit.claims_digest, Keep) else edit.claims_digest
    missing_members = (
        indexed.missing_members if isinstance(edit.missing_members, Keep) else edit.missing_members
    )
    return Parts(own, links, held_for, claims_digest, missing_members)


def _drop_own_links(links: Links, own: Fields) -> None:
    """Of the links that dataone-indexer left, keep as claims those that the object does not give itself."""
    if "sem_annotated_by" not in links:
        links.pop("sem_annotation", None)
    for name in links.keys() & own.keys():
        links[name] -= set(own[name])
        if not links[name]:
            del links[name]
