"""This module turns edits into the documents to write, given what Solr and the store hold. It does no I/O."""

from collections.abc import Mapping, Set
from dataclasses import dataclass

from d1index.indexing.document import CLAIMED, CLAIMS_DIGEST, FINGERPRINT, PLACEHOLDER, Parts, compose
from d1index.indexing.edit import Edit, Edits, Keep, rebuilds, revise, sources_to_read
from d1index.indexing.stored_object import StoredObject
from d1index.indexing.todo import Todo
from d1index.model.claims import RESOURCE_MAP, Claims
from d1index.model.fields import Fields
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


def sources_needed(
    edits: Edits, documents: Documents, own: Mapping[str, Fields | None]
) -> tuple[set[str], set[str]]:
    """Return the sources whose claims `plan_changes` needs, and the maps whose access rules it needs."""
    for_claims: set[str] = set()
    for_access: set[str] = set()
    for pid, edit in edits.items():
        parts = documents.parts[pid]
        if rebuilds(parts, edit, own[pid] is not None):
            for_claims |= sources_to_read(parts, edit)
        if own[pid] is None:
            for_access.update(parts.links.get(RESOURCE_MAP, ()), edit.add.get(RESOURCE_MAP, ()))
    return for_claims, for_access


def plan_changes(
    edits: Edits,
    documents: Documents,
    own: Mapping[str, Fields | None],
    sources: Mapping[str, StoredObject],
    claims: Mapping[str, Claims],
    source_formats: Set[str],
) -> tuple[list[Change], Todo]:
    """Return the documents that differ from what the edits make of them, and the work that follows.

    Args:
        own: Each pid's own fields, or None if the store lacks it.
        sources: The objects that `sources_needed` named.
        claims: The claims that `sources_needed` asked for.
        source_formats: The formats whose objects make claims.
    """
    changes, todo = [], Todo()
    for pid, edit in edits.items():
        revised = revise(pid, documents.parts[pid], edit, own[pid], claims)
        maps = [sources[m] for m in revised.links.get(RESOURCE_MAP, ())] if own[pid] is None else []
        wanted = compose(pid, revised, [obj.meta for obj in maps if obj.meta and obj.makes_claims])
        indexed = documents.indexed.get(pid)
        _note_consequences(todo, pid, edit, indexed or {}, wanted or {}, source_formats)
        if _is_change(edit, indexed, wanted):
            changes.append(Change(pid, indexed, wanted))
    return changes, todo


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
