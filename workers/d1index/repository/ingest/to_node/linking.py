"""This module puts large files straight into a live Metacat's store, and has Metacat register them.

It rests on behaviour that Metacat does not document: a create without bytes takes those that the store
has under the pid. Metacat verifies nothing of them, and **destroys the object if that call is repeated**.
docs/explanation/live-metacat.md gives the rules that follow, and the comments here name them.
"""

import hashlib
import logging
import os
import stat
from collections.abc import Iterable, Sequence
from contextlib import closing

from d1index.logs import log
from d1index.model.errors import D1IndexError, SettingsError, Unavailable
from d1index.model.sysmeta import SystemMetadata
from d1index.model.sysmeta_xml import serialize_sysmeta
from d1index.node.client import NodeClient
from d1index.node.errors import NodeRefusal, ReplyLost, TokenRefused
from d1index.repository.errors import IdentifierNotUnique
from d1index.repository.ingest.destination import new_identifier
from d1index.repository.ingest.paths import refusal
from d1index.repository.ingest.source import Opened, Source
from d1index.repository.ingest.to_node.journal import IngestJournal
from d1index.repository.ingest.to_node.outcomes import Outcomes
from d1index.repository.ingest.to_node.plan import PlannedObject, Stage
from hashstore.filehashstore_exceptions import PidRefsDoesNotExist
from hashstore.interface import STANDARD_NAMES, Store, chunks_of
from hashstore.interface.files import (
    OBJECTS_TMP,
    Changes,
    FileBackend,
    Staged,
    commit,
    named_by,
    parse_cid_ref,
)


class NodeStore:
    """A live node's store, in which we place bytes and tags and nothing else."""

    def __init__(self, store: Store) -> None:
        """Raises `SettingsError` unless it is on a disk, and we are its owner or root."""
        if not isinstance(store.backend, FileBackend):
            raise SettingsError("--link needs the node's store on a disk or a mount.")
        self._store, self._backend, self.algorithm = store, store.backend, store.algorithm
        self.address = store.backend.address("")
        self._owner = os.stat(self.address)
        if os.geteuid() not in (0, self._owner.st_uid):
            raise SettingsError(
                f"With --link, run as root or as the user {self._owner.st_uid}, who owns {self.address}. "
                "The node could not read or remove anyone else's files."
            )

    def is_free_for(self, planned: PlannedObject) -> bool:
        """Say whether no other pid names these bytes. Metacat and we must never write one reference."""
        content = self._backend.read(self._store.layout.cid_ref(planned.cid))
        return content is None or parse_cid_ref(content) == [planned.pid]

    def has_tag(self, pid: str) -> bool:
        return named_by(self._store, pid) is not None

    def place(self, planned: PlannedObject, source: Source) -> bool:
        """Put the bytes in the store under the pid, unless another pid names them. Say whether they are."""
        key = self._store.layout.object(planned.cid)
        if named_by(self._store, planned.pid) == planned.cid and self._backend.stat(key):
            return True
        staged = self._stage(planned, source)
        # Bytes that a refused upload left are kept as they are, so they too must be readable.
        left_over = self._backend.stat(key) and not self._is_readable(self._backend.address(key))
        if left_over or not self.is_free_for(planned):
            staged.discard()
            return False
        commit(self._store, Changes(objects={planned.cid: staged}, tags={planned.pid: planned.cid}))
        return True

    def untag(self, pid: str) -> None:
        """Remove the tag, and the link if no other pid names it. The node must not know the pid."""
        try:
            self._store.delete_object(pid)
        except PidRefsDoesNotExist:
            return

    def _stage(self, planned: PlannedObject, source: Source) -> Staged:
        if planned.item is None:
            return self._copy(planned, [planned.document or b""])
        staged = None
        try:
            # To the end, since the source then checks that the file is still the one that was hashed.
            with closing(source.open_each([planned.item])) as files:
                for opened in files:
                    staged = self._link(opened) or self._copy(planned, chunks_of(opened.stream))
        except BaseException:
            if staged:
                staged.discard()
            raise
        assert staged
        return staged

    def _link(self, opened: Opened) -> Staged | None:
        if not (opened.lasting and opened.local and self._is_readable(opened.local)):
            return None
        before = os.stat(opened.local)
        linked = self._backend.stage_link(OBJECTS_TMP, opened.local)
        if not linked:
            return None
        staged, stream = linked
        with stream:
            if os.path.samestat(os.fstat(stream.fileno()), before):
                return staged
        staged.discard()
        return None

    def _copy(self, planned: PlannedObject, chunks: Iterable[bytes]) -> Staged:
        staged, digest = self._backend.stage(OBJECTS_TMP), hashlib.new(self.algorithm)
        try:
            for chunk in chunks:
                staged.write(chunk)
                digest.update(chunk)
            staged.close()
            if digest.hexdigest() != planned.cid:
                raise refusal(planned.item.path if planned.item else planned.pid, "it changed meanwhile")
        except BaseException:
            staged.discard()
            raise
        return staged

    def _is_readable(self, path: str) -> bool:
        """Say whether the node's user can read the file. One that it cannot breaks later uploads too."""
        found = os.stat(path)
        if found.st_uid == self._owner.st_uid:
            return bool(found.st_mode & stat.S_IRUSR)
        return bool(found.st_mode & (stat.S_IRGRP if found.st_gid == self._owner.st_gid else stat.S_IROTH))


