"""This module shows packages as a read-only FUSE file system.

The kernel is told to cache nothing, neither names nor pages, so that a revocation applies at once.
"""

import errno
import io
import logging
import os
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

from d1index.logs import log
from d1index.model.errors import D1IndexError, SettingsError
from d1index.model.file_names import MAX_NAME_BYTES
from d1index.repository import InvalidRequest, NotAuthorized, NotFound
from d1index.views.files import open_node
from d1index.views.members import NO_DATE
from d1index.views.nodes import Kind, Node, split_path
from d1index.views.package_list import OnePackage, PackageList

_PID_ATTRIBUTE = "user.dataone.pid"
# Programs read in pieces of this size, and every read comes to us.
_BLOCK = 1 << 17


def mount(root: OnePackage | PackageList, folder: str, *, allow_other: bool = False) -> None:
    """Serve until the folder is unmounted, or SIGINT, SIGTERM or SIGHUP arrives."""
    try:
        import mfusepy
    except OSError as error:
        raise SettingsError(f"FUSE cannot be used: {error}. Install fuse3, or macFUSE.") from None
    no_caches = {"direct_io": True, "entry_timeout": 0, "attr_timeout": 0, "negative_timeout": 0}
    options = {"ro": True, "fsname": "d1index", "allow_other": allow_other, **no_caches}
    operations = _Operations(root, folder)
    try:
        mfusepy.FUSE(operations, folder, foreground=True, **options)
    except RuntimeError:
        # libfuse also calls it a failure when a signal ends it.
        if not operations.has_served:
            needs = "/dev/fuse" + (", and user_allow_other in /etc/fuse.conf" if allow_other else "")
            raise D1IndexError(f"{folder} cannot be mounted. That needs the right to use {needs}.") from None


def _error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


@contextmanager
def _as_errno(refused: int = errno.ENOENT) -> Iterator[None]:
    try:
        yield
    except NotAuthorized:
        raise _error(refused) from None
    except (NotFound, InvalidRequest):
        raise _error(errno.ENOENT) from None
    except D1IndexError as error:
        log(logging.ERROR, "mount_call_failed", cause=error)
        raise _error(errno.EIO) from None


class _Operations:
    """The calls that mfusepy passes on. The kernel itself refuses those that write."""

    use_ns = True

    def __init__(self, root: OnePackage | PackageList, folder: str) -> None:
        self._root, self._folder = root, folder
        self._files: dict[int, tuple[io.RawIOBase | io.BytesIO, threading.Lock, Node]] = {}
        self._handles = count(1)
        self.has_served = False

    def init(self, path: str) -> None:
        self.has_served = True
        log(logging.INFO, "mounted", folder=self._folder)

    def getattr(self, path: str, fh: int | None = None) -> dict[str, Any]:
        # A file stays what it was when it was opened, whatever version is current by now.
        node = self._files[fh][2] if fh in self._files else self._find(path)
        moment = int(node.modified.timestamp()) * 10**9
        return {
            "st_mode": _mode(node),
            # Any other number would tell `find` that it knows how many folders are inside.
            "st_nlink": 1,
            "st_size": node.size,
            "st_blocks": -(-node.size // 512),
            "st_blksize": _BLOCK,
            "st_uid": os.getuid(),
            "st_gid": os.getgid(),
            **dict.fromkeys(("st_mtime", "st_ctime", "st_atime"), moment),
        }

    def readdir(self, path: str, fh: int) -> list[Any]:
        with _as_errno(errno.EACCES):
            return [
                ".",
                "..",
                *((node.name, _mode(node), 0) for node in self._root.children(split_path(path))),
            ]

    def open(self, path: str, flags: int) -> int:
        tree, node = self._root.tree, self._find(path)
        with _as_errno():
            stream = open_node(tree.packages.repository, tree.caller, node)
        self._files[handle := next(self._handles)] = (stream, threading.Lock(), node)
        return handle

    def read(self, path: str, size: int, offset: int, fh: int) -> bytes:
        stream, turn, _ = self._files[fh]
        with turn, _as_errno(errno.EACCES):
            stream.seek(offset)
            return stream.read(size) or b""

    def release(self, path: str, fh: int) -> None:
        self._files.pop(fh)[0].close()

    def listxattr(self, path: str) -> list[str]:
        return [_PID_ATTRIBUTE] if self._find(path).pid else []

    def getxattr(self, path: str, name: str, position: int = 0) -> bytes:
        if name != _PID_ATTRIBUTE or not (pid := self._find(path).pid):
            raise _error(getattr(errno, "ENOATTR", errno.ENODATA))
        return pid.encode()

    def statfs(self, path: str) -> dict[str, int]:
        return {"f_bsize": _BLOCK, "f_frsize": _BLOCK, "f_namemax": MAX_NAME_BYTES}

    def _find(self, path: str) -> Node:
        # The mount point has to stay a folder, or it could not be unmounted after a revocation.
        if path == "/":
            return Node("", Kind.FOLDER, NO_DATE)
        with _as_errno():
            return self._root.find(split_path(path))


def _mode(node: Node) -> int:
    return stat.S_IFDIR | 0o555 if node.is_folder else stat.S_IFREG | 0o444
