"""This module has the catalogue's tables, and the writes to them."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import orjson

from d1index.repository.cancellation import is_cancelled
from d1index.repository.catalog.entries import INDEX_BITS, Entry, Group, LogRows, ObjectRow
from d1index.repository.event_log import Position

FORMAT = 2
"""The version of these tables."""

# A reader set is a list of subjects that some objects share. A deleted object keeps its row, for the log to
# refer to, with no group and the reader set 0. Log records carry their object's present reader set, so
# that filtering them needs no join. The counts make the total of a listing a sum of a few rows.
# The log is counted in blocks of consecutive ids, so that the counts also lead to a far page or a period.
# No record of a block lies outside its `earliest` and `latest`.
_TABLES = f"""
PRAGMA user_version = {FORMAT};
CREATE TABLE state (json BLOB NOT NULL);
CREATE TABLE reader_sets (id INTEGER PRIMARY KEY, subjects BLOB NOT NULL UNIQUE);
CREATE TABLE readers (subject TEXT, reader_set INTEGER, PRIMARY KEY (subject, reader_set)) WITHOUT ROWID;
CREATE TABLE groups (
    id INTEGER PRIMARY KEY, reader_set INTEGER, format TEXT, node TEXT, is_current INTEGER,
    count INTEGER NOT NULL DEFAULT 0, UNIQUE (reader_set, format, node, is_current));
CREATE TABLE objects (
    id INTEGER PRIMARY KEY, pid TEXT NOT NULL, reader_set INTEGER NOT NULL DEFAULT 0, group_id INTEGER,
    modified INTEGER, series TEXT, digest INTEGER, details BLOB);
CREATE TABLE origins (id INTEGER PRIMARY KEY, json BLOB NOT NULL, last_used INTEGER NOT NULL);
CREATE TABLE log (
    id INTEGER PRIMARY KEY, event INTEGER, time INTEGER, origin INTEGER, object INTEGER, reader_set INTEGER);
CREATE TABLE log_blocks (
    first_id INTEGER PRIMARY KEY, inserted INTEGER NOT NULL DEFAULT 0, earliest INTEGER, latest INTEGER);
INSERT INTO log_blocks (first_id) VALUES (0);
CREATE TABLE log_counts (
    reader_set INTEGER, event INTEGER, block INTEGER, count INTEGER NOT NULL,
    PRIMARY KEY (reader_set, event, block)) WITHOUT ROWID;
