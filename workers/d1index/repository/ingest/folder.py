"""This module lists and reads a folder, or a single file, as a source."""

import os
import stat
from collections.abc import Callable, Generator, Sequence

from d1index.repository.errors import InvalidRequest
from d1index.repository.ingest.paths import MAX_FILES, refusal, too_many_files
from d1index.repository.ingest.source import Item, Opened, Source, follow_links, link_outside
from hashstore.interface.files import CONFIG_KEY, OWN


class FolderSource(Source):
    """A local folder or file. Links inside it are followed, and any that lead out are refused."""

    opens_side_by_side = True

    def __init__(self, path: str, excluded: Callable[[str], bool]) -> None:
        name, self._root = os.path.basename(os.path.abspath(path)), os.path.realpath(path)
        super().__init__(name, self._root)
        if os.path.isdir(self._root):
            self._list(excluded)
        else:
            self._root, key = os.path.split(self._root)
            self.items = [_item(name, key, os.stat(path))]

    def open_each(self, items: Sequence[Item]) -> Generator[Opened, None, None]:
        for item in items:
            path = os.path.join(self._root, item.key)
            try:
                stream = open(path, "rb", buffering=0, opener=_open_plainly)  # noqa: SIM115
            except OSError as error:
                raise refusal(item.path, f"it cannot be read: {error.strerror}") from None
            with stream:
                _check_unchanged(item, os.fstat(stream.fileno()))
                yield Opened(item, stream, path, lasting=True)
                _check_unchanged(item, os.fstat(stream.fileno()))

    def _list(self, excluded: Callable[[str], bool]) -> None:
        links: dict[str, str] = {}
        folders, stores, waiting = [], [], [""]
        while waiting:
            entries = self._entries(folder := waiting.pop())
            if {CONFIG_KEY, OWN.rstrip("/")} <= {entry.name for entry in entries}:
                if not folder:
                    raise InvalidRequest(f"{self._root} is a HashStore. Name the folder that has your files.")
                stores.append(folder)
                continue
            folders.append(folder)
            for entry in entries:
                if excluded(path := f"{folder}/{entry.name}" if folder else entry.name):
                    continue
                if entry.is_symlink():
                    links[path] = self._target(path, entry.path)
                elif entry.is_dir():
                    waiting.append(path)
                else:
                    self.items.append(_item(path, path, entry.stat()))
            if len(self.items) + len(links) > MAX_FILES:
                raise too_many_files()
        self.items = sorted(follow_links(self.items, links, folders), key=lambda item: item.path)
        self.leave_out(stores, "it is a HashStore")
        self.note_empty(folders)

    def _entries(self, folder: str) -> list[os.DirEntry[str]]:
        try:
            with os.scandir(os.path.join(self._root, folder)) as entries:
                return list(entries)
        except OSError as error:
            raise refusal(folder or self._root, f"it cannot be listed: {error.strerror}") from None

    def _target(self, path: str, link: str) -> str:
        real = os.path.realpath(link)
        if os.path.commonpath([self._root, real]) != self._root:
            raise link_outside(path, os.readlink(link))
        return os.path.relpath(real, os.path.dirname(link))


def _open_plainly(path: str, flags: int) -> int:
    # Since it was listed, the file may have been swapped for a link or a pipe.
    return os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK)


def _stamp(found: os.stat_result) -> str:
    return f"{found.st_size} {found.st_mtime_ns} {found.st_ino}"


def _item(path: str, key: str, found: os.stat_result) -> Item:
    if not stat.S_ISREG(found.st_mode):
        raise refusal(path, "it is a device, a pipe or a socket, not a file")
    return Item(path, key, found.st_size, _stamp(found))


def _check_unchanged(item: Item, found: os.stat_result) -> None:
    if _stamp(found) != item.stamp:
        raise refusal(item.path, "it changed during the ingest. Run it again when the file is complete")
