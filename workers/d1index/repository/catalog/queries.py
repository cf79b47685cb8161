"""These are the catalogue's queries. Each function takes a connection from `Database.reading`."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from sqlite3 import Connection
from typing import NamedTuple

from d1index.repository.caller import Caller
from d1index.repository.catalog.entries import DELETE, EVENT_NAMES, INDEX_BITS, READ, Entry
from d1index.repository.event_log import Position

# If a listing has less than this share of all objects, sorting its own is quicker than passing the others.
_SPARSE = 1 / 8
_QUICK_COUNT = 50_000
_LAST_CHARACTER = "\U0010ffff"
_BLOCKS = f"""
    SELECT first_id, ifnull(lead(first_id) OVER (ORDER BY first_id) - 1, {2**63 - 1}), earliest, latest
    FROM log_blocks ORDER BY first_id"""


@dataclass(frozen=True, kw_only=True)
class ObjectFilter:
    """Which objects a listing has.

    Dates are in milliseconds, `earliest` inclusive and `before` exclusive. With `node`, objects under another
    node's authority are left out. With `only_current`, so are archived and obsoleted ones.
    """

    caller: Caller
    earliest: int | None = None
    before: int | None = None
    format_ids: Collection[str] | None = None
    node: str | None = None
    only_current: bool = False

    def accepts(self, entry: Entry) -> bool:
        _, format_id, node, is_current = entry.group
        modified = entry.summary.modified
        return (
            entry.summary.readable_by(self.caller)
            and (self.earliest is None or self.earliest <= modified)
            and (self.before is None or modified < self.before)
            and (self.format_ids is None or format_id in self.format_ids)
            and (self.node is None or node in ("", self.node))
            and (is_current or not self.only_current)
        )


@dataclass(frozen=True, kw_only=True)
class LogFilter:
    """Which records a page of the log has. With `pid_prefix`, those of the pids in `versions` count too."""

    caller: Caller
    earliest: int | None = None
    before: int | None = None
    event: str | None = None
    pid_prefix: str | None = None
    versions: Collection[str] = ()


class FoundRecord(NamedTuple):
    """A log record with its object's row. A deleted object has no `details`."""

    id: int
    event: int
    time: int
    origin: bytes
    pid: str
    details: bytes | None
    digest: int | None


class _Conditions:
    """The conditions of a WHERE clause, with the values of their placeholders."""

    def __init__(self) -> None:
        self._texts: list[str] = []
        self.values: list[object] = []

    def add(self, text: str, *values: object) -> None:
        self._texts.append(text)
        self.values += values

    def add_readable_by(self, caller: Caller) -> None:
        if not caller.is_admin:
            subjects = f"SELECT reader_set FROM readers WHERE subject IN ({_placeholders(caller.subjects)})"
            self.add(f"reader_set IN ({subjects})", *caller.subjects)

    def add_period(self, column: str, earliest: int | None, before: int | None) -> bool:
        """Add the bounds that are given, and say whether there were any."""
        if earliest is not None:
            self.add(f"{column} >= ?", earliest)
        if before is not None:
            self.add(f"{column} < ?", before)
        return earliest is not None or before is not None

    def __bool__(self) -> bool:
        return bool(self._texts)

    def __str__(self) -> str:
        return " AND ".join(self._texts) or "1"


@dataclass(frozen=True)
class _Matches:
    """A query's FROM and WHERE clauses, with the values of their placeholders."""

    clauses: str
    values: Sequence[object]

    def count(self, connection: Connection, most: int = -1) -> int:
        """Count the rows, but stop at `most` if that is given."""
        return _number(
            connection, f"SELECT count(*) FROM (SELECT 1 {self.clauses} LIMIT ?)", [*self.values, most]
        )

    def ids(self, connection: Connection, start: int, count: int) -> list[int]:
        query = f"SELECT id {self.clauses} ORDER BY id LIMIT ? OFFSET ?"
        return [found for (found,) in connection.execute(query, [*self.values, count, start]).fetchall()]


