"""Every object's summary, in memory: a scan of the store, kept current from the event log."""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from d1index.repository.errors import ServiceFailure
from d1index.repository.event_log import EventLog, Position
from d1index.repository.journal import Kind
from d1index.repository.objects import Objects
from d1index.repository.record_store import RecordStore
from d1index.repository.summary import Summary

SNAPSHOT = "lookup/catalog"
ADOPTED = "lookup/adopted"

# A smaller store is as quickly scanned, which also finds what other programs have put there.
WORTH_A_SNAPSHOT = 5000
_SNAPSHOT_EVERY = 10_000  # transactions
# A scan is trusted for this many times as long as it took, so scanning takes at most 5% of the time.
_TRUST = 20


class Catalog:
    """Safe to share between threads. It is a hint: callers confirm what they find against the store."""

    def __init__(self, objects: Objects, record_store: RecordStore, events: EventLog) -> None:
        self._objects, self._record_store, self._events = objects, record_store, events
        self._mutex = threading.RLock()
        self._summaries: dict[str, Summary] = {}
        self._series: dict[str, set[str]] = {}
        self._in_order: list[Summary] | None = None
        self._position = Position()
        self._saved_at: int | None = None
        self._expires = 0.0

    def select(self, wanted: Callable[[Summary], bool]) -> list[Summary]:
        """Return the wanted summaries, the latest change first."""
        with self._mutex:
            self._refresh()
            if self._in_order is None:
                self._in_order = sorted(self._summaries.values(), key=lambda s: (-s.modified, s.pid))
            in_order = self._in_order
        return list(filter(wanted, in_order))

    def versions(self, series_id: str) -> set[str]:
        with self._mutex:
            self._refresh()
            return set(self._series.get(series_id, ()))

    def confirm(self, summaries: Iterable[Summary]) -> bool:
        """Say whether the store agrees with all of these. Those that it does not are put right."""
        agreed = True
        for summary in summaries:
            if self._stored(summary.pid) != summary:
                agreed = False
                with self._mutex:
                    self._put(summary.pid, self._stored(summary.pid))
        return agreed

    def rescan(self) -> dict[str, set[str]]:
        """Read the whole store again, and return the pids of each series."""
        with self._mutex:
            started, position = time.monotonic(), self._events.end()
            self._start_from([Summary.of(pid, meta) for pid, meta in self._objects.scan()], position)
            self._saved_at = None
            self._expires = started + (time.monotonic() - started) * _TRUST
            return {series_id: set(pids) for series_id, pids in self._series.items()}

    def save(self) -> None:
        """Spare other processes the scan, if the store is large and every change to it is in our log."""
        with self._mutex:
            large = len(self._summaries) >= WORTH_A_SNAPSHOT
            if large and not self._record_store.store.read_only and self._record_store.exists(ADOPTED):
                position = {"last": self._position.last, "skipped": sorted(self._position.skipped)}
                rows = [summary.as_row() for summary in self._summaries.values()]
                with suppress(OSError):
                    self._record_store.write(SNAPSHOT, {**position, "objects": rows})
                self._saved_at, self._expires = self._position.last, float("inf")

    def _stored(self, pid: str) -> Summary | None:
        if meta := self._objects.find_readable(pid):
            return Summary.of(pid, meta)
        self._objects.reader.check()
        return None

    def _refresh(self) -> None:
        if time.monotonic() >= self._expires and not self._load():
            self.rescan()
            self.save()
        for _, events in self._events.after(self._position):
            for event in events:
                if event.kind is not Kind.READ:
                    self._put(event.summary.pid, None if event.kind is Kind.DELETED else event.summary)
        if self._saved_at is not None and self._position.last >= self._saved_at + _SNAPSHOT_EVERY:
            self._saved_at = self._position.last
            self.save()

    def _load(self) -> bool:
        try:
            record = self._record_store.read(SNAPSHOT)
        except ServiceFailure:
            return False
        if not record or record["last"] > self._events.end().last:
            return False
        position = Position(record["last"], set(record["skipped"]))
        self._start_from([Summary(*row) for row in record["objects"]], position)
        self._saved_at, self._expires = position.last, float("inf")
        return True

    def _start_from(self, summaries: list[Summary], position: Position) -> None:
        self._summaries, self._series, self._in_order, self._position = {}, {}, None, position
        for summary in summaries:
            self._put(summary.pid, summary)

    def _put(self, pid: str, summary: Summary | None) -> None:
        self._in_order = None
        if (old := self._summaries.pop(pid, None)) and old.series_id:
            self._series[old.series_id].discard(pid)
        if summary:
            self._summaries[pid] = summary
            if summary.series_id:
                self._series.setdefault(summary.series_id, set()).add(pid)
