"""Adopting a store is the one scan that makes its catalogue and the records of its series."""

import logging
import uuid
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from d1index.logs import log
from d1index.progress import Progress, no_progress, progress
from d1index.repository.background import BackgroundJob
from d1index.repository.cancellation import raise_if_cancelled
from d1index.repository.catalog import queries
from d1index.repository.catalog.database import Database
from d1index.repository.catalog.lifecycle import ADOPTED, ADOPTION_LOCK, Catalog
from d1index.repository.committing import Committer
from d1index.repository.event_log import EventLog
from d1index.repository.identifiers import Identifiers
from d1index.repository.record_store import RecordStore

# Where release 0.1.0 kept its catalogue.
_OLD_SNAPSHOT = "lookup/catalog"
_SERIES_AT_A_TIME = 2000
_NOT_READY = "This node is still adopting its store, and takes no changes until that is done. Try later."


@dataclass(frozen=True, slots=True)
class AdoptionReport:
    """What the new catalogue holds."""

    objects: int
    series: int
    log_records: int


class Adoption:
    """This class adopts one store.

    Reads go on meanwhile, and so do writes if the store was adopted before.
    """

    def __init__(
        self,
        record_store: RecordStore,
        events: EventLog,
        catalog: Catalog,
        identifiers: Identifiers,
        committer: Committer,
    ) -> None:
        self._record_store, self._events, self._catalog = record_store, events, catalog
        self._identifiers, self._committer = identifiers, committer
        self._job = BackgroundJob("adoption", self._adopt_once)

    def require(self) -> None:
        """Adopt the store unless that has been done. In a server, raise `NotReady` while it takes long."""
        if self._catalog.is_adopted():
            return
        if self._catalog.never_waits:
            self._job.await_if_short(_NOT_READY)
        else:
            self._adopt_once(lambda: None)

    def run(self, report: Progress = progress) -> AdoptionReport:
        """Scan the store, whether or not it has been adopted."""
        with self._record_store.store.lock(ADOPTION_LOCK):
            return self._scan(report)

    def close(self) -> None:
        self._job.stop()

    def _adopt_once(self, takes_long: Callable[[], None]) -> None:
        documents = self._catalog.builder.small_store()
        if documents is None:
            takes_long()
        with self._record_store.store.lock(ADOPTION_LOCK):
            if self._catalog.is_adopted():
                return
            if documents == {} and not self._events.end().last:
                self._record_store.write(ADOPTED, {"empty": uuid.uuid4().hex})
            elif documents is None:
                log(
                    logging.INFO, "adoption_started", advice="`d1index adopt` does this in several processes."
                )
                self._scan(progress)
            else:
                self._scan(no_progress)

    def _scan(self, report: Progress) -> AdoptionReport:
        with closing(self._catalog.rebuild(report)) as database:
            with database.reading() as connection:
                counts = [count(connection) for count in _COUNTS]
                deleted = queries.deleted_pids(connection)
            result = AdoptionReport(*counts)
            self._record_series(database, result.series, report)
        with self._committer.exclusively():
            self._identifiers.repair({}, [*self._events.trimmed_deletes(), *deleted])
        self._record_store.remove(_OLD_SNAPSHOT)
        # The file's date says since when the store has been ours, so it is not written without need.
        if not self._catalog.is_adopted() or self._catalog.born_empty():
            self._record_store.write(ADOPTED, {})
        if report is not no_progress:
            log(logging.INFO, "adoption_finished", objects=result.objects, log_records=result.log_records)
        return result

    def _record_series(self, database: Database, count: int, report: Progress) -> None:
        last = ""
        with report("Recording series", count) as advance:
            while True:
                raise_if_cancelled()
                with database.reading() as connection:
                    series = queries.series_after(connection, last, _SERIES_AT_A_TIME)
                if not series:
                    return
                # A writer may be adding a version to one of these records.
                with self._committer.exclusively():
                    self._identifiers.repair(series)
                last = max(series)
                advance(len(series))


_COUNTS = (queries.count_objects, queries.count_series, queries.count_records)
