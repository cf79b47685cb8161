"""The event log has one numbered file for each finished transaction. A file is never rewritten."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from d1index.repository.journal import Journal, Kind
from d1index.repository.record_store import RecordStore
from d1index.repository.summary import Summary
from hashstore.interface import map_in_threads

StoredEvents = list[list[Any]]
"""A transaction's events as its file has them: kind, summary, time, subject, address and agent."""

_LEVELS = 3
_TRIMMED = "log/trimmed"
_DELETES = "log/deleted"
_REMOVED_AT_A_TIME = 1000


@dataclass(slots=True)
class Event:
    """One thing that happened to one object. `time` is in milliseconds since 1970."""

    kind: Kind
    summary: Summary
    time: int
    subject: str
    address: str
    agent: str


@dataclass(slots=True)
class Position:
    """How far a reader has come. `skipped` are the transactions that were unfinished as it passed."""

    last: int = 0
    skipped: set[int] = field(default_factory=set)

    def passed(self, number: int) -> None:
        self.last = max(self.last, number)
        self.skipped.discard(number)


class EventLog:
    """A store's log. Every number after `trimmed` is in the journal, in the log, or for a moment in both."""

    def __init__(self, record_store: RecordStore, journal: Journal) -> None:
        self._record_store = record_store
        self._journal = journal
        self._last = 0
        self.trimmed = 0
        """The last transaction that has been removed, as of the last `end`."""

    def end(self) -> Position:
        """Return the position after every transaction that is finished."""
        # The journal is listed first: a number leaves it only after it has entered the log.
        unfinished = self._journal.numbers()
        last = max(self._last or self._highest("log", _LEVELS), 0, *unfinished)
        while True:
            while self._record_store.exists(_name(last + 1)):
                last += 1
            # The next file may be missing because it was trimmed, and its number must not be used again.
            if self.read_trimmed() <= last:
                break
            last = self.trimmed
        self._last = last
        return Position(last, set(unfinished))

    def write(self, number: int, events: Sequence[Event]) -> None:
        rows = [[e.kind, e.summary.as_row(), e.time, e.subject, e.address, e.agent] for e in events]
        self._record_store.write(_name(number), {"events": rows})

    def has(self, number: int) -> bool:
        return self._record_store.exists(_name(number))

    def after(self, position: Position) -> Iterator[tuple[int, list[Event]]]:
        """Like `stored_after`, with each event as an object."""
        for number, rows in self.stored_after(position):
            yield number, [Event(Kind(kind), Summary(*row), *origin) for kind, row, *origin in rows]

    def stored_after(self, position: Position) -> Iterator[tuple[int, StoredEvents]]:
        """Yield the transactions since the position, and move it past each one once that is dealt with.

        The events of one pid come in order, because a transaction that touches it gets its number only
        when the one before is in the log, and the end is fixed before anything is read.
        """
        end, overlap = self.end(), self._record_store.store.backend.overlap
        position.last = max(position.last, self.trimmed)
        numbers = chain(sorted(position.skipped), range(position.last + 1, end.last + 1))
        while some := list(islice(numbers, overlap)):
            for number, events in zip(some, map_in_threads(self.stored, some, overlap), strict=True):
                if events is not None:
                    yield number, events
                position.passed(number)
                if events is None and number in end.skipped:
                    position.skipped.add(number)

    def stored(self, number: int) -> StoredEvents | None:
        """Return a transaction's events, or None if it is unfinished or has been trimmed."""
        record = self._record_store.read(_name(number))
        return None if record is None else record["events"]

    def read_trimmed(self) -> int:
        """Return the number of the last transaction that has been removed, or 0."""
        through: int = (self._record_store.read(_TRIMMED) or {}).get("through", 0)
        self.trimmed = through
        return through

    def trim(self, through: int) -> None:
        """Remove the transactions up to this number, with any that an interrupted trim left."""
        if through > self.read_trimmed():
            self._record_store.write(_TRIMMED, {"through": through})
        # Names have a fixed length, so they sort as their numbers do.
        last = _name(through)
        names = (name for name in self._record_store.walk("log") if len(name) == len(last) and name <= last)
        while some := list(islice(names, _REMOVED_AT_A_TIME)):
            self._record_store.remove(*some)

    def trimmed_deletes(self) -> list[str]:
        """Return the deleted pids that were noted before a trim. They stay taken after any rebuild."""
        return list((self._record_store.read(_DELETES) or {}).get("pids", ()))

    def keep_deletes(self, pids: Iterable[str]) -> None:
        self._record_store.write(_DELETES, {"pids": sorted({*self.trimmed_deletes(), *pids})})

    def _highest(self, folder: str, levels: int) -> int:
        if not levels:
            return int(folder.removeprefix("log").replace("/", ""))
        for name in sorted(filter(str.isdecimal, self._record_store.children(folder)), reverse=True):
            if found := self._highest(f"{folder}/{name}", levels - 1):
                return found
        return 0


def _name(number: int) -> str:
    digits = f"{number:012}"
    return f"log/{digits[:6]}/{digits[6:9]}/{digits[9:]}"
