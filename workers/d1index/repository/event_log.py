"""The event log: one numbered file for each finished transaction. It is never rewritten."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from d1index.repository.journal import Journal, Kind
from d1index.repository.record_store import RecordStore
from d1index.repository.summary import Summary

_LEVELS = 3


@dataclass(slots=True)
class Event:
    """`time` is in milliseconds since 1970."""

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
    """Every number from 1 up is in the journal, in the log, or for a moment in both."""

    def __init__(self, record_store: RecordStore, journal: Journal) -> None:
        self._record_store = record_store
        self._journal = journal
        self._last = 0

    def end(self) -> Position:
        """Return the position after every transaction that is finished."""
        # The journal is listed first: a number leaves it only after it has entered the log.
        unfinished = self._journal.numbers()
        last = max(self._last or self._highest("log", _LEVELS), 0, *unfinished)
        while self._record_store.exists(_name(last + 1)):
            last += 1
        self._last = last
        return Position(last, set(unfinished))

    def write(self, number: int, events: Sequence[Event]) -> None:
        rows = [[e.kind, e.summary.as_row(), e.time, e.subject, e.address, e.agent] for e in events]
        self._record_store.write(_name(number), {"events": rows})

    def has(self, number: int) -> bool:
        return self._record_store.exists(_name(number))

    def after(self, position: Position) -> Iterator[tuple[int, list[Event]]]:
        """Yield the transactions since the position, and move it past each one once that is dealt with.

        The events of one pid come in order, because a transaction that touches it gets its number only
        when the one before is in the log, and the end is fixed before anything is read.
        """
        end = self.end()
        for number in (*sorted(position.skipped), *range(position.last + 1, end.last + 1)):
            if (events := self.read(number)) is not None:
                yield number, events
            position.passed(number)
            if events is None and number in end.skipped:
                position.skipped.add(number)

    def read(self, number: int) -> list[Event] | None:
        if (record := self._record_store.read(_name(number))) is None:
            return None
        return [Event(Kind(kind), Summary(*row), *origin) for kind, row, *origin in record["events"]]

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
