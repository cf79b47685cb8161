"""This module moves pids between stores. The new copy is whole and verified before the old one goes."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from d1index.maintenance.cross_references import CrossReferences
from d1index.maintenance.inventory import list_pids
from d1index.maintenance.walk import Location, StoreFinding, StoreWalk
from d1index.model.annotation_document import ANNOTATIONS_FORMAT_ID
from d1index.model.errors import SettingsError
from d1index.storage.stores import Stores, record_annotated
from hashstore.filehashstore_exceptions import (
    PidRefsAlreadyExistsError,
    PidRefsDoesNotExist,
    RefsFileExistsButCidObjMissing,
)
from hashstore.interface import Store, chunks_of
from hashstore.interface.files import (
    MARKER,
    METADATA_TMP,
    PID_REFS,
    Changes,
    commit,
    has_bytes,
    named_by,
    stage_bytes,
)


@dataclass(frozen=True, slots=True)
class Moved:
    """This is the result of moving one pid.

    `status` is `moved`, or `already_there`. A pid that has only metadata has no size.
    """

    pid: str
    status: str
    size: int | None = None


class _MoveRefused(Exception):
    """One pid cannot be moved. Its arguments are a finding's kind and detail."""


class Move:
    """This is one move of pids from a source store to a target.

    It keeps no record of its own: what is left in the source is what is left to do.

    On stores that were opened read-only it is a dry run, which reads no object.
    """

    def __init__(self, stores: Stores, source: str, target: str, walk: StoreWalk) -> None:
        if source == target:
            raise SettingsError(f"--from and --to are both {source}. Name two stores.")
        self._stores, self._source, self._target = stores, stores.get(source), stores.get(target)
        self._walk, self._cross_references = walk, CrossReferences(walk)
        if not self._source.read_only:
            self._require_two_stores()

    def everything(self) -> Iterator[Moved | StoreFinding]:
        def cut_short(place: Location) -> list[str]:
            if not (place.marker and place.digest):
                return []
            cid = self._source.layout.parse_pid_ref(self._source.backend.read(place.key))
            return [pid] if (pid := self._cross_references.name(place.digest, cid)) else []

        pids: dict[str, None] = {}
        for found in (*self._walk.visit(PID_REFS, cut_short), *list_pids(self._walk)):
            if isinstance(found, StoreFinding):
                yield found
            else:
                pids[found if isinstance(found, str) else found.pid] = None
        yield from self.these(list(pids), named=False)

    def these(self, pids: list[str], *, named: bool = True) -> Iterator[Moved | StoreFinding]:
        def carry(pid: str) -> Iterable[Moved | StoreFinding]:
            key = self._source.layout.pid_ref(pid)
            try:
                return [self._carry(pid)]
            except _MoveRefused as refusal:
                kind, detail = refusal.args
                # One that we listed ourselves has been deleted since, which is no fault.
                wanted = named or kind != "not_found"
                return [self._walk.finding(kind, key, detail, pid=pid)] if wanted else []
            except (OSError, ValueError, RefsFileExistsButCidObjMissing, PidRefsAlreadyExistsError) as error:
                self._stores.reader.check()
                return [self._walk.finding("not_moved", key, str(error), pid=pid)]

        return self._walk.work_through("Pids", pids, carry)

    def _require_two_stores(self) -> None:
        """Two addresses can lead to one store, and a move would then delete the only copy."""
        here, there, name = (
            self._source.records("moves"),
            self._target.records("moves"),
            secrets.token_hex(12),
        )
        here.write(name, b"")
        try:
            if there.read(name) is not None:
                addresses = " and ".join(s.backend.address("") for s in (self._source, self._target))
                raise SettingsError(f"{addresses} are the same store.")
        finally:
            here.remove(name)

    def _carry(self, pid: str) -> Moved:
        source, target = self._source, self._target
        cid = self._cid(pid)
        size = source.object_size(cid) if cid else None
        if source.read_only:
            return (
                Moved(pid, "moved", size)
                if self._documents_to_move(pid, cid) is not None
                else self._absent(pid)
            )
        if cid:
            # This may take hours, so it comes before the lock.
            self._copy_bytes(cid)
        with self._stores.pinned([pid]):
            if cid != self._cid(pid):
                raise _MoveRefused("not_moved", "It was changed meanwhile. Run the move again.")
            if (documents := self._documents_to_move(pid, cid)) is not None:
                self._write(pid, cid, documents)
            with suppress(PidRefsDoesNotExist):
                source.delete_object(pid)
            if documents and not cid:
                source.delete_metadata(pid)
        if documents is None:
            return self._absent(pid)
        return Moved(pid, "moved", target.object_size(cid) if cid else None)

    def _cid(self, pid: str) -> str | None:
        cid = named_by(self._source, pid)
        if cid and not self._source.layout.is_digest(cid):
            raise _MoveRefused("broken_pid_ref", "Its reference holds no cid. Run `d1index store check`.")
        if cid and (other := named_by(self._target, pid)) not in (cid, None):
            raise _MoveRefused("conflict", f"In the target it names other bytes: {other}, not {cid}.")
        return cid

    def _documents_to_move(self, pid: str, cid: str | None) -> dict[str, bytes] | None:
        """Return the pid's documents by name, or None if it is not in the source, or is being deleted."""
        source = self._source
        if not cid and source.backend.stat(source.layout.pid_ref(pid) + MARKER):
            return None
        documents, there = _documents(source, pid), _documents(self._target, pid)
        if any(there.get(name, content) != content for name, content in documents.items()):
            raise _MoveRefused(
                "conflict", "In the target it has other metadata. Try `d1index recover` first."
            )
        return documents if cid or documents else None

    def _absent(self, pid: str) -> Moved:
        if named_by(self._target, pid) or _documents(self._target, pid):
            return Moved(pid, "already_there")
        raise _MoveRefused("not_found", "It is in neither store.")

    def _copy_bytes(self, cid: str) -> None:
        target, key = self._target, self._target.layout.object(cid)
        if has_bytes(target, key, cid):
            return
        with self._source.open_object(cid) as stream, target.open_writer([]) as writer:
            for chunk in chunks_of(stream):
                writer.write(chunk)
            if (found := writer.finish().cid) != cid:
                raise _MoveRefused("corrupt_object", f"Its bytes have the digest {found}, not {cid}.")
            writer.commit()
        if not has_bytes(target, key, cid):
            raise _MoveRefused(
                "not_moved", f"The copy at {target.backend.address(key)} does not read back right."
            )

    def _write(self, pid: str, cid: str | None, documents: dict[str, bytes]) -> None:
        target = self._target
        changes = Changes(tags={pid: cid}, required={cid}) if cid else Changes()
        try:
            for name, content in documents.items():
                key = target.layout.documents(pid) + name
                is_annotation = key == target.layout.document(pid, ANNOTATIONS_FORMAT_ID)
                if is_annotation and self._stores.reader.has_annotations():
                    # The target may later be used without the source, which has the record now.
                    record_annotated(target)
                changes.documents[pid, key] = stage_bytes(target.backend, METADATA_TMP, content)
            commit(target, changes)
        finally:
            changes.discard()
        if not documents.items() <= _documents(target, pid).items():
            raise _MoveRefused("not_moved", "Its metadata does not read back right from the target.")


def _documents(store: Store, pid: str) -> dict[str, bytes]:
    folder = store.layout.documents(pid)
    names = filter(store.layout.is_digest, (key.removeprefix(folder) for key in store.backend.walk(folder)))
    return {name: content for name in names if (content := store.backend.read(folder + name)) is not None}
