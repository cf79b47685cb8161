"""This module is what a mirror remembers between runs, in the store's own records.

The entries are spread over 256 files, so that a run with little to do reads and writes few of them.
See docs/reference/node-journals.md for the format.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import NamedTuple

from d1index.repository.live_metacat import MIRROR_STATE
from d1index.repository.record_store import RecordStore

_PARTS = [f"{number:02x}" for number in range(256)]


class Status(StrEnum):
    """What the store has of one of the node's objects."""

    HELD = "held"
    # It has yet to be copied or brought up to date, or that failed.
    PENDING = "pending"
    # The store had an object with this pid before. It is never hidden unless it proves to be the same.
    FOREIGN = "foreign"
    UNREADABLE = "unreadable"
    HIDDEN = "hidden"


class Entry(NamedTuple):
    """One pid. `modified` is its date on the node, and `listed` says whether the node's total counts it."""

    status: Status
    modified: int | None
    listed: bool

    @property
    def is_ours(self) -> bool:
        """Whether anything that the store has under the pid came from the node."""
        return self.status in (Status.HELD, Status.PENDING, Status.HIDDEN)

    @property
    def is_open(self) -> bool:
        """Whether the next run must ask about it, whatever the node lists."""
        unlisted = self.status is Status.HELD and not self.listed
        return unlisted or self.status in (Status.PENDING, Status.FOREIGN)


@dataclass
class Summary:
    """The mirror as a whole. Its figures hold only if the run that wrote them had `finished`."""

    url: str
    node_id: str
    subject: str | None
    finished: bool = False
    # The node's time, in milliseconds, when the last finished listing and the last full one began.
    listed_at: int | None = None
    fully_listed_at: int | None = None
    listed: int = 0
    held: int = 0
    hidden: int = 0
    open_parts: list[str] = field(default_factory=list)


def read_summary(records: RecordStore) -> Summary | None:
    """Return the summary, or None if the store is no mirror's."""
    record = records.read(MIRROR_STATE)
    return Summary(**{name: value for name, value in record.items() if name != "version"}) if record else None


class MirrorState:
    """The entries of one run, read as they are needed. Changes are kept in memory until `save`."""

    def __init__(self, records: RecordStore, summary: Summary) -> None:
        self._records, self.summary = records, summary
        self._parts: dict[str, dict[str, Entry]] = {}
        self._changed: set[str] = set()
        if not summary.finished:
            summary.listed = summary.held = summary.hidden = 0
            for _, entry in self.entries():
                self._count(entry, 1)

    def get(self, pid: str) -> Entry | None:
        return self._part(_part_of(pid)).get(pid)

    def set(self, pid: str, entry: Entry | None) -> None:
        name = _part_of(pid)
        part = self._part(name)
        old = part.get(pid)
        if old == entry:
            return
        self._count(old, -1)
        self._count(entry, 1)
        self._changed.add(name)
        if entry:
            part[pid] = entry
        else:
            del part[pid]

    def entries(self) -> Iterator[tuple[str, Entry]]:
        for name in _PARTS:
            yield from list(self._part(name).items())

    def open_pids(self) -> list[str]:
        """Return the pids that earlier runs left undone."""
        names = self.summary.open_parts if self.summary.finished else _PARTS
        return [pid for name in names for pid, entry in self._part(name).items() if entry.is_open]

    def save(self, *, finished: bool) -> None:
        """Write the changes. The summary says "unfinished" before any entry is written."""
        summary = self.summary
        if not finished or self._changed:
            summary.finished = False
            self._records.write(MIRROR_STATE, asdict(summary))
        rows = {
            name: {pid: list(entry) for pid, entry in self._parts[name].items()} for name in self._changed
        }
        self._records.write_all({_record_of(name): {"objects": part} for name, part in rows.items()})
        self._changed.clear()
        if finished:
            still_open = {name for name, part in self._parts.items() if any(e.is_open for e in part.values())}
            summary.open_parts = sorted(
                still_open.union(n for n in summary.open_parts if n not in self._parts)
            )
            summary.finished = True
            self._records.write(MIRROR_STATE, asdict(summary))

    def _part(self, name: str) -> dict[str, Entry]:
        if name not in self._parts:
            rows = (self._records.read(_record_of(name)) or {}).get("objects", {})
            self._parts[name] = {pid: Entry(Status(row[0]), *row[1:]) for pid, row in rows.items()}
        return self._parts[name]

    def _count(self, entry: Entry | None, step: int) -> None:
        if entry:
            self.summary.listed += step * entry.listed
            self.summary.held += step * (entry.status is Status.HELD)
            self.summary.hidden += step * (entry.status is Status.HIDDEN)


def _part_of(pid: str) -> str:
    return hashlib.sha256(pid.encode()).hexdigest()[:2]


def _record_of(part: str) -> str:
    return f"mirror/objects/{part}"
