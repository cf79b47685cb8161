"""This module finds out what became of a create whose answer never came."""

import logging
import time

from d1index.logs import log
from d1index.model.sysmeta_xml import parse_sysmeta
from d1index.node.client import NodeClient
from d1index.node.errors import NodeRefusal
from d1index.repository.errors import IdentifierNotUnique
from d1index.repository.ingest.to_node.journal import IngestJournal
from hashstore.interface import Backoff


class Outcomes:
    """This class asks the node about pids in the journal.

    `patience` is the longest that a call can run, in seconds.
    """

    def __init__(self, node: NodeClient, journal: IngestJournal, patience: float) -> None:
        self._node, self._journal, self._patience = node, journal, patience

    def has_arrived(self, pid: str) -> bool:
        """Say whether the node has our object now. Raises `IdentifierNotUnique` if it has someone else's."""
        try:
            document = self._node.system_metadata(pid)
        except NodeRefusal as refusal:
            if refusal.name != "NotAuthorized":
                raise
            # The pid was free before we sent it, and we may have given the object to another owner.
            self._node.subject()
            return True
        if document is None:
            return False
        if str(parse_sysmeta(document).checksum).lower() != self._journal.sent[pid].checksum:
            self._journal.forget(pid)
            raise IdentifierNotUnique(f"{pid} has been taken meanwhile, for other bytes.", pid)
        return True

    def settle(self, pid: str, patience: float | None = None) -> bool:
        """Say whether our object has arrived, after waiting until its call cannot still be running."""
        since = self._journal.sent[pid].unanswered_since
        deadline = 0.0 if since is None else since + min(self._patience, patience or self._patience)
        backoff, told = Backoff(0.2, 5), False
        while True:
            # Only an answer that was asked for after the deadline shows that nothing will come.
            left = deadline - time.time()
            arrived = self.has_arrived(pid)
            if arrived or left <= 0:
                self._journal.ended(pid)
                return arrived
            if not told and left > 10:
                log(logging.WARNING, "node_call_awaited", pid=pid, seconds=round(left))
                told = True
            time.sleep(min(backoff.next_delay(), left))
