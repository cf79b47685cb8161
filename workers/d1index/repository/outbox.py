"""The outbox publishes each change in the event log as an index task and a store event, at least once."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from d1index.broker.kept_connection import KeptConnection
from d1index.logs import log
from d1index.model.errors import D1IndexError
from d1index.repository.errors import ServiceFailure
from d1index.repository.event_log import Event, EventLog, Position
from d1index.repository.journal import Kind
from d1index.repository.log_records import entry_id
from d1index.repository.record_store import RecordStore
from d1index.repository.summary import moment_at
from d1index.settings.groups import BrokerSettings

if TYPE_CHECKING:
    from d1index.broker.events import EventPublisher

_SENT = "log/sent"
_LOCK = "repository outbox"
_SECONDS_BETWEEN_TRIES = 5
_MESSAGES_BETWEEN_MARKS = 10_000


class Outbox:
    """An outbox sends the broker what the log has and the broker has not confirmed.

    The log is the outbox: one file marks how much of it the broker has confirmed.
    """

    def __init__(self, record_store: RecordStore, events: EventLog, broker: BrokerSettings | None) -> None:
        self._record_store, self._events, self._broker = record_store, events, broker
        self._connection = KeptConnection(self._connect)
        self._mutex = threading.RLock()
        self._try_from = 0.0
        self._failing = False
        self.wake: threading.Event | None = None
        """If this is not None, a background thread publishes, and writers only set it to wake that."""

    def announce(self) -> None:
        """Get a change published if that can be done now. This never fails."""
        if self.wake:
            self.wake.set()
        else:
            self.try_to_send()

    def try_to_send(self) -> None:
        if not self._broker or time.monotonic() < self._try_from:
            return
        try:
            self.send()
            self._failing = False
        except (D1IndexError, OSError) as error:
            if not self._failing:
                advice = "They wait in the store for the next write, `d1index serve` or `d1index recover`."
                log(logging.WARNING, "events_waiting", cause=error, advice=advice)
            self._failing, self._try_from = True, time.monotonic() + _SECONDS_BETWEEN_TRIES

    def waiting(self) -> int:
        """Return how many transactions have yet to be published."""
        sent, end = self.position(), self._events.end()
        return end.last - max(sent.last, self._events.trimmed) + len(sent.skipped)

    def send(self) -> int:
        """Publish what is waiting, and return the number of changes. Raises if the broker cannot take it."""
        if not self._broker or not self.waiting():
            return 0
        with self._mutex:
            return self._connection.run(self._send_on)

    def close(self) -> None:
        with self._mutex:
            self._connection.close()

    def _connect(self) -> "EventPublisher":
        from d1index.broker.events import EventPublisher  # pika is slow to import.

        assert self._broker
        return EventPublisher(self._broker)

    def _send_on(self, publisher: "EventPublisher") -> int:
        count = marked = 0
        with self._record_store.store.lock(_LOCK):
            position = self.position()
            before = replace(position, skipped=set(position.skipped))
            for number, events in self._events.after(position):
                if count - marked >= _MESSAGES_BETWEEN_MARKS:
                    self._mark(publisher, position)
                    marked = count
                for index, event in enumerate(events):
                    if event.kind is not Kind.READ:
                        publisher.publish(_message(entry_id(number, index), event))
                        count += 1
            if position != before:
                self._mark(publisher, position)
        return count

    def _mark(self, publisher: "EventPublisher", position: Position) -> None:
        publisher.drain()
        self._record_store.write(_SENT, {"last": position.last, "skipped": sorted(position.skipped)})

    def position(self) -> Position:
        """Return how far the broker has confirmed the log."""
        # Without a readable mark everything is sent again, which is always safe.
        with suppress(ServiceFailure):
            if record := self._record_store.read(_SENT):
                return Position(record["last"], set(record["skipped"]))
        return Position()


def _message(identifier: str, event: Event) -> dict[str, str | int | None]:
    summary = event.summary
    return {
        "id": identifier,
        "type": event.kind.value,
        "time": moment_at(event.time).isoformat(timespec="milliseconds"),
        "subject": event.subject,
        "pid": summary.pid,
        "format_id": summary.format_id,
        "size": summary.size,
        "checksum": summary.checksum,
        "checksum_algorithm": summary.checksum_algorithm,
        "series_id": summary.series_id,
        "obsoletes": summary.obsoletes,
        "obsoleted_by": summary.obsoleted_by,
    }
