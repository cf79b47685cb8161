"""This module has the local journal from which an ingest to a node is resumed or withdrawn.

See docs/reference/node-journals.md for its format.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from d1index.model.errors import SettingsError
from d1index.node.line_journal import LineJournal, Record
from d1index.repository.ingest.to_node.plan import Plan

FORMAT = "d1index-ingest-journal"


@dataclass(slots=True)
class Sent:
    """A create or update that may have reached the node.

    `unanswered_since` is the last time at which it was known to be under way, and None once it has ended.
    """

    checksum: str
    linked: bool
    unanswered_since: float | None
    done: bool = False


class IngestJournal(LineJournal):
    """What one ingest has hashed, planned and sent. Every call is entered here before it is made."""

    def __init__(self, path: Path, node_url: str, checks: Sequence[str] = ()) -> None:
        """`checks` are this run's check commands. Files that passed others are read again."""
        super().__init__(path, FORMAT, {"node": node_url})
        self.plan: Plan | None = None
        self.sent: dict[str, Sent] = {}
        self.pids_by_identity: dict[str, str] = {}
        self._checks = list(checks)
        self._files: dict[str, Any] = {}
        try:
            if self.header["node"] != node_url:
                raise SettingsError(f"The journal {path} is that of an ingest to {self.header['node']}.")
            for record in self.records:
                self._apply(record)
        except (LookupError, TypeError, ValueError):
            self.__exit__()
            raise SettingsError(f"The journal {path} is damaged.") from None
        except SettingsError:
            self.__exit__()
            raise

    def files(self) -> dict[str, Any]:
        """Return what was noted of the files that have been hashed and checked."""
        return self._files

    def add_files(self, files: Mapping[str, Any]) -> None:
        if files:
            self._enter({"type": "hashed", "checks": self._checks, "files": files}, durable=False)

    def set_plan(self, plan: Plan) -> None:
        self._enter({"type": "plan", **plan.as_record()})

    def sending(self, pid: str, checksum: str, *, linked: bool) -> None:
        self._enter(
            {"type": "sending", "pid": pid, "checksum": checksum, "linked": linked, "at": time.time()}
        )

    def reply_lost(self, pid: str) -> None:
        self._enter({"type": "lost", "pid": pid, "at": time.time()})

    def ended(self, pid: str) -> None:
        """Note that the call is over, whatever became of it."""
        self._enter({"type": "ended", "pid": pid}, durable=False)

    def done(self, pid: str) -> None:
        self._enter({"type": "done", "pid": pid}, durable=False)

    def forget(self, pid: str) -> None:
        """Note that nothing of ours is left under the pid."""
        self._enter({"type": "forgotten", "pid": pid}, durable=False)

    def keep_all(self) -> None:
        """Note that the package is complete, so that its objects are no longer ours to withdraw."""
        self._enter({"type": "complete"})

    def is_done(self, pid: str) -> bool:
        return pid in self.sent and self.sent[pid].done

    def _enter(self, record: Record, *, durable: bool = True) -> None:
        self.append(record, durable=durable)
        self._apply(record)

    def _apply(self, record: Record) -> None:
        match record["type"]:
            case "hashed" if record["checks"] == self._checks:
                self._files.update(record["files"])
            case "plan":
                self.plan = Plan.from_record(record)
                self.pids_by_identity |= {
                    each.identity: each.pid for each in self.plan.objects if each.identity
                }
            case "sending":
                self.sent[record["pid"]] = Sent(record["checksum"], record["linked"], record["at"])
            case "lost":
                self.sent[record["pid"]].unanswered_since = record["at"]
            case "ended" | "done":
                self.sent[record["pid"]].unanswered_since = None
                self.sent[record["pid"]].done = record["type"] == "done"
            case "forgotten":
                self.sent.pop(record["pid"], None)
            case "complete":
                self.plan, self.sent, self.pids_by_identity = None, {}, {}
