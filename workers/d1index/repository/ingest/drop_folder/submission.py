"""This module lists and reads one submission without ever following a link.

An uploader may swap any folder for a link at any moment, and we can read more than they can. So no path is
resolved by name as a whole: each step is opened from the folder before it, and refused if it is a link.
"""

import errno
import os
import stat
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from d1index.repository.ingest.archives import ARCHIVE_SUFFIX, open_archive
from d1index.repository.ingest.opening import vetted
from d1index.repository.ingest.options import IngestOptions
from d1index.repository.ingest.paths import MAX_DEPTH, MAX_FILES, refusal, too_many_files
from d1index.repository.ingest.source import Item, Opened, Source
from d1index.repository.settings import WriteSettings

# Without O_NONBLOCK, opening a pipe would wait for ever.
OPEN_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
_IS_A_LINK = "it is a link, and a drop folder follows none. Upload the file itself"
_UPLOADERS_FAULTS = (errno.ENOENT, errno.EACCES, errno.ENOTDIR, errno.ENXIO, errno.ENAMETOOLONG)


@contextmanager
def _opened(root: int, path: str) -> Iterator[int]:
    """Yield a descriptor of the file or folder at a path below the open folder `root`."""
    with ExitStack() as cleanup:
        descriptor = root
        try:
            for name in path.split("/"):
                descriptor = os.open(name, OPEN_FLAGS, dir_fd=descriptor)
                cleanup.callback(os.close, descriptor)
        except OSError as error:
            if error.errno == errno.ELOOP:
                raise refusal(path, _IS_A_LINK) from None
            if error.errno in _UPLOADERS_FAULTS:
                raise refusal(path, f"it cannot be read: {error.strerror}") from None
            raise
        yield descriptor


def _stamp(found: os.stat_result) -> str:
    return f"{found.st_size} {found.st_mtime_ns} {found.st_ino}"


def _item(path: str, key: str, found: os.stat_result) -> Item:
    if stat.S_ISLNK(found.st_mode):
        raise refusal(key, _IS_A_LINK)
    if not stat.S_ISREG(found.st_mode):
        raise refusal(key, "it is a device, a pipe or a socket, not a file")
    if found.st_nlink > 1:
        raise refusal(key, "it is a hard link, which could be to someone else's file. Upload a copy")
    return Item(path, key, found.st_size, _stamp(found))


class _Submission(Source):
    """This is a folder or one file in the drop folder. An item's key is its path from there."""

    opens_side_by_side = True

    def __init__(self, root: int, name: str, identity: str) -> None:
        super().__init__(name, identity)
        self._root = root
        with _opened(root, name) as descriptor:
            found = os.fstat(descriptor)
        self.is_folder = stat.S_ISDIR(found.st_mode)
        if self.is_folder:
            self._list()
        else:
            self.items = [_item(name, name, found)]

    def open_each(self, items: Sequence[Item]) -> Generator[Opened, None, None]:
        for item in items:
            with _opened(self._root, item.key) as descriptor:
                self.check_unchanged(item, descriptor)
                with open(descriptor, "rb", buffering=0, closefd=False) as stream:
                    # It has no `local` path, or a site's checks would open it by name.
                    yield Opened(item, stream)
                self.check_unchanged(item, descriptor)

    def check_unchanged(self, item: Item, descriptor: int) -> None:
        if _item(item.path, item.key, os.fstat(descriptor)) != item:
            raise refusal(item.key, "it changed after the submission was marked as ready")

    def _list(self) -> None:
        folders, waiting = [], [self.name]
        while waiting:
            folder = waiting.pop()
            folders.append(folder.partition("/")[2])
            if folder.count("/") > MAX_DEPTH:
                raise refusal(folder, f"it lies deeper than the limit of {MAX_DEPTH} folders")
            with _opened(self._root, folder) as descriptor, os.scandir(descriptor) as entries:
                for entry in entries:
                    key, found = f"{folder}/{entry.name}", entry.stat(follow_symlinks=False)
                    if stat.S_ISDIR(found.st_mode):
                        waiting.append(key)
                    else:
                        self.items.append(_item(key.partition("/")[2], key, found))
                    if len(self.items) + len(folders) + len(waiting) > 2 * MAX_FILES:
                        raise too_many_files()
        self.items.sort(key=lambda item: item.path)
        self.note_empty(folders)


def open_submission(
    root: int, name: str, identity: str, options: IngestOptions, settings: WriteSettings
) -> Source:
    """List the folder, archive or file `name` in the open folder `root`. Raises `InvalidRequest`."""
    submission = _Submission(root, name, identity)
    if submission.is_folder or not (options.unpack and ARCHIVE_SUFFIX.search(name)):
        return vetted(submission, options)
    with ExitStack() as cleanup:
        descriptor = cleanup.enter_context(_opened(root, name))
        submission.check_unchanged(submission.items[0], descriptor)
        file = cleanup.enter_context(open(descriptor, "rb", closefd=False))
        source = open_archive(file, name, identity, settings, options.name_encoding)
        source.push(cleanup.pop_all())
        return vetted(source, options)
