"""This module takes pids and their references out of a store.

Locks are named by the keys of references. Whoever needs several takes pid references first and cid
references second, each in sorted order, so no two writers can wait for each other.
"""

from collections.abc import Sequence

from hashstore.backend import Backend, Staged
from hashstore.filehashstore_exceptions import PidRefsDoesNotExist
from hashstore.layout import MARKER, REFS_TMP, Layout, parse_cid_ref, render_cid_ref


def stage_bytes(backend: Backend, folder: str, content: bytes) -> Staged:
    staged = backend.stage(folder)
    try:
        staged.write(content)
        staged.close()
    except BaseException:
        staged.discard()
        raise
    return staged


def put(backend: Backend, key: str, content: bytes, folder: str = REFS_TMP) -> None:
    """Write or replace one small file, by way of a temporary one in the folder."""
    staged = stage_bytes(backend, folder, content)
    try:
        backend.publish([(staged, key)])
    finally:
        staged.discard()


def rewrite_cid_ref(backend: Backend, key: str, pids: Sequence[str]) -> None:
    """Make a cid reference list these pids. The caller holds its lock and its guard."""
    if pids:
        put(backend, key, render_cid_ref(pids))
    else:
        backend.remove([key])


def delete_pid(backend: Backend, layout: Layout, pid: str) -> None:
    """Delete the pid, or finish a delete that was cut short."""
    key = layout.pid_ref(pid)
    with backend.lock([key]):
        current, marked = backend.read(key), backend.read(key + MARKER)
        if current is None and marked is None:
            raise PidRefsDoesNotExist(f"The pid {pid!r} names no object in this store.")
        cid, marked_cid = layout.parse_pid_ref(current), layout.parse_pid_ref(marked)
        if marked_cid and marked_cid != cid:
            release(backend, layout, pid, marked_cid)
        if current is not None:
            # From here on the pid reads as gone, and the marker tells a second try what is left to do.
            backend.move(key, key + MARKER)
        backend.remove(list(backend.walk(layout.documents(pid))))
        if cid:
            release(backend, layout, pid, cid)
        backend.remove([key + MARKER])


def release(backend: Backend, layout: Layout, pid: str, cid: str) -> None:
    """Drop the pid's line, and the bytes with the last line. The caller holds the pid's lock."""
    key = layout.cid_ref(cid)
    with backend.lock([key]), backend.guard(key):
        listed = parse_cid_ref(backend.read(key))
        # A list that has lost this pid may have lost others, so it cannot say that the bytes are unused.
        if pid not in listed:
            return
        others = [other for other in listed if other != pid]
        if not others:
            # The bytes go first: once the list is gone, a second try could not tell that they may.
            backend.remove([layout.object(cid)])
        rewrite_cid_ref(backend, key, others)
