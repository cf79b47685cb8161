"""This module finds what has changed in a store on CephFS, without reading what has not.

CephFS keeps for each folder the latest change time of anything below it. That time comes from the
writer's clock, and reaches the folders above with some delay, so callers allow a margin.
"""

import errno
import os
from dataclasses import dataclass, field
from functools import partial

from d1index.model.errors import SettingsError
from d1index.storage.reader import HEX
from hashstore.interface import Store, map_in_threads
from hashstore.interface.files import METADATA, FileBackend

_ATTRIBUTE = "ceph.dir.rctime"


@dataclass
class RecentChanges:
    """This says which system metadata has changed, by the digests of pids.

    A digest that is not in `changed`, and starts with nothing in `unchanged`, is not in the store.
    """

    changed: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)


def require_change_times(store: Store) -> None:
    """Raise `SettingsError` unless the store's file system keeps recursive change times."""
    try:
        if isinstance(store.backend, FileBackend):
            os.getxattr(store.backend.address(METADATA), _ATTRIBUTE)
            return
    except OSError as error:
        if error.errno not in (errno.ENODATA, errno.EOPNOTSUPP):
            raise
    raise SettingsError(
        f"{store.backend.address('')} is not on CephFS, so it cannot say which folders have changed. "
        "Add --node to ask the Member Node, or audit the whole store."
    )


def recent_changes(store: Store, prefix: str, since: float, threads: int) -> RecentChanges:
    """Walk the digests that start with `prefix`, entering only folders that changed at or after `since`."""
    found = RecentChanges()
    folders = [METADATA]
    while folders:
        listings = map_in_threads(partial(_subfolders, store, prefix), folders, threads, min_items=2)
        below = [folder for listing in listings for folder in listing]
        times = map_in_threads(partial(_change_time, store), below, threads, min_items=2)
        folders = []
        for folder, changed_at in zip(below, times, strict=True):
            digits = _digits(folder)
            if changed_at < since:
                found.unchanged.append(digits)
            elif store.layout.is_digest(digits):
                found.changed.append(digits)
            else:
                folders.append(folder)
    return found


def _digits(folder: str) -> str:
    return folder.removeprefix(METADATA).replace("/", "")


def _subfolders(store: Store, prefix: str, folder: str) -> list[str]:
    """Return the subfolders that may hold the prefix's digests. Some of them may not exist."""
    # Other prefixes share this folder. Listing it a second time costs ceph-fuse a request for each entry,
    # one after another, so its subfolders are named where the prefix says enough.
    if (known := len(_digits(folder))) < len(prefix):
        starts = [[prefix[:end]] for end in range(known + 1, len(prefix) + 1)]
        for digits in (*starts, [prefix + digit for digit in HEX]):
            if (named := [store.layout.start(METADATA, each) for each in digits])[0].endswith("/"):
                return named
    keys = (key for key in store.backend.children(folder) if key.endswith("/"))
    return [key for key in keys if _digits(key).startswith(prefix) or prefix.startswith(_digits(key))]


def _change_time(store: Store, folder: str) -> float:
    try:
        text = os.getxattr(store.backend.address(folder), _ATTRIBUTE)
    except FileNotFoundError:
        return float("inf")
    # Some clients write the fraction wrongly, so it is rounded up to the next second. A folder whose
    # time has yet to be set gives 0, and counts as changed.
    seconds = int(text.partition(b".")[0])
    return seconds + 1 if seconds else float("inf")
