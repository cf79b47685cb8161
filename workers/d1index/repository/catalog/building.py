"""A new catalogue is filled from a scan of the store and from its log, and then follows the log."""

from collections.abc import Sequence
from itertools import islice

from d1index.model.formats import FormatCatalog
from d1index.model.identifiers import pid_fault
from d1index.progress import Progress
from d1index.repository.cancellation import raise_if_cancelled
from d1index.repository.catalog import queries
from d1index.repository.catalog.database import LAST_STEPS, PID_INDEX, Database, State, Writer
from d1index.repository.catalog.entries import Entry, LogRows, ObjectRow, digest_of, transaction_mark
from d1index.repository.event_log import EventLog, StoredEvents
from d1index.repository.journal import Kind
from d1index.repository.objects import Objects
from d1index.repository.parallel import in_parallel
from d1index.repository.summary import Summary
from d1index.storage.reader import HEX
from hashstore.interface import map_in_threads

SMALL_STORE = 1000
"""A store with no more objects than this is read whole while its caller waits."""

_PREFIXES = [first + second for first in HEX for second in HEX]
_TRANSACTIONS_IN_A_PART = 16
# Opening a transaction's file costs about as much as applying this many events.
_WORK_OF_A_FILE = 20
_WORK_IN_A_COMMIT = 20_000
_TRIMMED_IN_A_COMMIT = 20_000
_CACHE_KIB_WHILE_FILLING = 65_536


class LogIsGone(Exception):
    """The log no longer leads on from this database: it was trimmed past it, or restored from a backup."""


