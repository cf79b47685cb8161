"""The event log as getLogRecords shows it."""

import threading
from dataclasses import dataclass, replace
from datetime import datetime

from d1index.model.access import Permission
from d1index.model.subjects import same_subject
from d1index.repository.caller import Caller
from d1index.repository.catalog import Catalog
from d1index.repository.event_log import Event, EventLog, Position
from d1index.repository.journal import Kind
from d1index.repository.objects import Objects
from d1index.repository.summary import moment_at

_NAMES = {
    Kind.CREATED: "create",
    Kind.UPDATED: "updateSystemMetadata",
    Kind.ARCHIVED: "archive",
    Kind.DELETED: "delete",
    Kind.READ: "read",
}


@dataclass(frozen=True, slots=True)
class LogRecord:
    """`event` is create, update (for the new version), updateSystemMetadata, archive, delete or read."""

    entry_id: str
    pid: str
    event: str
    date: datetime
    subject: str
    address: str
    agent: str


def entry_id(number: int, index: int) -> str:
    return f"{number}.{index}"


def _record(number: int, index: int, event: Event) -> LogRecord:
    name = "update" if event.kind is Kind.CREATED and event.summary.obsoletes else _NAMES[event.kind]
    origin = event.subject, event.address, event.agent
    return LogRecord(entry_id(number, index), event.summary.pid, name, moment_at(event.time), *origin)


class LogRecords:
    """Reads the log into memory on first use, and after that only what is new."""

    def __init__(self, objects: Objects, catalog: Catalog, events: EventLog) -> None:
        self._objects, self._catalog, self._events = objects, catalog, events
        self._records: list[LogRecord] = []
        self._position = Position()
        self._mutex = threading.Lock()

    def visible_to(self, caller: Caller) -> list[LogRecord]:
        """Return the records of the objects that the caller may read now, oldest first."""
        with self._mutex:
            for number, events in self._events.after(self._position):
                self._records += [_record(number, index, event) for index, event in enumerate(events)]
            records = list(self._records)
        if caller.is_admin:
            return records
        readable = {summary.pid for summary in self._catalog.select(lambda s: s.readable_by(caller))}
        return [record for record in records if record.pid in readable]

    def as_shown(self, caller: Caller, page: list[LogRecord]) -> list[LogRecord]:
        """Confirm a page against the store. Who did what is told only to them and to the object's owners."""
        if caller.is_admin:
            return page
        metas = {pid: self._objects.find_readable(pid) for pid in {record.pid for record in page}}
        shown = []
        for record in page:
            if (meta := metas[record.pid]) and caller.may(Permission.READ, meta):
                told = same_subject(record.subject, caller.subject) or caller.may(
                    Permission.CHANGE_PERMISSION, meta
                )
                shown.append(record if told else replace(record, subject="", address="", agent=""))
        return shown
