"""This module is the one way in which objects, tags and documents enter a store."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import compress

from hashstore.arguments import check_word
from hashstore.backend import Staged
from hashstore.digests import digest_chunks
from hashstore.filehashstore_exceptions import (
    CidRefsContentError,
    CidRefsFileNotFound,
    PidRefsAlreadyExistsError,
    PidRefsContentError,
    PidRefsFileNotFound,
    RefsFileExistsButCidObjMissing,
)
from hashstore.layout import REFS_TMP, parse_cid_ref, render_cid_ref
from hashstore.reading import ReadingStore
from hashstore.references import rewrite_cid_ref, stage_bytes
from hashstore.streams import chunks_of
from hashstore.threads import map_in_threads


@dataclass
class Changes:
    """These are the objects, tags and documents that are to be written together."""

    # By cid.
    objects: dict[str, Staged] = field(default_factory=dict)
    # The cid for each pid.
    tags: dict[str, str] = field(default_factory=dict)
    # The cids that may be tagged only if their bytes are there.
    required: set[str] = field(default_factory=set)
    # By pid and key.
    documents: dict[tuple[str, str], Staged] = field(default_factory=dict)

    def discard(self) -> None:
        for staged in (*self.objects.values(), *self.documents.values()):
            staged.discard()


def refuse_other_bytes(pid: str, cid: str, named: str | None) -> None:
    if named is not None and named != cid:
        raise PidRefsAlreadyExistsError(f"The pid {pid!r} already names other bytes: {named}, not {cid}.")


def check_tag(store: ReadingStore, pid: str, cid: str) -> tuple[str, str]:
    """Return the checked pid and cid. As in HashStore 1.1.0, a used pid is reported before a bad cid."""
    pid, cid = check_word(pid, "pid"), check_word(cid, "cid")
    try:
        return pid, store.check_cid(cid)
    except ValueError:
        refuse_other_bytes(pid, cid, named_by(store, pid))
        raise


def named_by(store: ReadingStore, pid: str) -> str | None:
    """Return what the pid's reference holds. An empty one, as a power cut leaves them, counts as none."""
    content = store.backend.read(store.layout.pid_ref(pid))
    return (store.layout.parse_pid_ref(content) or repr(content[:200])) if content else None


def has_bytes(store: ReadingStore, key: str, cid: str) -> bool:
    """Say whether the key can be read, and holds the bytes of this cid."""
    try:
        with store.backend.open(key) as stream:
            return cid in digest_chunks(chunks_of(stream), [store.algorithm])[1].values()
    except OSError:
        return False


def commit(store: ReadingStore, changes: Changes) -> bool:
    """Write the changes durably, and say whether any object or reference was new.

    If one of them is refused, none is written.
    """
    with ExitStack() as held:
        held.callback(changes.discard)
        return _Commit(store, changes, held).run()