class Builder:
    """This class fills databases from one store, and keeps them current."""

    def __init__(self, objects: Objects, events: EventLog, formats: FormatCatalog) -> None:
        self._objects, self._events, self._formats = objects, events, formats

    def small_store(self) -> dict[str, bytes] | None:
        """Return every system metadata document by pid, or None as soon as the store proves large."""
        documents = dict(islice(self._objects.documents(), SMALL_STORE + 1))
        return documents if len(documents) <= SMALL_STORE else None

    def start_empty(self, database: Database) -> None:
        """Make a new database that of an empty store, before its first transaction."""
        with database.writing() as writer:
            for statement in (PID_INDEX, *LAST_STEPS):
                writer.connection.execute(statement)
            writer.save(State())

    def fill(self, database: Database, progress: Progress) -> None:
        """Fill a new database. Writers may go on meanwhile: `follow` then applies what they did."""
        state = State(self._events.end(), trimmed=self._events.trimmed)
        with database.writing() as writer:
            writer.connection.execute(f"PRAGMA cache_size = -{_CACHE_KIB_WHILE_FILLING}")
            self._insert_objects(writer, progress)
            writer.connection.execute(PID_INDEX)
            self._insert_log(writer, state, progress)
            with progress("Indexing the catalogue", len(LAST_STEPS)) as advance:
                for statement in LAST_STEPS:
                    raise_if_cancelled()
                    writer.connection.execute(statement)
                    advance(1)
            writer.save(state)
            writer.connection.execute("PRAGMA cache_size = -2000")

    def follow(self, database: Database) -> None:
        """Apply every transaction that had finished when this was called, or raise `LogIsGone`."""
        # The database is read first, so only a log that has gone back can end before it.
        position, end = database.state().position, self._events.end()
        if position.last > end.last:
            raise LogIsGone
        is_behind = position.last < end.last or bool(position.skipped)
        while is_behind:
            raise_if_cancelled()
            with database.writing() as writer:
                is_behind = self._apply_some(writer)

    def check_lineage(self, database: Database) -> None:
        """Raise `LogIsGone` if the store has another transaction where the database has its last."""
        number, _ = mark = database.state().mark
        events = self._events.stored(number) if number else None
        if events is not None and transaction_mark(number, events) != mark:
            raise LogIsGone

    def trim(self, database: Database, through: int) -> None:
        """Remove the records of the transactions up to `through`, in commits short enough to wait for."""
        while database.state().trimmed < through:
            raise_if_cancelled()
            with database.writing() as writer:
                if writer.trim(through, _TRIMMED_IN_A_COMMIT):
                    state = State.read(writer.connection)
                    state.trimmed = max(state.trimmed, through)
                    writer.save(state)

    def correct(self, database: Database, pids: Sequence[str]) -> None:
        """Make these objects' rows agree with the store."""
        # They are read under the write lock, or an older reading could overwrite a newer event.
        with database.writing() as writer:
            for pid, entry in zip(pids, self._stored(pids), strict=True):
                writer.put(pid, entry)

    def match_small_store(self, database: Database) -> bool:
        """Find what other programs have changed in a small store. Return False if it is not small."""
        with database.reading() as connection:
            if queries.count_objects(connection) > SMALL_STORE:
                return False
            known = queries.digests(connection)
        documents = self.small_store()
        if documents is None:
            return False
        changed = [pid for pid, document in documents.items() if known.get(pid) != digest_of(document)]
        if differing := [*filter(_is_pid, changed), *(known.keys() - documents.keys())]:
            self.correct(database, differing)
        return True

    def _stored(self, pids: Sequence[str]) -> list[Entry | None]:
        return map_in_threads(
            lambda pid: Entry.stored(self._objects, pid), pids, self._objects.stores.overlap
        )

    def _insert_objects(self, writer: Writer, progress: Progress) -> None:
        if (documents := self.small_store()) is not None:
            writer.insert_objects(_rows(documents))
            return
        stores = self._objects.stores

        def scan(prefix: str) -> list[ObjectRow]:
            return _rows(dict(self._objects.reader.scan(prefix)))

        def scan_part(prefixes: Sequence[str]) -> list[ObjectRow]:
            if stores.overlap > 1:
                prefixes = [prefix + digit for prefix in prefixes for digit in HEX]
            return [
                row for rows in map_in_threads(scan, prefixes, stores.overlap, min_items=2) for row in rows
            ]

        with progress("Scanning the store", len(_PREFIXES)) as advance:

            def insert(prefixes: Sequence[str], rows: list[ObjectRow]) -> None:
                raise_if_cancelled()
                writer.insert_objects(rows)
                advance(len(prefixes))

            in_parallel(stores.by_label.values(), _PREFIXES, scan_part, insert, part_size=1)

    def _insert_log(self, writer: Writer, state: State, progress: Progress) -> None:
        stores, end = self._objects.stores, state.position
        numbers = range(state.trimmed + 1, end.last + 1)

        def read(number: int) -> tuple[LogRows, tuple[int, int]]:
            events = None if number in end.skipped else self._events.stored(number)
            return LogRows.of(number, events or []), transaction_mark(number, events) if events else (0, 0)

        def read_part(part: Sequence[int]) -> list[tuple[LogRows, tuple[int, int]]]:
            return map_in_threads(read, part, stores.overlap, min_items=2)

        with progress("Reading the log", len(numbers)) as advance:

            def insert(part: Sequence[int], results: list[tuple[LogRows, tuple[int, int]]]) -> None:
                raise_if_cancelled()
                for rows, mark in results:
                    writer.insert_log(rows)
                    state.mark = max(state.mark, mark)
                advance(len(part))

            if len(numbers) <= _TRANSACTIONS_IN_A_PART:
                insert(numbers, read_part(numbers))
            else:
                in_parallel(
                    stores.by_label.values(), numbers, read_part, insert, part_size=_TRANSACTIONS_IN_A_PART
                )

    def _apply_some(self, writer: Writer) -> bool:
        """Apply the next transactions, and say whether there may be more."""
        state = State.read(writer.connection)
        first_needed = min([state.position.last + 1, *state.position.skipped])
        enough = state.work + _WORK_IN_A_COMMIT
        for number, events in self._events.stored_after(state.position):
            self._apply(writer, number, events)
            state.mark = max(state.mark, transaction_mark(number, events))
            state.work += len(events) + _WORK_OF_A_FILE
            if state.work >= enough:
                state.position.passed(number)
                break
        # The mark is written before any file is removed, so this also sees a trim that began meanwhile.
        if self._events.read_trimmed() >= first_needed:
            raise LogIsGone
        writer.save(state)
        return state.work >= enough

    def _apply(self, writer: Writer, number: int, events: StoredEvents) -> None:
        for kind, row, *_ in events:
            if kind == Kind.DELETED:
                writer.put(row[0], None)
            elif kind != Kind.READ:
                entry = Entry(Summary(*row), archived=kind == Kind.ARCHIVED)
                # The log does not say whether an object is archived, which the list of packages needs.
                if self._formats.is_package(entry.summary.format_id):
                    entry = Entry.stored(self._objects, row[0]) or entry
                writer.put(row[0], entry)
        writer.insert_log(LogRows.of(number, events))


def _is_pid(pid: str) -> bool:
    return not pid_fault(pid)


def _rows(documents: dict[str, bytes]) -> list[ObjectRow]:
    entries = (Entry.of(pid, document) for pid, document in documents.items() if _is_pid(pid))
    return [entry.as_row() for entry in entries if entry]
