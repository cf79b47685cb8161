"""A bulk job says what a reindex or an audit covers. The constants name the lists that its passes hand on."""

from dataclasses import dataclass
from datetime import datetime

from d1index.indexing.bulk.spool import Spool
from d1index.model.sysmeta import SystemMetadata
from d1index.storage.settings import StoreSettings

ONLY = "only"
"""The pids to which the job is limited."""
OBJECTS = "objects"
"""Every pid in the store."""
STALE = "stale"
"""Pids whose own fields are to be taken from the store."""
UNINDEXED = "unindexed"
"""Pids that had no document at the scan."""
SOURCES = "sources"
"""[pid, whether it is stale] for each map and annotation."""
TASKS = "tasks"
"""Pids that need a whole task: they have claims to take back, or the quick way failed."""
FOLLOW_UPS = "follow-ups"
"""[series ids, maps] whose derived links an interrupted run may have left behind."""
CLAIMS = "claims"
"""[pid, whether the source is stale, links]."""
MAP_DOCUMENTS = "map-documents"
"""[source, its claims digest, its claims about itself, the problems of its content]."""
INDEXED = "indexed"
"""The id of every document in Solr."""
UNCHANGED = "unchanged"
"""[a store's label, the starts of the digests that have not changed in it]."""
FINDINGS = "findings"
"""[pid, kind, detail]."""


@dataclass(frozen=True)
class Selection:
    """A selection picks objects by format, and by when their system metadata last changed.

    An empty one picks all.
    """

    formats: frozenset[str] = frozenset()
    since: datetime | None = None
    until: datetime | None = None

    def admits(self, meta: SystemMetadata | None) -> bool:
        if self.formats and not (meta and meta.format_id in self.formats):
            return False
        if not (self.since or self.until):
            return True
        moment = meta and (meta.date_modified or meta.date_uploaded)
        return bool(moment and (self.since or moment) <= moment and (not self.until or moment < self.until))


@dataclass(frozen=True)
class BulkJob:
    """A job says what one reindex or audit is to cover and to do. Each pass gets it, with one bucket."""

    spool: Spool
    selection: Selection = Selection()
    only: Spool | None = None
    """Holds the list `ONLY`, if the job is limited to some pids."""
    force: bool = False
    """Look at every field, also of documents whose fingerprint is current."""
    rebuild: bool = False
    """Also work every link out again from all the maps, trusting none that the index holds."""
    auditing: bool = False
    """Write nothing, and record findings."""
    changed_since: float | None = None
    """For the passes that look for recent changes: the moment, in seconds since 1970."""
    stores: StoreSettings | None = None
    """For the same passes: the stores to look in."""

    @property
    def is_whole(self) -> bool:
        return self.only is None and self.selection == Selection()
