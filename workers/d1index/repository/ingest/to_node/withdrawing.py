"""This module takes back what an ingest has put on a node, and never anything that is not in its journal."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from d1index.model.errors import D1IndexError, Unavailable
from d1index.node.errors import NodeRefusal, ReplyLost
from d1index.repository.errors import IdentifierNotUnique
from d1index.repository.ingest.to_node.journal import IngestJournal
from d1index.repository.ingest.to_node.linking import NodeStore
from d1index.repository.ingest.to_node.outcomes import Outcomes
from d1index.repository.on_node.access import AccessEditor
from d1index.repository.on_node.reading import NodeReader
from hashstore.interface import map_in_threads

# An upload whose sender has gone either is whole, and is stored within moments, or can never be.
_SECONDS_FOR_AN_UPLOAD_TO_END = 5


@dataclass
class WithdrawalReport:
    """The pids that were deleted, those that were made private and archived, and each failure's cause."""

    deleted: list[str] = field(default_factory=list)
    archived: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


class Withdrawal:
    """This class deletes objects where the token may, and else makes them private and archives them."""

    def __init__(
        self, reader: NodeReader, journal: IngestJournal, outcomes: Outcomes, store: NodeStore | None
    ) -> None:
        self._reader, self._node, self._journal = reader, reader.node, journal
        self._outcomes, self._store = outcomes, store
        self._make_private = AccessEditor(reader, lambda meta: replace(meta, rules=()))
        self.report = WithdrawalReport()

    def run(self, pids: Collection[str]) -> WithdrawalReport:
        """Withdraw these pids of the journal. One that fails stays in it. An outage ends the run."""
        plan = self._journal.plan
        described = [each.pid for each in reversed(plan.objects) if each.stage] if plan else []
        # Maps and science metadata go first, so that no package shows with members missing.
        first = [pid for pid in described if pid in pids]
        for pid in first:
            self._attempt(pid)
        rest = [pid for pid in pids if pid not in first]
        map_in_threads(self._attempt, rest, self._reader.jobs, min_items=2)
        return self.report

    def _attempt(self, pid: str) -> None:
        try:
            self._withdraw(pid)
            self._journal.forget(pid)
        except IdentifierNotUnique:
            return  # It is someone else's object.
        except Unavailable:
            raise
        except D1IndexError as error:
            self._node.subject()
            self.report.failed[pid] = str(error)

    def _withdraw(self, pid: str) -> None:
        sent = self._journal.sent[pid]
        if self._outcomes.settle(pid, None if sent.linked else _SECONDS_FOR_AN_UPLOAD_TO_END):
            if not self._delete(pid):
                self._make_private.change(pid)
                self._node.archive(pid)
                self.report.archived.append(pid)
                return
            self.report.deleted.append(pid)
        elif sent.linked and not self._store:
            raise D1IndexError("Its bytes may be in the node's store. Withdraw with --link and --store.")
        if sent.linked and self._store and not self._node.knows(pid):
            self._store.untag(pid)

    def _delete(self, pid: str) -> bool:
        try:
            self._node.delete(pid)
        except ReplyLost:
            if self._node.knows(pid):
                raise
        except NodeRefusal as refusal:
            if refusal.name == "NotAuthorized":
                return False
            if refusal.name != "NotFound":
                raise
        return True
