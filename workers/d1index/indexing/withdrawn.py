"""The list of pids that were deleted, but whose files never left the store.

Metacat leaves no tombstone, and workers cannot write to the store. So that no later task brings
such a dataset back, the list is kept in one Solr document, which exists only while it has entries.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress

from d1index.indexing.index import ABSENT, Index
from d1index.model.fields import Fields
from d1index.solr.client import Conflict
from d1index.solr.schema import VERSION
from hashstore.interface import Backoff

# No pid holds a space. The number is the version of this document's format.
WITHDRAWN_ID = "d1index withdrawn 1"
WITHDRAWN = "withdrawn_sm"


def withdrawn_in(documents: Mapping[str, Fields]) -> frozenset[str]:
    """Return the list, from the answer to a `get` that asked for `WITHDRAWN_ID`."""
    return frozenset(documents.get(WITHDRAWN_ID, {}).get(WITHDRAWN, ()))


def read_withdrawn(index: Index) -> frozenset[str]:
    return withdrawn_in(index.get([WITHDRAWN_ID]))


def change_withdrawn(index: Index, add: Collection[str] = (), remove: Collection[str] = ()) -> None:
    backoff = Backoff(0.002, 0.1, jitter=1)
    while True:
        found = index.get([WITHDRAWN_ID])
        before = withdrawn_in(found)
        after = before.union(add).difference(remove)
        if after == before:
            return
        version = found[WITHDRAWN_ID][VERSION] if found else ABSENT
        with suppress(Conflict):
            if after:
                # With no access fields only administrators see it, and `archived` hides it by default.
                document = {"id": WITHDRAWN_ID, WITHDRAWN: sorted(after), "archived": True, VERSION: version}
                index.write([document], {})
            else:
                index.write([], {WITHDRAWN_ID: version})
            continue
        backoff.sleep()