"""
_BLOCK_OF = "(SELECT max(first_id) FROM log_blocks WHERE first_id <= {})"
_COUNT_NEW_RECORD = f"""
    INSERT INTO log_counts VALUES (new.reader_set, new.event, {_BLOCK_OF.format("new.id")}, 1)
    ON CONFLICT (reader_set, event, block) DO UPDATE SET count = count + 1;"""
_UNCOUNT_OLD_RECORD = f"""UPDATE log_counts SET count = count - 1
    WHERE reader_set = old.reader_set AND event = old.event AND block = {_BLOCK_OF.format("old.id")};"""

# These come after a new database has been filled, which is several times quicker than keeping them meanwhile.
PID_INDEX = "CREATE INDEX by_pid ON objects (pid, reader_set)"
LAST_STEPS = (
    "CREATE INDEX by_date ON objects (modified DESC, pid, group_id) WHERE group_id IS NOT NULL",
    "CREATE INDEX by_group ON objects (group_id, modified DESC, pid) WHERE group_id IS NOT NULL",
    "CREATE INDEX by_series ON objects (series, pid) WHERE series IS NOT NULL",
    "CREATE INDEX by_object ON log (object)",
    "UPDATE groups SET count = (SELECT count(*) FROM objects WHERE group_id = groups.id)",
    f"""INSERT INTO log_counts SELECT reader_set, event, {_BLOCK_OF.format("log.id")} AS block, count(*)
        FROM log GROUP BY reader_set, event, block""",
    """CREATE TRIGGER object_added AFTER INSERT ON objects BEGIN
        UPDATE groups SET count = count + 1 WHERE id = new.group_id; END""",
    """CREATE TRIGGER object_moved AFTER UPDATE OF group_id ON objects
        WHEN old.group_id IS NOT new.group_id BEGIN
        UPDATE groups SET count = count - 1 WHERE id = old.group_id;
        UPDATE groups SET count = count + 1 WHERE id = new.group_id;
        UPDATE log SET reader_set = new.reader_set WHERE object = new.id AND old.reader_set != new.reader_set;
        END""",
    f"CREATE TRIGGER record_added AFTER INSERT ON log BEGIN {_COUNT_NEW_RECORD} END",
    f"CREATE TRIGGER record_moved AFTER UPDATE ON log BEGIN {_UNCOUNT_OLD_RECORD} {_COUNT_NEW_RECORD} END",
    f"CREATE TRIGGER record_removed AFTER DELETE ON log BEGIN {_UNCOUNT_OLD_RECORD} END",
)

_INSERT_OBJECT = """INSERT INTO objects (modified, series, digest, details, reader_set, group_id, pid)
    VALUES (?, ?, ?, ?, ?, ?, ?)"""
_UPDATE_OBJECT = """UPDATE objects
    SET modified = ?, series = ?, digest = ?, details = ?, reader_set = ?, group_id = ? WHERE pid = ?"""
_INSERT_RECORD = "INSERT OR IGNORE INTO log SELECT ?, ?, ?, ?, id, reader_set FROM objects WHERE pid = ?"

_RECORDS_IN_A_BLOCK = 16_000
_SECONDS_FOR_OTHER_WRITERS = 60
_STEPS_BETWEEN_CHECKS = 500_000
_MOST_IDLE_READERS = 8
_MOST_REMEMBERED_GROUPS = 20_000


@dataclass(slots=True)
class State:
    """How far a database has followed the log.

    `mark` identifies the last transaction that it applied. It has no record up to the transaction `trimmed`.
    `work` grows with all that is applied, and so tells how much a snapshot lacks.
    """

    position: Position = field(default_factory=Position)
    mark: tuple[int, int] = (0, 0)
    trimmed: int = 0
    work: int = 0

    @classmethod
    def read(cls, connection: sqlite3.Connection) -> "State":
        (content,) = connection.execute("SELECT json FROM state").fetchone()
        last, skipped, mark, trimmed, work = orjson.loads(content)
        return cls(Position(last, set(skipped)), (mark[0], mark[1]), trimmed, work)


class Database:
    """One SQLite file on this host. Any number of threads and processes may read it and write to it.

    Without a path it is a nameless file that ends with the process, and that one thread uses at a time.
    """

    def __init__(self, path: Path | None, *, is_new: bool = False) -> None:
        self.path = path
        self._mutex = threading.RLock()
        self._idle: list[sqlite3.Connection] = []
        self._connection = self._connect("rwc" if is_new else "rw")
        if is_new:
            # A file that is being filled gets its name only when it is whole, so it needs no journal yet.
            self._connection.executescript(
                f"PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF; {_TABLES}"
            )
        elif self._connection.execute("PRAGMA user_version").fetchone() != (FORMAT,):
            raise sqlite3.DatabaseError("it is not a catalogue of this version")

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Yield a connection that sees one moment. Its queries are interrupted if the read is cancelled."""
        if not self.path:
            with self._mutex:
                yield self._connection
            return
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = self._connect("rw")
        connection.set_progress_handler(is_cancelled.get(), _STEPS_BETWEEN_CHECKS)
        try:
            connection.execute("BEGIN")
            yield connection
        finally:
            connection.set_progress_handler(None, 0)
            connection.rollback()
            if len(self._idle) < _MOST_IDLE_READERS:
                self._idle.append(connection)
            else:
                connection.close()

    @contextmanager
    def writing(self) -> Iterator["Writer"]:
        """Yield the one writer. Its changes are made together at the end of the block, or not at all."""
        with self._mutex, self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield Writer(self._connection)

    def state(self) -> State:
        with self.reading() as connection:
            return State.read(connection)

    def close_for_sharing(self) -> None:
        """Close a new file, in the mode in which its readers never wait for its writer."""
        self._connection.execute("PRAGMA journal_mode = WAL")
        self.close()

    def close(self) -> None:
        with self._mutex:
            while self._idle:
                self._idle.pop().close()
            self._connection.close()

    def _connect(self, mode: str) -> sqlite3.Connection:
        address = f"{self.path.absolute().as_uri()}?mode={mode}" if self.path else ""
        connection = sqlite3.connect(
            address, _SECONDS_FOR_OTHER_WRITERS, isolation_level=None, check_same_thread=False, uri=True
        )
        # A power cut may lose the last changes, which are then applied from the log again.
        connection.executescript("PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 67108864")
        return connection