def select_objects(
    connection: Connection, wanted: ObjectFilter, start: int, count: int
) -> tuple[list[Entry], int]:
    """Return one page, the latest change first, and the number of all matches."""
    groups = _Conditions()
    groups.add_readable_by(wanted.caller)
    if wanted.format_ids is not None:
        groups.add(f"format IN ({_placeholders(wanted.format_ids)})", *wanted.format_ids)
    if wanted.node is not None:
        groups.add("node IN ('', ?)", wanted.node)
    if wanted.only_current:
        groups.add("is_current")
    total = _number(connection, f"SELECT sum(count) FROM groups WHERE {groups}", groups.values)

    where, index = _Conditions(), "by_date"
    where.add("group_id IS NOT NULL")
    if groups:
        where.add(f"group_id IN (SELECT id FROM groups WHERE {groups})", *groups.values)
        if total < _SPARSE * _number(connection, "SELECT max(id) FROM objects"):
            index = "by_group"
    table = f"FROM objects INDEXED BY {index}"
    at_any_date = _Matches(f"{table} WHERE {where}", list(where.values))
    has_period = where.add_period("modified", wanted.earliest, wanted.before)
    matches = _Matches(f"{table} WHERE {where}", where.values)
    if has_period:
        total = _count_in_period(connection, wanted, matches, at_any_date, total)
    if start >= total:
        return [], total
    # The inner query reads the index alone, so the rows before the page are passed quickly. A page in the
    # later half is counted off from the end.
    count = min(count, total - start)
    is_late = start > total // 2
    order, offset = (
        ("modified, pid DESC", total - start - count) if is_late else ("modified DESC, pid", start)
    )
    rows = connection.execute(
        "SELECT pid, details, digest FROM objects WHERE id IN"
        f" (SELECT id {matches.clauses} ORDER BY {order} LIMIT ? OFFSET ?) ORDER BY modified DESC, pid",
        [*where.values, count, offset],
    )
    return [Entry.decode(*row) for row in rows.fetchall()], total


def _count_in_period(
    connection: Connection, wanted: ObjectFilter, matches: _Matches, at_any_date: _Matches, total: int
) -> int:
    """Count the matches. A harvest's period has few of the `total` or nearly all, and both are quick."""
    if (inside := matches.count(connection, _QUICK_COUNT)) < _QUICK_COUNT:
        return inside
    outside = [
        _Matches(f"{at_any_date.clauses} AND modified {side} ?", [*at_any_date.values, bound]).count(
            connection, _QUICK_COUNT
        )
        for side, bound in (("<", wanted.earliest), (">=", wanted.before))
        if bound is not None
    ]
    return total - sum(outside) if max(outside) < _QUICK_COUNT else matches.count(connection)


def select_log(
    connection: Connection, wanted: LogFilter, start: int, count: int
) -> tuple[list[FoundRecord], int]:
    """Return one page, in the order of the transactions, and the number of all matches."""
    where = _Conditions()
    where.add_readable_by(wanted.caller)
    if wanted.event is not None:
        where.add("event = ?", EVENT_NAMES.index(wanted.event) if wanted.event in EVENT_NAMES else -1)
    find = _find_by_object if wanted.pid_prefix else _find_by_block
    ids, total = find(connection, wanted, where, start, count)
    rows = connection.execute(
        "SELECT log.id, event, time, origins.json, pid, details, digest FROM log"
        " CROSS JOIN objects ON objects.id = object CROSS JOIN origins ON origins.id = origin"
        " WHERE log.id IN (SELECT value FROM json_each(?)) ORDER BY log.id",
        [str(ids)],
    )
    return list(map(FoundRecord._make, rows.fetchall())), total


def _find_by_object(
    connection: Connection, wanted: LogFilter, where: _Conditions, start: int, count: int
) -> tuple[list[int], int]:
    """Return the ids on a page of some objects' records, and the total."""
    objects = "SELECT id FROM objects WHERE pid BETWEEN ? AND ?"
    if wanted.versions:
        objects += f" UNION SELECT id FROM objects WHERE pid IN ({_placeholders(wanted.versions)})"
    bounds = wanted.pid_prefix, f"{wanted.pid_prefix}{_LAST_CHARACTER}"
    where.add(f"object IN ({objects})", *bounds, *wanted.versions)
    where.add_period("time", wanted.earliest, wanted.before)
    matches = _Matches(f"FROM log INDEXED BY by_object WHERE {where}", where.values)
    total = matches.count(connection)
    if start >= total:
        return [], total
    return matches.ids(connection, start, min(count, total - start)), total


