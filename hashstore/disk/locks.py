"""This module has locks that hold between threads, processes and hosts, and that end with their holder.

They are Linux's open-file-description locks. Unlike `lockf`, these belong to one descriptor and not to
the process, so they keep threads apart, and closing another descriptor does not drop them.
"""

import errno
import fcntl
import hashlib
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

_held: set[int] = set()


def _forget_in_child() -> None:
    # A forked child that kept these descriptors would keep the locks alive after their holder died.
    while _held:
        os.close(_held.pop())


os.register_at_fork(after_in_child=_forget_in_child)


def _set(descriptor: int, kind: int, start: int, length: int, *, wait: bool = True) -> None:
    request = struct.pack("hhqqi4x", kind, os.SEEK_SET, start, length, 0)
    fcntl.fcntl(descriptor, fcntl.F_OFD_SETLKW if wait else fcntl.F_OFD_SETLK, request)


@contextmanager
def _releasing(descriptor: int) -> Iterator[None]:
    _held.add(descriptor)
    try:
        yield
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            # FUSE passes a close on later, in the background; an unlock takes effect at once.
            with suppress(OSError):
                _set(descriptor, fcntl.F_UNLCK, 0, 0, wait=False)
            os.close(descriptor)


@contextmanager
def lock_names(descriptor: int, names: Sequence[str], *, wait: bool, shared: bool) -> Iterator[None]:
    """Lock one byte of the open file for each name, and close the file afterwards.

    The byte's offset is 62 bits of the name's digest, so one empty file serves any number of names.
    """
    kind = fcntl.F_RDLCK if shared else fcntl.F_WRLCK
    with _releasing(descriptor):
        for name in names:
            digest = hashlib.sha256(name.encode("utf-8", "surrogatepass")).digest()
            try:
                _set(descriptor, kind, int.from_bytes(digest[:8]) >> 2, 1, wait=wait)
            except (BlockingIOError, PermissionError):
                raise BlockingIOError(errno.EAGAIN, f"Another writer holds the lock {name!r}") from None
        yield


@contextmanager
def lock_file(path: str) -> Iterator[None]:
    """Lock the file at the path, if there is one, as Java does (`fcntl`) and as Python does (`flock`)."""
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR)
        except (FileNotFoundError, PermissionError):
            break
        with _releasing(descriptor):
            _set(descriptor, fcntl.F_WRLCK, 0, 0)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            # Whoever we waited for may have renamed a new file over the one that we have locked.
            if _is_at(descriptor, path):
                yield
                return
    yield


def _is_at(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except FileNotFoundError:
        return False
