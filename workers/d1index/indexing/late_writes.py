"""This module finds what a worker wrote for a deleted object just before it was killed.

A worker may freeze between reading the store and writing, for so long that its task is given to another and
the object is deleted. When it wakes, it creates the document. It then reads the store again and undoes that,
unless it is killed first. No task is left for the pid then, so two other workers look for such documents:

- the one that ran the delete watches the pid for a day;
- any worker that starts, as the killed one's replacement does, checks what was written just before.
"""

import threading
import time
from collections.abc import Iterable

from d1index.indexing.document import PLACEHOLDER
from d1index.indexing.index import Index
from d1index.indexing.snapshot import StoreSnapshot
from d1index.indexing.withdrawn import WITHDRAWN_ID, read_withdrawn
from d1index.model.claims import MENTIONED_BY, RESOURCE_MAP
from d1index.model.fields import Fields
from d1index.solr.schema import VERSION, version_at

WATCH_SECONDS = 24 * 3600
MOST_WATCHED = 10_000
BEFORE_START_SECONDS = 600
# Room for Solr's clock being ahead of ours.
_AFTER_START_SECONDS = 60

_FIELDS = (PLACEHOLDER, RESOURCE_MAP, MENTIONED_BY)


class LateWrites:
    """This remembers where one worker process still has to look. Threads may share it."""

    def __init__(self) -> None:
        started = time.time()
        self._checked_up_to = version_at(started - BEFORE_START_SECONDS)
        self._last_version = version_at(started + _AFTER_START_SECONDS)
        self._deleted_at: dict[str, float] = {}
        self._lock = threading.Lock()

    def watch(self, deleted: Iterable[str]) -> None:
        """Remember pids whose delete tasks have just run."""
        with self._lock:
            for pid in deleted:
                self._deleted_at.pop(pid, None)
                self._deleted_at[pid] = time.monotonic()
            while len(self._deleted_at) > MOST_WATCHED:
                del self._deleted_at[next(iter(self._deleted_at))]

    def find(self, index: Index, snapshot: StoreSnapshot) -> tuple[set[str], int | None]:
        """Return pids that the index shows although the store lacks them, and how far this look reached.

        Once the pids have had their tasks, give the second value to `advance`. It is None if all that was
        written before this process started has been checked.
        """
        watched = self._watched()
        is_scanning = self._checked_up_to < self._last_version
        if not (watched or is_scanning):
            return set(), None
        index.soft_commit()
        page = index.written_between(self._checked_up_to, self._last_version, _FIELDS) if is_scanning else []
        shown = _pids_shown_by(page)
        if not page:
            self.advance(self._last_version)
            for field in ("id", RESOURCE_MAP, MENTIONED_BY):
                shown |= _pids_shown_by(index.having(field, watched, _FIELDS)) & watched
        objects = snapshot.read(shown - {WITHDRAWN_ID}, read_withdrawn(index))
        absent = {pid for pid, obj in objects.items() if obj.raw is None}
        return absent, page[-1][VERSION] if page else None

    def advance(self, version: int) -> None:
        """Record that the writes up to this Solr version have been checked."""
        self._checked_up_to = version

    def _watched(self) -> set[str]:
        oldest = time.monotonic() - WATCH_SECONDS
        with self._lock:
            self._deleted_at = {pid: when for pid, when in self._deleted_at.items() if when > oldest}
            return set(self._deleted_at)


def _pids_shown_by(documents: Iterable[Fields]) -> set[str]:
    """Return the pids that must be in the store if these documents are right."""
    pids: set[str] = set()
    for document in documents:
        pids.update(document.get(RESOURCE_MAP, ()), document.get(MENTIONED_BY, ()))
        if PLACEHOLDER not in document:
            pids.add(document["id"])
    return pids