def _find_by_block(
    connection: Connection, wanted: LogFilter, where: _Conditions, start: int, count: int
) -> tuple[list[int], int]:
    """Return the ids on a page, and the total. Only the blocks with the page or a period's end are read."""
    counting = f"SELECT block, sum(count) FROM log_counts WHERE {where} GROUP BY block"
    counts = dict(connection.execute(counting, where.values).fetchall())
    where.add_period("time", wanted.earliest, wanted.before)
    since = -math.inf if wanted.earliest is None else wanted.earliest
    before = math.inf if wanted.before is None else wanted.before
    clauses = f"FROM log NOT INDEXED WHERE id BETWEEN ? AND ? AND {where}"
    ids: list[int] = []
    total = 0
    for first_id, last_id, earliest, latest in connection.execute(_BLOCKS).fetchall():
        in_block, matches = counts.get(first_id), _Matches(clauses, [first_id, last_id, *where.values])
        if not in_block or latest < since or earliest >= before:
            continue
        if earliest < since or latest >= before:
            in_block = matches.count(connection)
        offset = max(0, start - total)
        if (lacking := min(count - len(ids), in_block - offset)) > 0:
            ids += matches.ids(connection, offset, lacking)
        total += in_block
    return ids, total


def count_objects(connection: Connection) -> int:
    return _number(connection, "SELECT sum(count) FROM groups")


def count_records(connection: Connection) -> int:
    return _number(connection, "SELECT sum(count) FROM log_counts")


def digests(connection: Connection) -> dict[str, int | None]:
    """Return the digest of every object's document, by pid. It is for small stores."""
    return dict(connection.execute("SELECT pid, digest FROM objects WHERE group_id IS NOT NULL").fetchall())


def versions(connection: Connection, series_id: str) -> set[str]:
    return {pid for (pid,) in connection.execute("SELECT pid FROM objects WHERE series = ?", [series_id])}


def series_after(connection: Connection, series_id: str, most: int) -> dict[str, set[str]]:
    """Return the pids of each of the next series, in the order of their ids."""
    following = "SELECT DISTINCT series FROM objects WHERE series > ? ORDER BY series LIMIT ?"
    rows = connection.execute(
        f"SELECT series, pid FROM objects WHERE series IN ({following})", (series_id, most)
    )
    found: dict[str, set[str]] = {}
    for series, pid in rows:
        found.setdefault(series, set()).add(pid)
    return found


def count_series(connection: Connection) -> int:
    return _number(connection, "SELECT count(DISTINCT series) FROM objects WHERE series IS NOT NULL")


def deleted_pids(connection: Connection) -> list[str]:
    """Return the pids whose deletes are in the log."""
    deletes = "SELECT object FROM log WHERE event = ?"
    return [
        pid for (pid,) in connection.execute(f"SELECT pid FROM objects WHERE id IN ({deletes})", [DELETE])
    ]


def first_transaction_since(connection: Connection, time: int) -> int | None:
    """Return the lowest number of a transaction that has an event at or after that time."""
    block = "SELECT min(first_id) FROM log_blocks WHERE latest >= ?"
    first = f"SELECT id FROM log WHERE id >= ({block}) AND time >= ? ORDER BY id LIMIT 1"
    found = _number(connection, first, [time, time])
    return found >> INDEX_BITS or None


def first_change_after(connection: Connection, position: Position) -> int | None:
    """Return the lowest number of a transaction that the position has not passed, and that is no download."""
    changes = "SELECT id FROM log WHERE id >= ? AND event != ? ORDER BY id LIMIT 1"
    first = min([position.last + 1, *position.skipped])
    return _number(connection, changes, [first << INDEX_BITS, READ]) >> INDEX_BITS or None


def _number(connection: Connection, query: str, values: Sequence[object] = ()) -> int:
    """Return the query's one value, or 0 if it has none."""
    row = connection.execute(query, values).fetchone()
    return int(row[0] or 0) if row else 0


def _placeholders(values: Collection[object]) -> str:
    return ", ".join("?" * len(values))
