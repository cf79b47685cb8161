"""This module says what users would notice if one Solr document were replaced by another. It does no I/O."""

from typing import Any, NamedTuple

from d1index.extract.system import PERMISSION_FIELDS
from d1index.indexing.document import BOOKKEEPING, PLACEHOLDER, PROBLEMS
from d1index.model.access import PUBLIC
from d1index.model.claims import CLAIM_FIELDS
from d1index.model.fields import Fields
from d1index.solr.schema import differing_fields

_IGNORED = BOOKKEEPING - {PROBLEMS, PLACEHOLDER}
_UNORDERED = CLAIM_FIELDS | set(PERMISSION_FIELDS.values())


class FieldChange(NamedTuple):
    """How one field of one document changes. `kind` is gain, lose or change."""

    kind: str
    before: list[Any]
    """The values that go, or all the earlier values if only their order changes."""
    after: list[Any]


def audience(document: Fields | None) -> Fields | None:
    """Return who finds this document through Metacat's filter, or None if only administrators do."""
    if not document:
        return None
    readers = {subject for field in PERMISSION_FIELDS.values() for subject in document.get(field, ())}
    if "rightsHolder" in document:
        readers.add(document["rightsHolder"])
    if document.get("isPublic") or PUBLIC in readers:
        readers = {PUBLIC}
    if not readers:
        return None
    is_placeholder = bool(document.get(PLACEHOLDER))
    return {
        "readers": sorted(readers),
        "archived": bool(document.get("archived")),
        "placeholder": is_placeholder,
    }


def field_changes(before: Fields, after: Fields) -> dict[str, FieldChange]:
    """Return the fields that differ, bookkeeping, runs of whitespace and the order of links aside."""
    before, after = _comparable(before), _comparable(after)
    changes = {}
    for name in differing_fields(before, after):
        old, new = _values(before, name), _values(after, name)
        old_set, new_set = set(old), set(new)
        lost = [value for value in old if value not in new_set]
        gained = [value for value in new if value not in old_set]
        if not (lost or gained):
            changes[name] = FieldChange("change", old, new)
        else:
            changes[name] = FieldChange(
                "change" if lost and gained else "lose" if lost else "gain", lost, gained
            )
    return changes


def _comparable(document: Fields) -> Fields:
    comparable = {}
    for name in document.keys() - _IGNORED:
        values = [
            " ".join(each.split()) if isinstance(each, str) else each for each in _values(document, name)
        ]
        if name in _UNORDERED:
            values = sorted(set(values))
        comparable[name] = values if isinstance(document[name], list) else values[0]
    return comparable


def _values(document: Fields, name: str) -> list[Any]:
    value = document.get(name, [])
    return value if isinstance(value, list) else [value]