class Writer:
    """The changes that can be made within one SQLite transaction."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self._group_ids: dict[Group, tuple[int, int]] = {}

    def save(self, state: State) -> None:
        position = state.position
        content = orjson.dumps(
            [position.last, sorted(position.skipped), state.mark, state.trimmed, state.work]
        )
        self.connection.execute("INSERT OR REPLACE INTO state (rowid, json) VALUES (1, ?)", [content])

    def insert_objects(self, rows: Iterable[ObjectRow]) -> None:
        """Add objects that are not there yet."""
        self.connection.executemany(_INSERT_OBJECT, [self._values(row) for row in rows])

    def put(self, pid: str, entry: Entry | None) -> None:
        """Add or replace an object, or with None, note that it is gone."""
        values = self._values(entry.as_row()) if entry else (None, None, None, None, 0, None, pid)
        if not self.connection.execute(_UPDATE_OBJECT, values).rowcount:
            self.connection.execute(_INSERT_OBJECT, values)

    def complete(self, old: Entry, new: Entry) -> None:
        """Store the rest of an entry that keeps its place in every listing, unless it has changed since."""
        self.connection.execute(
            "UPDATE objects SET digest = ?, details = ? WHERE pid = ? AND details = ?",
            (new.digest, new.details, old.summary.pid, old.details),
        )

    def insert_log(self, rows: LogRows) -> None:
        """Add the records of one transaction."""
        if not rows.records:
            return
        self._add_to_block(rows)
        connection = self.connection
        connection.executemany(
            "INSERT INTO origins VALUES (?, ?, ?)"
            " ON CONFLICT (id) DO UPDATE SET last_used = max(last_used, excluded.last_used)",
            rows.origins,
        )
        if connection.executemany(_INSERT_RECORD, rows.records).rowcount < len(rows.records):
            # Some are about objects that were deleted before the scan, and those have no row yet.
            connection.executemany(
                "INSERT INTO objects (pid) SELECT :pid"
                " WHERE NOT EXISTS (SELECT 1 FROM objects WHERE pid = :pid)",
                [{"pid": record[-1]} for record in rows.records],
            )
            connection.executemany(_INSERT_RECORD, rows.records)

    def trim(self, through: int, most: int) -> bool:
        """Remove at most `most` records of the transactions up to `through`, and say whether none is left."""
        oldest = "SELECT id FROM log WHERE id < ? ORDER BY id LIMIT ?"
        end = (through + 1) << INDEX_BITS
        if self.connection.execute(f"DELETE FROM log WHERE id IN ({oldest})", (end, most)).rowcount == most:
            return False
        self.connection.execute("DELETE FROM origins WHERE last_used <= ?", [through])
        self.connection.execute("DELETE FROM log_counts WHERE count = 0")
        return True

    def _add_to_block(self, rows: LogRows) -> None:
        """Widen the block that these records fall in. After a full one, at the log's end, open another."""
        times = [record[2] for record in rows.records]
        values = {"id": rows.records[0][0], "count": len(times), "min": min(times), "max": max(times)}
        self.connection.execute(
            "INSERT INTO log_blocks (first_id) SELECT :id FROM log_blocks"
            f" WHERE first_id = {_BLOCK_OF.format(':id')} AND first_id < :id"
            f" AND inserted >= {_RECORDS_IN_A_BLOCK} AND NOT EXISTS (SELECT 1 FROM log WHERE id >= :id)",
            values,
        )
        self.connection.execute(
            "UPDATE log_blocks SET inserted = inserted + :count,"
            " earliest = min(ifnull(earliest, :min), :min), latest = max(ifnull(latest, :max), :max)"
            f" WHERE first_id = {_BLOCK_OF.format(':id')}",
            values,
        )

    def _values(self, row: ObjectRow) -> tuple[object, ...]:
        pid, modified, series, digest, details, group = row
        ids = self._group_ids.get(group) or self._find_or_add(group)
        return modified, series, digest, details, *ids, pid

    def _find_or_add(self, group: Group) -> tuple[int, int]:
        """Return the ids of the group's reader set and of the group."""
        execute, subjects = self.connection.execute, orjson.dumps(group[0])
        is_new = execute("INSERT OR IGNORE INTO reader_sets (subjects) VALUES (?)", [subjects]).rowcount
        (reader_set,) = execute("SELECT id FROM reader_sets WHERE subjects = ?", [subjects]).fetchone()
        if is_new:
            self.connection.executemany(
                "INSERT INTO readers VALUES (?, ?)", [(s, reader_set) for s in group[0]]
            )
        key = (reader_set, *group[1:])
        execute(
            "INSERT OR IGNORE INTO groups (reader_set, format, node, is_current) VALUES (?, ?, ?, ?)", key
        )
        (group_id,) = execute(
            "SELECT id FROM groups WHERE reader_set = ? AND format = ? AND node = ? AND is_current = ?", key
        ).fetchone()
        if len(self._group_ids) >= _MOST_REMEMBERED_GROUPS:
            self._group_ids.clear()
        self._group_ids[group] = reader_set, group_id
        return reader_set, group_id
