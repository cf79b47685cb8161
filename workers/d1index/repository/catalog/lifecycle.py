"""This host's copy of the catalogue is opened, kept current and replaced here."""

import logging
import math
import sqlite3
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from d1index.logs import log
from d1index.model.errors import Unavailable
from d1index.progress import Progress, no_progress, progress
from d1index.repository.background import BackgroundJob, NotReady
from d1index.repository.cancellation import raise_if_cancelled
from d1index.repository.catalog import queries
from d1index.repository.catalog.building import Builder, LogIsGone
from d1index.repository.catalog.copies import Snapshots, WorkingCopies
from d1index.repository.catalog.database import Database
from d1index.repository.event_log import EventLog
from d1index.repository.record_store import RecordStore
from hashstore.interface.files import NAMED

Result = TypeVar("Result")

ADOPTED = "lookup/adopted"
ADOPTION_LOCK = "repository adoption"

# The generation of a store that we have never written to, and of one that has no snapshot yet.
_FOREIGN, _UNPUBLISHED = "foreign", "first"
# A scan is trusted for this many times as long as it took, so scanning takes at most 5% of the time.
_TRUST = 20
# A new snapshot is due when a new host would have to apply this much, and a twentieth of the whole.
_WORK_BETWEEN_SNAPSHOTS = 20_000
_SIGNS_OF_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_CANTOPEN", "SQLITE_READONLY")
_NOT_READY = "This node is still reading its store, and cannot yet list objects or find a series. Try later."


@dataclass(slots=True)
class _Opened:
    """A database, with the times at which the store is next to be scanned for other programs' writes."""

    database: Database
    generation: str
    small_scan_due: float = 0.0
    large_scan_due: float = math.inf


