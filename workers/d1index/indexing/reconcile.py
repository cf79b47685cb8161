"""This module applies edits: it reads Solr and then the store, writes what differs, and checks the store."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from d1index.indexing.changes import (
    Change,
    Documents,
    needs_own_fields,
    outdated_sources,
    pids_to_read,
    places_needed,
    plan_changes,
    revise_all,
    sources_needed,
)
from d1index.indexing.document import PLACEHOLDER, PROBLEMS, Parts, split
from d1index.indexing.edit import Edits, Keep
from d1index.indexing.index import ABSENT, CHUNK, Index
from d1index.indexing.snapshot import StoreSnapshot
from d1index.indexing.stored_object import GROUP_BYTES, Deleted, StoredObject
from d1index.indexing.todo import Todo
from d1index.indexing.withdrawn import WITHDRAWN_ID, withdrawn_in
from d1index.logs import log
from d1index.model.claims import sources_of
from d1index.model.errors import D1IndexError
from d1index.model.fields import Fields
from d1index.solr.client import Conflict, UpdateRefused
from d1index.solr.schema import VERSION
from hashstore.interface import Backoff, map_in_threads

# In every round of conflicts some worker wins, so only a fault could use these up.
MAX_ROUNDS = 200


class TooHeavy(Exception):
    """A light batch met more work than it should do."""


class Applied(NamedTuple):
    """What applying some edits came to. `changed` says that a document was written, by us or by a rival."""

    todo: Todo
    changed: bool


@dataclass
class _Attempt:
    """One try at a chunk of edits."""

    todo: Todo = field(default_factory=Todo)
    inputs: list[StoredObject] = field(default_factory=list)
    """What was read from the store for the documents that were sent to Solr."""
    retry: list[Edits] = field(default_factory=list)
    """The chunks to try next, if this one met a conflict, was refused or proved too large."""
    conflict: bool = False


class Reconciler:
    """A reconciler makes Solr agree with edits. It serves one batch, and is called from one thread.

    Args:
        task_pids: The pids that the batch has tasks for. If one of these cannot be read, its own task is
            retried, so the edits of other documents can go ahead without it.
        confirm_absent: Called before acting on the store's lack of some pids. It may raise to prevent that.
    """

    def __init__(
        self,
        index: Index,
        snapshot: StoreSnapshot,
        task_pids: Collection[str] = (),
        confirm_absent: Callable[[list[str]], None] = lambda pids: None,
    ) -> None:
        self.confirm_absent = confirm_absent
        self.index = index
        self.snapshot = snapshot
        self._task_pids = task_pids
        self._counts: Counter[str] = Counter()
        # Within `apply`, a thread holds this whenever it uses the snapshot, the counts or the todo.
        self._state_lock = threading.Lock()

    @property
    def counts(self) -> Counter[str]:
        """How many documents were `written`, `deleted` and `unchanged`, with `conflicts` and `problems`.

        `removed` counts the real documents that were deleted or became placeholders.
        """
        return self._counts.copy()

    def apply(self, edits: Edits, light: bool = False) -> Applied:
        """Make the index agree with the edits, and return the work that this leaves.

        With `light`, it stops before parsing a large object, and sets `too_heavy` in what it returns.

        Raises:
            Unavailable: Solr or the store is down. Any part of the edits may have been written.
            D1IndexError: A source cannot be read just now, or Solr refuses even an object's system metadata.
        """
        before, todo, chunks = self._activity(), Todo(), self._chunks(edits)
        # Chunks share no document. With two threads, one prepares its chunk while Solr takes the other's.
        # A light batch has other batches beside it for that, and a second chunk would only cost memory.
        map_in_threads(lambda chunk: self._apply_chunk(chunk, light, todo), chunks, threads=1 if light else 2)
        return Applied(todo, self._activity() > before)

    def _apply_chunk(self, edits: Edits, light: bool, todo: Todo) -> None:
        """Try the edits until all are in the index, and add the work that they leave to `todo`."""
        backoff, conflicts_in_a_row = Backoff(0.002, 0.1, factor=1.5, jitter=1), 0
        waiting = [edits]
        with self._state_lock:
            while waiting and not todo.too_heavy:
                chunk = waiting.pop()
                try:
                    attempt = self._attempt(chunk, light)
                except TooHeavy:
                    todo.too_heavy = True
                    break
                todo.add(attempt.todo)
                # A version check cannot see a delete of what was never indexed, or a change that was undone.
                todo.stale |= self.snapshot.changed(attempt.inputs)
                self.snapshot.forget(set(chunk).difference(*attempt.retry))
                waiting += attempt.retry
                conflicts_in_a_row = conflicts_in_a_row + 1 if attempt.conflict else 0
                if conflicts_in_a_row == MAX_ROUNDS:
                    raise D1IndexError(
                        f"Other writers changed the same documents {MAX_ROUNDS} times in a row."
                    )
                if attempt.conflict:
                    backoff.sleep()
                else:
                    backoff.reset()

    @contextmanager
    def _waiting_for_solr(self) -> Iterator[None]:
        """Let the other thread work meanwhile. The block must use nothing but the index."""
        self._state_lock.release()
        try:
            yield
        finally:
            self._state_lock.acquire()

    def _activity(self) -> int:
        return self._counts["written"] + self._counts["deleted"] + self._counts["conflicts"]

    def _chunks(self, edits: Edits) -> list[Edits]:
        """Divide edits so that each part fits one request to Solr, and its content fits in memory."""
        chunks: list[Edits] = []
        total = 0
        for pid, edit in edits.items():
            weight = self.snapshot.weight(pid)
            total += weight
            if not chunks or len(chunks[-1]) == CHUNK or (weight and total > GROUP_BYTES):
                chunks.append({})
                total = weight
            chunks[-1][pid] = edit
        return chunks

    def _attempt(self, edits: Edits, light: bool) -> _Attempt:
        # Solr before the store: a worker that holds older metadata then loses the version check.
        to_look_up = [pid for pid, edit in edits.items() if not edit.had_no_document]
        with self._waiting_for_solr():
            indexed = self.index.get([*to_look_up, WITHDRAWN_ID])
        withdrawn = withdrawn_in(indexed)
        edits = self._with_expected_versions(edits, indexed)
        parts = {pid: split(indexed[pid]) if pid in indexed else Parts() for pid in edits}
        documents = Documents(indexed, parts)
        pids = pids_to_read(edits, documents)
        # With no document there is nothing newer to overwrite, so an earlier reading will do.
        new = [pid for pid in pids if pid not in indexed and isinstance(edits[pid].claims_digest, Keep)]
        objects = self.snapshot.read(pids, withdrawn, as_last_seen=new)
        # The weights are known only now that the objects have been read.
        if len(smaller := self._chunks(edits)) > 1:
            return _Attempt(retry=smaller)
        # An object that has gone causes no write, so no version check would find its document.
        if any(edit.had_no_document and objects[pid].raw is None for pid, edit in edits.items()):
            return _Attempt(retry=[_with_look_up(edits, edits)])

        changes, sources, todo = self._compare(edits, documents, objects, withdrawn, light)
        todo.withdrawn = edits.keys() & withdrawn.keys()
        inputs = [objects[change.pid] for change in changes if change.pid in objects]
        attempt = _Attempt(todo, inputs + sources if changes else [])
        removals = [change for change in changes if change.removes_object]
        self.confirm_absent([change.pid for change in removals if not objects[change.pid].lingering])
        try:
            self._write(changes)
        except Conflict:
            self._counts["conflicts"] += 1
            self._report_removals(self._done_already(removals))
            attempt.retry, attempt.conflict = [_with_look_up((change.pid for change in changes), edits)], True
        except UpdateRefused as refusal:
            self._report_removals(self._done_already(removals))
            attempt.retry = _around_refusal(_with_look_up((change.pid for change in changes), edits), refusal)
        return attempt

    def _with_expected_versions(self, edits: Edits, indexed: dict[str, Fields]) -> Edits:
        """Leave out the edits that were meant for a version of the document that has been replaced."""
        kept = {
            pid: edit
            for pid, edit in edits.items()
            if edit.version is None or edit.version == indexed.get(pid, {}).get(VERSION)
        }
        self._counts["conflicts"] += len(edits) - len(kept)
        return kept

    def _compare(
        self,
        edits: Edits,
        documents: Documents,
        objects: dict[str, StoredObject],
        withdrawn: Deleted,
        light: bool,
    ) -> tuple[list[Change], list[StoredObject], Todo]:
        """Return the changes, the sources that were read for them, and the work that follows from them."""
        outdated = outdated_sources(edits, objects)
        series = self._claims_about_series(edits, documents, objects)
        if outdated or series:
            edits = {pid: edit for pid, edit in edits.items() if pid not in outdated and pid not in series}
        own = self._own_fields(edits, documents, objects, light)

        needed = sources_needed(edits, documents, own)
        sources = self.snapshot.read(set[str]().union(*needed), withdrawn)
        to_parse = [sources[pid] for pid in needed.claims]
        _refuse_heavy(to_parse, light)
        revised = revise_all(edits, documents, own, self.snapshot.claims(to_parse))
        places = {pid: self.snapshot.places(sources[pid]) for pid in places_needed(revised, sources)}
        damaged = {pid for pid, source in sources.items() if source.is_damaged}
        # A place can be left out until its map can be read, so that a revocation never waits for that.
        self._refuse_to_drop_links(damaged & (needed.claims | needed.placeholder_access))

        changes, todo = plan_changes(edits, documents, revised, sources, places, self.snapshot.source_formats)
        todo.add(Todo(series=series, stale=outdated, damaged=damaged))
        self._counts["unchanged"] += len(edits) - len(changes)
        return changes, list(sources.values()), todo

    def _claims_about_series(
        self, edits: Edits, documents: Documents, objects: dict[str, StoredObject]
    ) -> dict[str, set[str]]:
        """Return the names that are known series ids, and so get no placeholder, each with its sources."""
        unknown = [
            pid
            for pid, edit in edits.items()
            if edit.add and pid not in documents.indexed and objects[pid].raw is None
        ]
        versions = self.index.having("seriesId", unknown, ["seriesId"])
        return {found["seriesId"]: sources_of(edits[found["seriesId"]].add) for found in versions}

    def _own_fields(
        self, edits: Edits, documents: Documents, objects: dict[str, StoredObject], light: bool
    ) -> dict[str, Fields | None]:
        own = {pid: documents.parts[pid].own for pid in edits}
        to_extract = []
        for pid in objects.keys() & edits.keys():
            obj, edit = objects[pid], edits[pid]
            if obj.raw is None:
                own[pid] = None
            elif edit.refusal:
                own[pid] = self.snapshot.own_fields_without_content(obj, edit.refusal)
            elif needs_own_fields(edit, obj, documents.indexed.get(pid, {})):
                to_extract.append(obj)
        _refuse_heavy(to_extract, light)
        return own | self.snapshot.own_fields(to_extract)

    def _refuse_to_drop_links(self, damaged: set[str]) -> None:
        """Raise if a source's links would be dropped only because of a read error that may pass."""
        for pid in damaged:
            cause = self.snapshot.read_error(pid)
            if cause and pid not in self._task_pids:
                raise D1IndexError(f"Its links also depend on {pid}, where {cause}.")

    def _write(self, changes: list[Change]) -> None:
        documents, deletions = [], {}
        for change in changes:
            version = change.indexed[VERSION] if change.indexed else ABSENT
            if change.wanted is None:
                deletions[change.pid] = version
            else:
                change.wanted[VERSION] = version
                documents.append(change.wanted)
        with self._waiting_for_solr():
            self.index.write(documents, deletions)
        self._counts.update(written=len(documents), deleted=len(deletions))
        self._report_removals([change for change in changes if change.removes_object])
        for change in changes:
            for problem in (change.wanted or {}).get(PROBLEMS, ()):
                if problem not in (change.indexed or {}).get(PROBLEMS, ()):
                    self._counts["problems"] += 1
                    log(logging.WARNING, "index_problem", pid=change.pid, problem=problem)

    def _done_already(self, removals: list[Change]) -> list[Change]:
        """Return the removals that took effect in a write which failed part-way."""
        indexed = self.index.get([change.pid for change in removals], [PLACEHOLDER])
        still_real = {pid for pid, document in indexed.items() if PLACEHOLDER not in document}
        return [change for change in removals if change.pid not in still_real]

    def _report_removals(self, removals: list[Change]) -> None:
        for change in removals:
            self._counts["removed"] += 1
            log(logging.INFO, "document_removed", pid=change.pid, placeholder_left=change.wanted is not None)


def _refuse_heavy(objects: Iterable[StoredObject], light: bool) -> None:
    if light and any(obj.is_heavy for obj in objects):
        raise TooHeavy


def _with_look_up(pids: Iterable[str], edits: Edits) -> Edits:
    """Return these pids' edits for another try, which asks Solr for all their documents."""
    return {pid: replace(edits[pid], had_no_document=False) for pid in pids}


def _around_refusal(edits: Edits, refusal: UpdateRefused) -> list[Edits]:
    """Halve the edits until the refused document stands alone, then try it without its content."""
    items = list(edits.items())
    if len(items) > 1:
        return [dict(items[len(items) // 2 :]), dict(items[: len(items) // 2])]
    ((pid, edit),) = items
    if edit.refusal:
        raise refusal
    return [{pid: replace(edit, reread_own_fields=True, refusal=f"Solr refused the fields: {refusal}")}]
