"""This module records what the Coordinating Node could not synchronize, for `d1index status PID`."""

import logging
from dataclasses import dataclass

from d1index.logs import log
from d1index.model.identifiers import pid_fault
from d1index.model.xml import UnreadableXml, parse_xml
from d1index.repository.errors import InvalidRequest
from d1index.repository.record_store import RecordStore
from d1index.repository.replicas import pid_digest
from d1index.repository.summary import milliseconds, moment_at, now
from d1index.settings.config import Config
from d1index.storage.legacy import LegacySettings
from d1index.storage.opening import StoreSettings, open_store

_LONGEST_DESCRIPTION = 4000


@dataclass(frozen=True, slots=True)
class SynchronizationFailure:
    """The Coordinating Node's latest complaint about one pid. `time` is in ISO 8601."""

    time: str
    description: str

    def lines(self) -> list[str]:
        """Return the complaint for a person. The lines hold another node's text."""
        return [
            f"The Coordinating Node could not synchronize it at {self.time}: {self.description}",
            "It tries again once the system metadata changes. This stays until it tells us of the object.",
        ]


def record_failure(records: RecordStore, message: bytes) -> None:
    """Keep a SynchronizationFailed document's cause. Raises `InvalidRequest` unless it names a pid."""
    try:
        error = parse_xml(message)
    except UnreadableXml as fault:
        raise InvalidRequest(f"The message is not XML: {fault}") from None
    # The attribute was renamed between versions of the API, and nodes still send either.
    pid = error.get("identifier") or error.get("pid") or ""
    if pid_fault(pid):
        raise InvalidRequest("The message is not a DataONE error that names a pid.")
    description = " ".join((error.findtext("description") or "It gave no cause.").split())[
        :_LONGEST_DESCRIPTION
    ]
    records.write(_name(pid), {"pid": pid, "time": milliseconds(now()), "description": description})
    log(logging.WARNING, "synchronization_failed", pid=pid, cause=description)


def forget_failure(records: RecordStore, pid: str) -> None:
    """Remove the complaint about a pid, if there is one."""
    if records.exists(_name(pid)):
        records.remove(_name(pid))


def find_failure(config: Config, pid: str) -> SynchronizationFailure | None:
    """Return the complaint about a pid that the site's main store holds, if any. Nothing is written."""
    if config.load(LegacySettings).storage_mode == "legacy":
        return None
    record = RecordStore(open_store(config.load(StoreSettings), read_only=True)).read(_name(pid))
    if not record:
        return None
    return SynchronizationFailure(
        moment_at(record["time"]).isoformat(timespec="seconds"), record["description"]
    )


def _name(pid: str) -> str:
    digest = pid_digest(pid)
    return f"replication/failures/{digest[:2]}/{digest}"
