"""A `LogRecord` is one event as getLogRecords shows it."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, slots=True)
class LogRecord:
    """One thing that happened to one object.

    `event` is create, update (for the new version), updateSystemMetadata, archive, delete or read.
    """

    entry_id: str
    pid: str
    event: str
    date: datetime
    subject: str
    address: str
    agent: str


def entry_id(number: int, index: int) -> str:
    """Return the id of an event, from its transaction's number and its place in that."""
    return f"{number}.{index}"