class Catalog:
    """One store's catalogue. It is a hint: callers confirm what they find against the store.

    A store that d1index has written to is adopted, and its catalogue follows the log. Any other store has
    no log, so its catalogue is a scan that this process keeps to itself, and repeats now and then.

    It is safe to share between threads. With `never_waits`, as in a server, a large store is read in the
    background, and `NotReady` is raised meanwhile.
    """

    def __init__(
        self, builder: Builder, record_store: RecordStore, events: EventLog, folder: Path | None
    ) -> None:
        self.builder, self.never_waits = builder, False
        self._record_store, self._events = record_store, events
        self._snapshots = Snapshots(record_store)
        self._copies = WorkingCopies(folder, record_store.store.backend.address(""))
        self._opened: _Opened | None = None
        self._is_large = False
        self._opening, self._scanning = threading.Lock(), threading.Lock()
        self._job = BackgroundJob("catalog", self._open)
        self._upkeep = BackgroundJob("catalog upkeep", self._keep_up)

    def use(self, work: Callable[[Database], Result]) -> Result:
        """Call `work` with a database that has every change that had finished when this was called."""
        for _ in range(3):
            opened = self._usable() or self._wait_for_opening()
            with self._replacing_if_useless(opened):
                self._refresh(opened)
                return work(opened.database)
        raise Unavailable(
            f"The catalogue in {self._copies.folder} cannot be used, even when it is made anew."
        )

    def read(self, query: Callable[[sqlite3.Connection], Result]) -> Result:
        """Run a function of `queries` on a database that is up to date."""

        def work(database: Database) -> Result:
            with database.reading() as connection:
                return query(connection)

        return self.use(work)

    def is_adopted(self) -> bool:
        return self._record_store.exists(ADOPTED)

    def is_large_and_foreign(self) -> bool:
        """Say whether only a long scan, repeated for ever, could keep this catalogue."""
        if self.is_adopted():
            return False
        opened = self._opened
        if not self._is_large:
            self._is_large = (
                opened.small_scan_due == math.inf if opened else self.builder.small_store() is None
            )
        return self._is_large

    def rebuild(self, report: Progress) -> Database:
        """Scan the store, publish the result as a new generation, and return it, for the caller to close."""
        generation = uuid.uuid4().hex
        with _as_unavailable(), self._copies.new_file() as path:
            self._build(path, report)
            # Under the lock, a server on this host that sees the new snapshot finds this copy, not none.
            with self._copies.locked():
                self._snapshots.publish(path, generation, replaces_others=True)
                self._copies.install(path, generation)
                return self._installed(generation)

    def publish(self, database: Database) -> None:
        """Make the database's present state the store's snapshot."""
        opened = self._opened
        if not opened or opened.database is not database:
            raise LogIsGone
        with self._copies.new_file() as path:
            with database.reading() as connection, closing(sqlite3.connect(path)) as copy:
                copy.execute("PRAGMA synchronous = OFF")
                connection.backup(copy)
            self._snapshots.publish(path, opened.generation, replaces_others=False)

    def keep_up(self) -> None:
        """Have a thread apply what is new, so that requests find little to do. A server calls it often."""
        if self.is_adopted():
            self._upkeep.start()

    def close(self) -> None:
        self._job.stop()
        self._upkeep.stop()
        opened, self._opened = self._opened, None
        if opened:
            opened.database.close()

    def _generation(self) -> str:
        """Return the generation that a copy must have to be used."""
        if not self.is_adopted():
            return _FOREIGN
        snapshot = self._snapshots.latest()
        return snapshot.generation if snapshot else self.born_empty() or _UNPUBLISHED

    def born_empty(self) -> str | None:
        """Return the first generation of a store that was empty when it was adopted. Its log has it all."""
        return (self._record_store.read(ADOPTED) or {}).get("empty")

    def _usable(self) -> _Opened | None:
        opened = self._opened
        if not opened or opened.generation != self._generation():
            return None
        if time.monotonic() < opened.large_scan_due:
            return opened
        if self.never_waits:
            self._job.start()
        return opened if self.never_waits else None

    def _wait_for_opening(self) -> _Opened:
        while True:
            if self.never_waits:
                self._job.await_if_short(_NOT_READY)
            else:
                self._open(lambda: None)
            if opened := self._usable():
                return opened

    def _refresh(self, opened: _Opened) -> None:
        database = opened.database
        if opened.generation != _FOREIGN:
            self.builder.follow(database)
            if not self.never_waits:
                self.builder.trim(database, self._events.trimmed)
        if time.monotonic() >= opened.small_scan_due:
            with self._scanning:
                began = time.monotonic()
                if began >= opened.small_scan_due:
                    is_small = self.builder.match_small_store(database)
                    opened.small_scan_due = _next_scan(began) if is_small else math.inf
                    if not is_small and opened.generation == _FOREIGN:
                        opened.large_scan_due = min(opened.large_scan_due, began)

    def _open(self, takes_long: Callable[[], None]) -> None:
        with self._opening, _as_unavailable():
            opened, generation = self._opened, self._generation()
            if opened and opened.generation == generation and time.monotonic() < opened.large_scan_due:
                return
            # The database that this replaces is closed when its last reader lets go of it.
            if generation == _FOREIGN:
                self._opened = self._scan_foreign(takes_long)
            else:
                self._opened = _Opened(self._open_adopted(generation, takes_long), generation)

    def _scan_foreign(self, takes_long: Callable[[], None]) -> _Opened:
        database, began = Database(None, is_new=True), time.monotonic()
        report = self._announce_scan(takes_long)
        self.builder.fill(database, report)
        if report is no_progress:
            return _Opened(database, _FOREIGN, small_scan_due=_next_scan(began))
        return _Opened(database, _FOREIGN, math.inf, _next_scan(began))

    def _open_adopted(self, generation: str, takes_long: Callable[[], None]) -> Database:
        """Use the first of these that the log leads on from: our copy, the snapshot, nothing, a scan."""
        with self._copies.locked():
            if database := self._caught_up(self._copies.open(generation)):
                return database
            for seed in (self._seed_from_snapshot, self._seed_empty):
                with self._copies.new_file() as path:
                    if seed(path, generation):
                        self._copies.install(path, generation)
                        if database := self._caught_up(self._installed(generation)):
                            return database
        with self._copies.new_file() as path:
            self._build(path, self._announce_scan(takes_long))
            with self._copies.locked():
                latest = self._snapshots.latest()
                if not self._record_store.store.read_only and (not latest or latest.generation == generation):
                    self._snapshots.publish(path, generation, replaces_others=True)
                self._copies.install(path, generation)
                return self._installed(generation)

    def _seed_from_snapshot(self, path: Path, generation: str) -> bool:
        tried = None
        # Another host may publish a snapshot, and remove this one, while we copy it.
        while (
            (snapshot := self._snapshots.latest()) and snapshot != tried and snapshot.generation == generation
        ):
            if self._snapshots.fetch(snapshot, path):
                return True
            tried = snapshot
        return False

    def _seed_empty(self, path: Path, generation: str) -> bool:
        if generation != self.born_empty():
            return False
        database = Database(path, is_new=True)
        self.builder.start_empty(database)
        database.close_for_sharing()
        return True

    def _build(self, path: Path, report: Progress) -> None:
        database = Database(path, is_new=True)
        self.builder.fill(database, report)
        database.close_for_sharing()

    def _installed(self, generation: str) -> Database:
        if not (database := self._copies.open(generation)):
            raise Unavailable(f"The catalogue that was just put in {self._copies.folder} cannot be opened.")
        return database

    def _caught_up(self, database: Database | None) -> Database | None:
        if database:
            with self._replacing_if_useless(_Opened(database, "")):
                self.builder.check_lineage(database)
                self.builder.follow(database)
                return database
        return None

    def _announce_scan(self, takes_long: Callable[[], None]) -> Progress:
        """Return how to report on a scan that is about to begin. Nobody is kept waiting for a large one."""
        if self.builder.small_store() is not None:
            return no_progress
        if self.never_waits:
            try:
                with self._record_store.store.backend.lock([NAMED + ADOPTION_LOCK], wait=False, shared=True):
                    takes_long()
            except BlockingIOError:
                # Whoever is adopting the store will publish the same result.
                raise NotReady(_NOT_READY) from None
        log(logging.INFO, "catalog_scan_started")
        return progress

    @contextmanager
    def _replacing_if_useless(self, opened: _Opened) -> Iterator[None]:
        """End the block quietly if the copy proves damaged or outdated. The next use replaces it."""
        with _as_unavailable():
            try:
                yield
            except (LogIsGone, sqlite3.DatabaseError) as error:
                name = getattr(error, "sqlite_errorname", "")
                if isinstance(error, sqlite3.Error) and not name.startswith(_SIGNS_OF_DAMAGE):
                    raise
                log(logging.INFO, "catalog_replaced", cause=str(error) or "the log does not lead on from it")
                if self._opened is opened:
                    self._opened = None
                if opened.database.path:
                    self._copies.discard(opened.database.path)

    def _keep_up(self, _: Callable[[], None]) -> None:
        with suppress(NotReady):
            opened = self._usable() or self._wait_for_opening()
            with self._replacing_if_useless(opened):
                database = opened.database
                self.builder.follow(database)
                self.builder.trim(database, self._events.trimmed)
                if not self._record_store.store.read_only and self._is_snapshot_due(database):
                    self.publish(database)

    def _is_snapshot_due(self, database: Database) -> bool:
        snapshot = self._snapshots.latest()
        lacking = database.state().work - (snapshot.work if snapshot else 0)
        if lacking < _WORK_BETWEEN_SNAPSHOTS:
            return False
        with database.reading() as connection:
            return lacking >= (queries.count_objects(connection) + queries.count_records(connection)) / 20


def _next_scan(began: float) -> float:
    return began + (time.monotonic() - began) * _TRUST


@contextmanager
def _as_unavailable() -> Iterator[None]:
    """Raise what SQLite reports of this host, such as a full disk, as an outage."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise_if_cancelled()
        raise Unavailable(f"The catalogue cannot be used: {error}. See --catalog-dir.") from error
