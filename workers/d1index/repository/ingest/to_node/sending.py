"""This module sends planned objects to a node over HTTP, side by side, and each exactly once."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from d1index.node.client import NodeClient, backoff_for_node
from d1index.node.errors import NodeRefusal, ReplyLost
from d1index.node.multipart import Streamed
from d1index.repository.ingest.source import Source
from d1index.repository.ingest.to_node.journal import IngestJournal
from d1index.repository.ingest.to_node.outcomes import Outcomes
from d1index.repository.ingest.to_node.plan import PlannedObject
from hashstore.interface import chunks_of, map_in_threads

# Files up to this size are sent from memory, in one write with their request.
_SMALL = 2**20
# An archive or a remote is read in order, so this much is read ahead for the threads to send.
_READ_AHEAD_BYTES = 64 * 2**20
_READ_AHEAD_FILE = 16 * 2**20


class Sender:
    """This class uploads objects with their bytes. `advance` is told of bytes as they go, from any thread."""

    def __init__(
        self,
        node: NodeClient,
        journal: IngestJournal,
        outcomes: Outcomes,
        source: Source,
        jobs: int,
        advance: Callable[[int], None],
    ) -> None:
        self._node, self._journal, self._outcomes = node, journal, outcomes
        self._source, self._jobs, self._advance = source, jobs, advance

    def send_all(self, objects: Sequence[PlannedObject]) -> None:
        """Upload the objects in any order. A failure is raised once the calls under way have ended."""
        if self._source.opens_side_by_side:
            # The largest go first, so that none is left to run alone at the end.
            ordered = sorted(objects, key=lambda each: -each.size)
            map_in_threads(self.send, ordered, self._jobs, min_items=2)
            return
        self._send_read_ahead([each for each in objects if each.item and each.size <= _READ_AHEAD_FILE])
        for planned in objects:
            if not self._journal.is_done(planned.pid):
                self.send(planned)

    def send(self, planned: PlannedObject, content: bytes | None = None) -> None:
        """Upload one object. Before any repeat the node is asked whether it has the object already."""
        pid, backoff = planned.pid, backoff_for_node()
        for attempts_left in reversed(range(self._node.attempts)):
            self._journal.sending(pid, planned.checksum, linked=False)
            try:
                with self._body(planned, content) as body:
                    self._node.create(pid, planned.sysmeta, body, obsoletes=planned.obsoletes)
            except (ReplyLost, NodeRefusal) as error:
                # A repeat that meets its own first try is refused, so a refusal does not prove absence.
                is_final = isinstance(error, NodeRefusal) and error.status < 500
                if not is_final and attempts_left:
                    backoff.sleep()
                if not self._outcomes.has_arrived(pid):
                    if not is_final and attempts_left:
                        continue
                    if isinstance(error, NodeRefusal):
                        self._journal.ended(pid)
                        self._node.subject()
                    error.args = (f"{planned.name} was not stored. {error}",)
                    raise
            self._journal.done(pid)
            self._advance(planned.size)
            return

    def _send_read_ahead(self, objects: Sequence[PlannedObject]) -> None:
        by_item = defaultdict(list)
        for planned in objects:
            by_item[planned.item].append(planned)
        group: list[tuple[PlannedObject, bytes]] = []
        size = 0
        for item, content in self._source.read_each([item for item in by_item if item], _READ_AHEAD_FILE):
            group += [(planned, content) for planned in by_item[item]]
            size += len(content)
            if size >= _READ_AHEAD_BYTES:
                map_in_threads(lambda pair: self.send(*pair), group, self._jobs, min_items=2)
                group, size = [], 0
        map_in_threads(lambda pair: self.send(*pair), group, self._jobs, min_items=2)

    @contextmanager
    def _body(self, planned: PlannedObject, content: bytes | None) -> Iterator[bytes | Streamed]:
        if content is not None or planned.item is None:
            yield content or planned.document or b""
            return
        if planned.size <= _SMALL:
            [(_, content)] = self._source.read_each([planned.item], _SMALL)
            yield content
            return
        counted = 0

        def chunks() -> Iterator[bytes]:
            nonlocal counted
            for chunk in chunks_of(opened.stream):
                counted += len(chunk)
                self._advance(len(chunk))
                yield chunk

        with closing(self._source.open_each([planned.item])) as files:
            opened = next(files)
            try:
                yield Streamed(chunks(), planned.size)
            finally:
                # The bytes count for good only when the node has confirmed them.
                self._advance(-counted)
