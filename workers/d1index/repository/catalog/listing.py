"""Pages of objects and of the log are found in an index, and then confirmed against the store.

So a revocation applies at once, even one that no index has heard of.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar

import orjson

from d1index.indexing.best_effort_lock import BestEffortLock
from d1index.model.subjects import same_subject
from d1index.repository.background import NotReady
from d1index.repository.caller import Caller
from d1index.repository.catalog import queries
from d1index.repository.catalog.database import Database
from d1index.repository.catalog.entries import EVENT_NAMES, INDEX_BITS, Entry
from d1index.repository.catalog.lifecycle import Catalog
from d1index.repository.catalog.queries import FoundRecord, LogFilter, ObjectFilter
from d1index.repository.catalog.solr_listing import select_pids
from d1index.repository.log_records import LogRecord, entry_id
from d1index.repository.objects import Objects
from d1index.repository.summary import moment_at
from hashstore.interface import map_in_threads

if TYPE_CHECKING:
    from d1index.solr.client import Solr

Item = TypeVar("Item")

# How often a page is asked for again after the store has contradicted it.
_ROUNDS = 3
_SECONDS_FOR_A_TURN = 0.5


@dataclass(frozen=True, slots=True)
class Page(Generic[Item]):
    """One part of a listing. `total` counts every match that the caller may see."""

    items: list[Item]
    start: int
    total: int


class Listings:
    """This class answers listObjects, getLogRecords and the list of packages for one store."""

    def __init__(self, objects: Objects, catalog: Catalog, solr: "Solr | None") -> None:
        self._objects, self._catalog, self._solr = objects, catalog, solr
        self._turns = BestEffortLock()

    def objects(self, wanted: ObjectFilter, start: int, count: int) -> Page[Entry]:
        if self._solr and self._catalog.is_large_and_foreign():
            return self._from_solr(self._solr, wanted, start, count)
        try:
            return self._catalog.use(partial(self._from_catalog, wanted, start, count))
        except NotReady:
            if not self._solr:
                raise
            return self._from_solr(self._solr, wanted, start, count)

    def log(self, wanted: LogFilter, start: int, count: int) -> Page[LogRecord]:
        if not self._catalog.is_adopted():
            self._objects.reader.check()
            return Page([], start, 0)
        return self._catalog.use(partial(self._log_from_catalog, wanted, start, count))

    def _from_solr(self, solr: "Solr", wanted: ObjectFilter, start: int, count: int) -> Page[Entry]:
        pids, total = select_pids(solr, wanted, start, count)
        entries = self._read_each(partial(Entry.stored, self._objects), pids)
        return Page([entry for entry in entries if entry and wanted.accepts(entry)], start, total)

    def _from_catalog(self, wanted: ObjectFilter, start: int, count: int, database: Database) -> Page[Entry]:
        for _ in range(_ROUNDS):
            with database.reading() as connection:
                found, total = queries.select_objects(connection, wanted, start, count)
            entries, agreed = self._confirm(database, found)
            if agreed:
                break
        return Page([entry for entry in entries if wanted.accepts(entry)], start, total)

    def _log_from_catalog(
        self, wanted: LogFilter, start: int, count: int, database: Database
    ) -> Page[LogRecord]:
        caller = wanted.caller
        for _ in range(_ROUNDS):
            with database.reading() as connection:
                found, total = queries.select_log(connection, wanted, start, count)
            if caller.is_admin:
                return Page([_shown(record, caller, is_owner=True) for record in found], start, total)
            by_pid = {record.pid: record for record in found}
            known = [
                Entry.decode(pid, each.details, each.digest) for pid, each in by_pid.items() if each.details
            ]
            entries, agreed = self._confirm(database, known)
            if agreed:
                break
        subjects = frozenset(caller.subjects)
        is_owner = {
            e.summary.pid: not subjects.isdisjoint(e.owners) for e in entries if e.summary.readable_by(caller)
        }
        records = [
            _shown(record, caller, is_owner=is_owner[record.pid])
            for record in found
            if record.pid in is_owner
        ]
        return Page(records, start, total)

    def _confirm(self, database: Database, known: Sequence[Entry]) -> tuple[list[Entry], bool]:
        """Return the entries as the store has them, and whether each is still where it was in its listings.

        The catalogue is put right where it differs.
        """
        stored = self._read_each(lambda entry: Entry.stored(self._objects, entry.summary.pid, entry), known)
        moved, incomplete = [], []
        for old, new in zip(known, stored, strict=True):
            if new is old:
                continue
            if new and _place(new) == _place(old):
                incomplete.append((old, new))
            else:
                moved.append(old.summary.pid)
        if incomplete:
            with database.writing() as writer:
                for old, new in incomplete:
                    writer.complete(old, new)
        if moved:
            self._catalog.builder.correct(database, moved)
        return [entry for entry in stored if entry], not moved

    def _read_each(self, read: Callable[[Item], Entry | None], items: Sequence[Item]) -> list[Entry | None]:
        if (overlap := self._objects.stores.overlap) > 1:
            return map_in_threads(read, items, overlap)
        # Each quick read lets go of the interpreter lock, so several pages at once take longer than in turn.
        with self._turns.take(len(items), _SECONDS_FOR_A_TURN):
            return [read(item) for item in items]


def _place(entry: Entry) -> object:
    return entry.group, entry.summary.modified, entry.summary.series_id


def _shown(record: FoundRecord, caller: Caller, *, is_owner: bool) -> LogRecord:
    """Who did something, and from where, is told only to them and to the object's owners."""
    origin = orjson.loads(record.origin)
    if not (is_owner or same_subject(origin[0], caller.subject)):
        origin = ["", "", ""]
    identifier = entry_id(*divmod(record.id, 1 << INDEX_BITS))
    return LogRecord(identifier, record.pid, EVENT_NAMES[record.event], moment_at(record.time), *origin)
