"""This module keeps the list of withdrawn pids: deleted ones whose files never left the store.

Metacat leaves no tombstone, and workers cannot write to the store. So that no later task brings
such a dataset back, the list is kept in one Solr document, which exists only while it has entries.
"""

from collections.abc import Callable, Mapping

from d1index.indexing.index import ABSENT, Index
from d1index.indexing.stored_object import Deleted
from d1index.model.fields import Fields
from d1index.solr.client import Conflict
from d1index.solr.schema import VERSION
from hashstore.interface import Backoff

# No pid holds a space. The number is the version of this document's format.
WITHDRAWN_ID = "d1index withdrawn 1"
WITHDRAWN = "withdrawn_sm"
# "PID UPLOAD_ID", for each withdrawn pid of which it is known which object was deleted.
WITHDRAWN_UPLOADS = "withdrawnUploads_sm"
WITHDRAWN_FIELDS = (WITHDRAWN, WITHDRAWN_UPLOADS)

# Metacat's delete carries no time, so one that comes after its pid was stored again looks just the same.
WITHDRAWN_ADVICE = (
    "It is hidden, because a delete came for it although its files stay in the store. If it was deleted, "
    "remove its files. If it was stored again and should be found, run `d1index parked drop PID` and then "
    "`d1index submit PID`."
)


def withdrawn_in(documents: Mapping[str, Fields]) -> Deleted:
    """Return the list, from the answer to a `get` that asked for `WITHDRAWN_ID` and `WITHDRAWN_FIELDS`."""
    document = documents.get(WITHDRAWN_ID, {})
    uploads = dict(value.rsplit(" ", 1) for value in document.get(WITHDRAWN_UPLOADS, ()))
    return {pid: uploads.get(pid) for pid in document.get(WITHDRAWN, ())}


def read_withdrawn(index: Index) -> Deleted:
    """Return the list as it is now."""
    return withdrawn_in(index.get([WITHDRAWN_ID]))


def withdraw(index: Index, deleted: Deleted) -> None:
    """Put objects on the list."""
    if deleted:
        _change(index, lambda listed: {**listed, **deleted})


def forget_withdrawals(index: Index, entries: Deleted) -> None:
    """Take entries off the list. A pid that has meanwhile been withdrawn with another object stays."""
    if entries:
        _change(index, lambda listed: dict(listed.items() - entries.items()))


def _change(index: Index, changed: Callable[[Deleted], Deleted]) -> None:
    backoff = Backoff(0.002, 0.1, jitter=1)
    while True:
        found = index.get([WITHDRAWN_ID])
        before = withdrawn_in(found)
        after = changed(before)
        if after == before:
            return
        version = found[WITHDRAWN_ID][VERSION] if found else ABSENT
        try:
            if after:
                index.write([_document(after) | {VERSION: version}], {})
            else:
                index.write([], {WITHDRAWN_ID: version})
            return
        except Conflict:
            backoff.sleep()


def _document(withdrawn: Deleted) -> Fields:
    # With no access fields only administrators see it, and `archived` hides it by default.
    document: Fields = {"id": WITHDRAWN_ID, WITHDRAWN: sorted(withdrawn), "archived": True}
    if uploads := sorted(f"{pid} {upload_id}" for pid, upload_id in withdrawn.items() if upload_id):
        document[WITHDRAWN_UPLOADS] = uploads
    return document
