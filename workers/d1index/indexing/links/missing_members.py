"""This module records on a map's document which of its members the store lacks."""

import heapq
from collections.abc import Collection

from d1index.indexing.document import MISSING_MEMBERS_PREFIX, PLACEHOLDER
from d1index.indexing.edit import Edit
from d1index.indexing.reconcile import Applied, Reconciler
from d1index.indexing.withdrawn import WITHDRAWN_FIELDS, WITHDRAWN_ID, withdrawn_in
from d1index.model.fields import excerpt

_NAMED = 3


def record_missing_members(reconciler: Reconciler, maps: Collection[str]) -> Applied:
    """Make the maps' problems agree with their placeholders.

    Call it after a soft commit. A map that has no document yet gets one, so that the worker
    which is about to write it loses its version check and keeps the record.
    """
    indexed = reconciler.index.get([*maps, WITHDRAWN_ID], [PLACEHOLDER, *WITHDRAWN_FIELDS]) if maps else {}
    real_maps = [pid for pid in maps if PLACEHOLDER not in indexed.get(pid, {})]
    present = reconciler.snapshot.read(real_maps, withdrawn_in(indexed))
    edits = {}
    for pid, obj in present.items():
        if obj.raw is not None:
            missing_members = _describe(list(reconciler.index.placeholders(pid)))
            if missing_members or pid in indexed:
                edits[pid] = Edit(missing_members=missing_members)
    return reconciler.apply(edits)


def _describe(missing: list[str]) -> str | None:
    if not missing:
        return None
    more = f" and {len(missing) - _NAMED} more" if len(missing) > _NAMED else ""
    return MISSING_MEMBERS_PREFIX + ", ".join(excerpt(pid) for pid in heapq.nsmallest(_NAMED, missing)) + more
