"""This module turns edits into the documents to write, given what Solr and the store hold. It does no I/O."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

from d1index.indexing.document import (
    CLAIMED,
    CLAIMS_DIGEST,
    FINGERPRINT,
    PLACEHOLDER,
    Parts,
    compose,
    shared_access,
)
from d1index.indexing.edit import Edit, Edits, Keep, rebuilds, revise, sources_to_read
from d1index.indexing.place_access import Places, maps_to_restore, restricted_maps, with_allowed_places
from d1index.indexing.stored_object import StoredObject
from d1index.indexing.todo import Todo
from d1index.model.claims import RESOURCE_MAP, Claims, Links
from d1index.model.fields import Fields
from d1index.model.package_places import PLACE, PLACE_WITHHELD
from d1index.model.sysmeta import SystemMetadata
from d1index.solr.schema import differs


@dataclass(slots=True)
class Change:
    """A document that differs. `indexed` is None if it is missing, and `wanted` if it should go."""

    pid: str
    indexed: Fields | None
    wanted: Fields | None

    @property
    def removes_object(self) -> bool:
        """Whether a real document goes, or becomes a placeholder."""
        was_real = self.indexed is not None and PLACEHOLDER not in self.indexed
        return was_real and (self.wanted is None or PLACEHOLDER in self.wanted)


@dataclass(frozen=True, slots=True)
class Documents:
    """Some documents as Solr holds them. `parts` has an entry also for a pid that has no document."""

    indexed: Mapping[str, Fields]
    parts: Mapping[str, Parts]


def pids_to_read(edits: Edits, documents: Documents) -> list[str]:
    """Return the pids whose system metadata the edits need."""
    # A placeholder stays one until its own task comes: its pid may be deleted, with files still to go.
    return [
        pid
        for pid, edit in edits.items()
        if edit.reread_own_fields
        or pid not in documents.indexed
        or (edit.rebuild and documents.parts[pid].own is not None)
    ]


def needs_own_fields(edit: Edit, obj: StoredObject, document: Fields) -> bool:
    """Say whether the own fields must be extracted again, or whether the document's can be kept."""
    return edit.reread_own_fields or CLAIMED in document or document.get(FINGERPRINT) != obj.fingerprint


def outdated_sources(edits: Edits, objects: Mapping[str, StoredObject]) -> set[str]:
    """Return the sources that changed while their claims were being written, and must be done again."""
    return {
        pid
        for pid, edit in edits.items()
        if not isinstance(edit.claims_digest, Keep) and edit.claims_digest != objects[pid].claims_digest
    }


class SourcesNeeded(NamedTuple):
    """The sources that must be read for some edits, by what is needed of them."""

    claims: set[str]
    placeholder_access: set[str]
    place_access: set[str]


def sources_needed(edits: Edits, documents: Documents, own: Mapping[str, Fields | None]) -> SourcesNeeded:
    """Return the sources that `revise_all` and `plan_changes` need."""
    needed = SourcesNeeded(set(), set(), set())
    for pid, edit in edits.items():
        parts = documents.parts[pid]
        if rebuilds(parts, edit, own[pid] is not None):
            needed.claims.update(sources_to_read(parts, edit))
        for links in (parts.links, edit.add):
            if own[pid] is None:
                needed.placeholder_access.update(links.get(RESOURCE_MAP, ()))
            if _has_places(links):
                needed.place_access.update(restricted_maps(links))
    return needed


def revise_all(
    edits: Edits, documents: Documents, own: Mapping[str, Fields | None], claims: Mapping[str, Claims]
) -> dict[str, Parts]:
    """Return each document's parts after its edit. `own` has None for a pid that the store lacks."""
    return {pid: revise(pid, documents.parts[pid], edit, own[pid], claims) for pid, edit in edits.items()}


def places_needed(revised: Mapping[str, Parts], sources: Mapping[str, StoredObject]) -> set[str]:
    """Return the maps whose places `plan_changes` needs, because they are no longer to be withheld."""
    return {
        map_pid
        for parts in revised.values()
        if PLACE_WITHHELD in parts.links
        for map_pid in maps_to_restore(parts.links, _access_of(parts, sources), sources)
    }


def plan_changes(
    edits: Edits,
    documents: Documents,
    revised: Mapping[str, Parts],
    sources: Mapping[str, StoredObject],
    places: Places,
    source_formats: Set[str],
) -> tuple[list[Change], Todo]:
    """Return the documents that differ from what the edits make of them, and the work that follows.

    Args:
        revised: What `revise_all` returned.
        sources: The objects that `sources_needed` named.
        places: The places in the maps that `places_needed` named.
        source_formats: The formats whose objects make claims.
    """
    changes, todo = [], Todo()
    for pid, edit in edits.items():
        parts = revised[pid]
        if _has_places(parts.links) and restricted_maps(parts.links):
            access, names = _access_of(parts, sources), {pid, *parts.held_for}
            parts = replace(parts, links=with_allowed_places(parts.links, names, access, sources, places))
        wanted = compose(pid, parts, _aggregating_maps(parts, sources) if parts.own is None else ())
        indexed = documents.indexed.get(pid)
        _note_consequences(todo, pid, edit, indexed or {}, wanted or {}, source_formats)
        if _is_change(edit, indexed, wanted):
            changes.append(Change(pid, indexed, wanted))
    return changes, todo


def _has_places(links: Links) -> bool:
    return PLACE in links or PLACE_WITHHELD in links


def _aggregating_maps(parts: Parts, sources: Mapping[str, StoredObject]) -> list[SystemMetadata]:
    maps = (sources[pid] for pid in parts.links.get(RESOURCE_MAP, ()))
    return [obj.meta for obj in maps if obj.meta and obj.makes_claims]


def _access_of(parts: Parts, sources: Mapping[str, StoredObject]) -> Fields:
    return parts.own if parts.own is not None else shared_access(_aggregating_maps(parts, sources))


def _is_change(edit: Edit, indexed: Fields | None, wanted: Fields | None) -> bool:
    if indexed and wanted:
        return edit.force or differs(indexed, wanted)
    return bool(indexed or wanted)


def _note_consequences(
    todo: Todo, pid: str, edit: Edit, indexed: Fields, wanted: Fields, source_formats: Set[str]
) -> None:
    """Add to `todo` what other documents may need because this one changes."""
    if PLACEHOLDER in indexed or PLACEHOLDER in wanted or edit.hold:
        todo.maps.update(indexed.get(RESOURCE_MAP, ()), wanted.get(RESOURCE_MAP, ()))
        if PLACEHOLDER in wanted:
            todo.add_series([pid])
        elif PLACEHOLDER in indexed and wanted.get("formatId") in source_formats:
            todo.maps.add(pid)
    if FINGERPRINT in wanted and (not indexed or PLACEHOLDER in indexed):
        todo.created.add(pid)
    if edit.reread_own_fields or indexed.get(FINGERPRINT) != wanted.get(FINGERPRINT):
        if "seriesId" in indexed or "seriesId" in wanted:
            todo.add_series([indexed.get("seriesId"), wanted.get("seriesId")])
        was_source = indexed.get("formatId") in source_formats or CLAIMS_DIGEST in indexed
        is_source = wanted.get("formatId") in source_formats
        # The edit was planned without knowing that there are claims to take back.
        if was_source and not is_source and isinstance(edit.claims_digest, Keep):
            todo.stale.add(pid)
