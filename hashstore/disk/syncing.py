"""This module syncs files and folders to the disk, one by one or many at once."""

import ctypes
import errno
import os
from collections.abc import Collection

from hashstore.threads import map_in_threads

_libc = ctypes.CDLL(None, use_errno=True)

# ext4, XFS, Btrfs, ZFS, F2FS, tmpfs and overlayfs, by their numbers in statfs(2). FUSE must never be
# here: there `syncfs` reports success without telling the daemon, ceph-fuse included.
_LOCAL = {0xEF53, 0x58465342, 0x9123683E, 0x2FC12FC1, 0xF2F52010, 0x01021994, 0x794C7630}

# `syncfs` also waits for what others have written, so it pays only in place of many calls.
_WORTH_SYNCFS = 32


def is_local(path: str) -> bool:
    """Say whether the path is on a file system known to have no server behind it."""
    answer = (ctypes.c_long * 32)()
    return bool(_libc.statfs(os.fsencode(path), answer) == 0 and answer[0] & 0xFFFFFFFF in _LOCAL)


def sync_path(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some file systems, such as SMB, have no call to sync a folder.
        if error.errno != errno.EINVAL or not os.path.isdir(path):
            raise OSError(error.errno, error.strerror, path) from None
    finally:
        os.close(descriptor)


def sync_file_system(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if _libc.syncfs(descriptor):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), path)
    finally:
        os.close(descriptor)


def sync_keys(root: str, keys: Collection[str], overlap: int) -> None:
    """Sync files and folders under the root. An `overlap` of 1 means a local file system."""
    if overlap == 1 and len(keys) >= _WORTH_SYNCFS:
        # Each top folder may be a mount of its own.
        tops = {root + key.partition("/")[0] for key in keys}
        for top in {os.stat(top).st_dev: top for top in tops}.values():
            sync_file_system(top)
    else:
        map_in_threads(sync_path, [root + key for key in keys], overlap)
