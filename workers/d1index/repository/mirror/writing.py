"""This module puts a node's answers into the store, many in one transaction."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import UnreadableSystemMetadata, parse_sysmeta
from d1index.node.replies import Listed, milliseconds
from d1index.repository.caller import Caller
from d1index.repository.core import Repository
from d1index.repository.draft import Draft
from d1index.repository.mirror.fetching import Answer, Fetched
from d1index.repository.mirror.state import Entry, MirrorState, Status
from d1index.storage.hidden import MIRROR_SUBJECT, Hidden

_CALLER = Caller(MIRROR_SUBJECT, is_admin=True, agent="d1index")
_OTHER_BYTES = {
    True: "The node now has other bytes under this pid. Ours are hidden; --remove-hidden makes room.",
    False: "The store has an object of its own under this pid, with other bytes.",
}


@dataclass
class MirrorReport:
    """What one run did. `hidden` gives each pid's reason, and `failed` its cause."""

    copied: int = 0
    copied_bytes: int = 0
    updated: int = 0
    unreadable: int = 0
    revealed: list[str] = field(default_factory=list)
    hidden: dict[str, str] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    listed_in_full: bool = False
    objects: int = 0
    hidden_objects: int = 0

    @property
    def is_empty(self) -> bool:
        """Whether the run found nothing to do or to tell."""
        return not any((self.copied, self.updated, self.revealed, self.hidden, self.removed, self.failed))


class Writer:
    """This class applies answers to the store, and notes them in the mirror's state and in `report`."""

    def __init__(self, repository: Repository, state: MirrorState, listed: dict[str, Listed]) -> None:
        self._repository, self._stores, self._state, self._listed = (
            repository,
            repository.stores,
            state,
            listed,
        )
        self.report = MirrorReport()

    def apply(self, answers: Sequence[Fetched]) -> None:
        """Commit a group of answers. Their bytes must be in the store already."""
        transaction, entries, revealed = self._repository.transaction(_CALLER), {}, []
        for fetched in answers:
            pid = fetched.pid
            stored = self._stores.reader.system_metadata(pid)
            old = self._state.get(pid)
            assert old
            if fetched.answer is Answer.CURRENT:
                is_new = fetched.content is not None
                if is_new and self._stores.hidden(pid):
                    revealed.append(pid)
                elif is_new:
                    self.report.copied += 1
                elif stored != fetched.document:
                    self.report.updated += 1
                if is_new or stored != fetched.document:
                    transaction.add(partial(_store, fetched))
                self.report.copied_bytes += fetched.copied_bytes
            elif fetched.answer is Answer.FAILED:
                self.report.failed[pid] = fetched.cause
            elif stored is not None and old.is_ours:
                transaction.add(partial(_hide, pid, fetched.answer, stored))
                self.report.hidden[pid] = fetched.answer
            entries[pid] = self._entry(fetched, old, stored is not None)
        if len(transaction):
            transaction.commit()
        for pid in revealed:
            self._stores.forget_hidden(pid)
        self.report.revealed += revealed
        for pid, entry in entries.items():
            self._state.set(pid, entry)

    def remove(self, pids: Sequence[str]) -> None:
        """Delete hidden objects for good."""
        transaction = self._repository.transaction(_CALLER)
        for pid in pids:
            hidden = self._stores.hidden(pid)
            if hidden:
                transaction.add(partial(_remove, hidden))
                self.report.removed.append(pid)
        if len(transaction):
            transaction.commit()
        for pid in pids:
            entry = self._state.get(pid)
            # One that the node still lists is asked about again, and may now be copied.
            self._state.set(pid, entry._replace(status=Status.PENDING) if entry and entry.listed else None)

    def _entry(self, fetched: Fetched, old: Entry, was_visible: bool) -> Entry | None:
        pid, answer = fetched.pid, fetched.answer
        modified = self._listed[pid].modified if pid in self._listed else old.modified
        if answer is Answer.CURRENT:
            assert fetched.meta
            # The document's own date, so that a listing which was ahead of it differs next time too.
            date = fetched.meta.date_modified
            return Entry(Status.HELD, milliseconds(date) if date else modified, old.listed)
        if answer is Answer.FAILED:
            return old
        if answer is Answer.OTHER_BYTES:
            self.report.failed[pid] = _OTHER_BYTES[old.is_ours]
            return Entry(Status.HIDDEN if old.is_ours else Status.FOREIGN, modified, old.listed)
        listed = old.listed and answer is Answer.UNREADABLE
        if old.is_ours and (was_visible or self._stores.hidden(pid)):
            return Entry(Status.HIDDEN, modified, listed)
        self.report.unreadable += listed
        return Entry(Status.UNREADABLE, modified, listed) if listed else None


def _store(fetched: Fetched, draft: Draft) -> SystemMetadata:
    """Enter the node's object as it is. No write rule applies: the node has judged it already."""
    assert fetched.meta
    if fetched.content:
        return draft.add(fetched.meta, fetched.content, None, fetched.document)
    return draft.overwrite(fetched.meta, fetched.document)


def _hide(pid: str, reason: str, document: bytes, draft: Draft) -> SystemMetadata:
    meta = _described(pid, document)
    draft.remove(meta, hidden=Hidden(pid, reason, draft.now, document))
    return meta


def _remove(hidden: Hidden, draft: Draft) -> SystemMetadata:
    meta = _described(hidden.pid, hidden.document)
    draft.remove(meta)
    return meta


def _described(pid: str, document: bytes) -> SystemMetadata:
    try:
        meta = parse_sysmeta(document)
    except UnreadableSystemMetadata:
        meta = SystemMetadata()
    meta.identifier = pid
    return meta