class _Commit:
    """This is one attempt to write some changes. The locks that it takes are kept in `held`."""

    def __init__(self, store: ReadingStore, changes: Changes, held: ExitStack) -> None:
        self.store, self.backend, self.layout = store, store.backend, store.layout
        self.changes = changes
        self.held = held
        self.pids_of: dict[str, list[str]] = defaultdict(list)
        for pid, cid in changes.tags.items():
            self.pids_of[cid].append(pid)

    def run(self) -> bool:
        backend, layout, changes = self.backend, self.layout, self.changes
        # Reading and syncing large objects is slow, so it comes before the locks.
        cids = list(changes.objects)
        # A copy that is already there is read first, so that good bytes are never dropped for rotten ones.
        sound = map_in_threads(
            lambda cid: has_bytes(self.store, layout.object(cid), cid), cids, backend.overlap
        )
        intact = set(compress(cids, sound))
        backend.prepare([changes.objects[cid] for cid in cids if cid not in intact])

        self._lock()
        new_pids = self._unused_pids()
        new_objects = self._absent_objects(intact)
        old_lists = self._guarded_lists(sorted(self.pids_of))
        new_lists = {
            cid: [*listed, *added]
            for cid, listed in old_lists.items()
            if (added := _without(self.pids_of[cid], listed))
        }
        # All is staged before anything is published, so a full disk is nearly always met here.
        lists = self._stage({layout.cid_ref(cid): render_cid_ref(pids) for cid, pids in new_lists.items()})
        pid_refs = self._stage({layout.pid_ref(pid): changes.tags[pid].encode() for pid in new_pids})
        # What was there already may be unsynced: the other libraries never sync, and a rival may have died.
        kept = [layout.object(cid) for cid in {*cids, *changes.required}.difference(new_objects)]
        kept += [layout.cid_ref(cid) for cid in old_lists if cid not in new_lists]
        kept += [layout.pid_ref(pid) for pid in _without(list(changes.tags), new_pids)]
        backend.prepare([*(staged for staged, _ in (*lists, *pid_refs)), *changes.documents.values()], kept)

        try:
            # A pid exists from the moment that its reference does, so all that it leads to goes first.
            backend.publish([(changes.objects[cid], layout.object(cid)) for cid in new_objects])
            backend.publish(lists)
            backend.publish(pid_refs)
        except OSError:
            with suppress(OSError):
                self._unlist_untagged(old_lists, new_lists)
            raise
        self._read_back(new_pids, list(new_lists))
        backend.publish([(staged, key) for (_, key), staged in changes.documents.items()])
        return bool(new_objects or new_lists or new_pids)

    def _lock(self) -> None:
        pids = {*self.changes.tags, *(pid for pid, _ in self.changes.documents)}
        cids = {*self.changes.objects, *self.pids_of}
        names = [*sorted(map(self.layout.pid_ref, pids)), *sorted(map(self.layout.cid_ref, cids))]
        self.held.enter_context(self.backend.lock(names))

    def _unused_pids(self) -> list[str]:
        tags = self.changes.tags
        named = map_in_threads(lambda pid: named_by(self.store, pid), list(tags), self.backend.overlap)
        for pid, cid in zip(tags, named, strict=True):
            refuse_other_bytes(pid, tags[pid], cid)
        return [pid for pid, cid in zip(tags, named, strict=True) if cid is None]

    def _absent_objects(self, intact: set[str]) -> list[str]:
        objects = self.changes.objects
        wanted = [*intact, *self.changes.required.difference(objects)]
        sizes = map_in_threads(self.store.object_size, wanted, self.backend.overlap)
        present = {cid for cid, size in zip(wanted, sizes, strict=True) if size is not None}
        for cid in wanted:
            if cid not in present and cid not in objects:
                raise RefsFileExistsButCidObjMissing(f"The object {cid} is not in the store. Store it again.")
            if cid in present and cid in objects:
                objects[cid].discard()
            if cid in present and cid not in self.pids_of:
                # It is about to be tagged, so a sweep must not take it for long abandoned.
                self.backend.touch(self.layout.object(cid))
        return [cid for cid in objects if cid not in present]

    def _guarded_lists(self, cids: list[str]) -> dict[str, list[str]]:
        for cid in cids:
            self.held.enter_context(self.backend.guard(self.layout.cid_ref(cid)))
        return {cid: parse_cid_ref(content) for cid, content in self._cid_refs(cids)}

    def _cid_refs(self, cids: list[str]) -> Iterable[tuple[str, bytes | None]]:
        keys = list(map(self.layout.cid_ref, cids))
        return zip(cids, map_in_threads(self.backend.read, keys, self.backend.overlap), strict=True)

    def _stage(self, contents: dict[str, bytes]) -> list[tuple[Staged, str]]:
        def stage(key: str) -> tuple[Staged, str]:
            staged = stage_bytes(self.backend, REFS_TMP, contents[key])
            self.held.callback(staged.discard)
            return staged, key

        return map_in_threads(stage, list(contents), self.backend.overlap)

    def _unlist_untagged(self, old_lists: dict[str, list[str]], new_lists: dict[str, list[str]]) -> None:
        """After a failure, take back the lines whose pids got no reference."""
        for cid, pids in new_lists.items():
            old = old_lists[cid]
            tagged = [pid for pid in pids[len(old) :] if named_by(self.store, pid) == cid]
            key = self.layout.cid_ref(cid)
            if parse_cid_ref(self.backend.read(key)) == pids != [*old, *tagged]:
                rewrite_cid_ref(self.backend, key, [*old, *tagged])

    def _read_back(self, pids: list[str], cids: list[str]) -> None:
        """Notice a Java or Python writer, which our locks do not stop, overwriting a new reference."""
        advice = "Another library is writing to this store. Try again."
        names = map_in_threads(lambda pid: named_by(self.store, pid), pids, self.backend.overlap)
        for pid, named in zip(pids, names, strict=True):
            if named is None:
                raise PidRefsFileNotFound(f"The new reference of {pid!r} is gone. {advice}")
            if named != self.changes.tags[pid]:
                raise PidRefsContentError(f"The new reference of {pid!r} now names {named}. {advice}")
        for cid, content in self._cid_refs(cids):
            if content is None:
                raise CidRefsFileNotFound(f"The new cid reference of {cid} is gone. {advice}")
            if lost := _without(self.pids_of[cid], parse_cid_ref(content)):
                raise CidRefsContentError(f"The cid reference of {cid} has lost {lost[0]!r}. {advice}")


def _without(items: list[str], unwanted: list[str]) -> list[str]:
    dropped = set(unwanted)
    return [item for item in items if item not in dropped]