class Linker:
    """This class registers objects whose bytes it has placed in the node's store."""

    def __init__(
        self, node: NodeClient, store: NodeStore, journal: IngestJournal, outcomes: Outcomes, source: Source
    ) -> None:
        self._node, self._store, self._journal = node, store, journal
        self._outcomes, self._source = outcomes, source

    def probe(self, probe: PlannedObject) -> bool:
        """Say whether the node registers bytes in place. The caller withdraws the probe's object.

        Raises `SettingsError` if the node takes the call but does not serve the bytes.
        """
        try:
            if not self._register(probe):
                return False
        except NodeRefusal as error:
            if error.name in ("NotAuthorized", "InvalidToken"):
                raise
            log(logging.INFO, "node_refuses_links", cause=error)
            return False
        if self._first_bytes(probe) != probe.document:
            raise SettingsError(
                f"The node at {self._node.url} does not serve what was put in {self._store.address}. "
                "Check that --store is the node's own store, or leave --link out."
            )
        return True

    def link(self, planned: PlannedObject) -> bool:
        """Register one object, or return False if it must go over HTTP after all."""
        if not self._register(planned):
            return False
        self.verify(planned)
        self._journal.done(planned.pid)
        return True

    def verify(self, planned: PlannedObject) -> None:
        """Start a download, since a successful create proves nothing about the bytes. Mend what is lost."""
        if self._first_bytes(planned):
            return
        # A proxy has repeated our call, and Metacat has removed the files of an object that it still lists.
        log(logging.WARNING, "linked_object_mended", pid=planned.pid)
        document = self._node.system_metadata(planned.pid)
        if document and self._store.place(planned, self._source):
            self._node.update_system_metadata(planned.pid, document)
        if not self._first_bytes(planned):
            raise D1IndexError(
                f"The node has registered {planned.name} as {planned.pid}, but does not serve its bytes. "
                "See the node's log."
            )

    def _register(self, planned: PlannedObject) -> bool:
        pid = planned.pid
        if pid not in self._journal.sent and (self._store.has_tag(pid) or self._node.knows(pid)):
            raise IdentifierNotUnique(f"{pid} is already in use. Choose another pid.", pid)
        for attempts_left in reversed(range(self._node.attempts)):
            # The pid is entered before the tag is written, so that no tag is ever unaccounted for.
            self._journal.sending(pid, planned.checksum, linked=True)
            self._journal.ended(pid)
            if not self._store.place(planned, self._source):
                return False
            self._journal.sending(pid, planned.checksum, linked=True)
            try:
                self._node.create(pid, planned.sysmeta, None, obsoletes=planned.obsoletes)
            except ReplyLost:
                self._journal.reply_lost(pid)
                if self._outcomes.settle(pid):
                    return True
                if not attempts_left:
                    raise
            except (NodeRefusal, TokenRefused) as error:
                self._journal.ended(pid)
                if self._outcomes.has_arrived(pid):
                    return True
                self._store.untag(pid)
                self._node.subject()
                error.args = (f"{planned.name} was not registered. {error}",)
                raise
            except Unavailable:
                self._journal.ended(pid)
                raise
            else:
                self._journal.ended(pid)
                return True
        return False

    def _first_bytes(self, planned: PlannedObject) -> bytes:
        try:
            with self._node.get(planned.pid) as reply:
                return reply.read(4096)
        except NodeRefusal as error:
            if error.name != "NotAuthorized":
                return b""
            # The object has gone to another owner, so the store is all that we can ask.
            self._node.subject()
            return b"tagged" if self._store.has_tag(planned.pid) else b""


def probe_object(store: NodeStore, subject: str) -> PlannedObject:
    """Return a small private object with a fresh pid and bytes of its own."""
    pid = new_identifier()
    content = f"d1index made {pid} to test ingest --link. It can be deleted.\n".encode()
    cid = hashlib.new(store.algorithm, content).hexdigest()
    meta = SystemMetadata(pid, "text/plain", len(content), cid, STANDARD_NAMES[store.algorithm], subject)
    meta.submitter, meta.file_name = subject, "d1index-probe.txt"
    return PlannedObject(pid, Stage.DATA, serialize_sysmeta(meta), len(content), cid, cid, document=content)


def linkable(store: NodeStore, objects: Sequence[PlannedObject], min_size: int) -> list[PlannedObject]:
    """Return the large data files whose bytes no other pid names, in the store or among these."""
    large = [each for each in objects if each.stage is Stage.DATA and each.item and each.size >= min_size]
    return list({each.cid: each for each in reversed(large) if store.is_free_for(each)}.values())
